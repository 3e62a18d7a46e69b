"""A check of a criterion's derivatives, which several test files share."""

import numpy as np

from ..support.compare import close_on_scale


def check_derivatives(surface, point):
    """Assert that the gradient and Hessian at a point are the central differences."""
    gradient, hessian = surface.derivatives(point)
    steps = 1e-5 * np.eye(len(point))

    value_changes = [
        surface.value(point + step) - surface.value(point - step) for step in steps
    ]
    close_on_scale(gradient, np.array(value_changes) / 2e-5, 1e-5)

    gradient_changes = [
        surface.derivatives(point + step)[0] - surface.derivatives(point - step)[0]
        for step in steps
    ]
    close_on_scale(hessian, np.array(gradient_changes) / 2e-5, 1e-5)

"""Choosing a Box-Cox power, or the log's shift, by maximum likelihood."""

from dataclasses import replace

from ..._design.data import response
from ..._engine.control import TRANSFORM_TOL
from ..._engine.core import fit as fitting
from ..._engine.core.likelihood import likelihood_of
from ..._engine.core.problem import working_products
from ..._engine.numerics.linalg import one_thread
from ..._typing import Array, Lam
from .setup import UnitLevelSetup

# The usual Box-Cox scale subtracts 1, which would cost smaller values their digits.
_SMALLEST_UNSCALED = 1e-6


def with_best_transform(
    setup: UnitLevelSetup,
    method: str,
    lam: Lam,
    weights: Array | None = None,
) -> UnitLevelSetup:
    """Return the model with any free power or shift at its maximum likelihood."""
    transform = setup.transform
    if transform is None or not transform.has_estimated_parameter:
        return setup

    setup = setup.selecting(False)
    sample = setup.sample
    coordinates = setup.problem.coordinates
    fixed_ratios = setup.fixed_ratios(lam)
    setup.check_determined(setup.problem, fixed_ratios)
    if not coordinates.level.any():
        name = "transform='boxcox'" if transform.estimated else "shift='reml'"
        raise ValueError(f"{name} needs a model with an intercept.")
    likelihood = likelihood_of(coordinates, method)

    def deviance(y: Array) -> float:
        data = working_products(
            sample.rows, y, coordinates.to_local, setup.groups, weights
        )
        fit = fitting.fit(
            data, coordinates.blocks, fixed_ratios, likelihood, control=setup.control
        )
        return fit.history[-1]

    original = sample.arguments.response
    assert original is not None
    with one_thread(len(setup.problem.preliminary_coef)):
        best = transform.reestimated(original.values, deviance, TRANSFORM_TOL)
    if best.unit**best.power > _SMALLEST_UNSCALED:
        best = replace(best, unit=1.0)

    sample = response.transformed(sample, best, original.label)
    return setup.with_sample(sample).labelled_for(best)

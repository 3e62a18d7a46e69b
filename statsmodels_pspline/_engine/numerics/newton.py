"""Projected Newton's method for a few bounded parameters.

SciPy's bounded optimizers take no Hessian or cost milliseconds a step, and a
bootstrap replicate has about that long in all.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..._typing import Array
from ..control import (
    DEFAULT_CONTROL,
    NEWTON,
    NEWTON_FLAT_TOL,
    NEWTON_HALVINGS,
    NEWTON_STALLED_TOL,
    Control,
    StoppingRule,
)
from .linalg import eigh

# The longest step along an eigenvector of the Hessian. Where the curvature is near
# zero, Newton's own step has no bound.
_LONGEST_STEP = 3.0


class Objective(Protocol):
    """A function on the scale of a deviance, infinite where it is undefined."""

    lower: Array
    upper: Array

    def value(self, x: Array) -> float:
        """Return the function at ``x``."""

    def derivatives(self, x: Array) -> tuple[Array, Array]:
        """Return the gradient and the Hessian at ``x``, the last point evaluated."""


@dataclass(frozen=True)
class Optimum:
    """Where a search ended.

    Attributes
    ----------
    history : tuple
        The criterion at the start, and after each step.
    cut_short : bool
        Whether the search used up a ``maxiter`` below its default limit.
    """

    x: Array
    history: tuple[float, ...]
    converged: bool
    cut_short: bool = False

    @property
    def value(self) -> float:
        """The criterion at ``x``."""
        return self.history[-1]


def _newton_step(objective: Objective, x: Array) -> tuple[Array, float]:
    """Return Newton's step from ``x`` within the bounds, and its decrement.

    A parameter stays on its bound if the gradient pushes it outward. The decrement,
    -gradient' step, is twice the fall that a quadratic would give.
    """
    gradient, hessian = objective.derivatives(x)
    on_lower = (x <= objective.lower) & (gradient >= 0)
    on_upper = (x >= objective.upper) & (gradient <= 0)
    (free,) = (~(on_lower | on_upper)).nonzero()

    step = np.zeros(len(x))
    if len(free):
        values, vectors = eigh(hessian[free[:, None], free])
        slopes = gradient[free] @ vectors
        # Absolute curvature turns a saddle's attraction into repulsion.
        curvature = np.maximum(np.abs(values), np.abs(slopes) / _LONGEST_STEP + 1e-9)
        step[free] = -vectors @ (slopes / curvature)
    return step, float(-gradient @ step)


def minimize(
    objective: Objective,
    x: Array,
    tol: float = NEWTON.tol,
    halvings: int = NEWTON_HALVINGS,
    control: Control = DEFAULT_CONTROL,
) -> Optimum:
    """Descend from ``x`` to a local minimum, which may lie on a bound.

    Each step is halved until it lowers the objective, at most ``halvings`` times. The
    search has converged once a step's decrement is below ``tol``.
    """
    history = [objective.value(x)]
    if not len(x) or history[0] == np.inf:
        return Optimum(x=x, history=tuple(history), converged=history[0] < np.inf)

    rule = control.applied_to(StoppingRule(maxiter=NEWTON.maxiter, tol=tol))
    for _ in range(rule.maxiter):
        step, decrement = _newton_step(objective, x)
        if decrement == 0:
            return Optimum(x=x, history=tuple(history), converged=True)

        slack = 0.0
        if decrement < NEWTON_FLAT_TOL:
            # So near the end, rounding can hide the fall from a step that is right.
            slack = 1e-6 + 1e-12 * abs(history[-1])
        for _ in range(halvings):
            trial = np.minimum(np.maximum(x + step, objective.lower), objective.upper)
            value = objective.value(trial)
            if value < history[-1] + slack:
                break
            step /= 2
        else:
            converged = decrement < max(NEWTON_STALLED_TOL, control.tol or 0.0)
            return Optimum(x=x, history=tuple(history), converged=converged)

        x = trial
        history.append(value)
        if decrement < rule.tol:
            return Optimum(x=x, history=tuple(history), converged=True)

    if control.shortens(NEWTON):
        return Optimum(x=x, history=tuple(history), converged=False, cut_short=True)
    return Optimum(x=x, history=tuple(history), converged=decrement < NEWTON_FLAT_TOL)

"""Projected Newton's method for a few bounded parameters.

SciPy's bounded optimizers take no Hessian or cost milliseconds a step, and a
bootstrap replicate has about that long in all.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..._typing import Array
from ..control import DEFAULT_CONTROL, NEWTON, NEWTON_HALVINGS, Control, StoppingRule
from .linalg import eigh

MAX_ITERATIONS = NEWTON.maxiter
_LONGEST_STEP = 3.0


class Objective(Protocol):
    """A function on the scale of a deviance, infinite where it is undefined."""

    lower: Array
    upper: Array

    def value(self, x: Array) -> float: ...

    def derivatives(self, x: Array) -> tuple[Array, Array]: ...


@dataclass(frozen=True)
class Optimum:
    """Where a search ended, and the criterion after each of its steps."""

    x: Array
    history: tuple[float, ...]
    converged: bool
    cut_short: bool = False

    @property
    def value(self) -> float:
        return self.history[-1]


def _step(objective: Objective, x: Array) -> tuple[Array, float]:
    """Return a descent step, and the fall that a quadratic would give, doubled."""
    gradient, hessian = objective.derivatives(x)
    held = (x <= objective.lower) & (gradient >= 0)
    (free,) = (~(held | ((x >= objective.upper) & (gradient <= 0)))).nonzero()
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
    enough: float = NEWTON.tol,
    halvings: int = NEWTON_HALVINGS,
    control: Control = DEFAULT_CONTROL,
) -> Optimum:
    """Descend from ``x`` to a local minimum, which may lie on a bound."""
    history = [objective.value(x)]
    if not len(x) or history[0] == np.inf:
        return Optimum(x, tuple(history), history[0] < np.inf)
    rule = control.applied_to(StoppingRule(MAX_ITERATIONS, enough))
    for _ in range(rule.maxiter):
        step, gain = _step(objective, x)
        if gain == 0:
            return Optimum(x, tuple(history), True)
        # So near the end, rounding can hide the fall from a step that is right.
        slack = 1e-6 + 1e-12 * abs(history[-1]) if gain < 1e-5 else 0.0
        for _ in range(halvings):
            trial = np.minimum(np.maximum(x + step, objective.lower), objective.upper)
            value = objective.value(trial)
            if value < history[-1] + slack:
                break
            step /= 2
        else:
            return Optimum(x, tuple(history), gain < max(1e-3, control.tol or 0.0))
        x = trial
        history.append(value)
        if gain < rule.tol:
            return Optimum(x, tuple(history), True)
    if control.shortens(NEWTON):
        return Optimum(x, tuple(history), converged=False, cut_short=True)
    return Optimum(x, tuple(history), gain < 1e-5)

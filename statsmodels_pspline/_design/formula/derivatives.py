"""The derivative of a formula's expression in one of the columns that it reads."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._typing import Array

# Of a central difference, in standard deviations of the covariate.
RELATIVE_STEP = 1e-5
_STEP_DIVISOR = 16  # from one try to the next
# A difference quotient has settled if it changes by less than the sum of these shares
# of itself and of the expression's typical slope, and its rounding error.
_SHARE_OF_QUOTIENT = 1e-4
_SHARE_OF_TYPICAL_SLOPE = 1e-6
# An expression jumps if this share of its rise is left when the step has shrunk.
_JUMP_SHARE = 0.9
_EPS = np.finfo(float).eps

# From the rows' positions and the column's values there: a matrix of values.
Evaluate = Callable[[Array, Array], Array]


def derivative(evaluate: Evaluate, x: Array, sample: Array, name: str) -> Array | None:
    """Return an expression's derivatives at ``x``, or None if it jumps there.

    They are central differences. A row's step shrinks until its quotient settles, as a
    logarithm near zero needs. No step leaves the range of the column's values in the
    ``sample``, where the expression is known to exist.
    """
    rows = np.arange(len(x))  # those whose quotient has not settled
    lowest = sample.min()
    highest = sample.max()
    spread = sample.std()
    if not spread:
        return 0 * evaluate(rows, x)

    def difference(rows: Array, step: float) -> tuple[Array, Array, Array]:
        """Return the rise and run about x, and the size of the values subtracted."""
        right = np.clip(x[rows] + step, lowest, highest)
        left = np.clip(x[rows] - step, lowest, highest)
        at_right = evaluate(rows, right)
        at_left = evaluate(rows, left)
        rise = at_right - at_left
        if not np.isfinite(rise).all():
            raise ValueError(f"{name} has no derivative in some rows.")
        return rise, (right - left)[:, None], np.abs(at_right) + np.abs(at_left)

    typical_slope = evaluate(rows, sample).std(axis=0) / spread
    step = RELATIVE_STEP * spread
    least_step = np.where(x == 0, 1e-10 * step, 64 * _EPS * np.abs(x))
    rise, run, _ = difference(rows, step)
    slopes = rise / run

    while len(rows):
        step /= _STEP_DIVISOR
        finer_rise, run, magnitude = difference(rows, step)
        tolerance = (
            _SHARE_OF_QUOTIENT * np.abs(slopes[rows])
            + _SHARE_OF_TYPICAL_SLOPE * typical_slope
            + 8 * _EPS * magnitude / run
        )
        unsettled = (np.abs(finer_rise / run - slopes[rows]) > tolerance).any(axis=1)

        stuck = unsettled & (step / _STEP_DIVISOR < least_step[rows])
        if stuck.any():
            if (np.abs(finer_rise[stuck]) > _JUMP_SHARE * np.abs(rise[stuck])).any():
                return None
            raise ValueError(f"{name} has no derivative in some rows.")

        rows = rows[unsettled]
        rise = finer_rise[unsettled]
        slopes[rows] = rise / run[unsettled]
    return slopes

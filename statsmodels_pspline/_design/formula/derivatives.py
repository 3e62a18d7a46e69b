"""The derivative of a formula's expression in one of the columns that it reads."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._typing import Array

STEP = 1e-5  # of a central difference, over the covariate's spread
_FINER = 16
_EPS = np.finfo(float).eps

# From the rows' positions and the column's values there: a matrix of values.
Evaluate = Callable[[Array, Array], Array]


def derivative(evaluate: Evaluate, x: Array, sample: Array, name: str) -> Array | None:
    """Return the derivatives at ``x``, or None if the expression jumps there.

    A row's step shrinks until its quotient settles, as a logarithm near zero needs. No
    step leaves the range of the ``sample``, where the expression is known to exist.
    """
    rows, ends, spread = np.arange(len(x)), (sample.min(), sample.max()), sample.std()
    if not spread:
        return 0 * evaluate(rows, x)

    def rise(step: float) -> tuple[Array, Array, Array]:
        up, down = (np.clip(x[rows] + move, *ends) for move in (step, -step))
        high, low = evaluate(rows, up), evaluate(rows, down)
        if not np.isfinite(high - low).all():
            raise ValueError(f"{name} has no derivative in some rows.")
        return high - low, (up - down)[:, None], np.abs(high) + np.abs(low)

    typical = evaluate(rows, sample).std(axis=0) / spread
    step = STEP * spread
    least = np.where(x == 0, 1e-10 * step, 64 * _EPS * np.abs(x))
    change, width, _ = rise(step)
    found = change / width
    while len(rows):
        step /= _FINER
        finer, width, size = rise(step)
        allowed = 1e-4 * np.abs(found[rows]) + 1e-6 * typical + 8 * _EPS * size / width
        moving = (np.abs(finer / width - found[rows]) > allowed).any(axis=1)
        if (stuck := moving & (step / _FINER < least[rows])).any():
            if (np.abs(finer[stuck]) > 0.9 * np.abs(change[stuck])).any():
                return None
            raise ValueError(f"{name} has no derivative in some rows.")
        rows, change = rows[moving], finer[moving]
        found[rows] = change / width[moving]
    return found

"""B-spline arithmetic that the bases share.

``grid`` is always the full knot sequence, with ``degree + 1`` knots at or
beyond each end.
"""

from functools import lru_cache
from math import comb

import numpy as np

from .._typing import Array
from .basis import SparseColumns

_CELLS = 8192
_CHUNK = 2**16


def clamped(knots: Array, lower: float, upper: float, degree: int) -> Array:
    """Return the knot sequence that repeats both ends."""
    ends = np.ones(degree + 1)
    return np.concatenate([lower * ends, knots, upper * ends])


def _cells(t: Array, first: float, last: float) -> Array:
    """Number equal cells from ``first`` to ``last``; the order of ``t`` is kept."""
    width = (last - first) / (_CELLS - 3)
    scaled = t - (first - 1.5 * width)
    scaled *= 1 / width
    return np.clip(scaled, 0, _CELLS - 1, out=scaled).astype(np.intp)


@lru_cache(32)
def _table(packed: bytes, step: int) -> Array:
    """Return the count below each cell, or -1 if the cell holds one of these knots."""
    knots = np.frombuffer(packed)
    inside = np.bincount(_cells(knots, knots[0], knots[-1]), minlength=_CELLS)
    return np.where(inside, -1, step * inside.cumsum())


def interval(knots: Array, t: Array, step: int = 1) -> Array:
    """Count the knots below each ``t``, in multiples of ``step``.

    A binary search mispredicts its branches, so a table answers wherever ``t``
    shares no cell with a knot.
    """
    if len(knots) < 2 or len(t) < 2000:
        return step * np.searchsorted(knots, t)
    table = _table(np.asarray(knots, float).tobytes(), step)
    count = np.empty(len(t), np.intp)
    for first in range(0, len(t), _CHUNK):
        part, out = t[first : first + _CHUNK], count[first : first + _CHUNK]
        table.take(_cells(part, knots[0], knots[-1]), out=out, mode="wrap")
        close = np.flatnonzero(out < 0)
        out[close] = step * np.searchsorted(knots, part[close])
    return count


def bsplines(grid: Array, degree: int, t: Array, deriv: int = 0) -> SparseColumns:
    """Evaluate B-splines by de Boor's recurrence; the end pieces continue.

    SciPy's ``design_matrix`` has no derivatives and is several times slower.
    """
    size = len(grid) - degree - 1
    start = interval(grid[degree + 1 : size], t)
    values = np.zeros((degree + 1, len(t)))
    if deriv > degree:
        return SparseColumns(start, values, size)
    if degree == 1 and not deriv:  # the default basis, in a third of the passes
        np.subtract(t, grid[1:].take(start), out=values[1])
        values[1] *= (1 / np.diff(grid[1:-1])).take(start)
        np.subtract(1.0, values[1], out=values[0])
        return SparseColumns(start, values, size)
    values[0] = 1.0
    offsets = [t - grid[k + 1 :].take(start) for k in range(2 * degree)]
    for j in range(1, degree + 1):
        saved: Array | float = 0.0
        for r in range(j):
            low, high = degree + r - j, degree + r
            width = grid[high + 1 : high + 1 + size - degree]
            width = width - grid[low + 1 : low + 1 + size - degree]
            term = (1 / width).take(start)
            term *= values[r]
            if j > degree - deriv:
                values[r], saved = saved - j * term, j * term
            else:
                values[r], saved = saved - offsets[high] * term, offsets[low] * term
        values[j] = saved
    return SparseColumns(start, values, size)


def continued(grid: Array, degree: int, t: Array, deriv: int = 0) -> SparseColumns:
    """Evaluate B-splines that go on as straight lines past both ends."""
    inside = np.clip(t, grid[degree], grid[-degree - 1])
    band = bsplines(grid, degree, inside, deriv)
    out = np.flatnonzero(inside != t)
    if len(out) and deriv == 0:
        slopes = bsplines(grid, degree, inside[out], 1).values
        band.values[:, out] += slopes * (t - inside)[out]
    elif deriv > 1:
        band.values[:, out] = 0.0
    return band


def derivative(grid: Array, degree: int, order: int) -> Array:
    """Map a spline's coefficients to those of its derivative of that order."""
    size = len(grid) - degree - 1
    matrix = np.eye(size)
    for k in range(1, order + 1):
        width = grid[degree + 1 : size + degree + 1 - k] - grid[k:size]
        matrix = np.diff(matrix, axis=0) * ((degree + 1 - k) / width)[:, None]
    return matrix


def monomials(grid: Array, degree: int, count: int) -> Array:
    """Return the coefficients of 1, t, t^2... by Marsden's identity."""
    size = len(grid) - degree - 1
    symmetric = np.zeros((size, count))
    symmetric[:, 0] = 1.0
    for k in range(1, degree + 1):
        symmetric[:, 1:] += symmetric[:, :-1] * grid[k : k + size, None]
    return symmetric / [comb(degree, j) for j in range(count)]


def powers(count: int) -> Array:
    """Return the exponents of the first ``count`` monomials in one covariate."""
    return np.arange(count)[:, None]

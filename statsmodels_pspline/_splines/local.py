"""B-spline arithmetic that the bases share.

``grid`` is always the full knot sequence, with ``degree + 1`` knots at or
beyond each end.
"""

from functools import lru_cache
from math import comb

import numpy as np

from .._typing import Array
from .basis import SparseColumns

# The equal cells of the table that finds the interval between knots.
_CELLS = 8192

# With fewer rows than this, a binary search serves in place of that table.
_MIN_TABLE_ROWS = 2000

# The rows that are looked up at once.
_CHUNK = 2**16


def clamped(knots: Array, lower: float, upper: float, degree: int) -> Array:
    """Return the knot sequence that repeats both ends."""
    ends = np.ones(degree + 1)
    return np.concatenate([lower * ends, knots, upper * ends])


def _cells(t: Array, first: float, last: float) -> Array:
    """Return the cell of each ``t`` in an even grid from ``first`` to ``last``.

    Values outside it fall in the end cells, and a larger value never gets a lower cell.
    """
    width = (last - first) / (_CELLS - 3)
    scaled = t - (first - 1.5 * width)
    scaled *= 1 / width
    return np.clip(scaled, 0, _CELLS - 1, out=scaled).astype(np.intp)


@lru_cache(32)
def _table(packed: bytes, step: int) -> Array:
    """Return a look-up table of the number of knots below each cell of an even grid.

    The counts are multiplied by ``step``, and a cell that holds a knot has -1. The
    knots are ``packed`` as bytes so that the table can be cached.
    """
    knots = np.frombuffer(packed)
    inside = np.bincount(_cells(knots, knots[0], knots[-1]), minlength=_CELLS)
    return np.where(inside, -1, step * inside.cumsum())


def interval(knots: Array, t: Array, step: int = 1) -> Array:
    """Count the knots below each ``t``, in multiples of ``step``.

    A binary search mispredicts its branches, so a table answers wherever ``t``
    shares no cell with a knot.
    """
    if len(knots) < 2 or len(t) < _MIN_TABLE_ROWS:
        return step * np.searchsorted(knots, t)
    table = _table(np.asarray(knots, float).tobytes(), step)
    count = np.empty(len(t), np.intp)
    for first in range(0, len(t), _CHUNK):
        chunk = t[first : first + _CHUNK]
        out = count[first : first + _CHUNK]
        table.take(_cells(chunk, knots[0], knots[-1]), out=out, mode="wrap")
        near_knot = np.flatnonzero(out < 0)
        out[near_knot] = step * np.searchsorted(knots, chunk[near_knot])
    return count


def bsplines(grid: Array, degree: int, t: Array, deriv: int = 0) -> SparseColumns:
    """Evaluate B-splines by de Boor's recurrence; the end pieces continue.

    SciPy's ``design_matrix`` has no derivatives and is several times slower.
    """
    size = len(grid) - degree - 1
    start = interval(grid[degree + 1 : size], t)
    values = np.zeros((degree + 1, len(t)))
    if deriv > degree:
        return SparseColumns(start=start, values=values, size=size)
    if degree == 1 and not deriv:  # the default basis, in a third of the passes
        np.subtract(t, grid[1:].take(start), out=values[1])
        values[1] *= (1 / np.diff(grid[1:-1])).take(start)
        np.subtract(1.0, values[1], out=values[0])
        return SparseColumns(start=start, values=values, size=size)

    # Raise the degree one at a time; the last ``deriv`` steps differentiate.
    values[0] = 1.0
    offsets = [t - grid[k + 1 :].take(start) for k in range(2 * degree)]
    for j in range(1, degree + 1):
        saved: Array | float = 0.0
        for r in range(j):
            low = degree + r - j
            high = degree + r
            width = grid[high + 1 : high + 1 + size - degree]
            width = width - grid[low + 1 : low + 1 + size - degree]
            term = (1 / width).take(start)
            term *= values[r]
            if j > degree - deriv:
                values[r] = saved - j * term
                saved = j * term
            else:
                values[r] = saved - offsets[high] * term
                saved = offsets[low] * term
        values[j] = saved
    return SparseColumns(start=start, values=values, size=size)


def continued(grid: Array, degree: int, t: Array, deriv: int = 0) -> SparseColumns:
    """Evaluate B-splines that go on as straight lines past both ends."""
    inside = np.clip(t, grid[degree], grid[-degree - 1])
    basis = bsplines(grid, degree, inside, deriv)
    outside = np.flatnonzero(inside != t)
    if len(outside) and deriv == 0:
        slopes = bsplines(grid, degree, inside[outside], 1).values
        basis.values[:, outside] += slopes * (t - inside)[outside]
    elif deriv > 1:
        basis.values[:, outside] = 0.0
    return basis


def derivative(grid: Array, degree: int, order: int) -> Array:
    """Map a spline's coefficients to those of its derivative of that order."""
    size = len(grid) - degree - 1
    matrix = np.eye(size)
    for k in range(1, order + 1):
        width = grid[degree + 1 : size + degree + 1 - k] - grid[k:size]
        matrix = np.diff(matrix, axis=0) * ((degree + 1 - k) / width)[:, None]
    return matrix


def monomials(grid: Array, degree: int, count: int) -> Array:
    """Return the B-spline coefficients of 1, t, t^2... by Marsden's identity."""
    size = len(grid) - degree - 1
    symmetric = np.zeros((size, count))
    symmetric[:, 0] = 1.0
    for k in range(1, degree + 1):
        symmetric[:, 1:] += symmetric[:, :-1] * grid[k : k + size, None]
    return symmetric / [comb(degree, j) for j in range(count)]


def powers(count: int) -> Array:
    """Return the exponents of the first ``count`` monomials in one covariate."""
    return np.arange(count)[:, None]

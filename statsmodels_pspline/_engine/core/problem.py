"""A penalized least-squares problem, reduced to its cross-products."""

from dataclasses import dataclass, replace

import numpy as np

from ..._typing import Array
from ..errors.whitening.base import IDENTITY, Whitening
from ..numerics.linalg import graded_root
from .coordinates import Coordinates, LocalBlock, ParametricColumns, find_coordinates
from .crossproducts import CrossProducts, Groups, accumulate, group_sums
from .rows import Rows


@dataclass(frozen=True)
class Problem:
    """Cross-products in working columns.

    Their response is y less the unpenalized fit ``shift``, which changes no
    estimate and keeps the residual sum of squares from cancelling.
    """

    coordinates: Coordinates
    data: CrossProducts
    shift: Array

    @property
    def blocks(self) -> tuple[slice, ...]:
        """Each curve's penalized columns."""
        return self.coordinates.blocks

    def total_squares(self) -> float:
        """Return the response's sum of squares, centred if there is a constant."""
        total, level = self.data.total(), np.append(self.coordinates.level, 0.0)
        y = np.append(self.shift, 1.0)
        if level.any():
            y -= level * (level @ total @ y) / (level @ total @ level)
        return float(y @ total @ y)


def unpenalized(p: int, blocks: tuple[slice, ...]) -> Array:
    """Return the columns that are in none of the blocks."""
    free = np.ones(p, bool)
    for block in blocks:
        free[block] = False
    return np.flatnonzero(free)


def fixed_count(problem: Problem, theta: Array) -> int:
    """Count the columns that have no penalty."""
    blocks = zip(problem.blocks, theta, strict=True)
    return len(problem.shift) - sum(b.stop - b.start for b, t in blocks if t != np.inf)


def augmented(to_local: Array, ones: Array | float = 0.0) -> Array:
    """Append the response, plus ``ones`` times the constant, to a column map."""
    size, p = to_local.shape
    matrix = np.zeros((size + 1, p + 1))
    matrix[:size, :p], matrix[size, p] = to_local, 1.0
    matrix[:size, p] = ones
    return matrix


def reduce(
    rows: Rows,
    y: Array,
    columns: ParametricColumns,
    blocks: list[LocalBlock],
    whitening: Whitening = IDENTITY,
    groups: Groups | None = None,
) -> Problem:
    """Pass over the rows, and choose the working columns."""
    mean = float(y.mean())
    local = whitening.products(rows, y - mean, groups)
    gram = local.total()[:-1, :-1]
    totals = gram[0]
    if whitening.variances is not None:
        totals = group_sums(rows, np.zeros(len(y), np.intp), 1, whitening.counted)[0]
    coordinates = find_coordinates(gram, totals, columns, blocks)
    shift = mean * coordinates.level
    missing = mean * np.eye(1, rows.size)[0] * (not coordinates.level.any())
    data = local.in_columns(augmented(coordinates.to_local, missing))
    problem = Problem(coordinates, data, shift)
    total, fixed = problem.data.total(), unpenalized(len(shift), coordinates.blocks)
    coef = np.linalg.solve(total[np.ix_(fixed, fixed)], total[fixed, -1])
    if total[-1, -1] - coef @ total[fixed, -1] < 1e-4 * total[-1, -1]:
        shift[fixed] += coef
        return refitted(problem, rows, y, whitening, groups)
    return problem


def refitted(
    problem: Problem,
    rows: Rows,
    y: Array,
    whitening: Whitening,
    groups: Groups | None = None,
) -> Problem:
    """Pass over the rows again, for another shift or other weights."""
    to_local = problem.coordinates.to_local
    rest = y - rows.times(to_local @ problem.shift)
    data = whitening.products(rows, rest, groups)
    return replace(problem, data=data.in_columns(augmented(to_local)))


def products(
    rows: Rows, y: Array, to_local: Array, groups: Groups, weights: Array | None = None
) -> CrossProducts:
    """Return the cross-products of the columns ``to_local`` and ``y``."""
    return accumulate(rows, y, weights, groups).in_columns(augmented(to_local))


def spans_areas(problem: Problem) -> bool:
    """Tell whether the unpenalized columns can fit every area's mean by themselves."""
    data = problem.data.by_area()
    fixed = unpenalized(len(problem.shift), problem.blocks)
    count = len(data.areas.root)
    if count > len(fixed):
        return False
    norms = np.sqrt(data.total().diagonal()[fixed])
    within = graded_root(data.within[np.ix_(fixed, fixed)], norms)[0]
    return len(fixed) - len(within) >= count


def spans_subgroups(problem: Problem) -> bool:
    """Tell whether those columns can fit the subgroups' differences within areas."""
    data, areas = problem.data, problem.data.by_area()
    fixed = unpenalized(len(problem.shift), problem.blocks)
    at, norms = np.ix_(fixed, fixed), np.sqrt(data.total().diagonal()[fixed])
    inner, outer = (len(graded_root(d.within[at], norms)[0]) for d in (data, areas))
    return outer - inner >= data.random.rank - areas.random.rank > 0

"""A penalized least-squares problem, reduced to its cross-products."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from .coordinates import Block, Coordinates, Parametric, find_coordinates
from .crossproducts import CrossProducts, Groups, accumulate, group_sums, transformed
from .linalg import graded_root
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
    blocks = zip(problem.coordinates.blocks, theta, strict=True)
    return len(problem.shift) - sum(b.stop - b.start for b, t in blocks if t != np.inf)


def _counted(rows: Rows, weights: Array | None) -> Array:
    """Flag the rows that have any weight."""
    return (
        np.ones(rows.count, bool)
        if weights is None or weights.ndim > 1
        else weights > 0
    )


def augmented(to_local: Array, ones: Array | float) -> Array:
    """Append the response, plus ``ones`` times the constant, to a column map."""
    size, p = to_local.shape
    matrix = np.zeros((size + 1, p + 1))
    matrix[:size, :p], matrix[size, p] = to_local, 1.0
    matrix[:size, p] = ones
    return matrix


def reduce(
    rows: Rows,
    y: Array,
    columns: Parametric,
    blocks: list[Block],
    weights: Array | None = None,
    groups: Groups | None = None,
) -> Problem:
    """Pass over the rows, and choose the working columns."""
    nobs = int(_counted(rows, weights).sum())
    mean = float(y.mean())
    gram, areas = accumulate(rows, y - mean, weights, groups)
    totals = gram[0, :-1]
    if weights is not None:
        totals = group_sums(
            rows, np.zeros(rows.count, np.intp), 1, _counted(rows, weights)
        )[0]
    coordinates = find_coordinates(gram[:-1, :-1], totals, columns, blocks)
    to_local, shift = coordinates.to_local, mean * coordinates.level
    missing = mean * np.eye(1, rows.size)[0] * (not coordinates.level.any())
    data = transformed(gram, areas, augmented(to_local, missing), nobs)

    total, fixed = data.total(), unpenalized(len(shift), coordinates.blocks)
    coef = np.linalg.solve(total[np.ix_(fixed, fixed)], total[fixed, -1])
    if total[-1, -1] - coef @ total[fixed, -1] < 1e-4 * total[-1, -1]:
        shift[fixed] += coef
        return refitted(rows, y, coordinates, shift, weights, groups)
    return Problem(coordinates, data, shift)


def refitted(
    rows: Rows,
    y: Array,
    coordinates: Coordinates,
    shift: Array,
    weights: Array | None = None,
    groups: Groups | None = None,
) -> Problem:
    """Pass over the rows again, for another response or other weights."""
    rest = y - rows.times(coordinates.to_local @ shift)
    data = products(rows, rest, coordinates.to_local, weights, groups)
    return Problem(coordinates, data, shift)


def products(
    rows: Rows,
    y: Array,
    to_local: Array,
    weights: Array | None = None,
    groups: Groups | None = None,
) -> CrossProducts:
    """Return the cross-products of ``y`` and the columns ``to_local``."""
    gram, areas = accumulate(rows, y, weights, groups)
    nobs = int(_counted(rows, weights).sum())
    return transformed(gram, areas, augmented(to_local, 0.0), nobs)


def spans_areas(problem: Problem) -> bool:
    """Tell whether the unpenalized columns can fit every area's mean by themselves."""
    data = problem.data
    fixed = unpenalized(len(problem.shift), problem.coordinates.blocks)
    if data.areas is None or len(data.areas.root) > len(fixed):
        return False
    at = np.ix_(fixed, fixed)
    norms = np.sqrt(data.total().diagonal()[fixed])
    return len(fixed) - len(graded_root(data.within[at], norms)[0]) >= len(
        data.areas.root
    )

"""A penalized least-squares problem, reduced to its cross-products."""

from dataclasses import dataclass, replace

import numpy as np

from ..._typing import Array
from ..errors.whitening.base import IDENTITY, Whitening
from ..numerics.linalg import graded_root
from .coordinate_systems import Coordinates, LocalBlock, ParametricColumns
from .crossproducts import CrossProducts, accumulate, group_sums
from .groups import Groups
from .rows import Rows
from .working_columns import find_coordinates

# If the unpenalized columns leave less than this share of the sum of squares, their
# fit is taken out of the response in a second pass, so that no digits cancel.
_CANCELLING_SHARE = 1e-4


@dataclass(frozen=True)
class Problem:
    """Cross-products in working columns.

    Their response is y less a preliminary fit of the unpenalized columns. That changes
    no estimate, and keeps the residual sum of squares from cancelling. A `Fit` holds
    the coefficients less those preliminary ones.
    """

    coordinates: Coordinates
    data: CrossProducts
    preliminary_coef: Array

    @property
    def blocks(self) -> tuple[slice, ...]:
        """Each curve's penalized columns."""
        return self.coordinates.blocks

    def total_squares(self) -> float:
        """Return the response's sum of squares, centred if there is a constant."""
        gram = self.data.total()
        # The constant and the whole response, as combinations of the columns.
        constant = np.append(self.coordinates.level, 0.0)
        y = np.append(self.preliminary_coef, 1.0)
        if constant.any():
            y -= constant * (constant @ gram @ y) / (constant @ gram @ constant)
        return float(y @ gram @ y)


def unpenalized(p: int, blocks: tuple[slice, ...]) -> Array:
    """Return those of ``p`` columns that are in none of the penalized blocks."""
    outside = np.ones(p, bool)
    for block in blocks:
        outside[block] = False
    return np.flatnonzero(outside)


def fixed_count(problem: Problem, theta: Array) -> int:
    """Count the columns that have no penalty, with those of an infinite ratio."""
    penalized = sum(
        block.stop - block.start
        for block, ratio in zip(problem.blocks, theta, strict=True)
        if ratio != np.inf
    )
    return len(problem.preliminary_coef) - penalized


def with_response_column(to_local: Array, added_coef: Array | float = 0.0) -> Array:
    """Extend a map between the design's columns to the response, as the last column.

    The new response is the old one, plus the old columns times ``added_coef``.
    """
    size, p = to_local.shape
    matrix = np.zeros((size + 1, p + 1))
    matrix[:size, :p] = to_local
    matrix[:size, p] = added_coef
    matrix[size, p] = 1.0
    return matrix


def reduce_rows(
    rows: Rows,
    y: Array,
    columns: ParametricColumns,
    blocks: list[LocalBlock],
    whitening: Whitening = IDENTITY,
    groups: Groups | None = None,
) -> Problem:
    """Reduce the rows to their cross-products, and choose the working columns."""
    mean = float(y.mean())
    local = whitening.products(rows, y - mean, groups)
    gram = local.total()[:-1, :-1]
    if whitening.variances is None:
        totals = gram[0]
    else:
        totals = group_sums(rows, np.zeros(len(y), np.intp), 1, whitening.counted)[0]
    coordinates = find_coordinates(gram, totals, columns, blocks)

    # A model without a constant cannot hold the mean, so the response gets it back.
    returned_mean = np.zeros(rows.size)
    if not coordinates.level.any():
        returned_mean[0] = mean
    preliminary_coef = mean * coordinates.level
    problem = Problem(
        coordinates=coordinates,
        data=local.in_columns(
            with_response_column(coordinates.to_local, returned_mean)
        ),
        preliminary_coef=preliminary_coef,
    )

    total = problem.data.total()
    fixed = unpenalized(len(preliminary_coef), coordinates.blocks)
    coef = np.linalg.solve(total[np.ix_(fixed, fixed)], total[fixed, -1])
    rss = total[-1, -1] - coef @ total[fixed, -1]
    if rss < _CANCELLING_SHARE * total[-1, -1]:
        problem.preliminary_coef[fixed] += coef
        return recompute_products(problem, rows, y, whitening, groups)
    return problem


def recompute_products(
    problem: Problem,
    rows: Rows,
    y: Array,
    whitening: Whitening,
    groups: Groups | None = None,
) -> Problem:
    """Compute a problem's cross-products anew, in the same working columns.

    That serves another response, other weights or other preliminary coefficients.
    """
    to_local = problem.coordinates.to_local
    residuals = y - rows.times(to_local @ problem.preliminary_coef)
    data = whitening.products(rows, residuals, groups)
    return replace(problem, data=data.in_columns(with_response_column(to_local)))


def working_products(
    rows: Rows, y: Array, to_local: Array, groups: Groups, weights: Array | None = None
) -> CrossProducts:
    """Return the weighted cross-products of the columns ``to_local`` and ``y``."""
    return accumulate(rows, y, weights, groups).in_columns(
        with_response_column(to_local)
    )


def _within_rank(data: CrossProducts, columns: Array, norms: Array) -> int:
    """Return the rank of some columns once the random effects' are projected out.

    Rank is judged against ``norms``, the columns' lengths before that projection.
    """
    root, _ = graded_root(data.within[np.ix_(columns, columns)], norms)
    return len(root)


def spans_areas(problem: Problem) -> bool:
    """Tell whether the unpenalized columns can fit every area's mean by themselves."""
    data = problem.data.by_area()
    fixed = unpenalized(len(problem.preliminary_coef), problem.blocks)
    area_count = len(data.areas.root)
    if area_count > len(fixed):
        return False

    norms = np.sqrt(data.total().diagonal()[fixed])
    return len(fixed) - _within_rank(data, fixed, norms) >= area_count


def spans_subgroups(problem: Problem) -> bool:
    """Tell whether the unpenalized columns can fit all subgroups' gaps within areas."""
    by_subgroup = problem.data
    by_area = problem.data.by_area()
    fixed = unpenalized(len(problem.preliminary_coef), problem.blocks)
    norms = np.sqrt(by_subgroup.total().diagonal()[fixed])

    rank_in_subgroups = _within_rank(by_subgroup, fixed, norms)
    rank_in_areas = _within_rank(by_area, fixed, norms)
    gap_count = by_subgroup.random.rank - by_area.random.rank
    return rank_in_areas - rank_in_subgroups >= gap_count > 0

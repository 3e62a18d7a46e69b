"""Signs that a curve needs more knots than it has."""

from functools import lru_cache

import numpy as np

from ..._typing import Array

# The check looks at no more rows than this.
_MAX_ROWS = 50_000
# So few rows usually show that a covariate has more values than the curve has columns.
_FIRST_LOOK_ROWS = 500
# A curve has used up its knots if its penalized columns' mean edf is above this.
_USED_UP_EDF = 0.85
# The z-score of a pattern in the residuals: one false alarm in a thousand.
_PATTERN_Z = 3.1


@lru_cache(1)
def _shuffled_rows(count: int) -> Array:
    """Return up to `_MAX_ROWS` of ``count`` row numbers, in a fixed random order."""
    return np.random.default_rng(0).permutation(count)[:_MAX_ROWS].copy()


def _neighbour_z_score(x: Array, residuals: Array, clusters: Array | None) -> float:
    """Return a z-score for the correlation of residuals that are neighbours in x.

    It is the sum of the neighbours' products, over the root of their sum of squares.
    Neighbours from the same cluster are left out.
    """
    # Ties must not be left in the data's order, which may itself be a trend.
    rows = _shuffled_rows(len(x))
    values = x[rows]
    order = np.argsort(values)
    if not np.diff(values[order]).all():
        # Only ties need a stable sort, which is several times as slow.
        order = np.argsort(values, kind="stable")
    rows = rows[order]

    products = residuals[rows[1:]] * residuals[rows[:-1]]
    if clusters is not None:
        products = products[clusters[rows[1:]] != clusters[rows[:-1]]]
    return float(products.sum() / np.sqrt(products @ products + 1e-300))


def _has_few_values(x: Array, limit: int) -> bool:
    """Tell whether x has at most ``limit`` distinct values in its first rows."""
    if len(np.unique(x[:_FIRST_LOOK_ROWS])) > limit:
        return False
    return len(np.unique(x[:_MAX_ROWS])) <= limit


def too_few_knots(
    x: list[Array],
    edf: Array,
    column_count: int,
    residuals: Array,
    clusters: Array | None,
) -> bool:
    """Tell whether a curve has used up its knots, or left a pattern in the residuals.

    ``x`` holds the curve's covariates, and ``edf`` the effective degrees of freedom of
    each of its penalized columns. Only a curve of one covariate is checked for a
    pattern.
    """
    univariate = len(x) == 1
    if univariate and _has_few_values(x[0], column_count):
        return False  # more knots could add nothing
    if len(edf) and edf.mean() > _USED_UP_EDF:
        return True
    return univariate and _neighbour_z_score(x[0], residuals, clusters) > _PATTERN_Z

"""Signs that a curve needs more knots than it has."""

from functools import lru_cache

import numpy as np

from ..._typing import Array

_MOST_ROWS = 50_000
_USED_UP = 0.85  # of the penalized columns' degrees of freedom
_PATTERN = 3.1  # a normal quantile: one false alarm in a thousand


@lru_cache(1)
def _shuffled(count: int) -> Array:
    return np.random.default_rng(0).permutation(count)[:_MOST_ROWS].copy()


def _pattern(x: Array, residuals: Array, clusters: Array | None) -> float:
    """Return a z-score for likeness between residuals that are neighbours in x."""
    # Ties must not be left in the data's order, which may itself be a trend.
    rows = _shuffled(len(x))
    order = np.argsort(own := x[rows])
    tied = not np.diff(own[order]).all()  # a stable sort is several times as slow
    rows = rows[np.argsort(own, kind="stable") if tied else order]
    products = residuals[rows[1:]] * residuals[rows[:-1]]
    if clusters is not None:
        products = products[clusters[rows[1:]] != clusters[rows[:-1]]]
    return float(products.sum() / np.sqrt(products @ products + 1e-300))


def too_few_knots(
    x: list[Array], edf: Array, columns: int, residuals: Array, clusters: Array | None
) -> bool:
    """Tell whether a curve has used up its knots, or left a pattern behind.

    ``edf`` is that of each of its penalized columns.
    """
    few = (len(np.unique(x[0][:most])) <= columns for most in (500, _MOST_ROWS))
    if len(x) == 1 and all(few):
        return False  # more knots could add nothing
    if len(edf) and edf.mean() > _USED_UP:
        return True
    return len(x) == 1 and _pattern(x[0], residuals, clusters) > _PATTERN

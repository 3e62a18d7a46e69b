"""Per-row arguments that weight the rows: weights, variances and ranks."""

import numpy as np
import pandas as pd

from ..._checks import listing
from ..._typing import Array, ArrayLike
from .frames import aligned

# Rows that stand for several units are expanded to at most so many.
MOST_UNITS = 20_000_000


def check_sign(
    values: Array, labels: pd.Index, name: str, zero: bool, unit: str = "rows"
) -> None:
    """Refuse an argument's negative values, and its zeros unless ``zero`` allows some.

    The error names the ``labels`` of the offending rows, or of another ``unit``.
    """
    bad = values < 0 if zero else values <= 0
    if bad.any():
        raise ValueError(
            f"{name} must be {'zero or more' if zero else 'positive'}, but {unit} "
            f"{listing(labels[bad], 5)} have {listing(values[bad], 5)}."
        )
    if not values.any():
        raise ValueError(f"No rows are left to fit: {name} is zero in all of them.")


def rows_of_units(counts: Array, labels: pd.Index, name: str, need: str) -> Array:
    """Return the row of each unit, where each row stands for ``counts`` units.

    ``name`` is the argument that holds the counts, and ``need`` what needs the units.
    """
    bad = np.abs(counts - np.round(counts)) > 1e-9
    if bad.any():
        raise ValueError(
            f"{need} needs whole numbers in {name}, but rows {listing(labels[bad], 5)} "
            f"have {listing(counts[bad], 5)}."
        )
    if counts.sum() > MOST_UNITS:
        raise ValueError(
            f"{need} visits every unit, and {name} adds up to {counts.sum():,.0f}. The "
            f"limit is {MOST_UNITS:,}."
        )
    return np.repeat(np.arange(len(counts)), np.round(counts).astype(np.intp))


def sigma_factor(sigma: ArrayLike, index: pd.Index, positions: Array | None) -> Array:
    """Return the Cholesky factor of the errors' covariance matrix in the sample's rows.

    ``sigma`` covers the data's whole ``index``, and ``positions`` picks the sample.
    Rows must go first: part of a factor is not the factor of that part.
    """
    if np.shape(sigma) != (len(index),) * 2:
        raise ValueError(
            f"sigma has shape {np.shape(sigma)}, but the data have {len(index)} rows. "
            "Give a variance per row, or a square matrix of that size."
        )
    if isinstance(sigma, pd.DataFrame):
        aligned(sigma.iloc[:, 0], index, "sigma")  # raises if the indexes differ

    matrix = np.asarray(sigma, float)
    if positions is not None:
        matrix = matrix[np.ix_(positions, positions)]
    if not np.isfinite(matrix).all():
        raise ValueError("sigma holds missing or infinite values.")
    if np.abs(matrix - matrix.T).max() > 1e-8 * np.abs(matrix).max():
        raise ValueError("sigma must be symmetric.")

    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise ValueError(
            "sigma must be positive definite; its smallest eigenvalue is "
            f"{np.linalg.eigvalsh(matrix)[0]:.3g}."
        ) from None


def rank_codes(ranks: Array, index: pd.Index) -> Array:
    """Return a ranked set sample's ranks less one; each from 1 up must occur."""
    bad = (ranks < 1) | (ranks != np.round(ranks)) | (ranks > len(ranks))
    if bad.any():
        raise ValueError(
            "ranks must be whole numbers from 1 to the set size, but rows "
            f"{listing(index[bad], 5)} have {listing(ranks[bad], 5)}."
        )

    codes = ranks.astype(np.intp) - 1
    absent = np.flatnonzero(np.bincount(codes) == 0) + 1
    if len(absent):
        raise ValueError(
            f"ranks has no unit of rank {listing(absent)}, so the sample does not "
            "cover the population."
        )
    return codes

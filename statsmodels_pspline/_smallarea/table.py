"""The table of area estimates."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._solvers.bands import critical
from .._solvers.efficiency import ratio
from .._typing import Array


def area_table(
    index: pd.Index,
    n: Array,
    size: Array,
    estimate: Array,
    errors: dict[str, Array],
    alpha: float,
    direct: tuple[Array, Array] | None = None,
) -> pd.DataFrame:
    """Lay out estimates with their ``errors``: "mse", and any more columns."""
    errors = dict(errors)
    mse = errors.pop("mse", np.full(len(index), np.nan))
    half = critical(alpha) * np.sqrt(mse)
    whole = np.isfinite(size).all() and (size == np.round(size)).all()
    table = {
        "n": n,
        "N": size.astype(np.int64) if whole else size,
        "estimate": estimate,
        "mse": mse,
        "cv": ratio(np.sqrt(mse), np.abs(estimate)),
        "lower": estimate - half,
        "upper": estimate + half,
    }
    if direct is not None:
        table |= {"direct": direct[0], "direct_var": direct[1]}
        table["rel_eff"] = ratio(direct[1], mse)
    return pd.DataFrame(table | errors, index=index)

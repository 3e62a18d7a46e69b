"""The table of area estimates."""

from typing import Any

import numpy as np
import pandas as pd

from .._inference.bands.critical_values import critical
from .._inference.efficiency import ratio
from .._survey.direct import Comparison
from .._typing import Array


def area_table(
    index: pd.Index,
    n: Array,
    size: Array,
    estimate: Array,
    errors: dict[str, Array],
    alpha: float,
    direct: Comparison | None = None,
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
        errors["rel_eff_pooled"] = ratio(direct[2], mse)
    return pd.DataFrame(table | errors, index=index)


def indicator_table(tables: dict[Any, pd.DataFrame]) -> pd.DataFrame:
    """Interleave tables of the same areas, indexed by area and then indicator."""
    areas = next(iter(tables.values())).index
    labels = pd.Index(list(tables), dtype=object, tupleize_cols=False)
    area, label = np.divmod(np.arange(len(areas) * len(labels)), len(labels))
    outer = areas if areas.nlevels > 1 else pd.MultiIndex([areas], [range(len(areas))])
    index = pd.MultiIndex(
        [*outer.levels, labels],
        [*(codes[area] for codes in outer.codes), label],
        names=[*areas.names, "indicator"],
    )
    table = pd.concat(tables.values()).iloc[label * len(areas) + area]
    return table.drop(columns=["bias", "mae"], errors="ignore").set_axis(index)

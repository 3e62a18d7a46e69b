"""The rows and columns of a table of area estimates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._inference.efficiency import ratio_or_nan
from .._survey.direct import Comparison
from .._typing import Array
from .uncertainty.bootstrap import ErrorMeasures


@dataclass(frozen=True, kw_only=True)
class TableRows:
    """The areas or domains that a table lists.

    Attributes
    ----------
    n, size : arrays
        The number of units in the sample and in the population; NaN if unknown.
    weight : array, optional
        The total of ``pop_weights``.
    exact : array, optional
        Flags the rows whose direct estimate has no error, and replaces the model's.
    """

    index: pd.Index
    n: Array
    size: Array
    weight: Array | None = None
    exact: Array | None = None


def lay_out(
    rows: TableRows,
    estimate: Array,
    *,
    errors: ErrorMeasures,
    limits: tuple[Array, Array],
    direct: Comparison | None,
    total_weight: Array | None,
) -> pd.DataFrame:
    """Arrange one indicator's area estimates, errors and direct estimates in a frame.

    A ``total_weight`` turns the means into totals.
    """
    whole = np.isfinite(rows.size).all() and (rows.size == np.round(rows.size)).all()
    lower, upper = limits
    columns = {
        "n": rows.n,
        "N": rows.size.astype(np.int64) if whole else rows.size,
        "estimate": estimate,
        "mse": errors.mse,
        "cv": ratio_or_nan(np.sqrt(errors.mse), np.abs(estimate)),
        "lower": lower,
        "upper": upper,
    }
    if total_weight is not None:
        for name in ("estimate", "lower", "upper"):
            columns[name] = columns[name] * total_weight
        columns["mse"] = errors.mse * total_weight**2

    if direct is not None:
        direct_estimate, direct_variance, pooled_variance = direct
        columns["direct"] = direct_estimate
        columns["direct_var"] = direct_variance
        columns["rel_eff"] = ratio_or_nan(direct_variance, errors.mse)
    if errors.bias is not None and errors.mae is not None:
        columns["bias"] = errors.bias
        columns["mae"] = errors.mae
    if direct is not None:
        columns["rel_eff_pooled"] = ratio_or_nan(pooled_variance, errors.mse)
    if rows.weight is not None:
        columns["weight"] = rows.weight

    table = pd.DataFrame(columns, index=rows.index)
    if rows.exact is not None:
        _use_direct_estimates(table, rows.exact)
    return table


def _use_direct_estimates(table: pd.DataFrame, exact: Array) -> None:
    """Overwrite a table's ``exact`` rows with their direct estimates and no error."""
    direct = table["direct"].to_numpy()[exact, None]
    table.loc[exact, ["estimate", "lower", "upper"]] = direct.repeat(3, axis=1)

    errors = table.columns.intersection(["mse", "cv", "direct_var", "bias", "mae"])
    table.loc[exact, errors] = 0.0
    table.loc[exact, ["rel_eff", "rel_eff_pooled"]] = np.nan

"""Direct rates, and the effective sample sizes behind them."""

from typing import Any

import numpy as np
import pandas as pd

from ..._checks import listing, warn
from ..._typing import Array
from ...exceptions import DataWarning
from ..formula.specification import Specification
from . import columns, variables
from .frames import side
from .weights import check_sign

_WHOLE = 1e6  # the size that stands for an area that was taken whole


def follows_estimates(levels: Array, variances: Array, n: Array) -> bool:
    """Tell whether variances may rise with these levels, as raw ones do.

    The sample sizes ``n``, unless they are NaN, are held constant.
    """
    size = np.log(n) if (n > 0).all() else np.zeros(len(n))
    given, both = np.vander(size, 3), np.log([levels, variances]).T
    x, y = (both - given @ np.linalg.lstsq(given, both, rcond=None)[0]).T
    if (df := len(x) - 4) < 6 or x @ x < 1e-9:
        return True
    slope = x @ y / (x @ x)
    error = np.sqrt(np.sum((y - slope * x) ** 2) / df / (x @ x))
    return bool(slope > 0.5 or slope + 2 * error > 1)


def sample_sizes(frame: pd.DataFrame) -> Array:
    """Return the column n that `direct_estimates` gives, or NaN."""
    if list(frame).count("n") != 1 or not pd.api.types.is_numeric_dtype(frame["n"]):
        return np.full(len(frame), np.nan)
    return frame["n"].to_numpy(float, na_value=np.nan)


def in_fit(sizes: Array, rates: Array) -> tuple[Array, Array]:
    """Return the sizes to fit by, and flag the areas that were taken whole.

    A whole area with no case is finite, and does not show a chance of exactly zero.
    """
    others = sizes[sizes < _WHOLE]
    typical = np.median(others) if len(others) else _WHOLE
    whole = sizes >= min(_WHOLE, 1e4 * typical)
    return np.where(whole & np.isin(rates, (0, 1)), typical, sizes), whole


def effective_sizes(spec: Specification, vardir: Any, n_eff: Any) -> pd.Series:
    """Return one for each of the data's rows: as given, or from the variances."""
    frame = spec.frame
    if n_eff is not None:
        return side(frame, n_eff, "n_eff").replace(np.inf, _WHOLE)
    rate = variables.read(spec.response, frame, "number").values
    variance = columns.numeric(side(frame, vardir, "vardir"), "vardir")[0]
    edge, inside = np.isin(rate, (0, 1)), (rate > 0) & (rate < 1)
    check_sign(np.where(inside, variance, 1), frame.index, "vardir", zero=False)
    check_sign(np.where(edge, variance, 1), frame.index, "vardir", zero=True)
    known = inside & (variance > 0)
    if not known.any():
        raise ValueError(
            f"{spec.response.label} must be a rate between 0 and 1, with a vardir from "
            "which its sample size follows. Otherwise pass n_eff=."
        )
    level = np.where(inside, rate, overall := rate[edge | inside].mean())
    unit = level * (1 - level)
    usual = known & (variance > 1e-4 * np.median(variance[known]))
    if not follows_estimates(unit[usual], variance[usual], sample_sizes(frame)[usual]):
        unit = overall * (1 - overall)  # or else weights would follow the estimates
        warn(
            "vardir does not rise with the rates, as if it were smoothed, so the "
            f"effective sizes come from the overall rate, {overall:.3g}. Pass n_eff= "
            "for the areas' own.",
            DataWarning,
        )
    sizes: Array = unit / np.where(variance > 0, variance, np.nan)
    unknown = edge & ~(variance > 0)
    if unknown.any():
        sizes[unknown] = np.median(sizes[known])
        warn(
            f"Rows {listing(frame.index[unknown], 5)} have a rate of 0 or 1 and no "
            "variance, so they get the other areas' median effective size, "
            f"{sizes[unknown][0]:.3g}. Pass n_eff= for their own.",
            DataWarning,
        )
    return pd.Series(sizes, frame.index)

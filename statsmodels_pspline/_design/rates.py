"""Direct rates, and the effective sample sizes behind them."""

from typing import Any

import numpy as np
import pandas as pd

from .._checks import listing, warn
from .._typing import Array
from ..exceptions import DataWarning
from . import columns, variables
from .frames import side
from .specification import Specification
from .weights import check_sign

_WHOLE = 1e6  # the size that stands for an area that was taken whole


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
    level = np.where(inside, rate, rate[edge | inside].mean())
    sizes: Array = level * (1 - level) / np.where(variance > 0, variance, np.nan)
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

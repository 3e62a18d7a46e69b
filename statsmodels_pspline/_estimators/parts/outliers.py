"""Finding gross outliers among a fit's residuals, for the summary to name."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..._typing import Array

MOST_LISTED = 5  # rows or areas that a summary names
# In standard deviations; a million normal values reach 5.
_GROSS_RESIDUAL = 6.0
_FEWEST_RESIDUALS = 15  # from which their scale is estimated
# The scale is this quantile of the absolute residuals over its normal value, so that
# the outliers do not inflate it.
_SCALE_LEVEL = 0.9
_NORMAL_QUANTILE = 1.645


def no_outliers() -> pd.Series:
    """Return an empty list of outliers."""
    return pd.Series([], pd.RangeIndex(0), float)


def gross_outliers(kinds_of_residual: Iterable[Array], index: pd.Index) -> pd.Series:
    """Return the largest gross residuals in robust standard deviations, by row label.

    They come from the first kind of residual that has any.
    """
    for residuals in kinds_of_residual:
        sizes = np.abs(residuals[residuals != 0])
        if len(sizes) < _FEWEST_RESIDUALS:
            break

        sd = np.quantile(sizes, _SCALE_LEVEL, method="lower") / _NORMAL_QUANTILE
        gross = np.flatnonzero(np.abs(residuals) > _GROSS_RESIDUAL * max(sd, 1e-6))
        if len(gross):
            largest_first = np.argsort(-np.abs(residuals[gross]), kind="stable")
            listed = gross[largest_first[:MOST_LISTED]]
            return pd.Series(residuals[listed] / sd, index[listed])
    return no_outliers()

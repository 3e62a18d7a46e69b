"""Direct rates, and the effective sample sizes behind them."""

import numpy as np
import pandas as pd

from ..._checks import listing, warn
from ..._typing import Array, RowValues
from ...exceptions import DataWarning
from ..formula.specification import Specification
from . import columns, frames, variables
from .weights import check_sign

# The effective size that stands for an area that was taken whole.
_WHOLE_AREA_SIZE = 1e6
# An area also counts as whole if its size is so many times the others' median.
_WHOLE_AREA_RATIO = 1e4
# A variance of at most this share of the median is left out of the test of whether the
# variances follow their estimates.
_LEAST_TESTED_VARIANCE = 1e-4
# Raw variances have a slope of 1 in that test's regression, and smoothed ones of 0.
# They count as raw if the slope is over halfway,
_RAW_VARIANCE_SLOPE = 0.5
# or is within so many standard errors of 1,
_RAW_VARIANCE_ERRORS = 2
# or if the regression has fewer residual degrees of freedom than this.
_LEAST_DF_FOR_SLOPE = 6


def variances_follow_estimates(levels: Array, variances: Array, n: Array) -> bool:
    """Tell whether sampling variances may be raw ones, proportional to ``levels``.

    For rates p, the levels are p (1 - p). The log variances are regressed on the log
    levels and, unless the sample sizes ``n`` are NaN, on a quadratic in log n. The
    answer is no only if the slope is clearly less than 1, as for smoothed variances.
    """
    log_n = np.log(n) if (n > 0).all() else np.zeros(len(n))
    quadratic = np.vander(log_n, 3)
    logs = np.log([levels, variances]).T
    x, y = (logs - quadratic @ np.linalg.lstsq(quadratic, logs, rcond=None)[0]).T

    df = len(x) - 4
    if df < _LEAST_DF_FOR_SLOPE or x @ x < 1e-9:
        return True
    slope = x @ y / (x @ x)
    error = np.sqrt(np.sum((y - slope * x) ** 2) / df / (x @ x))
    return bool(slope > _RAW_VARIANCE_SLOPE or slope + _RAW_VARIANCE_ERRORS * error > 1)


def sample_sizes(frame: pd.DataFrame) -> Array:
    """Return the data's numeric column n, as `direct_estimates` gives it, or NaNs."""
    if list(frame).count("n") != 1 or not pd.api.types.is_numeric_dtype(frame["n"]):
        return np.full(len(frame), np.nan)
    return frame["n"].to_numpy(float, na_value=np.nan)


def sizes_for_fit(sizes: Array, rates: Array) -> tuple[Array, Array]:
    """Return the effective sizes to fit by, and flag the areas that were taken whole.

    A whole area with a rate of 0 or 1 gets the others' median size: it is finite, so it
    does not show a chance of exactly 0 or 1.
    """
    finite_sizes = sizes[sizes < _WHOLE_AREA_SIZE]
    median = np.median(finite_sizes) if len(finite_sizes) else _WHOLE_AREA_SIZE
    is_whole = sizes >= min(_WHOLE_AREA_SIZE, _WHOLE_AREA_RATIO * median)
    return np.where(is_whole & np.isin(rates, (0, 1)), median, sizes), is_whole


def effective_sizes(
    spec: Specification, vardir: RowValues, n_eff: RowValues
) -> pd.Series:
    """Return the effective sample size behind the direct rate p in each row.

    It is ``n_eff`` if that is given, and otherwise p (1 - p) / ``vardir``. The overall
    rate stands in for p where p is 0 or 1, and everywhere if ``vardir`` is smoothed.
    """
    frame = spec.frame
    if n_eff is not None:
        return frames.argument_column(frame, n_eff, "n_eff").replace(
            np.inf, _WHOLE_AREA_SIZE
        )

    rate = variables.read(spec.response, frame, "number").values
    variance, _ = columns.numeric(
        frames.argument_column(frame, vardir, "vardir"), "vardir"
    )
    at_edge = np.isin(rate, (0, 1))
    inside = (rate > 0) & (rate < 1)
    check_sign(np.where(inside, variance, 1), frame.index, "vardir", zero=False)
    check_sign(np.where(at_edge, variance, 1), frame.index, "vardir", zero=True)
    has_size = inside & (variance > 0)
    if not has_size.any():
        raise ValueError(
            f"{spec.response.label} must be a rate between 0 and 1, with a vardir from "
            "which its sample size follows. Otherwise pass n_eff=."
        )

    overall_rate = rate[at_edge | inside].mean()
    p = np.where(inside, rate, overall_rate)
    unit_variance = p * (1 - p)
    least_variance = _LEAST_TESTED_VARIANCE * np.median(variance[has_size])
    tested = has_size & (variance > least_variance)
    n = sample_sizes(frame)
    if not variances_follow_estimates(
        unit_variance[tested], variance[tested], n[tested]
    ):
        # With each area's own rate, the weights would follow the estimates.
        unit_variance = overall_rate * (1 - overall_rate)
        warn(
            "vardir does not rise with the rates, as if it were smoothed, so the "
            f"effective sizes come from the overall rate, {overall_rate:.3g}. Pass "
            "n_eff= for the areas' own.",
            DataWarning,
        )
    sizes: Array = unit_variance / np.where(variance > 0, variance, np.nan)

    lacks_size = at_edge & ~(variance > 0)
    if lacks_size.any():
        median_size = np.median(sizes[has_size])
        sizes[lacks_size] = median_size
        warn(
            f"Rows {listing(frame.index[lacks_size], 5)} have a rate of 0 or 1 and no "
            "variance, so they get the other areas' median effective size, "
            f"{median_size:.3g}. Pass n_eff= for their own.",
            DataWarning,
        )
    return pd.Series(sizes, frame.index)

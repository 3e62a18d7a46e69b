"""Smooths in statsmodels' ``summary_col``: a row each, and no coefficients."""

import functools
from collections.abc import Callable
from itertools import compress
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib import summary2

from ..._typing import Array, ArrayLike
from .wrapper import Wrapper


def _with_smooths_as_rows(results: Wrapper, shown: Array) -> SimpleNamespace:
    """Return a stand-in for results, with the members that ``summary_col`` reads.

    Its "coefficients" are those that ``shown`` flags, and then each smooth's edf, with
    the smooth's p-value and no standard error.
    """
    smooths = results.smooth_table()
    blank = np.full(len(smooths), np.nan)
    names = list(compress(results.model.exog_names, shown))
    names += [f"{name} edf" for name in smooths.index]

    def stacked(of_coefficients: ArrayLike, of_smooths: ArrayLike) -> Array:
        return np.concatenate([np.asarray(of_coefficients)[shown], of_smooths])

    def conf_int(alpha: float) -> Array:
        return stacked(results.conf_int(alpha), np.column_stack([blank, blank]))

    return SimpleNamespace(
        params=stacked(results.params, smooths["edf"]),
        bse=stacked(results.bse, blank),
        tvalues=stacked(results.tvalues, blank),
        pvalues=stacked(results.pvalues, smooths["pvalue"]),
        conf_int=conf_int,
        model=SimpleNamespace(exog_names=names, endog_names=results.model.endog_names),
        rsquared=getattr(results, "rsquared", np.nan),
        rsquared_adj=getattr(results, "rsquared_adj", np.nan),
    )


def _spline_column(
    original: Callable[..., pd.DataFrame],
    results: Wrapper,
    *args: Any,
    **options: Any,
) -> pd.DataFrame:
    """Return a spline fit's column of ``summary_col``, by the ``original`` function."""
    shown = results._record.interpretable()
    stand_in = _with_smooths_as_rows(results, shown)
    column = original(stand_in, *args, **options)

    # Each estimate has a second row for its standard error, which a smooth lacks.
    first_smooth = int(shown.sum())
    column.iloc[2 * first_smooth + 1 : 2 * len(stand_in.params) : 2, 0] = ""
    return column


def install() -> None:
    """Wrap the function that lays out one column, as ``summary_col`` has no hook.

    Other results pass through untouched.
    """
    original = getattr(summary2, "_col_params", None)
    if original is None:
        return

    @functools.wraps(original)
    def col_params(result: object, *args: Any, **options: Any) -> pd.DataFrame:
        if isinstance(result, Wrapper):
            return _spline_column(original, result, *args, **options)
        return original(result, *args, **options)

    summary2._col_params = col_params

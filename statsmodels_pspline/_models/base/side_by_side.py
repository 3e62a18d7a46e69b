"""Smooths in statsmodels' ``summary_col``: a row each, and no coefficients."""

import functools
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib import summary2

from .results import Wrapper


def _column(lay_out: Any, res: Any, *args: Any, **options: Any) -> pd.DataFrame:
    shown, model = res._record.interpretable(), res.model
    names = [name for name, kept in zip(model.exog_names, shown, strict=True) if kept]
    smooths = res.smooth_table()
    none = np.full(len(smooths), np.nan)

    def rows(own: Any, theirs: Any) -> Any:
        return np.concatenate([np.asarray(own)[shown], theirs])

    view = SimpleNamespace(
        params=rows(res.params, smooths["edf"]),
        bse=rows(res.bse, none),
        tvalues=rows(res.tvalues, none),
        pvalues=rows(res.pvalues, smooths["pvalue"]),
        conf_int=lambda alpha: rows(res.conf_int(alpha), np.column_stack([none, none])),
        model=SimpleNamespace(
            exog_names=names + [f"{name} edf" for name in smooths.index],
            endog_names=model.endog_names,
        ),
        **{n: getattr(res, n, np.nan) for n in ("rsquared", "rsquared_adj")},
    )
    column = lay_out(view, *args, **options)
    column.iloc[2 * len(names) + 1 : 2 * len(view.params) : 2, 0] = ""
    return column


def install() -> None:
    """Wrap the function that lays out one column, as ``summary_col`` has no hook.

    Other results pass through untouched.
    """
    lay_out = getattr(summary2, "_col_params", None)
    if lay_out is None:
        return

    @functools.wraps(lay_out)
    def col_params(result: Any, *args: Any, **options: Any) -> pd.DataFrame:
        if isinstance(result, Wrapper):
            return _column(lay_out, result, *args, **options)
        return lay_out(result, *args, **options)

    summary2._col_params = col_params

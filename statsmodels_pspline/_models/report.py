"""Writing area estimates out for publication."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._checks import is_real, option, refuse_given, require_table, strict
from .._io.files import write_whole
from .._io.plots.maps import CV_LIMITS
from .._io.report import page, workbook
from .._io.report.content import assemble

_FORMS = {".html": page.render, ".xlsx": workbook.render}


@strict
def write_report(
    results: Any,
    table: pd.DataFrame,
    path: str | os.PathLike[str],
    shapes: Any = None,
    cv_limits: tuple[float, float] = CV_LIMITS,
    *,
    on: Any = None,
    population: Any = None,
    counts: Any = None,
) -> None:
    """Write the estimates, their reliability, the model and its checks to one file.

    It needs the ``report`` extra, and with shapes the ``maps`` extra. If writing fails,
    an earlier file at that path is left whole.

    Parameters
    ----------
    results : results of an area model
    table : DataFrame
        From their ``area_means`` or ``area_indicators``.
    path : str or path
        Ending in ``.html``, for a page that needs no network, or in ``.xlsx``.
    shapes : GeoDataFrame, optional
        For maps.
    cv_limits : pair of float
        Estimates are fit to publish up to the first CV, and unreliable above the
        second.
    on : str or list of str, optional
        The shapes' column of area ids, as in `plot_map`.
    population, counts : optional
        With a unit-level model, the report then includes its ``population_check``.
    """
    if not hasattr(results, "area_variance"):
        raise TypeError(
            "results must come from pspline_mixed or pspline_fh, and be fitted; got "
            f"{type(results).__name__}."
        )
    needed = ["estimate", "cv", "lower", "upper"]
    require_table(table, needed, "area_means or area_indicators")
    if (made := table.attrs.get("formula")) not in (None, results.model.formula):
        raise ValueError(
            f"table comes from the model {made!r}, and results are those of "
            f"{results.model.formula!r}."
        )
    if not np.isclose(
        table.attrs.get("area_variance", own := results.area_variance), own, atol=0
    ):
        raise ValueError(
            "table comes from another fit of this formula, with other data or options."
        )
    suffix = option("The ending of path", Path(path).suffix.lower(), _FORMS)
    pair = np.shape(cv_limits) == (2,) and all(map(is_real, cv_limits))
    if not pair or not 0 < cv_limits[0] <= cv_limits[1] <= 2:
        raise ValueError(
            f"cv_limits must be two fractions in order, as {CV_LIMITS}; got "
            f"{cv_limits!r}."
        )
    response = (results.model.formula or results.model.endog_names).partition("~")[0]
    balance = None
    if population is None:
        refuse_given({"counts": counts}, "needs population=")
    elif not hasattr(results, "population_check"):
        raise ValueError("population needs the results of pspline_mixed.")
    else:
        balance = results.population_check(population, counts)
    if shapes is None:
        refuse_given({"on": on}, "needs shapes=")
    drawn = None if shapes is None else (shapes, on)
    report = assemble(results, response.strip(), table, drawn, cv_limits, balance)
    write_whole(path, _FORMS[suffix](report))

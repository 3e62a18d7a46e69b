"""Writing area estimates out for publication."""

from pathlib import Path

import numpy as np
import pandas as pd

from .._checks import is_real, option, refuse_given, require_table, strict
from .._io.files import write_whole
from .._io.plots.maps import CV_LIMITS, IdColumn
from .._io.report import page, workbook
from .._io.report.content import assemble
from .._typing import Data, FilePath, RowValues
from .base.results import SplineResults

_RENDERERS = {".html": page.render, ".xlsx": workbook.render}

# A limit on the CV above this was surely meant as a percentage.
_LARGEST_CV_LIMIT = 2


def _check_table_of(results: SplineResults, table: pd.DataFrame) -> None:
    """Refuse a table of area estimates that does not come from these results."""
    if not hasattr(results, "area_variance"):
        raise TypeError(
            "results must come from pspline_mixed or pspline_fh, and be fitted; got "
            f"{type(results).__name__}."
        )
    needed = ["estimate", "cv", "lower", "upper"]
    require_table(table, needed, "area_means or area_indicators")

    formula = table.attrs.get("formula")
    if formula not in (None, results.model.formula):
        raise ValueError(
            f"table comes from the model {formula!r}, and results are those of "
            f"{results.model.formula!r}."
        )
    area_variance = table.attrs.get("area_variance", results.area_variance)
    if not np.isclose(area_variance, results.area_variance, atol=0):
        raise ValueError(
            "table comes from another fit of this formula, with other data or options."
        )


def _check_cv_limits(cv_limits: tuple[float, float]) -> None:
    """Refuse limits on the coefficient of variation unless they are two fractions."""
    is_pair = np.shape(cv_limits) == (2,) and all(map(is_real, cv_limits))
    if not is_pair or not 0 < cv_limits[0] <= cv_limits[1] <= _LARGEST_CV_LIMIT:
        raise ValueError(
            f"cv_limits must be two fractions in order, as {CV_LIMITS}; got "
            f"{cv_limits!r}."
        )


def _covariate_balance(
    results: SplineResults,
    population: Data | None,
    counts: RowValues | None,
) -> pd.DataFrame | None:
    """Return the results' ``population_check``; None if there is no population."""
    if population is None:
        refuse_given({"counts": counts}, "needs population=")
        return None
    if not hasattr(results, "population_check"):
        raise ValueError("population needs the results of pspline_mixed.")
    return results.population_check(population, counts)


@strict
def write_report(
    results: SplineResults,
    table: pd.DataFrame,
    path: FilePath,
    shapes: pd.DataFrame | None = None,
    cv_limits: tuple[float, float] = CV_LIMITS,
    *,
    on: IdColumn = None,
    population: Data | None = None,
    counts: RowValues | None = None,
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
    _check_table_of(results, table)
    suffix = option("The ending of path", Path(path).suffix.lower(), _RENDERERS)
    _check_cv_limits(cv_limits)
    balance = _covariate_balance(results, population, counts)
    if shapes is None:
        refuse_given({"on": on}, "needs shapes=")

    formula = results.model.formula or results.model.endog_names
    response = formula.partition("~")[0].strip()
    keyed_shapes = None if shapes is None else (shapes, on)
    report = assemble(results, response, table, keyed_shapes, cv_limits, balance)
    write_whole(path, _RENDERERS[suffix](report))

"""What a report says, whichever form it takes."""

from __future__ import annotations

import io
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from ..._smallarea.checks.goodness_of_fit import direct_test
from ..._typing import Array, Figure
from ..plots.areas import by_indicator, height_for, plot_areas, plot_direct
from ..plots.figures import PANEL_SIZE, grid_shape
from ..plots.maps import GeoDataFrame, IdColumn, draw_map, match_shapes, values_by_shape

# The areas' shapes, and their column of ids if that is given.
Shapes = tuple[GeoDataFrame, IdColumn]

PICTURE_DPI = 130

GRADES = ("Publish", "Use with caution", "Unreliable", "Not assessed")
_UNRELIABLE = GRADES[2]
_NOT_ASSESSED = GRADES[3]

# The entries of a table's ``attrs`` that a report states, with their labels.
_STATED = {
    "level": "Level of the intervals",
    "threshold": "Poverty line",
    "pop_weights": "Units weighted by",
    "benchmark": "Benchmark",
    "benchmark_by": "Benchmark's regions",
}
HEADINGS = {
    "estimate": "Estimate",
    "lower": "Lower limit",
    "upper": "Upper limit",
    "mse": "MSE",
    "cv": "CV",
    "direct": "Direct",
    "direct_var": "Direct variance",
    "rel_eff": "Efficiency",
    "rel_eff_pooled": "Efficiency, pooled",
}


@dataclass(frozen=True)
class Picture:
    """A figure as a PNG image, with its caption."""

    caption: str
    png: bytes


@dataclass(frozen=True)
class IndicatorPart:
    """The section of a report for one indicator.

    ``counts`` has the number of areas in each grade. ``facts`` and ``comparison`` set
    the estimates against the direct ones.
    """

    name: str
    table: pd.DataFrame
    counts: dict[str, int]
    overview: list[Picture]
    facts: dict[str, float]
    comparison: list[Picture]


@dataclass(frozen=True)
class Report:
    """The content of a report.

    ``table`` is the user's, with each estimate's reliability. ``balance`` is from
    ``population_check``, and ``stated`` holds the options behind the estimates.
    """

    title: str
    formula: str | None
    table: pd.DataFrame
    cv_limits: tuple[float, float]
    parts: list[IndicatorPart]
    summary: Summary
    checks: list[Picture]
    balance: pd.DataFrame | None
    stated: dict[str, str]


def _picture(
    caption: str, inches: tuple[float, float], draw: Callable[..., object]
) -> Picture:
    """Return a PNG of what ``draw(fig=...)`` draws, on a figure outside pyplot."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=inches, layout="constrained")
    draw(fig=figure)
    png = io.BytesIO()
    figure.savefig(
        png,
        format="png",
        dpi=PICTURE_DPI,
        bbox_inches="tight",
        metadata={"Software": None},
    )
    return Picture(caption=caption, png=png.getvalue())


def _grades(table: pd.DataFrame, limits: tuple[float, float]) -> Array:
    """Return each area estimate's grade of reliability, from its CV and two limits."""
    cv = table["cv"].to_numpy(float)
    if "mse" in table:
        # An estimate of zero has no CV, but it is exact or it is not.
        cv_of_zero = np.where(table["mse"] > 0, np.inf, table["mse"])
        cv = np.where(table["estimate"] == 0, cv_of_zero, cv)
    grade = np.searchsorted(limits, cv)
    grade[np.isnan(cv)] = GRADES.index(_NOT_ASSESSED)
    return np.array(GRADES)[grade]


def _direct_comparison(table: pd.DataFrame) -> dict[str, float]:
    """Return labelled statistics that compare model estimates with direct ones.

    There are none unless two areas have both estimates, with their errors.
    """
    if not {"direct", "direct_var", "mse"} <= set(table):
        return {}
    comparable = table[(table["direct_var"] + table["mse"] > 0)]
    if len(comparable) < 2:
        return {}

    overall = {}
    sampled = table[table["direct"].notna()]
    if "N" in table and sampled["N"].notna().all():
        sizes = sampled.get("weight", sampled["N"])
        for column, name in (("estimate", "model's"), ("direct", "direct")):
            mean = np.average(sampled[column], weights=sizes)
            overall[f"Overall mean of the {name} estimates"] = mean

    test = direct_test(table)
    direct_cv = np.sqrt(comparable["direct_var"]) / comparable["direct"].abs()
    return overall | {
        "Areas with both estimates": len(comparable),
        "Median CV of the model's estimates": comparable["cv"].median(),
        "Median CV of the direct estimates": direct_cv.median(),
        "Correlation of the two": test["correlation"],
        "Goodness of fit, chi-square": test["statistic"],
        "Its p-value": test["pvalue"],
    }


def _maps(
    table: pd.DataFrame, shapes: Shapes, name: str, limit: float
) -> list[Picture]:
    """Draw a map of one indicator's area estimates, and one of any CVs.

    Unreliable estimates, those with a CV above ``limit``, are hatched.
    """
    frame, id_column = shapes
    rows = match_shapes(table.index, frame, id_column)
    unreliable = np.append(table["reliability"] == _UNRELIABLE, False)[rows]

    def shaded(caption: str, values: Array, label: str, colours: str) -> Picture:
        def draw(fig: Figure) -> None:
            ax = fig.add_subplot()
            draw_map(ax, frame, values, unreliable, label, limit, colours)

        return _picture(caption, (6.0, 5.0), draw)

    estimates = values_by_shape(table, "estimate", rows)
    maps = [shaded("The estimates.", estimates, name, "YlGnBu")]
    if table["cv"].notna().any():
        cv = 100 * values_by_shape(table, "cv", rows)
        maps.append(shaded("Their coefficients of variation.", cv, "CV, %", "OrRd"))
    return maps


def _indicator_part(
    name: str, table: pd.DataFrame, shapes: Shapes | None, limit: float
) -> IndicatorPart:
    """Build a report's section for one indicator: its figures, grades and checks."""
    overview = [] if shapes is None else _maps(table, shapes, name, limit)
    caption = "The estimates in order, with their intervals."
    inches = (7.0, height_for(len(table)))
    overview.append(_picture(caption, inches, partial(plot_areas, table)))

    facts = _direct_comparison(table)
    comparison = []
    if facts:
        caption = "Direct estimates should scatter about the diagonal."
        comparison.append(_picture(caption, (9.2, 3.8), partial(plot_direct, table)))

    counts = {grade: int((table["reliability"] == grade).sum()) for grade in GRADES}
    if not counts[_NOT_ASSESSED]:
        del counts[_NOT_ASSESSED]
    return IndicatorPart(
        name=name,
        table=table,
        counts=counts,
        overview=overview,
        facts=facts,
        comparison=comparison,
    )


def _model_checks(results: Any) -> list[Picture]:
    """Draw a fitted model's residual plots and its curves, as far as it has them."""
    pictures = []
    if results.fittedvalues is not None:
        caption = "Residuals should show no pattern, and the quantile plots a line."
        pictures.append(_picture(caption, (8.8, 6.6), results.plot_diagnostics))
    if len(results.knots):
        rows, columns = grid_shape(len(results.knots))
        inches = (PANEL_SIZE[0] * columns, PANEL_SIZE[1] * rows)
        caption = "The fitted curves, with pointwise bands."
        pictures.append(_picture(caption, inches, results.plot_smooth))
    return pictures


def assemble(
    results: Any,
    response: str,
    table: pd.DataFrame,
    shapes: Shapes | None,
    cv_limits: tuple[float, float],
    balance: pd.DataFrame | None,
) -> Report:
    """Gather a report's tables, and draw its figures."""
    stated = {
        label: table.attrs[key] for key, label in _STATED.items() if key in table.attrs
    }
    table = table.assign(reliability=_grades(table, cv_limits))

    parts = []
    for indicator, estimates in by_indicator(table).items():
        name = str(indicator).replace("_", " ").capitalize()
        parts.append(_indicator_part(name, estimates, shapes, cv_limits[1]))
    checks = _model_checks(results)

    title = "Small-area estimates"
    if response != "estimate":
        title += f" of {response}"
    return Report(
        title=title,
        formula=results.model.formula,
        table=table,
        cv_limits=cv_limits,
        parts=parts,
        summary=results.summary(),
        checks=checks,
        balance=balance,
        stated=stated,
    )

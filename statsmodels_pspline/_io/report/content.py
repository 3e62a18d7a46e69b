"""What a report says, whichever form it takes."""

from __future__ import annotations

import io
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._smallarea.checks.direct_test import direct_test
from ..._typing import Array
from ..plots.areas import by_indicator, height_for, plot_areas, plot_direct
from ..plots.maps import draw_map, matched, of_shapes

Shapes = tuple[Any, Any]  # and their column of ids, if that is given
GRADES = ("Publish", "Use with caution", "Unreliable", "Not assessed")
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
    caption: str
    png: bytes


@dataclass(frozen=True)
class Part:
    """One indicator. ``facts`` compare it with the direct estimates."""

    name: str
    table: pd.DataFrame
    counts: dict[str, int]
    overview: list[Picture]
    facts: dict[str, float]
    comparison: list[Picture]


@dataclass(frozen=True)
class Report:
    """``table`` is the user's, with each estimate's reliability.

    ``balance`` is from ``population_check``.
    """

    title: str
    formula: str | None
    table: pd.DataFrame
    cv_limits: tuple[float, float]
    parts: list[Part]
    summary: Any
    checks: list[Picture]
    balance: pd.DataFrame | None
    stated: dict[str, str]


def _picture(caption: str, inches: tuple[float, float], draw: Any) -> Picture:
    """Draw on a figure of its own, which pyplot never sees."""
    from matplotlib.figure import Figure

    figure, out = Figure(figsize=inches, layout="constrained"), io.BytesIO()
    draw(fig=figure)
    figure.savefig(
        out, format="png", dpi=130, bbox_inches="tight", metadata={"Software": None}
    )
    return Picture(caption, out.getvalue())


def _grades(table: pd.DataFrame, limits: tuple[float, float]) -> Array:
    cv = table["cv"].to_numpy(float)
    if "mse" in table:  # an estimate of zero has no CV, but is exact or it is not
        cv = np.where(
            table["estimate"] == 0, np.where(table["mse"] > 0, np.inf, table["mse"]), cv
        )
    return np.array(GRADES)[np.where(np.isnan(cv), 3, np.searchsorted(limits, cv))]


def _facts(table: pd.DataFrame) -> dict[str, float]:
    if not {"direct", "direct_var", "mse"} <= set(table):
        return {}
    both = table[(table["direct_var"] + table["mse"] > 0)]
    if len(both) < 2:
        return {}
    test, cv = direct_test(table), np.sqrt(both["direct_var"]) / both["direct"].abs()
    totals, known = {}, table[table["direct"].notna()]
    if "N" in table and known["N"].notna().all():
        sizes = known.get("weight", known["N"])
        for column, name in (("estimate", "model's"), ("direct", "direct")):
            totals[f"Overall mean of the {name} estimates"] = np.average(
                known[column], weights=sizes
            )
    return totals | {
        "Areas with both estimates": len(both),
        "Median CV of the model's estimates": both["cv"].median(),
        "Median CV of the direct estimates": cv.median(),
        "Correlation of the two": test["correlation"],
        "Goodness of fit, chi-square": test["statistic"],
        "Its p-value": test["pvalue"],
    }


def _maps(table: pd.DataFrame, drawn: Shapes, name: str, limit: float) -> list[Picture]:
    shapes, at = drawn[0], matched(table.index, *drawn)
    doubtful = np.append(table["reliability"] == GRADES[2], False)[at]

    def shaded(caption: str, values: Array, label: str, colours: str) -> Picture:
        def draw(fig: Any) -> None:
            draw_map(fig.add_subplot(), shapes, values, doubtful, label, limit, colours)

        return _picture(caption, (6.0, 5.0), draw)

    found = [shaded("The estimates.", of_shapes(table, "estimate", at), name, "YlGnBu")]
    if table["cv"].notna().any():
        cv = 100 * of_shapes(table, "cv", at)
        found.append(shaded("Their coefficients of variation.", cv, "CV, %", "OrRd"))
    return found


def _part(name: str, table: pd.DataFrame, shapes: Shapes | None, limit: float) -> Part:
    overview = [] if shapes is None else _maps(table, shapes, name, limit)
    height = height_for(len(table))
    caption = "The estimates in order, with their intervals."
    overview.append(
        _picture(caption, (7.0, height), lambda fig: plot_areas(table, fig=fig))
    )
    facts, comparison = _facts(table), []
    if facts:
        caption = "Direct estimates should scatter about the diagonal."
        comparison.append(
            _picture(caption, (9.2, 3.8), lambda fig: plot_direct(table, fig=fig))
        )
    counts = {grade: int((table["reliability"] == grade).sum()) for grade in GRADES}
    counts = {grade: n for grade, n in counts.items() if n or grade != GRADES[3]}
    return Part(name, table, counts, overview, facts, comparison)


def assemble(
    results: Any,
    response: str,
    table: pd.DataFrame,
    shapes: Shapes | None,
    cv_limits: tuple[float, float],
    balance: pd.DataFrame | None,
) -> Report:
    """Gather the tables, and draw the figures."""
    stated = {v: table.attrs[k] for k, v in _STATED.items() if k in table.attrs}
    table = table.assign(reliability=_grades(table, cv_limits))
    parts = [
        _part(str(name).replace("_", " ").capitalize(), own, shapes, cv_limits[1])
        for name, own in by_indicator(table).items()
    ]
    checks, curves = [], len(results.knots)
    if results.fittedvalues is not None:
        caption = "Residuals should show no pattern, and the quantile plots a line."
        checks.append(_picture(caption, (8.8, 6.6), results.plot_diagnostics))
    if curves:
        inches = (
            (4.8 * min(curves, 3), 3.6 * -(-curves // 3)) if curves != 4 else (9.6, 7.2)
        )
        checks.append(
            _picture(
                "The fitted curves, with pointwise bands.", inches, results.plot_smooth
            )
        )
    title = "Small-area estimates" + f" of {response}" * (response != "estimate")
    return Report(
        title,
        results.model.formula,
        table,
        cv_limits,
        parts,
        results.summary(),
        checks,
        balance,
        stated,
    )

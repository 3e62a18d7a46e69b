"""The reports without their pictures, and the numbers and texts in each plot."""

import re
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from statsmodels.genmod import families

import statsmodels_pspline as sp

from .. import data
from ..recorder import Case, Recorder


def written_report(res: Any, table: pd.DataFrame, suffix: str, **options: Any) -> Any:
    """Return a report's page without its pictures, or its workbook's sheets."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / f"report{suffix}"
        sp.write_report(res, table, path, **options)
        if suffix == ".xlsx":
            return pd.read_excel(path, sheet_name=None, header=None)
        return re.sub(r'base64,[^"]*', "", path.read_text("utf-8"))


def squares(districts: pd.DataFrame) -> Any:
    """Return the districts' shapes, as a GeoDataFrame."""
    import geopandas
    import shapely

    left = districts["column"]
    bottom = districts["row"]
    shapes = np.asarray(shapely.box(left, bottom, left + 1, bottom + 1))
    return geopandas.GeoDataFrame(geometry=shapes, index=districts["name"])


def record_unit_reports(recorder: Recorder) -> None:
    """Record the reports of a mixed model's means and of its indicators."""
    population = data.population()
    res = smf.pspline_mixed("y ~ ps(x, 4) + g", data.sample(), "area").fit()
    means = res.area_means(population, benchmark="direct", benchmark_by="region")
    indicators = res.area_indicators(
        population, ["mean", "head_count"], 5, reps=3, rng=0
    )
    recorder.call(
        "page", lambda: written_report(res, means, ".html", population=population)
    )
    recorder.call("workbook", lambda: written_report(res, indicators, ".xlsx"))


def record_area_reports(recorder: Recorder) -> None:
    """Record the reports of a spatial Fay-Herriot model, with maps."""
    districts = data.districts()
    shapes = squares(districts)
    model = smf.pspline_fh(
        "income ~ ps(x, 4)", districts, "d", areas="name", neighbours=shapes
    )
    res = model.fit()
    table = res.area_means()
    recorder.call("page", lambda: written_report(res, table, ".html", shapes=shapes))
    recorder.call("workbook", lambda: written_report(res, table, ".xlsx"))
    recorder.call("map", partial(drawn, sp.plot_map, table, shapes, "cv"))


def drawn(plot: Any, *args: Any, **options: Any) -> list[dict[str, Any]]:
    """Draw a plot, and return the texts and the coordinates in each of its panels."""
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    figure = plot(*args, **options)
    pyplot.close(figure)
    return [
        {
            "texts": [ax.get_title(), ax.get_xlabel(), ax.get_ylabel()],
            "legend": ax.get_legend_handles_labels()[1],
            "lines": [line.get_xydata() for line in ax.lines],
            "points": [np.asarray(part.get_offsets()) for part in ax.collections],
            "outlines": [
                np.vstack([path.vertices for path in part.get_paths()])
                for part in ax.collections
                if part.get_paths()
            ],
        }
        for ax in figure.axes
    ]


def record_plots(recorder: Recorder) -> None:
    """Record the plots that every model has, and those that only some have."""
    rows = data.panel()
    formula = "y ~ z + ps(x, knots=4)"
    poisson = families.Poisson()
    fits = {
        "gls": smf.pspline_gls("y ~ ps(x, 4) + ps(z, w, knots=5)", rows).fit(),
        "glm": smf.pspline_glm("count ~ ps(x, 4)", rows, poisson).fit(),
        "gee": smf.pspline_gee(formula, "area", rows).fit(),
        "mixed": smf.pspline_mixed(formula, rows, "area").fit(robust=True),
        "glmm": smf.pspline_mixed(
            "count ~ ps(x, 4)", rows, "area", family=poisson
        ).fit(),
        "fh": smf.pspline_fh(formula, rows, "var").fit(robust=True),
        "fence": smf.pspline_fence(formula, rows).fit(reps=50, rng=0),
    }
    for name, res in fits.items():
        for plot in ("smooth", "diagnostics", "selection", "weights", "fence"):
            if hasattr(res, f"plot_{plot}"):
                recorder.call(
                    f"{name} {plot}", partial(drawn, getattr(res, f"plot_{plot}"))
                )

    glm = fits["glm"]
    grid = pd.DataFrame({"x": [0.5, 1.0, 2.0]})
    recorder.call("mean curve", partial(drawn, glm.plot_smooth, which="mean"))
    recorder.call("contrast", partial(drawn, glm.plot_contrast, grid, grid.head(1)))

    table = fits["mixed"].area_means(pd.concat([rows, data.panel(1)]))
    recorder.call("areas", partial(drawn, sp.plot_areas, table))
    recorder.call("direct", partial(drawn, sp.plot_direct, table))
    recorder.call("ranks", partial(drawn, sp.plot_areas, fits["fh"].compare_areas()))


def cases() -> Iterator[Case]:
    """Yield the cases of reports and plots."""
    yield Case("report/unit_level", record_unit_reports)
    yield Case("report/area_level", record_area_reports)
    yield Case("report/plots", record_plots)

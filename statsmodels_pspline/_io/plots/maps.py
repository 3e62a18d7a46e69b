"""Maps of area estimates."""

from typing import Any

import numpy as np
import pandas as pd

from ..._checks import listing, option, optional, strict, table_with, warn
from ..._design.data import columns, ids
from ..._design.data.frames import side_ids
from ..._typing import Array
from ...exceptions import DataWarning
from .areas import by_indicator
from .figures import panels, text

CV_LIMITS = (0.166, 0.333)
_MISSING: dict[str, Any] = {"facecolor": "0.85", "edgecolor": "0.55", "linewidth": 0.3}
_UNRELIABLE: dict[str, Any] = {
    "facecolor": "none",
    "edgecolor": "0.1",
    "linewidth": 0,
    "hatch": "////",
}


def matched(areas: pd.Index, shapes: Any, on: Any) -> Array:
    """Return each shape's row of a table, or -1, and list what either side lacks."""
    geopandas = optional("geopandas", "maps", "A map")
    if not isinstance(shapes, geopandas.GeoDataFrame | geopandas.GeoSeries):
        raise TypeError(f"shapes must be a GeoDataFrame; got {type(shapes).__name__}.")
    if not areas.is_unique:
        raise ValueError(
            f"table repeats the areas {listing(areas[areas.duplicated()], 5)}."
        )
    if on is None and set(areas.names) <= set(getattr(shapes, "columns", ())):
        on = areas.name if areas.nlevels == 1 else list(areas.names)
    own = shapes.index if on is None else side_ids(pd.DataFrame(shapes), on, "on")
    rows, drawn = columns.labels(areas.tolist()), columns.labels(own.tolist())
    at = columns.positions(rows, drawn)
    by_index = on is None and areas.name is not None and (at >= 0).any()
    if by_index and ids.row_numbers(shapes):
        raise ValueError(
            f"shapes has no column {areas.name!r}, and its index may be row numbers. "
            "Name the shapes' column of ids in on=, or name their index."
        )
    lacking = rows[~np.isin(np.arange(len(rows)), at)]
    message = ids.unshared({"the table": lacking, "shapes": drawn[at < 0].unique()})
    if (at < 0).all():
        raise ValueError(
            f"The table and shapes share no area. {message} Name the shapes' column of "
            "ids in on=, or make it their index."
        )
    if (empty := (shapes.geometry.isna() | shapes.geometry.is_empty).to_numpy()).any():
        message = (
            f"{message} Shapes {listing(drawn[empty], 5)} have no geometry.".strip()
        )
    if message:
        warn(f"The map is incomplete. {message}", DataWarning)
    return at


def draw_map(
    ax: Any,
    shapes: Any,
    values: Array,
    unreliable: Array,
    label: str,
    limit: float,
    colours: str,
) -> None:
    """Shade the shapes by their values; those that have none are grey."""
    from matplotlib.patches import Patch

    known, geometry, keys = np.isfinite(values), shapes.geometry, []
    lacking = (geometry.isna() | geometry.is_empty).to_numpy()
    known &= ~lacking
    frame = geometry.to_frame("geometry").assign(value=values)
    bar = {"label": text(label), "shrink": 0.7}
    lines = {"edgecolor": "0.6", "linewidth": 0.3 if len(values) < 500 else 0}
    if known.any():
        frame[known].plot(
            "value",
            ax=ax,
            cmap=colours,
            legend=True,
            legend_kwds=bar,
            aspect=None,
            **lines,
        )
    for chosen, name, style in [
        (known & unreliable, f"Unreliable (CV above {limit:.1%})", _UNRELIABLE),
        (~known & ~lacking, "No estimate", _MISSING),
    ]:
        if chosen.any():
            geometry[chosen].plot(ax=ax, aspect=None, **style)
            keys.append(Patch(label=name, **style))
            keys[-1].set_linewidth(0.5)
    if keys:
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "ncols": 2}
        ax.legend(handles=keys, frameon=False, fontsize="small", **place)
    # Each layer would otherwise set the aspect from its own shapes.
    degrees = geometry.crs is not None and geometry.crs.is_geographic
    latitude = geometry.total_bounds[1::2].mean() if degrees else 0.0
    ax.set_aspect(1 / np.cos(np.radians(latitude)))
    ax.set_axis_off()


def of_shapes(table: pd.DataFrame, column: Any, at: Array) -> Array:
    """Return a column's value for each shape."""
    values = table[column].replace([np.inf, -np.inf], np.nan)
    return np.append(columns.numeric(values, str(column))[0], np.nan)[at]


@strict
def plot_map(
    table: pd.DataFrame,
    shapes: Any,
    column: str = "estimate",
    on: Any = None,
    ax: Any = None,
) -> Any:
    """Draw a choropleth of area estimates. It needs the ``maps`` extra.

    Shapes without a value are grey, and estimates whose CV is above 33.3% are hatched.
    A warning lists the areas that only the table, or only the shapes, have.

    Parameters
    ----------
    table : DataFrame
        From ``area_means``, ``area_indicators`` or `direct_estimates`.
    shapes : GeoDataFrame
    column : str
        The table's column to shade by.
    on : str or list of str, optional
        The shapes' column of area ids. The default is one that is named as the table's
        index is, and else their own index.
    ax : Axes or sequence of Axes, optional
        One for each indicator.

    Returns
    -------
    Figure
    """
    table_with(table, [], "area estimates")
    option("column", column, table.columns)
    parts = by_indicator(table)
    places = [matched(part.index, shapes, on) for part in parts.values()]
    fig, axes = panels(len(parts), ax, None, (6.0, 5.0))
    for axis, at, (name, part) in zip(axes, places, parts.items(), strict=True):
        judged = "cv" in part and not str(column).startswith("direct")
        doubtful = of_shapes(part, "cv", at) > CV_LIMITS[1] if judged else at < -1
        label = str(column) if name == "Estimate" else f"{name}: {column}"
        draw_map(
            axis,
            shapes,
            of_shapes(part, column, at),
            doubtful,
            label,
            CV_LIMITS[1],
            "YlGnBu",
        )
    return fig

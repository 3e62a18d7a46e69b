"""Maps of area estimates."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from ..._checks import import_optional, listing, option, require_table, strict, warn
from ..._design.data import columns, ids
from ..._design.data.codes import label_index, positions_in
from ..._design.data.frames import id_column
from ..._typing import Array, Axes, Figure, Label
from ...exceptions import DataWarning
from .areas import by_indicator
from .figures import Panels, panels, plain_label

if TYPE_CHECKING:
    from geopandas import GeoDataFrame
else:
    GeoDataFrame = Any

# The shapes' column of area ids, or several, or None for the default.
IdColumn: TypeAlias = Label | Sequence[Label] | None

# An estimate is fit to publish up to the first CV, and unreliable above the second.
CV_LIMITS = (0.166, 0.333)

_MISSING: dict[str, Any] = {"facecolor": "0.85", "edgecolor": "0.55", "linewidth": 0.3}
_UNRELIABLE: dict[str, Any] = {
    "facecolor": "none",
    "edgecolor": "0.1",
    "linewidth": 0,
    "hatch": "////",
}


def _lacks_geometry(shapes: GeoDataFrame) -> Array:
    """Flag the shapes whose geometry is missing or empty."""
    return (shapes.geometry.isna() | shapes.geometry.is_empty).to_numpy()


def match_shapes(areas: pd.Index, shapes: GeoDataFrame, on: IdColumn) -> Array:
    """Return each shape's row of a table, or -1, and list what either side lacks."""
    geopandas = import_optional("geopandas", "maps", "A map")
    if not isinstance(shapes, geopandas.GeoDataFrame | geopandas.GeoSeries):
        raise TypeError(f"shapes must be a GeoDataFrame; got {type(shapes).__name__}.")
    if not areas.is_unique:
        raise ValueError(
            f"table repeats the areas {listing(areas[areas.duplicated()], 5)}."
        )

    if on is None and set(areas.names) <= set(getattr(shapes, "columns", ())):
        on = areas.name if areas.nlevels == 1 else list(areas.names)
    shape_ids = (
        shapes.index if on is None else id_column(pd.DataFrame(shapes), on, "on")
    )
    in_table = label_index(areas.tolist())
    in_shapes = label_index(shape_ids.tolist())
    rows = positions_in(in_table, in_shapes)
    by_index = on is None and areas.name is not None and (rows >= 0).any()
    if by_index and ids.may_be_row_numbers(shapes):
        raise ValueError(
            f"shapes has no column {areas.name!r}, and its index may be row numbers. "
            "Name the shapes' column of ids in on=, or name their index."
        )

    lacking = in_table[~np.isin(np.arange(len(in_table)), rows)]
    message = ids.describe_unshared(
        {"the table": lacking, "shapes": in_shapes[rows < 0].unique()}
    )
    if (rows < 0).all():
        raise ValueError(
            f"The table and shapes share no area. {message} Name the shapes' column of "
            "ids in on=, or make it their index."
        )
    empty = _lacks_geometry(shapes)
    if empty.any():
        message = (
            f"{message} Shapes {listing(in_shapes[empty], 5)} have no geometry.".strip()
        )
    if message:
        warn(f"The map is incomplete. {message}", DataWarning)
    return rows


def draw_map(
    ax: Axes,
    shapes: GeoDataFrame,
    values: Array,
    unreliable: Array,
    label: str,
    limit: float,
    colours: str,
) -> None:
    """Shade the shapes by their values; those that have none are grey."""
    from matplotlib.patches import Patch

    geometry = shapes.geometry
    drawable = ~_lacks_geometry(shapes)
    known = np.isfinite(values) & drawable
    if known.any():
        frame = geometry.to_frame("geometry").assign(value=values)
        frame[known].plot(
            "value",
            ax=ax,
            cmap=colours,
            legend=True,
            legend_kwds={"label": plain_label(label), "shrink": 0.7},
            aspect=None,
            edgecolor="0.6",
            linewidth=0.3 if len(values) < 500 else 0,
        )

    handles = []
    for chosen, name, style in [
        (known & unreliable, f"Unreliable (CV above {limit:.1%})", _UNRELIABLE),
        (drawable & ~known, "No estimate", _MISSING),
    ]:
        if chosen.any():
            geometry[chosen].plot(ax=ax, aspect=None, **style)
            handle = Patch(label=name, **style)
            handle.set_linewidth(0.5)
            handles.append(handle)
    if handles:
        ax.legend(
            handles=handles,
            frameon=False,
            fontsize="small",
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            ncols=2,
        )

    # Each layer would otherwise set the aspect from its own shapes.
    degrees = geometry.crs is not None and geometry.crs.is_geographic
    latitude = geometry.total_bounds[1::2].mean() if degrees else 0.0
    ax.set_aspect(1 / np.cos(np.radians(latitude)))
    ax.set_axis_off()


def values_by_shape(table: pd.DataFrame, column: Label, rows: Array) -> Array:
    """Return a column's value for each shape, given its row; NaN for a row of -1."""
    values = table[column].replace([np.inf, -np.inf], np.nan)
    return np.append(columns.numeric(values, str(column))[0], np.nan)[rows]


@strict
def plot_map(
    table: pd.DataFrame,
    shapes: GeoDataFrame,
    column: str = "estimate",
    on: IdColumn = None,
    ax: Panels = None,
) -> Figure:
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
    require_table(table, [], "area estimates")
    option("column", column, table.columns)
    parts = by_indicator(table)
    shape_rows = [match_shapes(part.index, shapes, on) for part in parts.values()]
    fig, axes = panels(len(parts), ax, None, (6.0, 5.0))
    limit = CV_LIMITS[1]
    for axis, rows, (name, part) in zip(axes, shape_rows, parts.items(), strict=True):
        unreliable = np.zeros(len(rows), bool)
        # The table's CV is not that of its direct estimates.
        if "cv" in part and not str(column).startswith("direct"):
            unreliable = values_by_shape(part, "cv", rows) > limit
        draw_map(
            axis,
            shapes,
            values=values_by_shape(part, column, rows),
            unreliable=unreliable,
            label=str(column) if name == "Estimate" else f"{name}: {column}",
            limit=limit,
            colours="YlGnBu",
        )
    return fig

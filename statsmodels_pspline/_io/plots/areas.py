"""Plots of area estimates."""

import numpy as np
import pandas as pd

from ..._checks import require_table, strict
from ..._typing import Axes, Figure, Label
from .figures import Panels, panels, plain_label

# With more areas than this, the axis shows their ranks in place of their names.
_MOST_LABELS = 80


def by_indicator(table: pd.DataFrame) -> dict[Label, pd.DataFrame]:
    """Split a table into one for each indicator, by area alone."""
    if table.index.nlevels < 2 or table.index.names[-1] != "indicator":
        return {"Estimate": table}
    parts = {}
    for label, part in table.groupby(level=-1, sort=False):
        if isinstance(label, float) and label == round(label, 2):
            label = f"{label:.0%} quantile"
        parts[label] = part.droplevel(-1)
    return parts


def _marker_size(count: int) -> float:
    """Return the size of the dots in a plot of that many areas."""
    return 4 if count <= _MOST_LABELS else 1.5


def _label_areas(ax: Axes, areas: pd.Index) -> None:
    """Label a vertical axis that has a row for each area, by name if they are few."""
    name = plain_label(areas.name or "Area")
    if len(areas) <= _MOST_LABELS:
        ax.set_yticks(
            np.arange(len(areas)), [plain_label(area) for area in areas], fontsize=7
        )
    else:
        name = f"{name} (rank)"
    ax.set(ylabel=name, ylim=(-1, len(areas)))


def _draw_estimates(ax: Axes, table: pd.DataFrame, label: Label) -> None:
    """Draw area estimates in order, with any intervals and direct estimates."""
    table = table.sort_values("estimate")
    y = np.arange(len(table))
    size = _marker_size(len(table))
    if table["lower"].notna().any():
        ax.hlines(
            y, table["lower"], table["upper"], color="C0", alpha=0.5, label="Interval"
        )
    ax.plot(table["estimate"], y, "C0o", markersize=size, label="Model", zorder=3)
    if "direct" in table:
        ax.plot(table["direct"], y, "x", color="C1", markersize=size, label="Direct")

    _label_areas(ax, table.index)
    ax.set(xlabel=plain_label(label))
    ax.legend(loc="best" if len(table) <= _MOST_LABELS else "lower right")


def _draw_comparison(left: Axes, right: Axes, table: pd.DataFrame) -> None:
    """Draw the table of ``compare_areas``: the differences, and then the ranks."""
    table = table.sort_values("difference")
    size = _marker_size(len(table))
    differs = ((table["lower"] > 0) | (table["upper"] < 0)).to_numpy()
    for rows, colour, label in [
        (differs, "C3", "Differs"),
        (~differs, "0.55", "May not differ"),
    ]:
        areas = table[rows]
        y = np.flatnonzero(rows)
        left.hlines(y, areas["lower"], areas["upper"], color=colour, alpha=0.6)
        left.plot(
            areas["difference"], y, "o", color=colour, markersize=size, label=label
        )
        right.hlines(
            y, areas["rank_lower"], areas["rank_upper"], color=colour, alpha=0.6
        )
        right.plot(areas["rank"], y, "o", color=colour, markersize=size)

    left.axvline(0, color="0.2", linewidth=0.8)
    _label_areas(left, table.index)
    left.set(xlabel="Difference")
    left.legend(loc="lower right")
    right.set(xlabel="Rank", ylim=(-1, len(table)), yticks=[])


def height_for(count: int) -> float:
    """Return the inches that a plot of that many areas needs."""
    return max(3.0, 1 + 0.125 * count) if count <= _MOST_LABELS else 5.0


@strict
def plot_areas(
    table: pd.DataFrame, *, ax: Panels = None, fig: Figure | None = None
) -> Figure:
    """Draw area estimates in order, with their intervals.

    Parameters
    ----------
    table : DataFrame
        From ``area_means``, ``area_indicators`` or ``compare_areas``, or some of its
        rows.
    ax : Axes or sequence of Axes, optional
        One for each indicator, or two for a comparison.
    fig : Figure, optional
        A figure to add the panels to.

    Returns
    -------
    Figure
    """
    if "rank_lower" in getattr(table, "columns", ()):
        require_table(table, ["difference", "lower", "upper", "rank"], "compare_areas")
        fig, (left, right) = panels(2, ax, fig, (4.5, height_for(len(table))))
        _draw_comparison(left, right, table)
        return fig

    require_table(
        table, ["estimate", "lower", "upper"], "area_means or area_indicators"
    )
    parts = by_indicator(table)
    height = height_for(max(map(len, parts.values())))
    width = 6.0 if len(parts) == 1 else 4.5
    fig, axes = panels(len(parts), ax, fig, (width, height))
    for axis, (label, part) in zip(axes, parts.items(), strict=True):
        _draw_estimates(axis, part, label)
    return fig


@strict
def plot_direct(
    table: pd.DataFrame, *, ax: Panels = None, fig: Figure | None = None
) -> Figure:
    """Draw the direct estimates against the model's, and both standard errors.

    Direct estimates are noisy but nearly unbiased, so they should scatter about
    the diagonal. A fitted line that leaves it is a sign of bias in the model.

    Parameters
    ----------
    table : DataFrame
        From ``area_means``, or some of its rows.
    ax : sequence of two Axes, optional
    fig : Figure, optional
        A figure to add the panels to.

    Returns
    -------
    Figure
    """
    require_table(table, ["estimate", "mse", "direct", "direct_var"], "area_means")
    table = table[table["direct"].notna()]
    fig, (left, right) = panels(2, ax, fig, (4.6, 3.8))

    left.plot(table["estimate"], table["direct"], "o", markersize=4, alpha=0.7)
    ends = np.array([table["estimate"].min(), table["estimate"].max()])
    left.plot(ends, ends, color="0.4", linewidth=0.8, label="Equal")
    if ends[1] > ends[0]:
        line = np.polynomial.Polynomial.fit(table["estimate"], table["direct"], 1)
        left.plot(ends, line(ends), "--", color="C1", label="Least squares")
    left.set(title="Estimates", xlabel="Model", ylabel="Direct")

    errors = table.sort_values("direct_var")
    rank = np.arange(1, len(errors) + 1)
    right.plot(
        rank,
        errors["direct_var"] ** 0.5,
        "x",
        color="C1",
        label="Direct",
        markersize=4,
        alpha=0.7,
    )
    right.plot(
        rank,
        errors["mse"] ** 0.5,
        "o",
        color="C0",
        label="Model",
        markersize=4,
        alpha=0.7,
    )
    name = plain_label(table.index.name or "Area")
    right.set(title="Errors", xlabel=f"{name}, by direct variance", ylabel="Root MSE")
    right.set_ylim(bottom=0)
    left.legend()
    right.legend()
    return fig

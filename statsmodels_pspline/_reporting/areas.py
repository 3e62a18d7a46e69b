"""Plots of area estimates."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._checks import strict
from .figures import panels, text

_MOST_LABELS = 80


def _draw(ax: Any, table: pd.DataFrame, label: str) -> None:
    table = table.sort_values("estimate")
    at, few = np.arange(len(table)), len(table) <= _MOST_LABELS
    size = 4 if few else 1.5
    if table["lower"].notna().any():
        ax.hlines(
            at, table["lower"], table["upper"], color="C0", alpha=0.5, label="Interval"
        )
    ax.plot(
        table["estimate"], at, "o", color="C0", markersize=size, label="Model", zorder=3
    )
    if "direct" in table:
        ax.plot(table["direct"], at, "x", color="C1", markersize=size, label="Direct")
    if few:
        ax.set_yticks(at, [text(area) for area in table.index], fontsize=7)
    name = text(table.index.name or "Area")
    ax.set(
        xlabel=text(label), ylabel=name if few else f"{name} (rank)", ylim=(-1, len(at))
    )
    ax.legend(loc="lower right")


@strict
def plot_areas(table: pd.DataFrame, *, ax: Any = None, fig: Any = None) -> Any:
    """Draw area estimates in order, with their intervals.

    Parameters
    ----------
    table : DataFrame
        From ``area_means`` or ``area_indicators``, or some of its rows.
    ax : Axes or sequence of Axes, optional
        One for each indicator.
    fig : Figure, optional
        A figure to add the panels to.

    Returns
    -------
    Figure
    """
    needed = ["estimate", "lower", "upper"]
    if (
        not isinstance(table, pd.DataFrame)
        or not set(needed) <= set(table)
        or table.empty
    ):
        raise ValueError(
            f"table must be rows of area_means or area_indicators, with {needed}."
        )
    parts = {"Estimate": table}
    if table.index.nlevels == 2:
        parts = {k: part.droplevel(1) for k, part in table.groupby(level=1, sort=False)}
    count = max(map(len, parts.values()))
    height = max(3.0, 1 + 0.125 * count) if count <= _MOST_LABELS else 5.0
    fig, axes = panels(len(parts), ax, fig, (6.0 if len(parts) == 1 else 4.5, height))
    for axis, (label, part) in zip(axes, parts.items(), strict=True):
        _draw(axis, part, label)
    return fig

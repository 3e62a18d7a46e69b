"""Plots of area estimates."""

from typing import Any

import numpy as np
import pandas as pd

from ..._checks import strict, table_with
from .figures import panels, text

_MOST_LABELS = 80


def by_indicator(table: pd.DataFrame) -> dict[Any, pd.DataFrame]:
    """Split a table into one for each indicator, by area alone."""
    if table.index.nlevels < 2 or table.index.names[-1] != "indicator":
        return {"Estimate": table}
    parts = {}
    for k, part in table.groupby(level=-1, sort=False):
        quantile = isinstance(k, float) and k == round(k, 2)
        parts[f"{k:.0%} quantile" if quantile else k] = part.droplevel(-1)
    return parts


def _draw(ax: Any, table: pd.DataFrame, label: str) -> None:
    table = table.sort_values("estimate")
    at, few = np.arange(len(table)), len(table) <= _MOST_LABELS
    size = 4 if few else 1.5
    if table["lower"].notna().any():
        ends = table["lower"], table["upper"]
        ax.hlines(at, *ends, color="C0", alpha=0.5, label="Interval")
    ax.plot(table["estimate"], at, "C0o", markersize=size, label="Model", zorder=3)
    if "direct" in table:
        ax.plot(table["direct"], at, "x", color="C1", markersize=size, label="Direct")
    if few:
        ax.set_yticks(at, [text(area) for area in table.index], fontsize=7)
    name = text(table.index.name or "Area")
    name = name if few else f"{name} (rank)"
    ax.set(xlabel=text(label), ylabel=name, ylim=(-1, len(at)))
    ax.legend(loc="best" if few else "lower right")


def _draw_comparison(table: pd.DataFrame, ax: Any, fig: Any, height: float) -> Any:
    fig, (left, right) = panels(2, ax, fig, (4.5, height))
    table = table.sort_values("difference")
    at, few = np.arange(len(table)), len(table) <= _MOST_LABELS
    clear = ((table["lower"] > 0) | (table["upper"] < 0)).to_numpy()
    kinds = (clear, "C3", "Differs"), (~clear, "0.55", "May not differ")
    for rows, colour, label in kinds:
        own, dots = table[rows], {"color": colour, "markersize": 4 if few else 1.5}
        left.hlines(at[rows], own["lower"], own["upper"], color=colour, alpha=0.6)
        left.plot(own["difference"], at[rows], "o", label=label, **dots)
        right.hlines(
            at[rows], own["rank_lower"], own["rank_upper"], color=colour, alpha=0.6
        )
        right.plot(own["rank"], at[rows], "o", **dots)
    left.axvline(0, color="0.2", linewidth=0.8)
    if few:
        left.set_yticks(at, [text(area) for area in table.index], fontsize=7)
    name = text(table.index.name or "Area") + " (rank)" * (not few)
    left.set(xlabel="Difference", ylabel=name, ylim=(-1, len(at)))
    right.set(xlabel="Rank", ylim=(-1, len(at)), yticks=[])
    left.legend(loc="lower right")
    return fig


def height_for(count: int) -> float:
    """Return the inches that a plot of that many areas needs."""
    return max(3.0, 1 + 0.125 * count) if count <= _MOST_LABELS else 5.0


@strict
def plot_areas(table: pd.DataFrame, *, ax: Any = None, fig: Any = None) -> Any:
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
        table_with(table, ["difference", "lower", "upper", "rank"], "compare_areas")
        return _draw_comparison(table, ax, fig, height_for(len(table)))
    table_with(table, ["estimate", "lower", "upper"], "area_means or area_indicators")
    parts = by_indicator(table)
    height = height_for(max(map(len, parts.values())))
    fig, axes = panels(len(parts), ax, fig, (6.0 if len(parts) == 1 else 4.5, height))
    for axis, (label, part) in zip(axes, parts.items(), strict=True):
        _draw(axis, part, label)
    return fig


@strict
def plot_direct(table: pd.DataFrame, *, ax: Any = None, fig: Any = None) -> Any:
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
    table_with(table, ["estimate", "mse", "direct", "direct_var"], "area_means")
    table = table[table["direct"].notna()]
    fig, (left, right) = panels(2, ax, fig, (4.6, 3.8))
    dots = {"markersize": 4, "alpha": 0.7}
    left.plot(table["estimate"], table["direct"], "o", **dots)
    ends = np.array([table["estimate"].min(), table["estimate"].max()])
    left.plot(ends, ends, color="0.4", linewidth=0.8, label="Equal")
    if ends[1] > ends[0]:
        line = np.polynomial.Polynomial.fit(table["estimate"], table["direct"], 1)
        left.plot(ends, line(ends), "--", color="C1", label="Least squares")
    left.set(title="Estimates", xlabel="Model", ylabel="Direct")
    errors = table.sort_values("direct_var")
    at = np.arange(1, len(errors) + 1)
    right.plot(at, errors["direct_var"] ** 0.5, "x", color="C1", label="Direct", **dots)
    right.plot(at, errors["mse"] ** 0.5, "o", color="C0", label="Model", **dots)
    name = text(table.index.name or "Area")
    right.set(title="Errors", xlabel=f"{name}, by direct variance", ylabel="Root MSE")
    right.set_ylim(bottom=0)
    left.legend()
    right.legend()
    return fig

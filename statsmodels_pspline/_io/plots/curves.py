"""Plots of fitted curves and surfaces."""

from typing import Any

import numpy as np
import pandas as pd

from .figures import spaced, text


def draw_curve(
    ax: Any,
    table: pd.DataFrame,
    seen: list[Any] | None,
    title: str,
    label: str,
    zero: bool,
) -> None:
    """Draw the result of ``smooth()``, with the covariate values that were seen."""
    covariates = [table.iloc[:, j] for j in range(table.shape[1] - 4)]
    fit, _, lower, upper = (table.iloc[:, j] for j in range(-4, 0))
    shown = None if seen is None else [pd.Series(x).iloc[spaced(len(x))] for x in seen]
    names = [text(x.name) for x in covariates]
    if covariates[0].dtype.kind == "m":  # matplotlib has no axis for durations
        covariates[0] = covariates[0] / pd.Timedelta(days=1)
        names[0] = f"{names[0]} (days)"
        if shown:
            shown[0] = shown[0] / pd.Timedelta(days=1)
    ax.set(title=text(title), xlabel=names[0])
    if len(covariates) == 2:
        side = round(len(table) ** 0.5)
        x, y, z = (np.asarray(v).reshape(side, side) for v in (*covariates, fit))
        ax.figure.colorbar(ax.contourf(x, y, z, 12), ax=ax, label=text(label))
        if shown:
            ax.plot(*shown, ".", color="black", markersize=1.5, alpha=0.4)
        ax.set_ylabel(names[1])
        return
    if zero:
        ax.axhline(0, color="0.6", linewidth=0.8)
    ax.fill_between(covariates[0], lower, upper, color="C0", alpha=0.25, linewidth=0)
    ax.plot(covariates[0], fit, color="C0")
    if shown:
        rug = {"transform": ax.get_xaxis_transform(), "scaley": False, "alpha": 0.3}
        ax.plot(shown[0], np.full(len(shown[0]), 0.015), "|", color="0.2", **rug)
    if covariates[0].dtype.kind == "M":
        from matplotlib.dates import ConciseDateFormatter

        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    ax.set_ylabel(text(label))

"""Plots of fitted curves and surfaces."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..._typing import Array, Axes
from .figures import plain_label, thinned_positions


def _draw_surface(
    ax: Axes,
    covariates: list[pd.Series],
    fit: pd.Series,
    observed: list[pd.Series],
    label: str,
) -> None:
    """Draw contours of a fit on a square grid, with a dot at each observed point."""
    side = round(len(fit) ** 0.5)
    x, y, z = (np.asarray(v).reshape(side, side) for v in (*covariates, fit))
    ax.figure.colorbar(ax.contourf(x, y, z, 12), ax=ax, label=plain_label(label))
    if observed:
        ax.plot(*observed, ".", color="black", markersize=1.5, alpha=0.4)


def _draw_rug(ax: Axes, x: pd.Series) -> None:
    """Mark a covariate's observed values along the foot of the axes."""
    ax.plot(
        x,
        np.full(len(x), 0.015),
        "|",
        color="0.2",
        alpha=0.3,
        transform=ax.get_xaxis_transform(),
        scaley=False,
    )


def draw_curve(
    ax: Axes,
    table: pd.DataFrame,
    seen: Sequence[Array | pd.Series | pd.Index] | None,
    title: str,
    label: str,
    zero: bool,
) -> None:
    """Draw the result of ``smooth()``, with the covariate values that were ``seen``.

    The table's last four columns are the fit, its standard error and its limits. With
    ``zero``, a curve gets a line at zero.
    """
    covariates = [table.iloc[:, j] for j in range(table.shape[1] - 4)]
    fit, _, lower, upper = (table.iloc[:, j] for j in range(-4, 0))
    observed = [pd.Series(x).iloc[thinned_positions(len(x))] for x in seen or []]
    names = [plain_label(x.name) for x in covariates]
    if covariates[0].dtype.kind == "m":  # matplotlib has no axis for durations
        covariates[0] = covariates[0] / pd.Timedelta(days=1)
        names[0] = f"{names[0]} (days)"
        if observed:
            observed[0] = observed[0] / pd.Timedelta(days=1)

    ax.set(title=plain_label(title), xlabel=names[0])
    if len(covariates) == 2:
        _draw_surface(ax, covariates, fit, observed, label)
        ax.set_ylabel(names[1])
        return

    if zero:
        ax.axhline(0, color="0.6", linewidth=0.8)
    ax.fill_between(covariates[0], lower, upper, color="C0", alpha=0.25, linewidth=0)
    ax.plot(covariates[0], fit, color="C0")
    if observed:
        _draw_rug(ax, observed[0])
    if covariates[0].dtype.kind == "M":
        from matplotlib.dates import ConciseDateFormatter

        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    ax.set_ylabel(plain_label(label))

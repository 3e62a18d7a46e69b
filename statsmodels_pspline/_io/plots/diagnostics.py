"""Residual plots."""

from typing import Any

import numpy as np
from scipy import special

from ..._typing import Array
from .figures import panels, spaced, text


def _dots(ax: Any, x: Array, y: Array) -> None:
    size, alpha = (5, 0.8) if len(x) < 150 else (3, 0.5)
    ax.plot(x, y, "o", markersize=size, alpha=alpha, markeredgewidth=0)


def _quantiles(ax: Any, values: Array, title: str) -> None:
    shown = spaced(len(values))
    normal = special.ndtri((shown + 0.5) / len(values))
    _dots(ax, normal, np.sort(values)[shown])
    ax.axline((0, 0), slope=1, color="0.4", linewidth=0.8)
    ax.set(title=title, xlabel="Normal quantile", ylabel="Standardized value")


def plot_diagnostics(
    y: Array,
    fitted: Array,
    standardized: Array,
    effects: Array | None,
    response: str,
    ax: Any,
    fig: Any,
) -> Any:
    """Draw four panels; the last shows the standardized area effects, if any."""
    fig, (first, second, third, fourth) = panels(4, ax, fig, (4.4, 3.3))
    # Thinning in the residuals' order keeps the extreme ones.
    shown = np.argsort(standardized)[spaced(len(y))]
    _dots(first, fitted[shown], standardized[shown])
    first.axhline(0, color="0.4", linewidth=0.8)
    along, residual = f"Fitted {text(response)}", "Standardized residual"
    first.set(title="Residuals", xlabel=along, ylabel=residual)
    _quantiles(second, standardized, "Residuals against the normal")
    _dots(third, fitted[shown], y[shown])
    third.axline((fitted.mean(), fitted.mean()), slope=1, color="0.4", linewidth=0.8)
    third.set(title="Observed against fitted", xlabel=along, ylabel=text(response))
    if effects is None:
        fourth.hist(standardized, bins=min(40, int(len(y) ** 0.5) + 1))
        fourth.set(title="Distribution of residuals", xlabel=residual, ylabel="Count")
    else:
        _quantiles(fourth, effects, "Area effects against the normal")
    return fig

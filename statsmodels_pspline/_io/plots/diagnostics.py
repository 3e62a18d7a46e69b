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


def plot_binned(
    rows: tuple[Array, ...], effects: Array | None, response: str, ax: Any, fig: Any
) -> Any:
    """Draw four panels for a response whose single residuals say little.

    ``rows`` holds the response, the fit, what the bins are ordered by, the weights, and
    the Pearson and the quantile residuals.
    """
    y, fitted, order, weights, pearson, quantile = rows
    fig, (first, second, third, fourth) = panels(4, ax, fig, (4.4, 3.3))
    count = int(np.clip(np.sqrt(len(y)) / 1.5, 2, 40))
    edges = np.quantile(order, np.arange(1, count) / count)
    bins = np.unique(np.searchsorted(edges, order), return_inverse=True)[1]
    size, total = np.bincount(bins), np.bincount(bins, weights)
    seen, expected = (np.bincount(bins, weights * v) / total for v in (y, fitted))
    along = f"Fitted {text(response)}"
    _dots(first, expected, np.bincount(bins, pearson) / np.sqrt(size))
    for height, style in ((0, "-"), (-2, ":"), (2, ":")):
        first.axhline(height, color="0.4", linewidth=0.8, linestyle=style)
    first.set(title="Binned residuals", xlabel=along, ylabel="Standardized mean")
    _quantiles(second, quantile, "Quantile residuals against the normal")
    _dots(third, expected, seen)
    third.axline((expected[0], expected[0]), slope=1, color="0.4", linewidth=0.8)
    third.set(
        title="Observed against fitted, by bin", xlabel=along, ylabel=text(response)
    )
    if effects is None:
        shown = np.argsort(quantile)[spaced(len(y))]
        _dots(fourth, fitted[shown], quantile[shown])
        fourth.axhline(0, color="0.4", linewidth=0.8)
        fourth.set(title="Quantile residuals", xlabel=along, ylabel="Residual")
    else:
        _quantiles(fourth, effects, "Area effects against the normal")
    return fig


def plot_weights(
    rows: tuple[Array, Any], areas: tuple[Array, Any], response: str, ax: Any, fig: Any
) -> Any:
    """Draw two Series of robust weights, against the fitted values and the effects."""
    fig, axes = panels(2, ax, fig)
    labels = ("Rows", f"Fitted {text(response)}"), ("Areas", "Area effect")
    for axis, (x, weights), (title, label) in zip(
        axes, (rows, areas), labels, strict=True
    ):
        w = weights.to_numpy()
        order = np.argsort(w, kind="stable")
        shown = np.union1d(order[:500], spaced(len(w)))
        axis.plot(x[shown], w[shown], "o", markersize=3.5, alpha=0.6)
        for k in order[:3][w[order[:3]] < 1]:
            offset = {"xytext": (4, 3), "textcoords": "offset points", "fontsize": 8}
            axis.annotate(text(weights.index[k]), (x[k], w[k]), **offset)
        axis.set(title=title, xlabel=label, ylabel="Weight", ylim=(-0.03, 1.05))
    return fig

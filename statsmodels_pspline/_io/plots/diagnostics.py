"""Residual plots."""

import numpy as np
import pandas as pd
from scipy import special

from ..._typing import Array, Axes, Figure
from .figures import Panels, panels, plain_label, thinned_positions

# However many rows there are, this many of the least weights are drawn ...
_LEAST_WEIGHTS_DRAWN = 500

# ... and this many are labelled.
_LEAST_WEIGHTS_LABELLED = 3


def _scatter(ax: Axes, x: Array, y: Array) -> None:
    """Draw a scatter plot, with smaller and fainter dots if there are many."""
    size, alpha = (5, 0.8) if len(x) < 150 else (3, 0.5)
    ax.plot(x, y, "o", markersize=size, alpha=alpha, markeredgewidth=0)


def _normal_quantile_plot(ax: Axes, values: Array, title: str) -> None:
    """Draw a normal quantile plot of standardized values, with the diagonal."""
    shown = thinned_positions(len(values))
    normal = special.ndtri((shown + 0.5) / len(values))
    _scatter(ax, normal, np.sort(values)[shown])
    ax.axline((0, 0), slope=1, color="0.4", linewidth=0.8)
    ax.set(title=title, xlabel="Normal quantile", ylabel="Standardized value")


def plot_diagnostics(
    y: Array,
    fitted: Array,
    standardized: Array,
    effects: Array | None,
    response: str,
    ax: Panels,
    fig: Figure | None,
) -> Figure:
    """Draw four panels; the last shows the standardized area effects, if any."""
    fig, (first, second, third, fourth) = panels(4, ax, fig, (4.4, 3.3))
    # Thinning in the residuals' order keeps the extreme ones.
    shown = np.argsort(standardized)[thinned_positions(len(y))]
    _scatter(first, fitted[shown], standardized[shown])
    first.axhline(0, color="0.4", linewidth=0.8)
    fitted_label = f"Fitted {plain_label(response)}"
    residual_label = "Standardized residual"
    first.set(title="Residuals", xlabel=fitted_label, ylabel=residual_label)

    _normal_quantile_plot(second, standardized, "Residuals against the normal")

    _scatter(third, fitted[shown], y[shown])
    third.axline((fitted.mean(), fitted.mean()), slope=1, color="0.4", linewidth=0.8)
    third.set(
        title="Observed against fitted",
        xlabel=fitted_label,
        ylabel=plain_label(response),
    )

    if effects is None:
        fourth.hist(standardized, bins=min(40, int(len(y) ** 0.5) + 1))
        fourth.set(
            title="Distribution of residuals", xlabel=residual_label, ylabel="Count"
        )
    else:
        _normal_quantile_plot(fourth, effects, "Area effects against the normal")
    return fig


def plot_binned(
    rows: tuple[Array, ...],
    effects: Array | None,
    response: str,
    ax: Panels,
    fig: Figure | None,
) -> Figure:
    """Draw four panels for a response whose single residuals say little.

    ``rows`` holds the response, the fit, what the bins are ordered by, the weights, and
    the Pearson and the quantile residuals.
    """
    y, fitted, order, weights, pearson, quantile = rows
    fig, (first, second, third, fourth) = panels(4, ax, fig, (4.4, 3.3))

    count = int(np.clip(np.sqrt(len(y)) / 1.5, 2, 40))
    edges = np.quantile(order, np.arange(1, count) / count)
    bins = np.unique(np.searchsorted(edges, order), return_inverse=True)[1]
    size = np.bincount(bins)
    total = np.bincount(bins, weights)
    observed, expected = (np.bincount(bins, weights * v) / total for v in (y, fitted))
    fitted_label = f"Fitted {plain_label(response)}"

    _scatter(first, expected, np.bincount(bins, pearson) / np.sqrt(size))
    for height, style in ((0, "-"), (-2, ":"), (2, ":")):
        first.axhline(height, color="0.4", linewidth=0.8, linestyle=style)
    first.set(title="Binned residuals", xlabel=fitted_label, ylabel="Standardized mean")

    _normal_quantile_plot(second, quantile, "Quantile residuals against the normal")

    _scatter(third, expected, observed)
    third.axline((expected[0], expected[0]), slope=1, color="0.4", linewidth=0.8)
    third.set(
        title="Observed against fitted, by bin",
        xlabel=fitted_label,
        ylabel=plain_label(response),
    )

    if effects is None:
        shown = np.argsort(quantile)[thinned_positions(len(y))]
        _scatter(fourth, fitted[shown], quantile[shown])
        fourth.axhline(0, color="0.4", linewidth=0.8)
        fourth.set(title="Quantile residuals", xlabel=fitted_label, ylabel="Residual")
    else:
        _normal_quantile_plot(fourth, effects, "Area effects against the normal")
    return fig


def _draw_weights(
    ax: Axes, x: Array, weights: pd.Series, title: str, label: str
) -> None:
    """Draw robust weights against ``x``, and label the least of those below one."""
    values = weights.to_numpy()
    order = np.argsort(values, kind="stable")
    shown = np.union1d(order[:_LEAST_WEIGHTS_DRAWN], thinned_positions(len(values)))
    ax.plot(x[shown], values[shown], "o", markersize=3.5, alpha=0.6)
    for k in order[:_LEAST_WEIGHTS_LABELLED]:
        if values[k] < 1:
            ax.annotate(
                plain_label(weights.index[k]),
                (x[k], values[k]),
                xytext=(4, 3),
                textcoords="offset points",
                fontsize=8,
            )
    ax.set(title=title, xlabel=label, ylabel="Weight", ylim=(-0.03, 1.05))


def plot_weights(
    rows: tuple[Array, pd.Series],
    areas: tuple[Array, pd.Series],
    response: str,
    ax: Panels,
    fig: Figure | None,
) -> Figure:
    """Draw the robust weights of the rows and of the areas.

    ``rows`` holds the fitted values and their weights, and ``areas`` the area effects
    and theirs.
    """
    fig, (left, right) = panels(2, ax, fig)
    _draw_weights(left, *rows, title="Rows", label=f"Fitted {plain_label(response)}")
    _draw_weights(right, *areas, title="Areas", label="Area effect")
    return fig

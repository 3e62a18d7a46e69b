"""Plots of the criteria that choose a model."""

import numpy as np
import pandas as pd

from ..._typing import Figure
from .figures import Panels, panels

# A candidate is named if it is modal over more than this share of the fence's widths.
_MIN_LABELLED_SHARE = 0.02


def plot_selection(
    criteria: pd.DataFrame, edf: float, ax: Panels, fig: Figure | None
) -> Figure:
    """Draw each criterion against the edf, with its minimum and this fit's edf."""
    fig, axes = panels(criteria.shape[1], ax, fig, (3.4, 2.4))
    for axis, (name, values) in zip(axes, criteria.items(), strict=True):
        values = values[np.isfinite(values)]
        axis.plot(values.index, values, color="C0")
        if len(values):
            axis.plot(values.idxmin(), values.min(), "C1o", label="its minimum")
        axis.axvline(edf, color="0.5", linestyle="--", linewidth=0.8, label="this fit")
        axis.set(title=name, xlabel="Effective df")
    axes[0].legend()
    return fig


def plot_fence(
    p_star: pd.DataFrame, c: float, ax: Panels, fig: Figure | None
) -> Figure:
    """Draw the adaptive fence's p* against its width, and mark the chosen ``c``.

    A candidate that is modal over a wide range of widths is named at its highest p*.
    """
    fig, (axis,) = panels(1, ax, fig, (6.0, 3.8))
    end = max(p_star["c"].iloc[-1], c if np.isfinite(c) else 0) * 1.05 or 1.0
    heights = [*p_star["p_star"], p_star["p_star"].iloc[-1]]
    axis.step([*p_star["c"], end], heights, where="post")

    steps = p_star.assign(width=np.diff([*p_star["c"], end]))
    for (degree, knots), part in steps.groupby(["degree", "knots"]):
        if part["width"].sum() > _MIN_LABELLED_SHARE * end:
            top = part.loc[part["p_star"].idxmax()]
            axis.annotate(
                f"({degree}, {knots})",
                (top["c"], top["p_star"]),
                xytext=(0, 4),
                textcoords="offset points",
                ha="center",
            )

    if np.isfinite(c):
        axis.axvline(c, color="0.5", ls="--", linewidth=0.8, label=f"c = {c:.3g}")
        axis.legend(loc="lower right")
    title = "Frequency of the modal (degree, knots)"
    axis.set(xlabel="Fence width c", ylabel="p*", ylim=(0, 1.1), title=title)
    return fig

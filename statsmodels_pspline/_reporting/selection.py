"""Plots of the criteria that choose a model."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .figures import panels


def plot_selection(criteria: pd.DataFrame, edf: float, ax: Any, fig: Any) -> Any:
    """Draw each column against the index, with its minimum and this fit's edf."""
    fig, axes = panels(criteria.shape[1], ax, fig, (3.4, 2.4))
    for axis, (name, values) in zip(axes, criteria.items(), strict=True):
        values = values[np.isfinite(values)]
        axis.plot(values.index, values, color="C0")
        if len(values):
            axis.plot(
                values.idxmin(), values.min(), "o", color="C1", label="its minimum"
            )
        axis.axvline(edf, color="0.5", linestyle="--", linewidth=0.8, label="this fit")
        axis.set(title=name, xlabel="Effective df")
    axes[0].legend()
    return fig

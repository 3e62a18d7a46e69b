"""Figures and axes. matplotlib is imported only when something is drawn."""

from collections.abc import Sequence
from math import ceil
from typing import TypeAlias

import numpy as np

from ..._typing import Array, Axes, Figure

# The ``ax`` of a plot: axes for each of its panels, or None for new ones.
Panels: TypeAlias = Axes | Sequence[Axes] | Array | None

# The width and height of a panel, in inches.
PANEL_SIZE = (4.8, 3.6)

# Larger samples are thinned to this many points.
_MOST_POINTS = 5000


def grid_shape(count: int) -> tuple[int, int]:
    """Return the rows and columns for so many panels: three across, or two by two."""
    columns = 2 if count == 4 else min(count, 3)
    return ceil(count / columns), columns


def panels(
    count: int, ax: Panels, fig: Figure | None, size: tuple[float, float] = PANEL_SIZE
) -> tuple[Figure, list[Axes]]:
    """Return a figure and ``count`` axes, using those that the user gave."""
    if ax is not None:
        axes = list(np.ravel(np.asarray(ax)))
        if len(axes) != count:
            raise ValueError(
                f"This plot has {count} panels, but ax holds {len(axes)}. Pass that "
                "many axes, or pass fig=."
            )
        return axes[0].figure, axes

    rows, columns = grid_shape(count)
    if fig is None:
        import matplotlib.pyplot as plt

        inches = size[0] * columns, size[1] * rows
        fig = plt.figure(figsize=inches, layout="constrained")
    return fig, [fig.add_subplot(rows, columns, k + 1) for k in range(count)]


def plain_label(label: object) -> str:
    """Keep a user's label from being read as mathematics."""
    return str(label).replace("$", r"\$")


def thinned_positions(count: int) -> Array:
    """Pick as many evenly spaced positions as are worth drawing, both ends too."""
    even = np.linspace(0, count - 1, min(count, _MOST_POINTS))
    return np.unique(even.round()).astype(int)

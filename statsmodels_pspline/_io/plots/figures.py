"""Figures and axes. matplotlib is imported only when something is drawn."""

from typing import Any

import numpy as np

from ..._typing import Array

_MOST_POINTS = 5000


def panels(
    count: int, ax: Any, fig: Any, size: tuple[float, float] = (4.8, 3.6)
) -> tuple[Any, list[Any]]:
    """Return a figure and ``count`` axes, using those that the user gave."""
    if ax is not None:
        axes = list(np.ravel(ax))
        if len(axes) != count:
            raise ValueError(
                f"This plot has {count} panels, but ax holds {len(axes)}. Pass that "
                "many axes, or pass fig=."
            )
        return axes[0].figure, axes
    columns = 2 if count == 4 else min(count, 3)
    rows = -(-count // columns)
    if fig is None:
        import matplotlib.pyplot as plt

        inches = size[0] * columns, size[1] * rows
        fig = plt.figure(figsize=inches, layout="constrained")
    return fig, [fig.add_subplot(rows, columns, k + 1) for k in range(count)]


def text(label: Any) -> str:
    """Keep a user's label from being read as mathematics."""
    return str(label).replace("$", r"\$")


def spaced(count: int) -> Array:
    """Pick as many evenly spaced positions as are worth drawing, both ends too."""
    even = np.linspace(0, count - 1, min(count, _MOST_POINTS))
    return np.unique(even.round()).astype(int)

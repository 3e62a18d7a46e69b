"""Standard test functions on [0, 1], each scaled to a standard deviation of 1."""

from __future__ import annotations

from typing import Any

import numpy as np

_SHAPES = {
    "line": lambda x: x,
    "exponential": lambda x: np.exp(2 * x),  # these three: Gu and Wahba (1991)
    "arch": lambda x: np.sin(np.pi * x),
    "two peaks": lambda x: (
        0.2 * x**11 * (10 * (1 - x)) ** 6 + 10 * (10 * x) ** 3 * (1 - x) ** 10
    ),
    "sine": lambda x: np.sin(4 * np.pi * x),
    "bump": lambda x: x + 2 * np.exp(-((16 * (x - 0.5)) ** 2)),
}
NAMES = list(_SHAPES)


def curve(name: str, x: Any) -> Any:
    """Evaluate the function of that name."""
    return _SHAPES[name](x) / _SHAPES[name](np.linspace(0, 1, 1001)).std()

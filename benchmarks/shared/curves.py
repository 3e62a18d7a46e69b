"""Standard test functions on [0, 1], each scaled to a standard deviation of 1."""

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
CURVE_NAMES = list(_SHAPES)


def curve(name: str, x: np.ndarray) -> np.ndarray:
    """Evaluate the test function of that name at x."""
    shape = _SHAPES[name]
    return shape(x) / shape(np.linspace(0, 1, 1001)).std()

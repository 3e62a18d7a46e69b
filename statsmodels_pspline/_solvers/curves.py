"""A fitted curve on a grid, with its errors."""

from __future__ import annotations

import numpy as np

from .._splines.spline import FrozenSpline
from .._typing import Array
from .coordinates import Coordinates


def grid(spline: FrozenSpline) -> list[Array]:
    """Return evenly spaced points over the training range."""
    ends = zip(spline.lower, spline.upper, strict=True)
    axes = [np.linspace(a, b, 200 if len(spline.lower) == 1 else 40) for a, b in ends]
    return [axis.ravel() for axis in np.meshgrid(*axes, indexing="ij")]


def contrast(
    coordinates: Coordinates,
    j: int,
    spline: FrozenSpline,
    x: list[Array],
    deriv: int = 0,
) -> Array:
    """Return the rows that map working coefficients to centred curve ``j`` at x."""
    curve = coordinates.curves[j]
    basis = spline.evaluate(x, deriv).dense().T
    return (basis if deriv else basis - curve.mean) @ coordinates.to_local[curve.local]


def evaluate(rows: Array, coef: Array, root: Array) -> tuple[Array, Array]:
    """Return the combinations' values and standard errors."""
    return rows @ coef, np.sqrt(((rows @ root) ** 2).sum(axis=1))

"""Huber's function, which cuts a standardized value off at a constant."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ...._typing import Array
from ...control import HUBER_SCALE

# Huber's constant, which is 95% efficient for normal errors.
DEFAULT_HUBER_CONSTANT = 1.345

# An error of more standard deviations than this is taken for a blunder, and not for a
# part of the errors' distribution.
_BLUNDER_DISTANCE = 10.0


def huber_weights(z: Array, constant: Array | float) -> Array:
    """Return Huber's weights, min(1, constant / |z|)."""
    return constant / np.maximum(np.abs(z), constant)


@dataclass(frozen=True)
class Huber:
    """Huber's function H, with its moments for a standard normal value Z."""

    constant: float

    def __call__(self, z: Array) -> Array:
        """Return ``z`` cut off at the constant, on either side."""
        return np.clip(z, -self.constant, self.constant)

    @cached_property
    def mean_slope(self) -> float:
        """The mean slope E H'(Z), which is the chance that Z is not cut off."""
        return float(special.chdtr(1, self.constant**2))

    @cached_property
    def mean_square(self) -> float:
        """The mean square E H(Z)^2."""
        c2 = self.constant**2
        return float(special.chdtr(3, c2) + c2 * special.chdtrc(1, c2))

    @property
    def blunder_distance(self) -> float:
        """The number of standard deviations beyond which an error is a blunder."""
        return max(_BLUNDER_DISTANCE, self.constant)

    @property
    def variance_inflation(self) -> float:
        """The variance of a robust estimate over the plain one's, E H^2 / (E H')^2."""
        return self.mean_square / self.mean_slope**2

    def standardized(self, values: Array) -> Array:
        """Divide values by Huber's scale, at which H gives them a normal mean square.

        If so many are zero that no scale does, divide by their root mean square.
        """
        largest_mean_square = np.mean(values != 0) * self.constant**2
        if largest_mean_square <= self.mean_square and self.mean_slope < 1:
            return values / (np.sqrt(np.mean(values**2)) or 1.0)

        for _ in range(HUBER_SCALE.maxiter):
            factor = np.sqrt(np.mean(self(values) ** 2) / self.mean_square) or 1.0
            values = values / factor
            if abs(factor - 1) < HUBER_SCALE.tol:
                break
        return values

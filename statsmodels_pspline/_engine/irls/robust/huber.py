"""Huber's function, which cuts a standardized value off at a constant."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ...._typing import Array

DEFAULT = 1.345  # 95% efficient for normal errors


def huber_weights(z: Array, constant: Array | float) -> Array:
    return constant / np.maximum(np.abs(z), constant)


@dataclass(frozen=True)
class Huber:
    """Its moments are those for a standard normal value."""

    constant: float

    def __call__(self, z: Array) -> Array:
        return np.clip(z, -self.constant, self.constant)

    @cached_property
    def slope(self) -> float:
        return float(special.chdtr(1, self.constant**2))

    @cached_property
    def square(self) -> float:
        c2 = self.constant**2
        return float(special.chdtr(3, c2) + c2 * special.chdtrc(1, c2))

    @property
    def farthest(self) -> float:
        """What lies beyond is taken for a blunder, and not for a part of the law."""
        return max(10.0, self.constant)

    @property
    def loss(self) -> float:
        """The variance of a robust estimate, over that of the plain one."""
        return self.square / self.slope**2

    def standardized(self, values: Array) -> Array:
        """Divide by the scale at which they have that ``square``, if any has."""
        if np.mean(values != 0) * self.constant**2 <= self.square and self.slope < 1:
            return values / (np.sqrt(np.mean(values**2)) or 1.0)
        for _ in range(100):
            factor = np.sqrt(np.mean(self(values) ** 2) / self.square) or 1.0
            values = values / factor
            if abs(factor - 1) < 1e-4:
                break
        return values

"""Transformations of the response, and moments of a normal transformed back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._typing import Array

POWERS = (0.0, 2.0)  # below zero the back-transformed mean is infinite
# The least y plus an estimated shift, over the median's distance from that y.
GAPS = (1e-3, 1e3)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)


@dataclass(frozen=True)
class Transform:
    """The Box-Cox transform of ``(y + shift) / unit``; a power of 0 is the log."""

    shift: float
    power: float = 0.0
    unit: float = 1.0
    estimated: bool = False
    estimated_shift: bool = False

    @property
    def free(self) -> bool:
        """Tell whether the data choose the power or the shift."""
        return self.estimated or self.estimated_shift

    def best(
        self, y: Array, criterion: Callable[[Array], float], tolerance: float
    ) -> Transform:
        """Choose that one anew, to minimize a criterion of the transformed response."""
        if self.estimated_shift:
            return best_shift(y, criterion, 20 * tolerance)
        return best_power(y, self.shift, criterion, tolerance)

    def forward(self, y: Array | float) -> Array:
        return special.boxcox((y + self.shift) / self.unit, self.power)

    def _shifted(self, t: Array) -> Array:
        if self.power == 0:
            return self.unit * np.exp(t)
        with np.errstate(divide="ignore"):
            logs = np.log1p(np.maximum(self.power * t, -1.0))
        return self.unit * np.exp(logs / self.power)

    def inverse(self, t: Array) -> Array:
        """Transform back; what lies below the transform's range gives ``-shift``."""
        return self._shifted(t) - self.shift

    def log_slope(self, y: Array) -> float:
        """Return the mean over ``y`` of the log Jacobian."""
        logs = np.log((y + self.shift) / self.unit).mean()
        return float((self.power - 1) * logs - np.log(self.unit))

    def partial_moments(
        self, mean: Array, sd: Array, limit: Array | float = np.inf, count: int = 2
    ) -> list[Array]:
        """Return the first moments of ``y + shift``, counting it as 0 beyond ``limit``.

        The transformed value is normal, and ``limit`` is in its standard units.
        """
        if self.power == 0:
            return [
                self.unit**k
                * np.exp(k * (mean + k * sd**2 / 2))
                * special.ndtr(limit - k * sd)
                for k in range(1, count + 1)
            ]
        low = np.maximum((-1 / self.power - mean) / sd, -8.0)
        half = np.maximum(np.minimum(limit, 12.0) - low, 0) / 2
        sums = np.zeros((count, *low.shape))
        for node, weight in zip(_NODES, _WEIGHTS / np.sqrt(2 * np.pi), strict=True):
            u = low + half * (node + 1)
            values = self._shifted(mean + sd * u)
            part = weight * np.exp(-(u**2) / 2)
            for k in range(count):
                part = part * values
                sums[k] += part
        return list(sums * half)


def best_power(
    y: Array, shift: float, criterion: Callable[[Array], float], tolerance: float
) -> Transform:
    """Choose the power whose transformed response minimizes ``criterion``.

    In units of the geometric mean every power has the same Jacobian, so even
    restricted likelihoods can be compared (Gurka et al. 2006).
    """
    from scipy.optimize import minimize_scalar

    unit = float(np.exp(np.log(y + shift).mean()))

    def value(power: float) -> float:
        return criterion(Transform(shift, power, unit).forward(y))

    found = minimize_scalar(value, bounds=POWERS, options={"xatol": tolerance})
    end = min(POWERS, key=lambda bound: abs(bound - found.x))
    at_end = abs(end - found.x) < 4 * tolerance and value(end) <= found.fun
    return Transform(shift, end if at_end else float(found.x), unit, estimated=True)


def shift_at(y: Array, gap: float) -> Transform:
    """Return the log whose shift takes the least value to ``gap`` typical distances."""
    typical = np.median(y[y > y.min()]) - y.min() if np.ptp(y) else 1.0
    return Transform(float(gap * typical - y.min()), estimated_shift=True)


def best_shift(
    y: Array, criterion: Callable[[Array], float], tolerance: float
) -> Transform:
    """Choose the log's shift in the same way.

    The likelihood also rises without bound as the least value nears zero. That is far
    below `GAPS`, unless many rows have that value: then only a local maximum will do.
    """
    from scipy.optimize import minimize_scalar

    def value(log_gap: float) -> float:
        logs = shift_at(y, np.exp(log_gap)).forward(y)
        return criterion((logs - logs.mean()) * (np.exp(logs.mean()) / y.std()))

    bounds, tied = np.log(GAPS), int((y == y.min()).sum())
    if tied > max(1, len(y) / 200):
        grid = np.linspace(bounds[0], bounds[1], 29)
        falling = np.flatnonzero(np.diff([value(at) for at in grid]) < 0)
        if not len(falling):
            raise ValueError(
                f"shift='reml' has no estimate: {tied} rows have the least value, "
                f"{y.min():g}, and no log makes such a response normal. Give a large "
                "shift, such as its median, and compare with the direct estimates; or "
                "model the share at that value by itself, with family=."
            )
        bounds[0] = grid[falling[0]]
    found = minimize_scalar(value, bounds=bounds, options={"xatol": tolerance})
    return shift_at(y, float(np.exp(found.x)))

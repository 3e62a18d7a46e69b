"""Transformations of the response, and moments of a normal transformed back."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from .._typing import Array

POWERS = (0.0, 2.0)  # below zero the back-transformed mean is infinite
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)


@dataclass(frozen=True)
class Transform:
    """The Box-Cox transform of ``(y + shift) / unit``; a power of 0 is the log."""

    shift: float
    power: float = 0.0
    unit: float = 1.0
    estimated: bool = False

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
        self, mean: Array, sd: Array, limit: Array | float = np.inf
    ) -> tuple[Array, Array]:
        """Return two moments of ``y + shift``, counting it as 0 beyond ``limit``.

        The transformed value is normal, and ``limit`` is in its standard units.
        """
        if self.power == 0:
            first, second = (
                np.exp(k * (mean + k * sd**2 / 2)) * special.ndtr(limit - k * sd)
                for k in (1, 2)
            )
            return self.unit * first, self.unit**2 * second
        low = np.maximum((-1 / self.power - mean) / sd, -8.0)
        half = np.maximum(np.minimum(limit, 12.0) - low, 0) / 2
        first, second = np.zeros((2, *low.shape))
        for node, weight in zip(_NODES, _WEIGHTS / np.sqrt(2 * np.pi), strict=True):
            u = low + half * (node + 1)
            values = self._shifted(mean + sd * u)
            part = weight * np.exp(-(u**2) / 2) * values
            first += part
            second += part * values
        return first * half, second * half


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

"""The scales that direct estimates can be modelled on."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from ..._engine.irls.glm.link_moments import inverse_link_moments
from ..._typing import Array

# The Gauss-Legendre nodes that integrate the arcsine's inverse over a normal.
ARCSINE_NODE_COUNT = 32

# That integral stops this many standard deviations out, where the normal has no mass.
ARCSINE_REACH = 7

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(ARCSINE_NODE_COUNT)


@dataclass(frozen=True)
class AreaScale(ABC):
    """A transform of the direct estimates, after which an area-level model holds."""

    upper_limit: ClassVar[float]  # the upper limit of the response

    @abstractmethod
    def forward(self, y: Array, precision: Array) -> tuple[Array, Array]:
        """Return the transformed direct estimates and their sampling variances.

        ``precision`` is 1 / vardir for the log, and n_eff for a proportion.
        """

    @abstractmethod
    def inverse(self, t: Array) -> Array:
        """Return the values ``t`` transformed back to the response's scale."""

    @abstractmethod
    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """Return the mean and variance of a normal variable, transformed back."""


class LogScale(AreaScale):
    """The logarithm of a positive mean."""

    upper_limit = np.inf

    def forward(self, y: Array, precision: Array) -> tuple[Array, Array]:
        """Return log(y), and its variance vardir / y^2 by the delta method."""
        return np.log(y), 1 / (precision * y**2)

    def inverse(self, t: Array) -> Array:
        return np.exp(t)

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """Return the mean and variance of exp(T), for a normal T with these moments."""
        first = np.exp(mean + variance / 2)
        return first, first**2 * np.expm1(variance)


class ArcsineScale(AreaScale):
    """The arcsine of a proportion's square root, which stabilizes its variance."""

    upper_limit = 1.0

    def forward(self, y: Array, precision: Array) -> tuple[Array, Array]:
        """Return arcsin(sqrt(y)), and its variance 1 / (4 n_eff)."""
        return np.arcsin(np.sqrt(y)), 1 / (4 * precision)

    def inverse(self, t: Array) -> Array:
        return np.sin(np.clip(t, 0, np.pi / 2)) ** 2

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """Return the mean and variance of sin(T)^2, for a normal T cut to [0, pi / 2].

        Quadrature covers the interval, and each tail is a point mass at its end.
        """
        sd = np.sqrt(variance) + 1e-300
        reach = ARCSINE_REACH * sd
        low = np.clip(0 - mean, -reach, reach) / sd
        high = np.clip(np.pi / 2 - mean, -reach, reach) / sd

        z = low + (high - low) * (_NODES[:, None] + 1) / 2
        weights = (
            _WEIGHTS[:, None] * (high - low) * np.exp(-(z**2) / 2) / np.sqrt(8 * np.pi)
        )
        weights = np.vstack([weights, special.ndtr(low), special.ndtr(-high)])

        # Moments about the median lose no digits when the variance is small.
        median = self.inverse(mean)
        values = self.inverse(mean + sd * np.vstack([z, low, high])) - median
        first = (weights * values).sum(axis=0)
        return median + first, (weights * values**2).sum(axis=0) - first**2


class LogitScale(AreaScale):
    """The logit of a proportion, whose model is fitted as a binomial one."""

    upper_limit = 1.0

    def forward(self, y: Array, precision: Array) -> tuple[Array, Array]:
        """Return the empirical logit and its variance; only the residuals use them."""
        successes = y * precision + 0.5
        failures = (1 - y) * precision + 0.5
        return np.log(successes / failures), 1 / successes + 1 / failures

    def inverse(self, t: Array) -> Array:
        return special.expit(t)

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """Return the mean and variance of expit(T), for a normal T."""
        # The smaller of the rate and its complement keeps more digits.
        first, _, second = inverse_link_moments("Logit", -np.abs(mean), variance)
        return np.where(mean > 0, 1 - first, first), np.maximum(second - first**2, 0)


SCALES: dict[str, AreaScale] = {
    "log": LogScale(),
    "arcsine": ArcsineScale(),
    "logit": LogitScale(),
}

"""The scales that direct estimates can be modelled on."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._engine.irls.glm.link_moments import averaged
from ..._typing import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)


@dataclass(frozen=True)
class LogScale:
    most: float = np.inf  # of the response

    def forward(self, y: Array, precision: Array) -> tuple[Array, Array]:
        """Return the response and its variance, from 1 / vardir or from n_eff."""
        return np.log(y), 1 / (precision * y**2)

    def inverse(self, t: Array) -> Array:
        return np.exp(t)

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """Return the mean and variance of a normal, transformed back."""
        first = np.exp(mean + variance / 2)
        return first, first**2 * np.expm1(variance)


@dataclass(frozen=True)
class ArcsineScale(LogScale):
    most: float = 1.0

    def forward(self, y: Array, precision: Array) -> tuple[Array, Array]:
        return np.arcsin(np.sqrt(y)), 1 / (4 * precision)

    def inverse(self, t: Array) -> Array:
        return np.sin(np.clip(t, 0, np.pi / 2)) ** 2

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        sd, centre = np.sqrt(variance) + 1e-300, self.inverse(mean)
        low, high = (
            np.clip(end - mean, -7 * sd, 7 * sd) / sd for end in (0, np.pi / 2)
        )
        z = low + (high - low) * (_NODES[:, None] + 1) / 2
        weights = (
            _WEIGHTS[:, None] * (high - low) * np.exp(-(z**2) / 2) / np.sqrt(8 * np.pi)
        )
        weights = np.vstack([weights, special.ndtr(low), special.ndtr(-high)])
        values = self.inverse(mean + sd * np.vstack([z, low, high])) - centre
        first = (weights * values).sum(axis=0)
        return centre + first, (weights * values**2).sum(axis=0) - first**2


@dataclass(frozen=True)
class LogitScale(LogScale):
    """Its fit is binomial; the empirical logit serves the residuals only."""

    most: float = 1.0

    def forward(self, y: Array, precision: Array) -> tuple[Array, Array]:
        yes, no = y * precision + 0.5, (1 - y) * precision + 0.5
        return np.log(yes / no), 1 / yes + 1 / no

    def inverse(self, t: Array) -> Array:
        return special.expit(t)

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        first, _, second = averaged("Logit", -np.abs(mean), variance)
        return np.where(mean > 0, 1 - first, first), np.maximum(second - first**2, 0)


SCALES = {"log": LogScale(), "arcsine": ArcsineScale(), "logit": LogitScale()}

"""A rate whose logit or logarithm is normal, and the count that it leads to."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ...._engine.irls.glm.link_moments import averaged
from ...._typing import Array

_WIDEST = 9.0  # variance on the link scale
_TINY = 1e-12


@dataclass(frozen=True)
class Rates:
    """Normals on the logit scale if the rates are ``bounded``, and else on the log."""

    bounded: bool
    centre: Array
    spread: Array  # their variances

    def moments(self) -> tuple[Array, Array, Array]:
        """Return the rates' mean, their variance, and that of their linear part."""
        link = "Logit" if self.bounded else "Log"
        centre = -np.abs(self.centre) if self.bounded else self.centre
        first, slope, second = averaged(link, centre, self.spread)
        linear = slope**2 * self.spread
        variance = np.maximum(second - first**2, linear)
        return np.where(centre == self.centre, first, 1 - first), variance, linear

    @classmethod
    def matching(
        cls, bounded: bool, mean: Array, variance: Array, linear: bool = False
    ) -> Rates:
        """Return those with that mean and variance, or variance of the linear part."""
        mean = np.clip(mean, _TINY, 1 - _TINY if bounded else np.inf)
        near = np.minimum(mean, 1 - mean) if bounded else mean
        link = special.logit if bounded else np.log

        def size(variance: Array) -> Array:
            relative = np.maximum(variance, 0) / near**2
            return (relative if linear else np.log1p(relative)) + 1e-14

        spread = np.minimum(size(variance), _WIDEST)
        found = cls(bounded, link(near) - spread / 2, spread)
        for _ in range(8 * bounded):
            first, whole, part = found.moments()
            rise = np.sqrt(part / found.spread) / (first * (1 - first))
            centre = found.centre + (link(near) - link(first)) / rise
            here = size((part if linear else whole) * (near / first) ** 2)
            found = cls(
                True, centre, np.minimum(found.spread * size(variance) / here, _WIDEST)
            )
        return cls(bounded, np.where(near == mean, 1, -1) * found.centre, found.spread)

    def _below(self, t: Array, units: Array, shares: Array) -> Array:
        """Return the mid-p chance that a count is below the one whose link is ``t``.

        That is the chance that the rate is below a beta or a gamma variable. Their
        difference on the link scale gets a Pearson III law with its three cumulants.
        """
        if self.bounded:
            shapes = [
                (1, (units + 1) * special.expit(t)),
                (-1, (units + 1) * special.expit(-t)),
            ]
            mean = -self.centre
        else:
            shapes, mean = [(1, units * np.exp(t))], -self.centre - np.log(units)
        variance, third = self.spread, 0.0
        for sign, a in shapes:
            mean = mean + sign * special.digamma(a)
            variance = variance + 1 / a**2 + 1 / (a + 0.5)
            third -= sign * (2 / a**3 + 1 / (a + 0.5) ** 2)
        z, skew = -mean / np.sqrt(variance), third / variance**1.5
        root = np.cbrt(1 + skew * z / 2)
        return shares @ special.ndtr(-3 * z / (root**2 + root + 1) - skew / 6)

    def quantile(self, level: float, units: Array, shares: Array) -> Array:
        """Return that of the mean of so many ``units``; ``shares`` mix the rows."""
        low = np.log(0.5 / (units + 0.5 * self.bounded))
        high = -low
        if not self.bounded:
            reach = (self.centre + 8 * np.sqrt(self.spread)).max(axis=0)
            high = np.log(3 * np.exp(reach) + 30 / units)
        under, over = (self._below(t, units, shares) - level for t in (low, high))
        least, most = under >= 0, over <= 0
        for _ in range(18):
            middle = (low + high) / 2
            found = self._below(middle, units, shares) - level
            low, under = np.where(found < 0, [middle, found], [low, under])
            high, over = np.where(found < 0, [high, over], [middle, found])
        t = low + (high - low) * np.clip(
            under / np.minimum(under - over, -1e-300), 0, 1
        )
        shape = (units + 1) * special.expit(t) if self.bounded else units * np.exp(t)
        return np.where(
            least, 0.0, np.where(most & self.bounded, 1.0, (shape - 0.5) / units)
        )

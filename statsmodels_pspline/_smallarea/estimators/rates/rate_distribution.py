"""A rate whose logit or logarithm is normal, and the count that it leads to."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ...._engine.control import MOMENT_MATCHING_STEPS, RATE_QUANTILE_BISECTIONS
from ...._engine.irls.glm.link_moments import inverse_link_moments
from ...._typing import Array

# The largest variance that a rate's distribution may have on the link scale.
MAX_LINK_VARIANCE = 9.0


# Keeps a mean away from 0 and 1, where its link is infinite.
_TINY = 1e-12


@dataclass(frozen=True)
class RateDistribution:
    """Logit-normal distributions if the rates are ``bounded``, and else log-normal."""

    bounded: bool
    link_mean: Array
    link_variance: Array

    def moments(self) -> tuple[Array, Array, Array]:
        """Return the rates' mean, their variance, and the variance of the linear part.

        The linear part is a rate's regression on its normal logit or logarithm.
        """
        link = "Logit" if self.bounded else "Log"
        # The smaller of a proportion and its complement keeps more digits.
        link_mean = -np.abs(self.link_mean) if self.bounded else self.link_mean
        first, slope, second = inverse_link_moments(link, link_mean, self.link_variance)
        linear_variance = slope**2 * self.link_variance
        variance = np.maximum(second - first**2, linear_variance)
        mean = np.where(link_mean == self.link_mean, first, 1 - first)
        return mean, variance, linear_variance

    @classmethod
    def matching(
        cls, bounded: bool, mean: Array, variance: Array, linear: bool = False
    ) -> RateDistribution:
        """Return the logit- or log-normal distributions with that mean and variance.

        With ``linear``, the variance is that of the rate's linear part. The log-normal
        has a closed form, from which the logit-normal is found by iteration.
        """
        mean = np.clip(mean, _TINY, 1 - _TINY if bounded else np.inf)
        # A proportion above a half is matched through its complement.
        target = np.minimum(mean, 1 - mean) if bounded else mean
        link = special.logit if bounded else np.log

        def log_variance(variance: Array) -> Array:
            """Return the variance of the log of a log-normal with the target's mean."""
            relative = np.maximum(variance, 0) / target**2
            return (relative if linear else np.log1p(relative)) + 1e-14

        link_variance = np.minimum(log_variance(variance), MAX_LINK_VARIANCE)
        link_mean = link(target) - link_variance / 2
        for _ in range(MOMENT_MATCHING_STEPS if bounded else 0):
            rates = cls(bounded=True, link_mean=link_mean, link_variance=link_variance)
            first, full_variance, linear_variance = rates.moments()

            # Newton's step for the mean, and a proportional one for the variance.
            slope = np.sqrt(linear_variance / link_variance) / (first * (1 - first))
            link_mean = link_mean + (link(target) - link(first)) / slope
            matched = linear_variance if linear else full_variance
            reached = log_variance(matched * (target / first) ** 2)
            link_variance = np.minimum(
                link_variance * log_variance(variance) / reached, MAX_LINK_VARIANCE
            )
        return cls(
            bounded=bounded,
            link_mean=np.where(target == mean, 1, -1) * link_mean,
            link_variance=link_variance,
        )

    def _count_cdf(self, t: Array, units: Array, weights: Array) -> Array:
        """Return the mid-p chance that a count is below the one whose link is ``t``.

        The count is binomial or Poisson over so many ``units``, at a random rate. So
        this is the chance that the rate is below a beta or a gamma variable. Their
        difference on the link scale gets a Pearson III distribution with its three
        cumulants. ``weights`` mix the rows of the rates' parameters.
        """
        # Either variable's link is a signed sum of the logs of gamma variables.
        if self.bounded:
            signed_shapes = [
                (1, (units + 1) * special.expit(t)),
                (-1, (units + 1) * special.expit(-t)),
            ]
            mean = -self.link_mean
        else:
            signed_shapes = [(1, units * np.exp(t))]
            mean = -self.link_mean - np.log(units)

        variance = self.link_variance
        third = 0.0
        for sign, shape in signed_shapes:
            mean = mean + sign * special.digamma(shape)
            variance = variance + 1 / shape**2 + 1 / (shape + 0.5)
            third -= sign * (2 / shape**3 + 1 / (shape + 0.5) ** 2)

        # The cube root makes a Pearson III variable nearly normal.
        z = -mean / np.sqrt(variance)
        skew = third / variance**1.5
        root = np.cbrt(1 + skew * z / 2)
        return weights @ special.ndtr(-3 * z / (root**2 + root + 1) - skew / 6)

    def _bracket(self, units: Array) -> tuple[Array, Array]:
        """Return the links of a zero count, and of a count above any likely one."""
        if self.bounded:
            low = np.log(0.5 / (units + 0.5))
            return low, -low
        highest_log_rate = (self.link_mean + 8 * np.sqrt(self.link_variance)).max(
            axis=0
        )
        return np.log(0.5 / units), np.log(3 * np.exp(highest_log_rate) + 30 / units)

    def quantile(self, level: float, units: Array, weights: Array) -> Array:
        """Return a mid-p quantile of the mean outcome of so many ``units``.

        The rate's distribution is a mixture of the rows, with these ``weights``.
        """
        low, high = self._bracket(units)
        low_excess = self._count_cdf(low, units, weights) - level
        high_excess = self._count_cdf(high, units, weights) - level
        at_zero = low_excess >= 0
        at_one = (high_excess <= 0) & self.bounded

        for _ in range(RATE_QUANTILE_BISECTIONS):
            middle = (low + high) / 2
            excess = self._count_cdf(middle, units, weights) - level
            too_low = excess < 0
            low = np.where(too_low, middle, low)
            low_excess = np.where(too_low, excess, low_excess)
            high = np.where(too_low, high, middle)
            high_excess = np.where(too_low, high_excess, excess)
        fraction = low_excess / np.minimum(low_excess - high_excess, -1e-300)
        t = low + (high - low) * np.clip(fraction, 0, 1)

        shape = (units + 1) * special.expit(t) if self.bounded else units * np.exp(t)
        quantile = np.where(at_one, 1.0, (shape - 0.5) / units)
        return np.where(at_zero, 0.0, quantile)

"""Direct estimates, and what else an area's own sample says about the design."""

from dataclasses import dataclass

import numpy as np

from .._checks import warn
from .._typing import Array
from ..exceptions import SamplingWarning


@dataclass(frozen=True)
class DirectEstimates:
    """Each sampled area's size, plain mean and direct estimate.

    With inclusion probabilities, ``variance`` includes the finite population
    correction and ``size`` estimates N. Without them ``size`` is infinite.
    """

    n: Array
    mean: Array
    estimate: Array
    variance: Array
    size: Array


def direct(y: Array, codes: Array, count: int, pi: Array | None) -> DirectEstimates:
    """Return Hajek means, with Hajek's (1964) variance for fixed-size designs."""

    def total(values: Array) -> Array:
        return np.bincount(codes, values, count)

    n = np.bincount(codes, minlength=count)
    mean = total(y) / n
    if pi is None:
        estimate, size = mean, np.full(count, np.inf)
        spread = total((y - mean[codes]) ** 2) / n**2
    else:
        size, unsure = total(1 / pi), np.maximum(1 - pi, 0)
        estimate = total(y / pi) / size
        scores = (y - estimate[codes]) / (pi * size[codes])
        centre = total(unsure * scores) / np.maximum(total(unsure), 1e-300)
        spread = total(unsure * (scores - centre[codes]) ** 2)
        # One unit that was not sure to be drawn says nothing of the variance.
        spread[total(unsure > 0) == 1] = np.nan
    variance = np.where(n > 1, spread * n / np.maximum(n - 1, 1), np.nan)
    return DirectEstimates(n, mean, estimate, variance, size)


# Direct estimates, their variances, and those variances pooled over the areas.
Comparison = tuple[Array, Array, Array]


def unit_variance(direct: DirectEstimates, level: Array | float = 1.0) -> Array:
    """Pool the direct variances, as those of a single unit relative to ``level``.

    Small areas are often more alike within, so a gamma regression fits a power of n,
    whose prior has a standard deviation of 0.5.
    """
    from scipy.optimize import minimize_scalar

    factor = (1 - direct.n / direct.size) / direct.n * level**2
    known = np.isfinite(direct.variance) & (factor > 1e-9 * level**2)
    unit, n = direct.variance[known] / factor[known], direct.n[known]
    if not unit.any():
        return np.full(len(known), 0.0 if known.any() else np.nan)

    def mean(power: float) -> float:
        return np.average(unit / n**power, weights=n - 1)

    def deviance(power: float) -> float:
        return (n - 1) @ np.log(mean(power) * n**power) + (power / 0.5) ** 2

    power = minimize_scalar(deviance, bounds=(-2, 2), options={"xatol": 1e-9}).x
    return mean(power) * direct.n**power


def warn_rates(low: float, high: float) -> None:
    """Warn if areas' sampling rates differ more than twofold."""
    if high > 2 * low:
        warn(
            "Sampling rates differ more than twofold between areas, so one curve in "
            "raw pi cannot suit them all. Give each area's n / N as rate=, as in "
            "pi_spline(pi, rate=rate).",
            SamplingWarning,
        )


def check_estimated_rates(pi: Array, codes: Array, areas: DirectEstimates) -> None:
    """Warn if the sample alone shows, beyond its noise, that the rates differ."""
    rate = areas.n / areas.size
    relative = rate[codes] / pi - 1
    noise = np.sqrt(relative @ relative / max(len(pi) - len(rate), 1) / areas.n)
    margin = np.exp((1 + np.sqrt(2 * np.log(len(rate)))) * noise)
    warn_rates((rate * margin).min(), (rate / margin).max())

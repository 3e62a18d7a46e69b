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


def unit_variance(direct: DirectEstimates, level: Array | float = 1.0) -> float:
    """Pool the direct variances of all the sampled areas, as that of a single unit.

    The units' spread is taken relative to their area's ``level``.
    """
    n = direct.n
    factor = (1 - n / direct.size) / n
    known = np.isfinite(direct.variance) & (factor > 1e-9)
    if not known.any():
        return np.nan
    total = (n - 1)[known] @ (direct.variance[known] / factor[known])
    return float(total / ((n - 1) * level**2)[known].sum())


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

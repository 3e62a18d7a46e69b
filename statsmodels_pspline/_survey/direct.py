"""Direct estimates, and what else an area's own sample says about the design."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._checks import warn
from .._design.data.codes import distinct_rows
from .._design.data.sample import Sample
from .._design.data.subgroups import Subgroups
from .._engine.control import VARIANCE_POWER_TOL
from .._engine.errors.sampling import Sampling, Stage
from .._typing import Array
from ..exceptions import SamplingWarning
from .variance import AreaRows, weighted_means

# The prior's standard deviation for the power of n in the pooled unit variance.
POWER_PRIOR_SD = 0.5

# The largest size that this power may have.
MAX_POWER = 2

# The factor by which areas' sampling rates may differ, for one curve in raw pi.
MAX_RATE_RATIO = 2


@dataclass(frozen=True)
class DirectEstimates:
    """Each sampled area's size, plain mean and direct estimate.

    With inclusion probabilities, ``variance`` includes the finite population
    correction and ``size`` estimates N. Without them ``size`` is infinite, and the
    correction waits for N, unless the variance is ``final`` as a design gave it.
    """

    n: Array
    mean: Array
    estimate: Array
    variance: Array
    size: Array
    final: bool = False


def _hajek_variance(
    scores: Array, codes: Array, count: int, area: Array, fpc: Array
) -> Array:
    """Return Hajek's (1964) variance of each domain's total of ``scores``.

    Each ``area`` has a sample of fixed size. ``codes`` put the rows in ``count``
    domains, and ``fpc`` is each row's 1 - pi.
    """
    # Where the domains are the areas, the second key is constant, and spares hashing.
    keys, cell = distinct_rows([area, codes - area])
    domain = keys.sum(axis=1)
    stratum = keys[:, 0]

    n = np.bincount(area)[stratum]
    total_fpc = np.bincount(area, fpc)[stratum]
    several = np.bincount(area, fpc > 0)[stratum] > 1
    centre = np.bincount(cell, fpc * scores) / np.where(several, total_fpc, np.inf)
    squares = np.bincount(cell, fpc * (scores - centre[cell]) ** 2)
    # The area's rows outside the domain have a score of zero.
    squares += np.maximum(total_fpc - np.bincount(cell, fpc), 0) * centre**2
    return np.bincount(domain, squares * n / np.maximum(n - 1, 1), count)


def _subgroups_as_clusters(sample: Sample, pi: Array | None) -> Sampling:
    """Return the design that draws each area's subgroups as PSUs, with replacement."""
    subgroups, unit = Subgroups.of(sample)
    drawn = np.bincount(subgroups.area)
    stage = Stage(
        unit=unit,
        stratum=subgroups.area,
        sample_sizes=drawn,
        fpc=np.ones(len(drawn)),
        earlier_fraction=np.ones(len(drawn)),
    )
    weights = np.ones(len(unit)) if pi is None else 1 / pi
    return Sampling(weights=weights, stages=(stage,), lonely="adjust")


@dataclass(frozen=True)
class DirectEstimator:
    """Estimates the means of ``count`` domains, which ``codes`` give the rows.

    A row of code -1 is in none. ``factors`` weigh the rows in the means themselves.
    Without a ``sampling``, each ``area`` has its own sample of fixed size.
    """

    codes: Array
    count: int
    area: Array
    pi: Array | None = None
    sampling: Sampling | None = None
    factors: Array | None = None

    @classmethod
    def of(cls, sample: Sample, rates: Array | None = None) -> DirectEstimator:
        """Return the estimator of a sample's area means.

        If the sample has no pi, the areas' sampling ``rates`` can stand for it.
        """
        area = sample.groups.values
        pi = None
        if sample.design.pi is not None:
            pi = sample.values[sample.design.pi]
        elif rates is not None:
            pi = rates[area]

        sampling = sample.sampling
        if sampling is None and sample.arguments.subgroups is not None:
            sampling = _subgroups_as_clusters(sample, pi)
        return cls(
            codes=area,
            count=len(sample.groups.ids),
            area=area,
            pi=pi,
            sampling=sampling,
        )

    @property
    def weights(self) -> Array:
        """Each row's weight in a direct estimate."""
        if self.sampling is not None:
            weights = self.sampling.weights
        elif self.pi is not None:
            weights = 1 / self.pi
        else:
            weights = np.ones(len(self.codes))
        return weights if self.factors is None else weights * self.factors

    def _total(self, values: Array | None = None) -> Array:
        """Sum the rows' values by domain, or without values count the rows."""
        return np.bincount(self.codes + 1, values, self.count + 1)[1:]

    def _mean(self, y: Array, weights: Array | None, empty: float) -> Array:
        """Return each domain's weighted mean, or ``empty`` if it has no weight."""
        size = self._total(weights)
        total = self._total(y if weights is None else y * weights)
        return np.where(size > 0, total / np.where(size > 0, size, 1), empty)

    def means(self, y: Array) -> DirectEstimates:
        """Return the domains' direct estimates without their variances."""
        return DirectEstimates(
            n=self._total(),
            mean=self._mean(y, self.factors, empty=0.0),
            estimate=self._mean(y, self.weights, empty=np.nan),
            variance=np.full(self.count, np.nan),
            size=np.full(self.count, np.inf),
        )

    @cached_property
    def _counted(self) -> Array:
        """Whether each row is in a domain and has a positive weight."""
        return (self.codes >= 0) & (self.weights > 0)

    def __call__(self, y: Array) -> DirectEstimates:
        """Return the domains' direct estimates of the mean of y, with variances."""
        direct = self.means(y)
        weights = self.weights
        counted = self._counted
        codes = self.codes[counted]
        if self.sampling is not None:
            rows = AreaRows(area=codes, count=self.count)
            sampling = self.sampling if counted.all() else self.sampling.taken(counted)
            means = weighted_means(rows, y[counted], weights[counted], sampling)
            return replace(direct, variance=means.sampling_error.variance, final=True)

        scores = np.zeros(len(y))
        errors = y[counted] - direct.estimate[codes]
        scores[counted] = weights[counted] * errors / self._total(weights)[codes]
        fpc = np.ones(len(y)) if self.pi is None else np.maximum(1 - self.pi, 0)
        # The first domain holds the rows that are in none.
        variance = _hajek_variance(
            scores, self.codes + 1, self.count + 1, self.area, fpc
        )[1:]

        # One unit that was not sure to be drawn says nothing of the variance.
        estimable = (self._total(counted) > 1) & (self._total(counted & (fpc > 0)) != 1)
        size = direct.size if self.pi is None else self._total(1 / self.pi)
        return replace(
            direct, variance=np.where(estimable, variance, np.nan), size=size
        )


# Direct estimates, their variances, and those variances pooled over the areas.
Comparison = tuple[Array, Array, Array]


def unit_variance(direct: DirectEstimates, level: Array | float = 1.0) -> Array:
    """Return a single unit's variance in each area, pooled from the direct variances.

    It is relative to the square of ``level``. Small areas are often more alike within,
    so a gamma regression fits it as ``c * n ** power``, with a normal prior on the
    power.
    """
    from scipy.optimize import minimize_scalar

    with np.errstate(divide="ignore", invalid="ignore"):  # a domain may have no rows
        factor = (1 - direct.n / direct.size) / direct.n * level**2
    known = np.isfinite(direct.variance) & (factor > 1e-9 * level**2)
    unit = direct.variance[known] / factor[known]
    n = direct.n[known]
    if not unit.any():
        return np.full(len(known), 0.0 if known.any() else np.nan)

    sizes, size_code = np.unique(1.0 * n, return_inverse=True)
    df = np.bincount(size_code, n - 1)
    totals = np.bincount(size_code, (n - 1) * unit)

    def multiplier(power: float) -> float:
        return float(totals @ sizes**-power / df.sum())

    def penalized_deviance(power: float) -> float:
        deviance = float(df @ np.log(multiplier(power) * sizes**power))
        return deviance + (power / POWER_PRIOR_SD) ** 2

    power = minimize_scalar(
        penalized_deviance,
        bounds=(-MAX_POWER, MAX_POWER),
        options={"xatol": VARIANCE_POWER_TOL},
    ).x
    return multiplier(power) * np.maximum(direct.n, 1) ** power


def warn_rates(low: float, high: float) -> None:
    """Warn if areas' sampling rates differ more than twofold."""
    if high > MAX_RATE_RATIO * low:
        warn(
            "Sampling rates differ more than twofold between areas, so one curve in "
            "raw pi cannot suit them all. Give each area's n / N as rate=, as in "
            "pi_spline(pi, rate=rate).",
            SamplingWarning,
        )


def check_estimated_rates(pi: Array, codes: Array) -> None:
    """Warn if the sample alone shows, beyond its noise, that areas' rates differ."""
    n = np.bincount(codes)
    rate = n / np.bincount(codes, 1 / pi)
    relative = rate[codes] / pi - 1
    noise = np.sqrt(relative @ relative / max(len(pi) - len(rate), 1) / n)
    # The second term is about the largest of that many standard normals.
    margin = np.exp((1 + np.sqrt(2 * np.log(len(rate)))) * noise)
    warn_rates((rate * margin).min(), (rate / margin).max())

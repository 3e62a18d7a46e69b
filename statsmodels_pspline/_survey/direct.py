"""Direct estimates, and what else an area's own sample says about the design."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._checks import warn
from .._design.data.columns import distinct_rows
from .._design.data.sample import Sample
from .._design.data.subgroups import Subgroups
from .._engine.errors.sampling import Sampling, Stage
from .._typing import Array
from ..exceptions import SamplingWarning
from .variance import AreaRows, weighted_means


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


def _hajek(
    scores: Array, codes: Array, count: int, area: Array, unsure: Array
) -> Array:
    """Return Hajek's (1964) variance for a sample of fixed size in each area."""
    # Where the domains are the areas, the second key is constant, and spares hashing.
    keys, cell = distinct_rows([area, codes - area])
    domain, stratum = keys.sum(axis=1), keys[:, 0]
    n, whole = np.bincount(area)[stratum], np.bincount(area, unsure)[stratum]
    several = np.bincount(area, unsure > 0)[stratum] > 1
    centre = np.bincount(cell, unsure * scores) / np.where(several, whole, np.inf)
    squares = np.bincount(cell, unsure * (scores - centre[cell]) ** 2)
    squares += np.maximum(whole - np.bincount(cell, unsure), 0) * centre**2
    return np.bincount(domain, squares * n / np.maximum(n - 1, 1), count)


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
        """Return that of the areas; their sampling ``rates`` can stand for pi."""
        side, at, sampling = sample.groups, sample.design.pi, sample.sampling
        pi = None if rates is None else rates[side.values]
        pi = pi if at is None else sample.values[at]
        if sampling is None and sample.arguments.subgroups is not None:
            subgroups, unit = Subgroups.of(sample)
            drawn = np.bincount(subgroups.area)
            stage = Stage(unit, subgroups.area, drawn, *np.ones((2, len(drawn))))
            weights = np.ones(len(unit)) if pi is None else 1 / pi
            sampling = Sampling(weights, (stage,), "adjust")
        return cls(side.values, len(side.ids), side.values, pi, sampling)

    @property
    def weights(self) -> Array:
        """Each row's weight in a direct estimate."""
        own = np.ones(len(self.codes)) if self.pi is None else 1 / self.pi
        own = own if self.sampling is None else self.sampling.weights
        return own if self.factors is None else own * self.factors

    def _total(self, values: Array | None = None) -> Array:
        return np.bincount(self.codes + 1, values, self.count + 1)[1:]

    def _mean(self, y: Array, weights: Array | None, empty: float) -> Array:
        total = self._total(weights)
        found = self._total(y if weights is None else y * weights)
        return np.where(total > 0, found / np.where(total > 0, total, 1), empty)

    def means(self, y: Array) -> DirectEstimates:
        """Return the estimates without their variances."""
        means = self._mean(y, self.factors, 0.0), self._mean(y, self.weights, np.nan)
        unknown = np.full(self.count, np.nan), np.full(self.count, np.inf)
        return DirectEstimates(self._total(), *means, *unknown)

    @cached_property
    def _counted(self) -> Array:
        return (self.codes >= 0) & (self.weights > 0)

    def __call__(self, y: Array) -> DirectEstimates:
        found, weights, counted = self.means(y), self.weights, self._counted
        if self.sampling is not None:
            rows = AreaRows(self.codes[counted], self.count)
            sampling = self.sampling if counted.all() else self.sampling.taken(counted)
            means = weighted_means(rows, y[counted], weights[counted], sampling)
            return replace(found, variance=means.spread.variance, final=True)
        scores, codes = np.zeros(len(y)), self.codes[counted]
        errors = y[counted] - found.estimate[codes]
        scores[counted] = weights[counted] * errors / self._total(weights)[codes]
        unsure = np.ones(len(y)) if self.pi is None else np.maximum(1 - self.pi, 0)
        variance = _hajek(scores, self.codes + 1, self.count + 1, self.area, unsure)[1:]
        # One unit that was not sure to be drawn says nothing of the variance.
        shown = (self._total(counted) > 1) & (self._total(counted & (unsure > 0)) != 1)
        size = found.size if self.pi is None else self._total(1 / self.pi)
        return replace(found, variance=np.where(shown, variance, np.nan), size=size)


# Direct estimates, their variances, and those variances pooled over the areas.
Comparison = tuple[Array, Array, Array]


def unit_variance(direct: DirectEstimates, level: Array | float = 1.0) -> Array:
    """Pool the direct variances, as those of a single unit relative to ``level``.

    Small areas are often more alike within, so a gamma regression fits a power of n,
    whose prior has a standard deviation of 0.5.
    """
    from scipy.optimize import minimize_scalar

    with np.errstate(divide="ignore", invalid="ignore"):  # a domain may have no rows
        factor = (1 - direct.n / direct.size) / direct.n * level**2
    known = np.isfinite(direct.variance) & (factor > 1e-9 * level**2)
    unit, n = direct.variance[known] / factor[known], direct.n[known]
    if not unit.any():
        return np.full(len(known), 0.0 if known.any() else np.nan)

    sizes, which = np.unique(1.0 * n, return_inverse=True)
    df, totals = (np.bincount(which, own) for own in (n - 1, (n - 1) * unit))

    def mean(power: float) -> float:
        return float(totals @ sizes**-power / df.sum())

    def deviance(power: float) -> float:
        return float(df @ np.log(mean(power) * sizes**power)) + (power / 0.5) ** 2

    power = minimize_scalar(deviance, bounds=(-2, 2), options={"xatol": 1e-9}).x
    return mean(power) * np.maximum(direct.n, 1) ** power


def warn_rates(low: float, high: float) -> None:
    """Warn if areas' sampling rates differ more than twofold."""
    if high > 2 * low:
        warn(
            "Sampling rates differ more than twofold between areas, so one curve in "
            "raw pi cannot suit them all. Give each area's n / N as rate=, as in "
            "pi_spline(pi, rate=rate).",
            SamplingWarning,
        )


def check_estimated_rates(pi: Array, codes: Array) -> None:
    """Warn if the sample alone shows, beyond its noise, that the rates differ."""
    n = np.bincount(codes)
    rate = n / np.bincount(codes, 1 / pi)
    relative = rate[codes] / pi - 1
    noise = np.sqrt(relative @ relative / max(len(pi) - len(rate), 1) / n)
    margin = np.exp((1 + np.sqrt(2 * np.log(len(rate)))) * noise)
    warn_rates((rate * margin).min(), (rate / margin).max())

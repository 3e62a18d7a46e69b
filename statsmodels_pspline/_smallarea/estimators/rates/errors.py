"""The distribution of the non-sampled units' mean, given the sample."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...._engine.core.fit import Refit
from ...._engine.irls.reweighting import Reweighted
from ...._typing import Array
from ...predictor import AreaPredictor
from ...uncertainty.analytic_mse import Estimated, further_errors, squares
from ...uncertainty.targets import EffectErrors
from ..additive import NonSampled
from ..distribution import unit_distribution
from .skewed import Rates
from .units import Rate


def refit_of(state: Reweighted, shift: Array) -> Refit:
    """Return a solution's estimates, without ``shift``."""
    fit, data = state.fit, state.problem.data
    estimates = fit.coef + state.problem.shift - shift, fit.effects, fit.psi, 1.0
    return Refit(*estimates, fit.converged, given=data.random.conditional(fit.psi))


@dataclass(frozen=True)
class Posterior:
    """The effects given the sample: at the ``likely`` variances, with their shares."""

    found: Estimated
    likely: list[tuple[float, Reweighted]]


@dataclass(frozen=True)
class Prospects:
    """At each likely variance: the other units' expected part in the means, and the
    variance of that. ``noise`` is what their own outcomes add.
    """

    shares: Array
    expected: Array
    variance: Array
    noise: Array

    def mse(self, estimate: Array) -> Array:
        missed = self.variance + (self.expected - estimate) ** 2
        return self.shares @ missed + self.noise

    def limits(self, bounded: bool, share: Array, alpha: float) -> Array:
        """Return the part's limits, where the other units have that ``share``."""
        share = np.where(share > 0, share, np.inf)
        mean, variance = self.expected / share, self.variance / share**2
        # The number of equal units whose outcomes would add as much.
        unit = self.shares @ (mean * (1 - mean) - variance if bounded else mean)
        units = np.maximum(unit, 1e-12) / np.maximum(self.noise / share**2, 1e-24)
        rates = Rates.matching(bounded, mean, variance)
        ends = (
            rates.quantile(p, units, self.shares) for p in (alpha / 2, 1 - alpha / 2)
        )
        return np.column_stack([end * np.nan_to_num(share, posinf=0) for end in ends])


@dataclass(frozen=True)
class NonSampledRates(NonSampled):
    def _bend(self, rate: Rate, part: Array, linear: Array) -> Array:
        """Return what the link's curvature adds to the pieces' linear variances."""
        size = self.population.pieces.rest * self.population.share
        size = np.where(size > 0, size, 1.0)
        rates = Rates.matching(rate.bounded, part / size, linear / size**2, linear=True)
        _, whole, own = rates.moments()
        return (whole - own) * size**2

    def _given(
        self, rate: Rate, predictor: AreaPredictor, state: Reweighted, found: Estimated
    ) -> tuple[Array, Array, Array]:
        population, fit = self.population, refit_of(state, predictor.shift)
        law = unit_distribution(predictor, fit, predictor.shift, None)
        mean, spread = self.cells.normal(law := law.of_areas(population.sampled))
        sd = np.sqrt(spread + law.variances[:, None])
        each = replace(rate, threshold=self.cells.line).averaged(
            mean + law.offsets[:, None], sd
        )
        expected, slope, noise = (law.shares @ values for values in each)
        noise += law.shares @ (each[0] - expected) ** 2
        targets, part = self._targets(slope, predictor), self._parts(expected)
        errors = EffectErrors(state.problem.data, fit.psi)
        a, own = errors.of(replace(targets, row=None))
        clumped = targets.clumping * errors.given.variance[-1]
        bend = self._bend(rate, part, own - clumped + squares(a, state.fit.root))
        if np.any(clumped):
            share = np.maximum(population.concentration, 1e-300)
            bend += share * self._bend(rate, part, clumped / share)
        a, central = targets.total(a), EffectErrors(found.problem.data, found.fit.psi)
        variance = targets.total(own + bend) + squares(a, state.fit.root)
        variance += further_errors(central.of(targets)[0], central.state, found)
        if predictor.mixture is not None:
            variance += (self._share(slope) * predictor.mixture.error) ** 2
        return population.total(part), variance, self._independent(noise)

    def prospects(
        self, rate: Rate, predictor: AreaPredictor, posterior: Posterior
    ) -> Prospects:
        shares = np.array([share for share, _ in posterior.likely])
        each = [
            self._given(rate, predictor, s, posterior.found)
            for _, s in posterior.likely
        ]
        expected, variance, noise = np.transpose(each, (1, 0, 2))
        return Prospects(shares, expected, np.maximum(variance, 0), shares @ noise)

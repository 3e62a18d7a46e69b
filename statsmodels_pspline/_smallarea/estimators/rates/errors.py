"""The distribution of the non-sampled units' part of a rate, given the sample."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...._engine.core.fit import Refit
from ...._engine.irls.reweighting import Reweighted
from ...._typing import Array
from ...predictor import AreaPredictor
from ...uncertainty.analytic_mse import (
    MseInputs,
    row_variances,
    smoothing_and_weighting_mse,
)
from ...uncertainty.targets import EffectErrors
from ..additive import NonSampled
from .rate_distribution import RateDistribution
from .units import Rate, link_distribution


def refit_of(state: Reweighted, preliminary_coef: Array) -> Refit:
    """Return a GLMM's estimates, less the preliminary coefficients."""
    fit = state.fit
    return Refit(
        coef=fit.coef + state.problem.preliminary_coef - preliminary_coef,
        effects=fit.effects,
        psi=fit.psi,
        scale=1.0,
        converged=fit.converged,
        conditional=state.problem.data.random.conditional_variances(fit.psi),
    )


@dataclass(frozen=True)
class Posterior:
    """A GLMM's effects given the sample.

    Attributes
    ----------
    estimated : Estimated
        The fit at the estimated variances.
    nodes : list
        For each posterior node of the variances, its weight and the solution there.
    """

    estimated: MseInputs
    nodes: list[tuple[float, Reweighted]]


@dataclass(frozen=True, kw_only=True)
class PredictiveMoments:
    """The moments of the non-sampled units' part in each domain's rate.

    Attributes
    ----------
    node_weights : array
        Those of the variances' posterior nodes.
    expected, variance : arrays
        A row for each node: the mean and variance of the part's expected value.
    noise : array
        The variance that the units' own outcomes add.
    """

    node_weights: Array
    expected: Array
    variance: Array
    noise: Array

    def mse(self, estimate: Array) -> Array:
        """Return the mean squared error of an estimate of the part."""
        by_node = self.variance + (self.expected - estimate) ** 2
        return self.node_weights @ by_node + self.noise

    def limits(self, bounded: bool, share: Array, alpha: float) -> tuple[Array, Array]:
        """Return the part's limits, where the non-sampled units have that ``share``.

        They are quantiles of a binomial or Poisson count, whose rate is normal on the
        logit scale if ``bounded``, and else on the log scale.
        """
        divisor = np.where(share > 0, share, np.inf)
        mean = self.expected / divisor
        variance = self.variance / divisor**2

        # The number of equal units whose outcomes would add as much noise.
        by_node = mean * (1 - mean) - variance if bounded else mean
        unit_variance = np.maximum(self.node_weights @ by_node, 1e-12)
        units = unit_variance / np.maximum(self.noise / divisor**2, 1e-24)

        rates = RateDistribution.matching(bounded, mean, variance)
        lower = rates.quantile(alpha / 2, units, self.node_weights)
        upper = rates.quantile(1 - alpha / 2, units, self.node_weights)
        share = np.where(share > 0, share, 0.0)
        return lower * share, upper * share


def curvature_variance(
    rate: Rate, part: Array, linear_variance: Array, share: Array
) -> Array:
    """Return what the link's curvature adds to a rate's linearized variance.

    The ``part`` is ``share`` times a rate that is taken to be normal on the logit or
    the log scale.
    """
    share = np.where(share > 0, share, 1.0)
    rates = RateDistribution.matching(
        rate.bounded, part / share, linear_variance / share**2, linear=True
    )
    _, exact, linearized = rates.moments()
    return (exact - linearized) * share**2


def _cell_moments(
    nonsampled: NonSampled, rate: Rate, predictor: AreaPredictor, fit: Refit
) -> tuple[Array, Array, Array]:
    """Return each cell's expected outcome under a GLMM's fit, its slope and its noise.

    The slope is in the linear predictor. The noise is the variance of one unit's own
    outcome, with that of any unknown pi.
    """
    position = nonsampled.population.sample_position
    distribution = link_distribution(predictor, fit).for_areas(position)
    mean, variance = nonsampled.cells.normal(distribution)
    centres, sd = distribution.by_bin(mean, variance)
    bin_expected, bin_slope, bin_noise = rate.averaged(centres, sd)

    weights = distribution.bin_weights
    expected = weights @ bin_expected
    noise = weights @ bin_noise + weights @ (bin_expected - expected) ** 2
    return expected, weights @ bin_slope, noise


def _moments_at_node(
    nonsampled: NonSampled,
    rate: Rate,
    predictor: AreaPredictor,
    node: Reweighted,
    estimated: MseInputs,
) -> tuple[Array, Array, Array]:
    """Return the non-sampled part of each rate, given one value of a GLMM's variances.

    The results are its expected value; the variance of that, from the errors in the
    effects, the coefficients and the smoothing; and the noise of the units' outcomes.
    """
    population = nonsampled.population
    fit = refit_of(node, predictor.model.preliminary_coef)
    expected, slope, noise = _cell_moments(nonsampled, rate, predictor, fit)
    part = nonsampled.area_domain_parts(expected)
    targets = nonsampled.targets(slope, predictor)

    # The link bends each area-domain's error, so those are found one by one.
    errors = EffectErrors(node.problem.data, fit.psi)
    a, effect_variance = errors.of(replace(targets, domain=None))
    new_subgroups = targets.nonsampled_cluster_squares * errors.conditional.variance[-1]
    shared = effect_variance - new_subgroups + row_variances(a, node.fit.root)
    share = population.area_domains.nonsampled_weight * population.unit_share
    curvature = curvature_variance(rate, part, shared, share)
    if np.any(new_subgroups):  # each of those has its own error, and is bent alone
        concentration = np.maximum(population.concentration, 1e-300)
        curvature += concentration * curvature_variance(
            rate, part, new_subgroups / concentration, share
        )

    variance = targets.total(effect_variance + curvature)
    variance = variance + row_variances(targets.total(a), node.fit.root)
    central = EffectErrors(estimated.problem.data, estimated.fit.psi)
    variance += smoothing_and_weighting_mse(
        central.of(targets)[0], central.state, estimated
    )
    if predictor.pi.is_unknown:
        variance += (nonsampled.domain_parts(slope) * predictor.pi.error) ** 2
    return population.total(part), variance, nonsampled.independent_variance(noise)


def predictive_moments(
    nonsampled: NonSampled, rate: Rate, predictor: AreaPredictor, posterior: Posterior
) -> PredictiveMoments:
    """Return the moments of each rate's non-sampled part, at each posterior node."""
    weights = np.array([weight for weight, _ in posterior.nodes])
    by_node = [
        _moments_at_node(nonsampled, rate, predictor, node, posterior.estimated)
        for _, node in posterior.nodes
    ]
    expected, variance, noise = np.transpose(by_node, (1, 0, 2))
    return PredictiveMoments(
        node_weights=weights,
        expected=expected,
        variance=np.maximum(variance, 0),
        noise=weights @ noise,
    )

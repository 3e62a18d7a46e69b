"""The non-sampled units' part of an indicator that is a mean over units."""

from dataclasses import dataclass

import numpy as np

from ..._engine.numerics.linalg import sum_by_code
from ..._typing import Array
from ..population.cells import Cells
from ..population.domains import Population
from ..predictor import AreaPredictor
from ..uncertainty.targets import Loadings, Targets
from .distribution import AdditiveIndicator, UnitDistribution

_DIFFERENCE_STEP = 1e-3  # of numerical derivatives, in the errors' standard deviations


def _slope(
    indicator: AdditiveIndicator,
    distribution: UnitDistribution,
    mean: Array,
    variance: Array,
) -> Array:
    """Return the derivative of a unit's expected indicator in its normal's mean."""
    step = _DIFFERENCE_STEP * distribution.scale**0.5
    below = distribution.mean(indicator, mean - step, variance)
    above = distribution.mean(indicator, mean + step, variance)
    return (above - below) / (2 * step)


@dataclass(frozen=True, kw_only=True)
class NonSampled:
    """A population's non-sampled units, as the frame's cells less the sample's.

    An indicator that is passed to a method must be at the cells' poverty lines.
    """

    cells: Cells
    population: Population

    def _sum_by_area_domain(self, values: Array) -> Array:
        """Sum a value for each cell within each area-domain."""
        count = len(self.population.area_domains)
        return np.bincount(self.cells.area_domain, values, count)

    def area_domain_parts(self, values: Array) -> Array:
        """Return what each area-domain adds to its domain's mean of a unit's value."""
        sums = self._sum_by_area_domain(self.cells.weight * values)
        return sums * self.population.unit_share

    def domain_parts(self, values: Array) -> Array:
        """Return what the non-sampled units add to each domain's mean of a value."""
        return self.population.total(self.area_domain_parts(values))

    def independent_variance(self, variances: Array, drawn: bool = False) -> Array:
        """Return the variance that the units' independent errors give each mean.

        If those errors are ``drawn`` elsewhere, only the variance of any
        sample-complement correction is left.
        """
        population = self.population
        sums = np.maximum(self._sum_by_area_domain(self.cells.squares * variances), 0)
        sums *= population.complement_noise + (0 if drawn else 1)
        return population.total(sums * population.unit_share**2)

    def predict(
        self, indicator: AdditiveIndicator, distribution: UnitDistribution
    ) -> tuple[Array, Array]:
        """Return the expected part of each mean, and its share in a benchmark's gap."""
        mean, variance = self.cells.normal(distribution)
        expected = distribution.mean(indicator, mean, variance)
        movable = self.domain_parts(
            indicator.benchmark_weight(expected, distribution.transform)
        )
        return self.domain_parts(expected), np.maximum(movable, 0)

    def draw(
        self,
        indicator: AdditiveIndicator,
        distribution: UnitDistribution,
        rng: np.random.Generator,
        noise: Array | None = None,
    ) -> Array:
        """Draw the part of each mean at known effects, as a normal with its moments.

        ``noise`` is that of the units' own errors, if those are drawn already.
        """
        population = self.population
        mean, variance = self.cells.normal(distribution)
        expected, unit_variance = distribution.moments(indicator, mean, variance)

        new_subgroup_variance = distribution.subgroups.variance[-1]
        shared_variance = np.zeros(1)
        if new_subgroup_variance:  # units of a subgroup without a sample move together
            in_new_subgroup = self.cells.subgroup < 0
            slope = _slope(indicator, distribution, mean, variance) * in_new_subgroup
            if indicator.counts_effects:
                unit_variance = unit_variance - new_subgroup_variance * slope**2
            loadings = population.concentration * self.area_domain_parts(slope) ** 2
            shared_variance = new_subgroup_variance * population.total(loadings)

        independent = self.independent_variance(unit_variance, drawn=noise is not None)
        part = self.domain_parts(expected)
        if noise is not None:
            part = part + noise
        sd = np.sqrt(independent + shared_variance)
        return part + sd * rng.standard_normal(len(part))

    def targets(self, slope: Array, predictor: AreaPredictor) -> Targets:
        """Return the linear part of the means, where the cells have these slopes."""
        cells = self.cells
        count = len(self.population.area_domains)
        weights = cells.weight * slope
        a = sum_by_code(cells.area_domain, cells.a, count, weights)
        z = sum_by_code(cells.area_domain, cells.z, count, weights)
        if predictor.pi.is_unknown:
            a += np.outer(z[:, 0], predictor.pi.mean_columns(predictor.model))

        sampled = cells.subgroup >= 0
        subgroups = Loadings.summed(
            cells.area_domain[sampled], cells.subgroup[sampled], weights[sampled]
        )
        return self.population.targets(a, z, subgroups)

    def linearized(
        self,
        indicator: AdditiveIndicator,
        distribution: UnitDistribution,
        predictor: AreaPredictor,
    ) -> Targets:
        """Return the means' linear part about the predictions."""
        mean, variance = self.cells.normal(distribution)
        return self.targets(_slope(indicator, distribution, mean, variance), predictor)

    def analytic_mse(
        self,
        indicator: AdditiveIndicator,
        distribution: UnitDistribution,
        predictor: AreaPredictor,
    ) -> Array:
        """Return the means' MSEs, by expanding to second order about the predictions.

        The linear term has the MSE of a linear mean. The quadratic one is in the
        area effect, and also carries the error in the estimated scale.
        """
        cells = self.cells
        mean, variance = cells.normal(distribution)
        expected, unit_variance = distribution.moments(indicator, mean, variance)
        slope = _slope(indicator, distribution, mean, variance)

        # By the heat equation, this is half the second derivative in the mean.
        step = (_DIFFERENCE_STEP * distribution.scale**0.5) ** 2
        widened = distribution.mean(indicator, mean, variance + step)
        curvature = (widened - expected) / step
        quadratic = curvature * distribution.area_effect_variance(
            cells.z, cells.area, cells.subgroup
        )

        # What the effects explain of a unit's variance is not independent noise.
        effect_variance = variance - cells.excess_variance(distribution)
        unit_variance -= slope**2 * effect_variance + 2 * quadratic**2
        noise = self.independent_variance(unit_variance) / distribution.scale

        mse = 2 * self.population.total(self.area_domain_parts(quadratic) ** 2)

        # The errors in the estimated scale, and in any model of unequal variances.
        df = max(predictor.model.data.nobs - len(predictor.areas.ids), 1)
        log_variance_slope = curvature * cells.relative_variance * distribution.scale
        mse += 2 * self.domain_parts(log_variance_slope) ** 2 / df
        mse += sum(
            self.domain_parts(log_variance_slope * loading) ** 2
            for loading in cells.variance_loadings.T
        )

        if predictor.pi.is_unknown:
            mse += (self.domain_parts(slope) * predictor.pi.error) ** 2
        return mse + predictor.mse.analytic(self.targets(slope, predictor), noise)

"""The non-sampled units' part of an indicator that is a mean over units."""

from dataclasses import dataclass

import numpy as np

from ..._engine.numerics.linalg import add_by
from ..._typing import Array
from ..population.cells import Cells
from ..population.domains import Population
from ..predictor import AreaPredictor
from ..uncertainty.targets import Loadings, Targets
from .distribution import UnitDistribution
from .indicators import Mean


def _slope(indicator: Mean, law: UnitDistribution, mean: Array, spread: Array) -> Array:
    """Return the derivative of a unit's expected value in its mean."""
    step = 1e-3 * law.scale**0.5
    down, up = (law.moments(indicator, mean + d, spread)[0] for d in (-step, step))
    return (up - down) / (2 * step)


@dataclass(frozen=True)
class NonSampled:
    """The frame's cells less the sample's. Indicators come with the cells' lines."""

    cells: Cells
    population: Population

    def _sum(self, values: Array) -> Array:
        return np.bincount(self.cells.piece, values, len(self.population.pieces.row))

    def _parts(self, values: Array) -> Array:
        """Return each piece's part in the mean of a value per unit."""
        return self._sum(self.cells.count * values) * self.population.share

    def _share(self, values: Array) -> Array:
        return self.population.total(self._parts(values))

    def _independent(self, variances: Array, drawn: bool = False) -> Array:
        """Return the variance that the units' own errors, unless ``drawn``, add."""
        found = np.maximum(self._sum(self.cells.squares * variances), 0)
        found *= self.population.unforeseen + (not drawn)
        return self.population.total(found * self.population.share**2)

    def predict(self, indicator: Mean, law: UnitDistribution) -> tuple[Array, Array]:
        """Return the expected part, and its share in a benchmark's gap."""
        expected = law.moments(indicator, *self.cells.normal(law))[0]
        movable = self._share(indicator.movable(expected, law.transform))
        return self._share(expected), np.maximum(movable, 0)

    def draw(
        self,
        indicator: Mean,
        law: UnitDistribution,
        rng: np.random.Generator,
        noise: Array | None = None,
    ) -> Array:
        """Draw the part at known effects, as a normal with its two moments.

        ``noise`` is that of the units' own errors, if those are drawn already.
        """
        normal, population = self.cells.normal(law), self.population
        expected, variance = law.moments(indicator, *normal)
        others, shared = law.subgroups.variance[-1], np.zeros(1)
        if others:  # units of a subgroup that was not sampled move together
            slope = _slope(indicator, law, *normal) * (self.cells.subgroup < 0)
            clumping = population.concentration * self._parts(slope) ** 2
            variance = variance - others * slope**2 * indicator.counts_effects
            shared = others * population.total(clumping)
        spread = self._independent(variance, noise is not None) + shared
        mean = self._share(expected) + (0.0 if noise is None else noise)
        return mean + np.sqrt(spread) * rng.standard_normal(len(mean))

    def _targets(self, slope: Array, predictor: AreaPredictor) -> Targets:
        """Return the linear part of the means, where the units have these slopes."""
        cells, count = self.cells, len(self.population.pieces.row)
        weights, at = cells.count * slope, cells.subgroup >= 0
        a, z = (add_by(cells.piece, own, count, weights) for own in (cells.a, cells.z))
        if predictor.mixture is not None:
            a += np.outer(z[:, 0], predictor.pooled_pi())
        inside = Loadings.summed(cells.piece[at], cells.subgroup[at], weights[at])
        return self.population.targets(a, z, inside)

    def linear(
        self, indicator: Mean, law: UnitDistribution, predictor: AreaPredictor
    ) -> Targets:
        """Return the means' linear part about the predictions."""
        return self._targets(_slope(indicator, law, *self.cells.normal(law)), predictor)

    def analytic(
        self, indicator: Mean, law: UnitDistribution, predictor: AreaPredictor
    ) -> Array:
        """Return the MSE by expanding about the predictions.

        The linear term has the MSE of a linear mean. The quadratic one is in the
        area effect, and also carries the error in the estimated scale.
        """
        cells, population, step = self.cells, self.population, 1e-3 * law.scale**0.5
        mean, spread = cells.normal(law)
        expected, variance = law.moments(indicator, mean, spread)
        slope = _slope(indicator, law, mean, spread)
        # By the heat equation, this is half the second derivative in the mean.
        bend = (law.moments(indicator, mean, spread + step**2)[0] - expected) / step**2
        unsure = law.area_spread(cells.z, cells.area, cells.subgroup)
        variance -= slope**2 * (spread - cells.excess(law)) + 2 * (bend * unsure) ** 2

        mse = 2 * population.total(self._parts(bend * unsure) ** 2)
        df = max(predictor.data.nobs - len(predictor.areas.ids), 1)
        bend = bend * cells.relative * law.scale
        mse += 2 * self._share(bend) ** 2 / df
        mse += sum(self._share(bend * own) ** 2 for own in cells.loadings.T)
        if predictor.mixture is not None:
            mse += (self._share(slope) * predictor.mixture.error) ** 2
        noise = self._independent(variance) / law.scale
        return mse + predictor.analytic(self._targets(slope, predictor), noise)

"""The non-sampled units' part of an indicator that is a mean over units."""

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from .cells import Cells, UnitDistribution
from .indicators import Mean
from .mse import Targets
from .population import Population
from .predictor import AreaPredictor
from .totals import add_by


@dataclass(frozen=True)
class NonSampled:
    """The frame's cells less the sample's."""

    cells: Cells
    population: Population

    def _share(self, values: Array) -> Array:
        """Sum a value per unit over each area, and divide by N."""
        cells, population = self.cells, self.population
        total = np.bincount(cells.area, cells.count * values, len(population.size))
        return total * population.share

    def predict(self, indicator: Mean, law: UnitDistribution) -> tuple[Array, Array]:
        """Return the expected part, and its share in a benchmark's gap."""
        expected = law.moments(indicator, *self.cells.normal(law))[0]
        movable = self._share(indicator.movable(expected, law.transform))
        return self._share(expected), np.maximum(movable, 0)

    def draw(
        self, indicator: Mean, law: UnitDistribution, rng: np.random.Generator
    ) -> Array:
        """Draw the part at known area effects, as a normal with its two moments."""
        expected, variance = law.moments(indicator, *self.cells.normal(law))
        spread = np.maximum(self._share(variance), 0) / self.population.size
        errors = np.sqrt(spread) * rng.standard_normal(len(spread))
        return self._share(expected) + errors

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
        down, up = (law.moments(indicator, mean + d, spread)[0] for d in (-step, step))
        slope = (up - down) / (2 * step)
        # By the heat equation, this is half the second derivative in the mean.
        bend = (law.moments(indicator, mean, spread + step**2)[0] - expected) / step**2
        unsure = spread - cells.within * law.scale
        variance -= slope**2 * unsure + 2 * (bend * unsure) ** 2

        weights = (cells.count * slope)[:, None]
        scale = population.share[:, None]
        a = add_by(cells.area, weights * cells.a, len(scale)) * scale
        z = add_by(cells.area, weights * cells.z, len(scale)) * scale
        mse = 2 * self._share(bend * unsure) ** 2
        df = max(predictor.data.nobs - len(predictor.fit.effects), 1)
        mse += 2 * (self._share(bend) * law.scale) ** 2 / df
        if predictor.mixture is not None:
            a += np.outer(z[:, 0], predictor.pooled_pi())
            mse += (z[:, 0] * predictor.mixture.error) ** 2
        noise = np.maximum(self._share(variance), 0) / (population.size * law.scale)
        return mse + predictor.analytic(Targets(a, z, population.sampled), noise)

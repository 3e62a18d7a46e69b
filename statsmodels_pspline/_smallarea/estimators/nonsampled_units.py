"""The non-sampled units one by one, for a poverty line that comes from the data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ..population.cells import Cells
from ..population.domains import Population
from .distribution import AdditiveIndicator, UnitDistribution


@dataclass(frozen=True, kw_only=True)
class NonSampledUnits:
    """The units that were not sampled, or evenly spaced ones that stand for them.

    Attributes
    ----------
    cell, weights : arrays
        Each unit's position among the ``cells``, and the weight that it stands for.
    complete : bool
        Whether every non-sampled unit is here.
    """

    cells: Cells
    cell: Array
    weights: Array
    complete: bool

    @classmethod
    def of(cls, cells: Cells, population: Population, most: int) -> NonSampledUnits:
        """Take at ``most`` so many units, evenly spaced along the frame's cells."""
        area_domains = population.area_domains
        share = area_domains.nonsampled_count / area_domains.size.clip(1e-300)
        ends = np.cumsum(cells.units * share[cells.area_domain])

        count = min(round(ends[-1]), most)
        step = ends[-1] / max(count, 1)
        cell = np.searchsorted(ends, (np.arange(count) + 0.5) * step)
        return cls(
            cells=cells,
            cell=cell,
            weights=step * cells.weight[cell] / cells.units[cell],
            complete=count < most,
        )

    def draw(self, distribution: UnitDistribution, rng: np.random.Generator) -> Array:
        """Draw the units' responses, on the scale of the data."""
        cell_mean, cell_variance = self.cells.normal(distribution)
        count = len(self.cell)
        weights = distribution.bin_weights
        pi_bin = rng.choice(len(weights), count, p=weights)

        variance = cell_variance[self.cell] + distribution.bin_variances[pi_bin]
        errors = np.sqrt(variance) * rng.standard_normal(count)
        values = cell_mean[self.cell] + distribution.bin_means[pi_bin] + errors
        if distribution.transform is None:
            return values
        return distribution.transform.inverse(values)

    def noise(
        self,
        indicator: AdditiveIndicator,
        distribution: UnitDistribution,
        y: Array,
        population: Population,
    ) -> Array | None:
        """Return what the drawn responses ``y`` add to each mean, beyond expectation.

        Units that merely stand for the others cannot tell, and give None.
        """
        if not self.complete:
            return None
        mean, variance = self.cells.normal(distribution)
        expected = distribution.mean(indicator, mean, variance)[self.cell]
        sums = np.bincount(
            self.cells.area_domain[self.cell],
            (indicator.value(y) - expected) * self.weights,
            len(population.area_domains),
        )
        return population.total(sums * population.unit_share)

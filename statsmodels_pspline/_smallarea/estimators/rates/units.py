"""A unit whose mean is an inverse link of its linear predictor."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...._design.data.transform import Transform
from ...._engine.core.fit import Refit
from ...._engine.irls.glm.link_moments import inverse_link_moments
from ...._typing import Array
from ...population.cells import CellAggregator
from ...predictor import AreaPredictor
from ..distribution import AdditiveIndicator, UnitDistribution, unit_distribution

_LINK_CELL_WIDTH = 0.5  # of a cell of units, on the link scale


@dataclass(frozen=True)
class Rate:
    """The mean of a binary or count response, as an `AdditiveIndicator`.

    Its normal is that of a unit's linear predictor, with any offset.
    """

    link: str = "Logit"
    counts_effects: ClassVar[bool] = False

    @property
    def bounded(self) -> bool:
        """Whether the rate is a proportion, and not a mean count."""
        return self.link != "Log"

    def at(self, threshold: Array | float) -> Rate:
        """Return the rate itself, which no poverty line affects."""
        return self

    def limits(self, transform: Transform | None) -> tuple[float, float]:
        """Return the rate's range."""
        return 0.0, 1.0 if self.bounded else np.inf

    def value(self, y: Array) -> Array:
        return y

    def averaged(self, mean: Array, sd: Array) -> tuple[Array, Array, Array]:
        """Average over a normal linear predictor of that mean and standard deviation.

        Return the unit's expected outcome, the slope of that in ``mean``, and the
        expected Bernoulli or Poisson variance.
        """
        first, slope, second = inverse_link_moments(self.link, mean, sd**2)
        return first, slope, first - second if self.bounded else first

    def moments(
        self, mean: Array, sd: Array, transform: Transform | None
    ) -> tuple[Array, Array]:
        """Return a unit's expected outcome, and its variance given the predictor."""
        expected, _, variance = self.averaged(mean, sd)
        return expected, variance

    def benchmark_weight(self, expected: Array, transform: Transform | None) -> Array:
        """Return the family's variance function, by which a benchmark moves a unit."""
        return expected * (1 - expected) if self.bounded else expected


def link_distribution(predictor: AreaPredictor, fit: Refit) -> UnitDistribution:
    """Return the distribution of a non-sampled unit's linear predictor under a fit."""
    return unit_distribution(
        predictor, fit, predictor.model.preliminary_coef, normal_errors=False
    )


def link_aggregator(
    predictor: AreaPredictor, indicators: list[AdditiveIndicator], has_offsets: bool
) -> CellAggregator:
    """Return what groups a population's units by their linear predictor."""
    return CellAggregator(
        distribution=link_distribution(predictor, predictor.model.fit),
        local_coef=predictor.local_coef,
        sampled_areas=predictor.areas.ids,
        indicators=indicators,
        origin=0,
        width=_LINK_CELL_WIDTH,
        has_offsets=has_offsets,
    )

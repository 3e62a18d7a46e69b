"""What a weighted fit misses of the units that the sample left behind.

Its errors average zero over the whole population. If the sample took the high ones, the
others are low, by more as the sampling rate grows. The weights less one show how far
(Sverchkov and Pfeffermann 2004).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._design.sample import Sample
from .._design.subgroups import Subgroups
from .._survey.direct import DirectEstimator
from .._typing import Array
from .predictor import AreaPredictor


def _over(values: Array, divisors: Array) -> Array:
    return values / np.where(divisors > 0, divisors, np.inf)


@dataclass(frozen=True)
class LeftBehind:
    """The mean error of an area's other units is a contrast of its residuals.

    Attributes
    ----------
    area, contrast : arrays
        Each sampled unit's area, and its coefficient.
    errors, subgroups : arrays
        By area, what that adds to the MSE of those units' mean, over the variance of an
        error and of a subgroup. The last entry serves the areas without a sample.
    """

    area: Array
    contrast: Array
    errors: Array
    subgroups: Array

    @classmethod
    def of(
        cls,
        predictor: AreaPredictor,
        sample: Sample,
        factors: Array | None,
        rest: Array,
    ) -> LeftBehind:
        """``rest`` is each sampled area's total of the other units' ``factors``."""
        area, weights = (
            sample.sides["groups"].values,
            DirectEstimator.of(sample).weights,
        )
        factors = np.ones(len(area)) if factors is None else factors

        def shares(values: Array) -> Array:
            return _over(values, np.bincount(area, values)[area])

        own = np.bincount(area, factors)
        others = shares(factors * weights) * (own + rest)[area] - factors
        others = shares(np.maximum(others, 0))
        rate = _over(own, own + rest) * (rest > 0)
        contrast = rate[area] * (others - shares(factors))
        psi, given = predictor.fit.psi, predictor.data.random.conditional
        pull = (
            1 - given(psi).covariances[:-1, 0, 0] / psi[0, 0] if psi[0, 0] else 0 * own
        )

        def added(codes: Array, within: Array) -> Array:
            """It moves with the area's effect, which follows the weighted mean."""
            c, p = (np.bincount(codes, v) for v in (contrast, shares(weights)))
            found = np.bincount(within, c * (c + 2 * pull[within] * p))
            return np.append(found.clip(0), 0.0)

        errors, subgroups = added(np.arange(len(area)), area), np.zeros(len(own) + 1)
        if predictor.areas.subgroups is not None:
            found, codes = Subgroups.of(sample)
            subgroups = added(codes, found.area)
        return cls(area, contrast, errors, subgroups)

    def gaps(self, residuals: Array) -> Array:
        """Return each area's mean error of the other units."""
        return np.bincount(self.area, self.contrast * residuals, len(self.errors))

"""What a weighted fit misses of the units that the sample left behind.

Its errors average zero over the whole population. If the sample took the high ones, the
others are low, by more as the sampling rate grows. The weights less one show how far
(Sverchkov and Pfeffermann 2004).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._design.data.columns import distinct_rows
from ..._design.data.sample import Sample
from ..._design.data.subgroups import Subgroups
from ..._engine.numerics.linalg import add_by
from ..._survey.direct import DirectEstimator
from ..._typing import Array
from ..predictor import AreaPredictor


def _shares(values: Array, codes: Array) -> Array:
    totals = np.bincount(codes, values)[codes]
    return values / np.where(totals > 0, totals, np.inf)


@dataclass(frozen=True)
class LeftBehind:
    """The mean error of a piece's other units is a contrast of its residuals.

    Attributes
    ----------
    piece, contrast : arrays
        Each sampled unit's piece or -1, and its coefficient.
    errors, subgroups : arrays
        By piece, what that adds to the MSE of those units' mean, over the variance of
        an error and of a subgroup.
    inside : array
        By piece, the share of those units that lie in sampled subgroups.
    """

    piece: Array
    contrast: Array
    errors: Array
    subgroups: Array
    inside: Array

    @classmethod
    def of(
        cls,
        predictor: AreaPredictor,
        sample: Sample,
        piece: Array,
        factors: Array | None,
        rest: Array,
        inside: Array,
    ) -> LeftBehind:
        """``rest``, with its part ``inside``, adds up the other units' ``factors``."""
        area, weights = (
            sample.groups.values,
            DirectEstimator.of(sample).weights,
        )
        factors = np.ones(len(area)) if factors is None else factors
        codes, left = piece + 1, np.append(0.0, rest)[piece + 1]
        size = np.bincount(codes, factors)[codes] + left
        others = np.maximum(_shares(factors * weights, codes) * size - factors, 0)
        rate = (1 - left / np.maximum(size, 1e-300)) * (left > 0)
        contrast = rate * (_shares(others, codes) - _shares(factors, codes))
        psi, pull = predictor.fit.psi, _shares(weights, area)
        unsure = predictor.data.random.conditional(psi).covariances[area, 0, 0]
        pull *= 1 - unsure / psi[0, 0] if psi[0, 0] else 0.0

        def added(pieces: Array, c: Array, p: Array) -> Array:
            """It moves with the area's effect, which follows the weighted mean."""
            return np.bincount(pieces, c * (c + 2 * p), len(rest) + 1)[1:].clip(0)

        subgroups = 0 * rest
        if predictor.areas.subgroups is not None:
            keys, cell = distinct_rows([codes, Subgroups.of(sample)[1]])
            subgroups = added(
                keys[:, 0], *(np.bincount(cell, v) for v in (contrast, pull))
            )
        share = inside / np.where(rest > 0, rest, np.inf)
        return cls(piece, contrast, added(codes, contrast, pull), subgroups, share)

    def gaps(self, residuals: Callable[[bool], Array]) -> Array:
        """Return each piece's mean error of the other units.

        ``residuals`` gives one row of them or several, and is told whether to take out
        the subgroups' effects: the units inside those have them in their predictions.
        """
        found, count = np.zeros(1), len(self.inside) + 1
        for known, share in ((False, 1 - self.inside), (True, self.inside)):
            if share.any():
                sums = add_by(self.piece + 1, residuals(known).T, count, self.contrast)
                found = found + share * sums[1:].T
        return found

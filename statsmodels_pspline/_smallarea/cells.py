"""Units with nearly the same prediction, grouped so that N no longer matters.

Closed-form estimates are summed unit by unit. The cells serve what is repeated:
bootstrap replicates and simulated populations. A cell keeps its units' mean and
variance, and is narrow beside the errors, so what the grouping loses is of third
order.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._design.columns import distinct_rows, positions
from .._design.design import Design
from .._design.transform import Transform
from .._engine.fit import Refit
from .._engine.rows import CHUNK
from .._typing import Array
from .indicators import Mean
from .mse import effect_covariances
from .predictor import AreaPredictor
from .totals import PopulationRows

_SLOPE_WIDTH = 0.25  # of a cell, in standard deviations of a random slope's column


@dataclass(frozen=True)
class UnitDistribution:
    """What one fit says of a unit that was not sampled.

    On the model's scale its response is normal about its curves, plus its area's
    ``effects``, plus one of ``offsets`` with the probability in ``shares``. There
    is more than one offset only if pi is unknown.

    Attributes
    ----------
    covariances : array
        Of each area's effects, given the sample.
    variances : array
        Of the errors, at each offset.
    """

    coef: Array
    effects: Array
    covariances: Array
    shares: Array
    offsets: Array
    variances: Array
    scale: float
    transform: Transform | None

    def of_areas(self, sampled: Array) -> UnitDistribution:
        """Reorder the law from `unit_distribution` for a population's areas."""
        effects, covariances = self.effects[sampled], self.covariances[sampled]
        return replace(self, effects=effects, covariances=covariances)

    def normal(self, curves: Array, z: Array, area: Array) -> tuple[Array, Array]:
        """Add the area effects to the ``curves``; return the variance of that too."""
        spread = np.einsum("ij,ijk,ik->i", z, self.covariances[area], z)
        return curves + (z * self.effects[area]).sum(axis=1), spread

    def moments(
        self, indicator: Mean, mean: Array, spread: Array
    ) -> tuple[Array, Array]:
        """Return the mean and variance of a unit's value."""
        sd = np.sqrt(spread + self.variances[:, None])
        centres = mean + self.offsets[:, None]
        means, variances = indicator.moments(centres, sd, self.transform)
        expected = self.shares @ means
        return expected, self.shares @ (variances + (means - expected) ** 2)


def unit_distribution(
    predictor: AreaPredictor, fit: Refit, shift: Array, transform: Transform | None
) -> UnitDistribution:
    """Return the law in the sampled areas, and last in an area without a sample."""
    coef, effects, psi, scale = fit.coef + shift, fit.effects, fit.psi, fit.scale
    own = effect_covariances(predictor.data.areas, psi)
    shares, offsets, variances = np.ones(1), np.zeros(1), np.full(1, scale)
    if predictor.mixture is not None:
        shares = predictor.mixture.shares
        offsets = predictor.mixture.basis @ (predictor.split_local()[1] @ coef)
        variances = scale * (1 + predictor.mixture.within / predictor.fit.scale)
    effects = np.vstack([effects, np.zeros(len(psi))])
    areas = effects, scale * np.vstack([own, psi[None]])
    return UnitDistribution(coef, *areas, shares, offsets, variances, scale, transform)


@dataclass(frozen=True)
class CellSummer:
    """Sums the columns, the spread of predictions and the indicators, by cell.

    The cells are centred on ``origin`` and every ``width`` from it. A ``width`` of
    infinity leaves one cell in each area.
    """

    law: UnitDistribution
    local_coef: Array
    sampled: pd.Index
    indicators: list[Mean]
    origin: float
    width: float

    def __call__(self, design: Design, units: PopulationRows) -> tuple[Array, Array]:
        n, law = len(units.codes), self.law
        area = positions(self.sampled, units.ids)[units.codes]
        z = design.random_columns(units.values, n)
        mean = design.rows(units.values, n).times(self.local_coef)
        expected = np.empty((len(self.indicators), n))
        for first in range(0, n, CHUNK):
            at = slice(first, first + CHUNK)
            mean[at], spread = law.normal(mean[at], z[at], area[at])
            for out, indicator in zip(expected, self.indicators, strict=True):
                out[at] = law.moments(indicator, mean[at], spread)[0]
        keys, place = [units.codes], np.zeros(n)
        if self.width < np.inf:
            bins = np.round((mean - self.origin) / self.width)
            place = mean - self.origin - bins * self.width
            slopes = np.round(z.T[1:] / _SLOPE_WIDTH)
            keys += [v.astype(np.int64) for v in (bins, *slopes)]
        distinct, codes = distinct_rows(keys)
        count, weights = len(distinct), 1 if units.counts is None else units.counts
        values = place, place**2, *expected
        more = (np.bincount(codes, v * weights, count) for v in values)
        sums = design.sums(units.values, codes, count, units.counts)
        return distinct, np.column_stack([sums, *more])


@dataclass(frozen=True)
class Cells:
    """Each cell's area, count and mean columns.

    ``within`` is the variance of the fitted predictions inside a cell, over the
    scale. A negative count takes sampled units away from the frame's.
    """

    area: Array
    count: Array
    a: Array
    z: Array
    within: Array

    def head(self, count: int) -> Cells:
        return Cells(*(values[:count] for values in vars(self).values()))

    def normal(self, law: UnitDistribution) -> tuple[Array, Array]:
        """Return the cells' means, and their variances apart from the errors."""
        mean, spread = law.normal(self.a @ law.coef, self.z, self.area)
        return mean, spread + self.within * law.scale


def cells_of(predictor: AreaPredictor, area: Array, sums: Array) -> Cells:
    """Read a `CellSummer`'s sums."""
    known, q = predictor.split_local()[0], len(predictor.fit.psi)
    kept = sums[:, 0] != 0
    area, count = area[kept], sums[kept, 0]
    means = sums[kept] / count[:, None]
    a, z, rest = np.split(means, [len(known), len(known) + q], axis=1)
    within = np.maximum(rest[:, 1] - rest[:, 0] ** 2, 0) / predictor.fit.scale
    return Cells(area, count, a @ known, z.copy(), within)

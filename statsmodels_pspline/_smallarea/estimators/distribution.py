"""The distribution of a unit that was not sampled."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._design.data.transform import Transform
from ..._engine.core.fit import Refit
from ..._typing import Array
from ..predictor import AreaPredictor
from .indicators import Mean


@dataclass(frozen=True)
class SubgroupEffects:
    """As in `Conditional`, with the variances on the response's scale."""

    effects: Array
    shrinkage: Array
    variance: Array


@dataclass(frozen=True)
class UnitDistribution:
    """What one fit says of a unit that was not sampled.

    On the model's scale its response is normal about its curves, plus its area's
    ``effects`` and its subgroup's, plus one of ``offsets`` with the probability in
    ``shares``. There is more than one offset only if pi is unknown.

    Attributes
    ----------
    covariances : array
        Of each area's effects, given the sample.
    variances : array
        Of the errors, at each offset.
    tilt : array, optional
        A replicate's standardized error in the model of unequal variances.
    """

    coef: Array
    effects: Array
    covariances: Array
    subgroups: SubgroupEffects
    shares: Array
    offsets: Array
    variances: Array
    scale: float
    transform: Transform | None
    tilt: Array | None = None

    def of_areas(self, sampled: Array) -> UnitDistribution:
        """Reorder the law from `unit_distribution` for a population's areas."""
        effects, covariances = self.effects[sampled], self.covariances[sampled]
        return replace(self, effects=effects, covariances=covariances)

    def knowing(
        self, areas: Array, subgroups: Array, others: float
    ) -> UnitDistribution:
        """Return the law at known effects; the other subgroups have that variance."""
        zeros = np.zeros(len(subgroups))
        own = np.append(subgroups, 0.0), np.append(zeros, 0.0), np.append(zeros, others)
        known = replace(self, effects=areas, covariances=0 * self.covariances)
        return replace(known, subgroups=SubgroupEffects(*own))

    def area_spread(self, z: Array, area: Array, subgroup: Array | int) -> Array:
        """Return the variance that the error in the area's effects gives a unit."""
        spread = np.einsum("ij,ijk,ik->i", z, self.covariances[area], z)
        return spread * (1 - self.subgroups.shrinkage[subgroup]) ** 2

    def normal(
        self, curves: Array, z: Array, area: Array, subgroup: Array | int
    ) -> tuple[Array, Array]:
        """Add the effects to the ``curves``; return the variance of that too."""
        mean = curves + (z * self.effects[area]).sum(axis=1)
        spread = self.area_spread(z, area, subgroup) + self.subgroups.variance[subgroup]
        return mean + self.subgroups.effects[subgroup], spread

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
    coef, scale, count = fit.coef + shift, fit.scale, len(predictor.areas.ids)
    given = fit.given or (predictor.weighted or predictor.data).random.conditional(
        fit.psi
    )
    shares, offsets, variances = np.ones(1), np.zeros(1), np.full(1, scale)
    if predictor.mixture is not None:
        shares = predictor.mixture.shares
        offsets = predictor.mixture.basis @ (predictor.split_local()[1] @ coef)
        variances = scale * (1 + predictor.mixture.within / predictor.fit.scale)
    effects = np.vstack([fit.effects[:count], 0 * fit.effects[0]])
    inner = np.append(fit.effects[count:], 0.0), given.shrinkage, scale * given.variance
    random = effects, scale * given.covariances, SubgroupEffects(*inner)
    return UnitDistribution(coef, *random, shares, offsets, variances, scale, transform)

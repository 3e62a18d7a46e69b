"""The predictive distribution of a unit that was not sampled."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar, Protocol

import numpy as np

from ..._design.data.transform import Transform
from ..._engine.core.fit import Refit
from ..._engine.random.components import Effects
from ..._typing import Array
from ..predictor import AreaPredictor


class AdditiveIndicator(Protocol):
    """The mean of a value per unit, whose moments have a closed form.

    ``counts_effects`` says whether the variance from `moments` includes the part that
    is due to the random effects.
    """

    counts_effects: ClassVar[bool]

    def at(self, threshold: Array | float) -> AdditiveIndicator:
        """Return the indicator for that poverty line, or for one in each row."""

    def limits(self, transform: Transform | None) -> tuple[float, float]:
        """Return the indicator's range."""

    def value(self, y: Array) -> Array:
        """Return the units' values, from their responses."""

    def moments(
        self, mean: Array, sd: Array, transform: Transform | None
    ) -> tuple[Array, Array]:
        """Return the value's mean and variance, for a normal on the model's scale."""

    def benchmark_weight(self, expected: Array, transform: Transform | None) -> Array:
        """Return how much of a benchmark's gap a unit takes: none at a limit."""


@dataclass(frozen=True, kw_only=True)
class SubgroupEffects:
    """The sampled subgroups' effects given the sample, and last a new subgroup's.

    The shrinkage is as in `ConditionalVariances`, and the variances are on the
    response's scale.
    """

    effects: Array
    shrinkage: Array
    variance: Array


@dataclass(frozen=True, kw_only=True)
class UnitDistribution:
    """What one fit says of a unit that was not sampled.

    On the model's scale the unit is normal about its curves, plus its area's effects
    and its subgroup's, plus the spline in pi. If the population lacks pi, that spline
    has one of several values, and the distribution is a mixture.

    Attributes
    ----------
    effects, covariances : arrays
        The mean and the covariance of each area's effects, given the sample.
    bin_weights, bin_means, bin_variances : arrays
        For each bin of an unknown pi: its probability, the spline's mean, and the
        spline's variance plus that of any error. There is one bin if pi is known.
    normal_errors : bool
        Whether the normal is that of the response. If not, it is that of a linear
        predictor, which has no error term.
    variance_model_error : array, optional
        A replicate's standardized error in the model of unequal variances.
    """

    coef: Array
    effects: Array
    covariances: Array
    subgroups: SubgroupEffects
    bin_weights: Array
    bin_means: Array
    bin_variances: Array
    scale: float
    transform: Transform | None
    normal_errors: bool
    variance_model_error: Array | None = None

    def for_areas(self, sample_position: Array) -> UnitDistribution:
        """Reorder the areas for a population, by their positions in the sample."""
        return replace(
            self,
            effects=self.effects[sample_position],
            covariances=self.covariances[sample_position],
        )

    def at_known_effects(
        self, effects: Effects, subgroup_variance: float
    ) -> UnitDistribution:
        """Return the distribution at known effects of areas and sampled subgroups.

        The effect of any other subgroup has ``subgroup_variance``.
        """
        zeros = np.zeros(len(effects.subgroups))
        subgroups = SubgroupEffects(
            effects=np.append(effects.subgroups, 0.0),
            shrinkage=np.append(zeros, 0.0),
            variance=np.append(zeros, subgroup_variance),
        )
        return replace(
            self,
            effects=effects.areas,
            covariances=0 * self.covariances,
            subgroups=subgroups,
        )

    def area_effect_variance(
        self, z: Array, area: Array, subgroup: Array | int
    ) -> Array:
        """Return the variance that the error in its area's effects gives each unit."""
        variance = np.einsum("ij,ijk,ik->i", z, self.covariances[area], z)
        return variance * (1 - self.subgroups.shrinkage[subgroup]) ** 2

    def with_effects(
        self, curves: Array, z: Array, area: Array, subgroup: Array | int
    ) -> tuple[Array, Array]:
        """Return the units' ``curves`` plus effects, and the effects' variance."""
        mean = curves + (z * self.effects[area]).sum(axis=1)
        variance = (
            self.area_effect_variance(z, area, subgroup)
            + self.subgroups.variance[subgroup]
        )
        return mean + self.subgroups.effects[subgroup], variance

    def by_bin(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """Return the units' normal means and standard deviations, a row for each bin.

        ``mean`` and ``variance`` are those of their curves and effects.
        """
        sd = variance + self.bin_variances[:, None]
        if not self.normal_errors:  # nothing else keeps rounding from going below zero
            np.maximum(sd, 0, out=sd)
        return mean + self.bin_means[:, None], np.sqrt(sd, out=sd)

    def mean(self, indicator: AdditiveIndicator, mean: Array, variance: Array) -> Array:
        """Return the units' expected values; the normal is as in `by_bin`."""
        centres, sd = self.by_bin(mean, variance)
        return self.bin_weights @ indicator.moments(centres, sd, self.transform)[0]

    def moments(
        self, indicator: AdditiveIndicator, mean: Array, variance: Array
    ) -> tuple[Array, Array]:
        """Return the units' values' means and variances; the normal as in `by_bin`."""
        centres, sd = self.by_bin(mean, variance)
        means, variances = indicator.moments(centres, sd, self.transform)
        expected = self.bin_weights @ means
        return expected, self.bin_weights @ (variances + (means - expected) ** 2)


def unit_distribution(
    predictor: AreaPredictor,
    fit: Refit,
    preliminary_coef: Array,
    transform: Transform | None = None,
    *,
    normal_errors: bool,
) -> UnitDistribution:
    """Return a unit's distribution in each sampled area, and last in any other area."""
    coef = fit.coef + preliminary_coef
    random = predictor.weights.effect_products(predictor.model.data).random
    conditional = fit.conditional or random.conditional_variances(fit.psi)
    effects = random.named_effects(fit.effects)

    bin_weights, bin_means, relative_variances = predictor.pi.bins(
        predictor.model, coef
    )
    if normal_errors:
        relative_variances = 1 + relative_variances

    return UnitDistribution(
        coef=coef,
        effects=np.vstack([effects.areas, 0 * effects.areas[0]]),
        covariances=fit.scale * conditional.covariances,
        subgroups=SubgroupEffects(
            effects=np.append(effects.subgroups, 0.0),
            shrinkage=conditional.shrinkage,
            variance=fit.scale * conditional.variance,
        ),
        bin_weights=bin_weights,
        bin_means=bin_means,
        bin_variances=fit.scale * relative_variances,
        scale=fit.scale,
        transform=transform,
        normal_errors=normal_errors,
    )

"""Whether a population has the inclusion probabilities that a model's spline needs."""

from dataclasses import dataclass

import numpy as np

from ..._design.matrix.design import Design
from ..._typing import Array
from ..population.unknown_pi import PiDistribution
from .model import FittedModel


class PopulationPi:
    """The population has pi, or the model has no spline in it."""

    is_unknown = False

    @property
    def variance(self) -> float:
        """The variance of the spline in an unknown pi, over the non-sampled units."""
        return 0.0

    @property
    def error(self) -> float:
        """The standard error of that spline's estimated mean over those units."""
        return 0.0

    def frame_design(self, design: Design) -> Design:
        """Return the part of a design that the population frame supplies."""
        return design

    def unknown_columns(self, model: FittedModel) -> Array:
        """Flag the model's local columns that the population frame cannot supply."""
        return np.zeros(len(model.to_local), bool)

    def to_local(self, model: FittedModel) -> Array:
        """Return the rows of the model's ``to_local`` for the `unknown_columns`."""
        return model.to_local[self.unknown_columns(model)]

    def mean_columns(self, model: FittedModel) -> Array:
        """Return what an unknown pi adds to a non-sampled unit's mean columns."""
        return np.zeros(len(model.preliminary_coef))

    def bins(self, model: FittedModel, coef: Array) -> tuple[Array, Array, Array]:
        """Return the distribution of the spline in an unknown pi, at coefficients.

        For each bin it has the probability, the spline's mean, and its variance over
        the model's scale. A known pi has one bin, which adds nothing.
        """
        return np.ones(1), np.zeros(1), np.zeros(1)


KNOWN_PI = PopulationPi()


@dataclass(frozen=True)
class UnknownPi(PopulationPi):
    """The population lacks pi, and a ``distribution`` from the sample stands in."""

    distribution: PiDistribution

    is_unknown = True

    @property
    def variance(self) -> float:
        return self.distribution.variance

    @property
    def error(self) -> float:
        return self.distribution.error

    def frame_design(self, design: Design) -> Design:
        return design.without_pi()

    def unknown_columns(self, model: FittedModel) -> Array:
        design = model.design
        assert design.pi_curve is not None
        flags = np.zeros(len(model.to_local), bool)
        flags[design.blocks[design.pi_curve].columns] = True
        return flags

    def mean_columns(self, model: FittedModel) -> Array:
        distribution = self.distribution
        return distribution.bin_weights @ distribution.basis @ self.to_local(model)

    def bins(self, model: FittedModel, coef: Array) -> tuple[Array, Array, Array]:
        distribution = self.distribution
        means = distribution.basis @ (self.to_local(model) @ coef)
        return distribution.bin_weights, means, distribution.within / model.fit.scale

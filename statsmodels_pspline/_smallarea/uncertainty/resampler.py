"""What a bootstrap replicate needs of a way to draw and fit new samples."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..._engine.core.fit import Refit
from ..._engine.random.components import VarianceComponents
from ..._typing import Array


class DrawnEffects(NamedTuple):
    """A replicate's true random effects in the sample, and the variances behind them.

    The variances are in the response's units, not over the error variance.
    """

    effects: Array
    variances: VarianceComponents


class ReplicateFit(NamedTuple):
    """The fit of a replicate's sample, and its response if that was drawn by row."""

    fit: Refit
    response: Array | None


class Resampler(ABC):
    """Draws new samples with the same covariates, and fits the model to them."""

    @abstractmethod
    def draw_effects(self, rng: np.random.Generator) -> DrawnEffects:
        """Draw new random effects for the sampled areas and subgroups."""

    @abstractmethod
    def refit(self, rng: np.random.Generator, effects: Array) -> ReplicateFit:
        """Draw a response about the fitted curves plus these effects, and fit it."""

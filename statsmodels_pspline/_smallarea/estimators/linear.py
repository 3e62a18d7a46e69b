"""Means that are linear in the response, for unit-level and area-level data."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._engine.numerics.linalg import psd_root
from ..._typing import Array
from ..adjust.benchmark import Benchmark
from ..options import AreaOptions
from ..predictor import AreaPredictor, Resample
from ..uncertainty.resampling import bootstrap
from ..uncertainty.targets import Targets


@dataclass(frozen=True)
class LinearMeans:
    """An observed part, plus a target, plus what nothing predicts.

    Attributes
    ----------
    noise : array
        The variance of that last part, over the scale. A replicate draws it
        directly, so its cost does not depend on the population's size.
    movable : array
        The share of each mean that is predicted, and so can be benchmarked.
    direct_rest : callable
        From a response: the direct estimates less the means' observed parts.
    common : array or float
        Each mean's share of one more standard normal error, common to all areas.
    """

    predictor: AreaPredictor
    targets: Targets
    noise: Array
    movable: Array
    benchmark: Benchmark | None
    resample: Resample
    direct_rest: Callable[[Array], Array] | None
    common: Array | float = 0.0

    def __call__(self, rng: np.random.Generator) -> tuple[Array, bool]:
        fit, targets, benchmark = self.predictor.fit, self.targets, self.benchmark
        effects, covariance = self.predictor.draw_effects(rng)
        found, y = self.resample(rng, effects)
        q, areas = effects.shape[1], len(self.predictor.areas.ids)
        clumping = targets.total(targets.clumping + np.zeros(len(targets.a)))
        variance = fit.scale * self.noise + clumping * covariance[q:, q:].sum()
        unseen = np.sqrt(variance) * rng.standard_normal(len(variance))
        unseen += self.common * rng.standard_normal()
        unseen += targets.unsampled(psd_root(covariance[:q, :q]), rng)
        missed = found.coef - fit.coef, found.effects - effects
        error = targets.value(*missed, areas) - unseen
        if benchmark is not None:
            miss = None
            if benchmark.direct and y is not None and self.direct_rest is not None:
                truth = targets.value(fit.coef + self.predictor.shift, effects, areas)
                miss = self.direct_rest(y) - truth - unseen
            error = benchmark.errors(error, self.movable, miss)
        return error, found.converged

    def estimates(
        self, observed: Array, options: AreaOptions
    ) -> tuple[Array, dict[str, Array]]:
        """Return the means and their errors."""
        predictor, moved = self.predictor, np.zeros(len(observed))
        coef = predictor.fit.coef + predictor.shift
        effects = predictor.fit.effects, len(predictor.areas.ids)
        estimate = observed + self.targets.value(coef, *effects)
        if self.benchmark is not None:
            moved = self.benchmark.adjustment(estimate, self.movable)
        errors = {}
        if options.mse == "analytic":
            extra = moved**2 + self.common**2
            errors = {"mse": predictor.analytic(self.targets, self.noise) + extra}
        elif options.mse == "bootstrap":
            errors = bootstrap(self, options)
            if self.benchmark is not None:
                self.benchmark.check(moved, errors["mse"])
        return estimate + moved, errors

"""Means that are linear in the response, for unit-level and area-level data."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..._engine.numerics.linalg import psd_root
from ..._engine.random.components import VarianceComponents
from ..._survey.direct import Comparison
from ..._typing import Array
from ..adjust.benchmark import Benchmark
from ..arguments import AreaArguments
from ..checks.benchmark import BenchmarkContext
from ..layout import TableRows
from ..predictor import AreaPredictor
from ..uncertainty.bootstrap import Replicate, ReplicateErrors
from ..uncertainty.resampler import Resampler
from ..uncertainty.targets import Targets
from .base import MEAN, AreaEstimator, AreaPrediction, normal_limits


@dataclass(frozen=True, kw_only=True)
class NonSampledPart:
    """The part of each linear mean that was not observed.

    It is a target, which the model predicts, plus errors that nothing predicts.

    Attributes
    ----------
    noise : array
        The variance of those errors, over the scale. A replicate draws them
        directly, so its cost does not depend on the population's size.
    share : array
        The share of each mean that is predicted, and so can be benchmarked.
    common_sd : array or float
        Each mean's multiple of one more standard normal error, common to all areas.
    """

    targets: Targets
    noise: Array
    share: Array
    common_sd: Array | float = 0.0

    def draw_unpredictable(
        self, scale: float, variances: VarianceComponents, rng: np.random.Generator
    ) -> Array:
        """Draw the units' errors, and the effects of unsampled subgroups and areas."""
        targets = self.targets
        squared_loadings = targets.total(
            targets.nonsampled_cluster_squares + np.zeros(len(targets.a))
        )
        variance = scale * self.noise + squared_loadings * variances.subgroup_variance

        errors = np.sqrt(variance) * rng.standard_normal(len(variance))
        errors += self.common_sd * rng.standard_normal()
        errors += targets.draw_nonsampled_areas(
            psd_root(variances.area_covariance), rng
        )
        return errors


@dataclass(frozen=True, kw_only=True)
class LinearReplicate:
    """One bootstrap replicate of linear means, from the parts of a `LinearMeans`."""

    predictor: AreaPredictor
    nonsampled: NonSampledPart
    benchmark: Benchmark | None
    resampler: Resampler
    direct_nonsampled: Callable[[Array], Array] | None

    def __call__(self, rng: np.random.Generator) -> ReplicateErrors:
        """Draw and fit a sample, and return the errors of its benchmarked means."""
        model = self.predictor.model
        fit = model.fit
        targets = self.nonsampled.targets
        named_effects = model.data.random.named_effects

        effects, variances = self.resampler.draw_effects(rng)
        refit, response = self.resampler.refit(rng, effects)
        unpredictable = self.nonsampled.draw_unpredictable(fit.scale, variances, rng)
        target_errors = targets.value(
            refit.coef - fit.coef, named_effects(refit.effects - effects)
        )
        errors = target_errors - unpredictable

        if self.benchmark is not None:
            direct_errors = None
            if self.benchmark.direct:
                assert response is not None and self.direct_nonsampled is not None
                truth = targets.value(model.coef, named_effects(effects))
                direct_errors = self.direct_nonsampled(response) - truth - unpredictable
            errors = self.benchmark.adjusted_errors(
                errors, self.nonsampled.share, direct_errors
            )
        return ReplicateErrors(errors=errors[None], converged=refit.converged)


@dataclass(frozen=True, kw_only=True)
class LinearMeans(AreaEstimator):
    """The empirical best linear unbiased predictor of area means.

    Attributes
    ----------
    observed : array
        The part of each mean that the sample shows without error.
    direct_nonsampled : callable, optional
        From a replicate's response: the direct estimates less the observed parts. A
        bootstrap needs it if the benchmark is direct.
    least_limit_mse : callable, optional
        Gives the least MSE that each row's limits may rest on.
    benchmark_context : BenchmarkContext
        What the benchmark is checked against.
    """

    rows: TableRows
    predictor: AreaPredictor
    observed: Array
    nonsampled: NonSampledPart
    direct_estimates: Comparison
    benchmark: Benchmark | None
    make_resampler: Callable[[], Resampler]
    direct_nonsampled: Callable[[Array], Array] | None = None
    least_limit_mse: Callable[[], Array] | None = None
    benchmark_context: BenchmarkContext

    def predict(self) -> Iterator[AreaPrediction]:
        model = self.predictor.model
        predicted = self.nonsampled.targets.value(model.coef, model.effects)
        yield AreaPrediction(
            label=MEAN,
            estimate=self.observed + predicted,
            benchmark=self.benchmark,
            benchmark_context=self.benchmark_context,
        )

    def adjust(
        self, prediction: AreaPrediction, benchmark: Benchmark
    ) -> AreaPrediction:
        """Share out the benchmark's gap in proportion to the predicted shares."""
        adjustment = benchmark.adjustment(prediction.estimate, self.nonsampled.share)
        return prediction.plus(adjustment)

    def analytic_mse(self, prediction: AreaPrediction) -> Array:
        part = self.nonsampled
        beyond_model = prediction.adjustment**2 + part.common_sd**2
        return self.predictor.mse.analytic(part.targets, part.noise) + beyond_model

    def replicate(self, predictions: list[AreaPrediction]) -> Replicate:
        return LinearReplicate(
            predictor=self.predictor,
            nonsampled=self.nonsampled,
            benchmark=self.benchmark,
            resampler=self.make_resampler(),
            direct_nonsampled=self.direct_nonsampled,
        )

    def limits(
        self, prediction: AreaPrediction, mse: Array, arguments: AreaArguments
    ) -> tuple[Array, Array]:
        if self.least_limit_mse is not None:
            mse = np.maximum(mse, self.least_limit_mse())
        return normal_limits(prediction.estimate, mse, arguments.alpha)

    def direct(self, prediction: AreaPrediction) -> Comparison:
        return self.direct_estimates

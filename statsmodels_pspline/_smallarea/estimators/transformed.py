"""Area-level estimates, from the scale of the model back to that of the data."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize, special

from ..._engine.control import MIXTURE_QUANTILE_BISECTIONS, TRANSFORMED_SHIFT_TOL
from ..._engine.core.crossproducts import CrossProducts
from ..._engine.core.fit import Refit
from ..._survey.direct import Comparison
from ..._typing import Array
from ..adjust.benchmark import WIDEST_SHIFT, Benchmark
from ..arguments import AreaArguments
from ..checks.benchmark import BenchmarkContext, refuse_out_of_range
from ..layout import TableRows
from ..parts.model import FittedModel
from ..predictor import AreaPredictor
from ..uncertainty.bootstrap import Replicate, ReplicateErrors
from ..uncertainty.resampler import Resampler
from ..uncertainty.targets import Targets
from .base import MEAN, AreaEstimator, AreaPrediction
from .scales import AreaScale


@dataclass(frozen=True)
class NormalMixtures:
    """For each area, a mixture of normals: a row for each weight in ``weights``."""

    weights: Array
    means: Array
    variances: Array

    def mse(self, scale: AreaScale, estimate: Array) -> Array:
        """Return the mean squared gap of the back-transformed mixture to estimates."""
        moments = map(scale.moments, self.means, self.variances)
        return self.weights @ [
            variance + (mean - estimate) ** 2 for mean, variance in moments
        ]

    def quantile(self, level: float) -> Array:
        """Return each area's quantile, by bisection between its components' own."""
        sd = np.sqrt(self.variances) + 1e-300
        component_quantiles = self.means + special.ndtri(level) * sd
        low = component_quantiles.min(axis=0)
        high = component_quantiles.max(axis=0)

        if len(component_quantiles) > 1:
            for _ in range(MIXTURE_QUANTILE_BISECTIONS):
                middle = (low + high) / 2
                too_low = (
                    self.weights @ special.ndtr((middle - self.means) / sd) < level
                )
                low = np.where(too_low, middle, low)
                high = np.where(too_low, high, middle)
        return (low + high) / 2


def conditional_moments(
    targets: Targets, fit: Refit, preliminary_coef: Array, data: CrossProducts
) -> tuple[Array, Array]:
    """Return the areas' predicted means on a Fay-Herriot model's scale.

    Also return the variances of their effects, given the sample.
    """
    conditional = fit.conditional or data.random.conditional_variances(fit.psi)
    effects = data.random.named_effects(fit.effects)
    mean = targets.value(fit.coef + preliminary_coef, effects)
    return mean, conditional.covariances[targets.area, 0, 0]


def fitted_moments(targets: Targets, model: FittedModel) -> tuple[Array, Array]:
    """Return the areas' means and conditional variances, at a model's own fit."""
    return conditional_moments(targets, model.fit, model.preliminary_coef, model.data)


def _common_shift(
    scale: AreaScale, mean: Array, variance: Array, weights: Array, figure: float
) -> float:
    """Return the one shift of normals at which their back-transforms meet a figure.

    The figure is the weighted sum of their means on the scale of the data.
    """

    def gap(shift: float) -> float:
        return weights @ scale.moments(mean + shift, variance)[0] - figure

    if not gap(-WIDEST_SHIFT) < 0 < gap(WIDEST_SHIFT):
        refuse_out_of_range(f"{figure:g}", scale.upper_limit)
    return optimize.brentq(gap, -WIDEST_SHIFT, WIDEST_SHIFT, xtol=TRANSFORMED_SHIFT_TOL)


def benchmark_shifts(
    scale: AreaScale, mean: Array, variance: Array, benchmark: Benchmark
) -> Array:
    """Return the areas' shifts on the model's scale that meet each region's figure."""
    shifts = np.zeros(len(mean))
    for region, figure in enumerate(benchmark.figures):
        bound = benchmark.bound_areas(region)
        if bound.any():
            weights = benchmark.weights * bound
            shifts[bound] = _common_shift(scale, mean, variance, weights, figure)
    return shifts


@dataclass(frozen=True, kw_only=True)
class TransformedReplicate:
    """One bootstrap replicate, from the parts of a `TransformedMeans`."""

    predictor: AreaPredictor
    targets: Targets
    scale: AreaScale
    sampled: Array
    benchmark: Benchmark | None
    resampler: Resampler

    def __call__(self, rng: np.random.Generator) -> ReplicateErrors:
        """Draw and fit direct estimates; return the errors on the data's scale."""
        model = self.predictor.model
        effects, variances = self.resampler.draw_effects(rng)
        truth = self.targets.value(model.coef, model.data.random.named_effects(effects))
        truth += self.targets.draw_nonsampled_areas(
            np.sqrt(variances.area_covariance), rng
        )
        truth = self.scale.inverse(truth)

        fit, direct = self.resampler.refit(rng, effects)
        mean, variance = conditional_moments(
            self.targets, fit, model.preliminary_coef, model.data
        )
        if self.benchmark is not None:
            benchmark = self._with_new_figures(self.benchmark, truth, direct)
            mean = mean + benchmark_shifts(self.scale, mean, variance, benchmark)

        errors = self.scale.moments(mean, variance)[0] - truth
        return ReplicateErrors(errors=errors[None], converged=fit.converged)

    def _with_new_figures(
        self, benchmark: Benchmark, truth: Array, direct: Array | None
    ) -> Benchmark:
        """Give a benchmark the figures of a replicate's direct estimates or truth."""
        values = truth
        if benchmark.direct:
            values = np.zeros(len(truth))
            values[self.sampled] = direct

        # No shift on the model's scale can reach the very ends of the data's range.
        figures = np.clip(
            benchmark.means(values), 1e-12 * truth.max(), self.scale.upper_limit - 1e-12
        )
        return replace(benchmark, figures=figures)


@dataclass(frozen=True, kw_only=True)
class TransformedMeans(AreaEstimator):
    """The means of a Fay-Herriot model on a log, arcsine or logit ``scale``.

    An estimate is the mean of the area's back-transformed normal, given the sample.

    Attributes
    ----------
    sampled : array
        Flags the rows that have a direct estimate.
    make_resampler : callable
        Gives a resampler whose responses are direct estimates on the scale of the data.
    distributions : callable
        Gives the true means' distribution on the model's scale: one for the MSEs, and
        one for the limits, which may be wider.
    benchmark_context : BenchmarkContext
        What the benchmark is checked against.
    """

    rows: TableRows
    predictor: AreaPredictor
    targets: Targets
    scale: AreaScale
    sampled: Array
    direct_estimates: Comparison
    benchmark: Benchmark | None
    make_resampler: Callable[[], Resampler]
    distributions: Callable[[], tuple[NormalMixtures, NormalMixtures]]
    benchmark_context: BenchmarkContext

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        """The areas' means and conditional variances, on the model's scale."""
        return fitted_moments(self.targets, self.predictor.model)

    @cached_property
    def _unadjusted(self) -> Array:
        """The estimates on the scale of the data, before any benchmarking."""
        mean, variance = self._moments
        return self.scale.moments(mean, variance)[0]

    @cached_property
    def _shifts(self) -> Array:
        """What the benchmark adds to the areas' means on the model's scale."""
        mean, variance = self._moments
        if self.benchmark is None:
            return np.zeros(len(mean))
        return benchmark_shifts(self.scale, mean, variance, self.benchmark)

    @cached_property
    def _distributions(self) -> tuple[NormalMixtures, NormalMixtures]:
        return self.distributions()

    def predict(self) -> Iterator[AreaPrediction]:
        yield AreaPrediction(
            label=MEAN,
            estimate=self._unadjusted,
            benchmark=self.benchmark,
            benchmark_context=self.benchmark_context,
        )

    def adjust(
        self, prediction: AreaPrediction, benchmark: Benchmark
    ) -> AreaPrediction:
        """Shift each region's areas alike on the model's scale, to keep their range."""
        mean, variance = self._moments
        estimate = self.scale.moments(mean + self._shifts, variance)[0]
        adjustment = estimate - prediction.estimate
        return replace(prediction, estimate=estimate, adjustment=adjustment)

    def analytic_mse(self, prediction: AreaPrediction) -> Array:
        for_mse, _ = self._distributions
        return for_mse.mse(self.scale, self._unadjusted) + prediction.adjustment**2

    def replicate(self, predictions: list[AreaPrediction]) -> Replicate:
        return TransformedReplicate(
            predictor=self.predictor,
            targets=self.targets,
            scale=self.scale,
            sampled=self.sampled,
            benchmark=self.benchmark,
            resampler=self.make_resampler(),
        )

    def limits(
        self, prediction: AreaPrediction, mse: Array, arguments: AreaArguments
    ) -> tuple[Array, Array]:
        """Return back-transformed quantiles, widened to hold the estimates.

        They follow a benchmark's shift, and count it as a bias.
        """
        _, for_limits = self._distributions
        shifted = replace(
            for_limits,
            means=for_limits.means + self._shifts,
            variances=for_limits.variances + self._shifts**2,
        )
        lower = self.scale.inverse(shifted.quantile(arguments.alpha / 2))
        upper = self.scale.inverse(shifted.quantile(1 - arguments.alpha / 2))
        estimate = prediction.estimate
        return np.minimum(lower, estimate), np.maximum(upper, estimate)

    def direct(self, prediction: AreaPrediction) -> Comparison:
        return self.direct_estimates

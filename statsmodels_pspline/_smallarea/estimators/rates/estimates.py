"""The empirical best predictor of a proportion or a mean count."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ...._engine.numerics.replicates import generator
from ...._survey.direct import Comparison, unit_variance
from ...._typing import Array
from ...adjust.benchmark import Benchmark
from ...arguments import AreaArguments
from ...population.sample_source import SampleSource
from ...predictor import AreaPredictor
from ...table import area_table
from ...uncertainty.bootstrap import Replicate, ReplicateErrors
from ...uncertainty.comparison import AreaMeans
from ...uncertainty.replicate import BestReplicate
from ...uncertainty.resampling import FamilyRefitter, FromFamily
from ..base import MEAN, AreaEstimator, AreaPrediction
from ..closed_form import benchmarks_by_indicator, predict_population
from .efficiency import relative_unit_variance
from .errors import Posterior, PredictiveMoments, predictive_moments, refit_of
from .units import Rate, link_aggregator, link_distribution


def _replicate_at_random_node(
    weights: Array, replicates: list[Replicate], rng: np.random.Generator
) -> ReplicateErrors:
    """Draw a posterior node by its weight, and then one of its bootstrap replicates."""
    node = rng.choice(len(weights), p=weights / weights.sum())
    return replicates[node](rng)


class EmpiricalRates(AreaEstimator):
    """The areas' expected rates given the sample, in a binomial or Poisson GLMM.

    Building it makes one pass over the population.

    Parameters
    ----------
    predictor : AreaPredictor
        It has the effects' means at the estimated variances.
    posterior : callable
        Gives the solutions at the variances' posterior nodes, which only errors need.
    refit : callable
        Draws a response of the family, and fits it.
    """

    def __init__(
        self,
        predictor: AreaPredictor,
        source: SampleSource,
        arguments: AreaArguments,
        *,
        rate: Rate,
        posterior: Callable[[], Posterior],
        refit: FamilyRefitter,
    ) -> None:
        self._predictor = predictor
        self._rate = rate
        self._posterior = posterior
        self._refit = refit
        self._benchmarks = benchmarks_by_indicator(arguments.benchmark, {MEAN: rate})

        aggregator = link_aggregator(
            predictor, [rate], has_offsets=source.offset is not None
        )
        self._predicted = predict_population(predictor, source, arguments, aggregator)
        (self._closed_form,) = self._predicted.closed_forms
        self.rows = self._predicted.population.table_rows()
        self.arguments = replace(arguments, rng=generator(arguments.rng))

    def predict(self) -> Iterator[AreaPrediction]:
        yield self._closed_form.predict(MEAN, self._benchmarks.get(MEAN))

    def adjust(
        self, prediction: AreaPrediction, benchmark: Benchmark
    ) -> AreaPrediction:
        return self._closed_form.adjust(prediction, benchmark)

    @cached_property
    def _moments(self) -> PredictiveMoments:
        """The predictive moments of the rates' non-sampled parts, unbenchmarked."""
        nonsampled = self._predicted.nonsampled
        moments = predictive_moments(
            nonsampled, self._rate, self._predictor, self._posterior()
        )
        # The estimate is summed unit by unit, and these moments cell by cell.
        by_cell, _ = nonsampled.predict(self._rate, self._predicted.distribution)
        expected = moments.expected + self._closed_form.expected - by_cell
        return replace(moments, expected=expected)

    def analytic_mse(self, prediction: AreaPrediction) -> Array:
        return self._moments.mse(self._closed_form.expected) + prediction.adjustment**2

    def replicate(self, predictions: list[AreaPrediction]) -> Replicate:
        """Draw among the variances' posterior nodes, each with its own coefficients."""
        (prediction,) = predictions
        position = self._predicted.population.sample_position
        nodes = self._posterior().nodes

        replicates: list[Replicate] = []
        for _, solution in nodes:
            fit = refit_of(solution, self._predictor.model.preliminary_coef)
            at_node = self._predictor.with_fit(fit)
            replicate = BestReplicate(
                predictor=at_node,
                distribution=link_distribution(at_node, fit).for_areas(position),
                nonsampled=self._predicted.nonsampled,
                additive=[(self._rate, prediction.benchmark)],
                resampler=FromFamily(at_node.model, self._refit),
                direct_estimator=self._predicted.direct_estimator,
            )
            replicates.append(replicate)

        weights = np.array([weight for weight, _ in nodes])
        return partial(_replicate_at_random_node, weights, replicates)

    def limits(
        self, prediction: AreaPrediction, mse: Array, arguments: AreaArguments
    ) -> tuple[Array, Array]:
        """Return predictive quantiles, which follow a benchmark or a bootstrap MSE."""
        estimate = prediction.estimate
        observed = self._closed_form.observed
        part = estimate - observed

        moments = self._moments
        if arguments.bootstraps:
            moments = PredictiveMoments(
                node_weights=np.ones(1),
                expected=part[None],
                variance=np.maximum(mse - moments.noise, 0)[None],
                noise=moments.noise,
            )
        else:
            shift = part - self._closed_form.expected
            moments = replace(
                moments,
                expected=moments.expected + shift,
                variance=moments.variance + shift**2,
            )

        share = self._predicted.population.nonsampled_share
        lower, upper = moments.limits(self._rate.bounded, share, arguments.alpha)
        low, high = self._closed_form.range
        lower = np.clip(observed + lower, low, high)
        upper = np.clip(observed + upper, low, high)
        return np.minimum(lower, estimate), np.maximum(upper, estimate)

    def direct(self, prediction: AreaPrediction) -> Comparison:
        population = self._predicted.population
        direct = self._closed_form.direct
        n = population.total(population.area_domains.n)
        pooled = population.by_domain(unit_variance(direct), np.nan)
        factor = relative_unit_variance(self._rate, prediction.estimate, n)
        return population.comparison(direct, pooled * factor)

    def means(self) -> AreaMeans:
        """Return the table of the rates, ready for comparisons."""
        return AreaMeans(
            table=area_table(self, self.arguments)[MEAN],
            predictor=self._predictor,
            targets=partial(
                self._predicted.nonsampled.linearized,
                self._rate,
                self._predicted.distribution,
                self._predictor,
            ),
            limits=self._closed_form.range,
        )

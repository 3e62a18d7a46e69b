"""The empirical best predictor of any indicator (Molina and Rao 2010)."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ..._checks import integer
from ..._design.data.response import original
from ..._design.data.sample import Sample
from ..._engine.numerics.replicates import generator
from ..._survey.direct import Comparison, DirectEstimator, unit_variance
from ..._typing import Array
from ..adjust.benchmark import Benchmark
from ..arguments import AreaArguments
from ..checks.benchmark import BenchmarkContext, ObservedResponse
from ..checks.plausibility import check_response_scale
from ..population.cells import CellAggregator
from ..population.poverty_lines import FromData, Line
from ..population.rows import read_weights
from ..population.sample_source import SampleSource
from ..predictor import AreaPredictor
from ..table import area_table
from ..uncertainty.bootstrap import Replicate
from ..uncertainty.comparison import AreaMeans
from ..uncertainty.replicate import BestReplicate, DataLine
from ..uncertainty.resampler import Resampler
from .base import MEAN, AreaEstimator, AreaPrediction, normal_limits
from .closed_form import benchmarks_by_indicator, predict_population
from .distribution import unit_distribution
from .indicators import Mean, Statistic, Total
from .nonsampled_units import NonSampledUnits
from .simulation import PopulationSimulator

MAX_DRAWS = 100_000

# A cell's width, in standard deviations of an error: it must be narrow beside them.
_CELL_WIDTH = 0.5

# Where the errors' variances differ, this quantile of them sets that width.
_SMALL_VARIANCE_LEVEL = 0.1

# However small the errors, no more cells than this span the response's sd.
_MOST_CELLS_PER_SD = 1000

# A replicate's true poverty line comes from at most this many non-sampled units for
# each sampled one. With so many, their line's error hardly counts.
_LINE_UNITS_PER_SAMPLED = 20

# It may always come from this many.
_LEAST_LINE_UNITS = 50_000


def _cell_width(predictor: AreaPredictor, sample: Sample) -> float:
    """Return how far apart predictions may be, on the model's scale, in one cell."""
    relative = predictor.relative_variances(sample.values, len(sample.y))
    small_variance = predictor.model.fit.scale * np.quantile(
        relative, _SMALL_VARIANCE_LEVEL
    )
    return max(
        np.sqrt(small_variance) * _CELL_WIDTH,
        sample.y.std() / _MOST_CELLS_PER_SD,
        1e-100,
    )


def _on_response_scale(indicator: object) -> bool:
    """Tell whether an indicator is the mean or the total of the response itself."""
    return type(indicator) in (Mean, Total)


class EmpiricalBest(AreaEstimator):
    """The indicators' expected values given the sample, in a normal unit-level model.

    Building it makes one pass over the population. Additive indicators have a closed
    form, and the others are averaged over ``draws`` simulated populations. The tables
    show the direct estimates only ``with_direct``.

    Attributes
    ----------
    threshold
        The poverty line, as the user gave it or as the sample implies it.
    arguments : AreaArguments
        Those for `area_table`. They hold one generator, so that a bootstrap goes on
        where the simulation stopped.
    """

    def __init__(
        self,
        predictor: AreaPredictor,
        source: SampleSource,
        arguments: AreaArguments,
        *,
        indicators: dict[Hashable, Mean | Statistic],
        line: Line,
        with_direct: bool = False,
    ) -> None:
        self._predictor = predictor
        self._indicators = indicators
        self._benchmarks = benchmarks_by_indicator(arguments.benchmark, indicators)
        self._with_direct = with_direct
        self._sample = source.sample()
        self._response = ObservedResponse(
            name=source.response,
            values=original(self._sample),
            transform=predictor.transform,
        )

        pop_weights = read_weights(arguments.pop_weights, source.column)
        self._sample_weights = replace(
            DirectEstimator.of(self._sample), factors=pop_weights
        ).weights
        self._stated_line = line
        line = line.from_data(self._response.values, self._sample_weights)
        self.threshold = line.threshold
        self._sample_lines = line.of_sample(
            source.column, self._sample.groups.values, predictor.areas.ids
        )

        additive = {k: v for k, v in indicators.items() if isinstance(v, Mean)}
        self._simulated = {
            k: v for k, v in indicators.items() if isinstance(v, Statistic)
        }
        needs_cells = bool(arguments.mse or self._simulated or self._benchmarks)
        all_means = all(map(_on_response_scale, indicators.values()))
        self._predicted = predict_population(
            predictor,
            source,
            arguments,
            self._aggregator(list(additive.values()), needs_cells),
            line=line,
            sample_lines=self._sample_lines,
            linear=predictor.transform is None and all_means,
        )
        self._closed_forms = dict(
            zip(additive, self._predicted.closed_forms, strict=True)
        )
        self._simulator = PopulationSimulator.of(
            self._predicted.nonsampled, self._sample, list(self._simulated.values())
        )
        self.rows = self._predicted.population.table_rows()
        self._check_lines()

        self._draws = integer("draws", arguments.draws, 1, MAX_DRAWS)
        self._rng = generator(arguments.rng)
        self.arguments = replace(arguments, rng=self._rng)

    def _aggregator(self, additive: list[Mean], needs_cells: bool) -> CellAggregator:
        """Return what sums the additive indicators, in fine cells only if needed."""
        predictor = self._predictor
        distribution = unit_distribution(
            predictor,
            predictor.model.fit,
            predictor.model.preliminary_coef,
            predictor.transform,
            normal_errors=True,
        )
        return CellAggregator(
            distribution=distribution,
            local_coef=predictor.local_coef,
            sampled_areas=predictor.areas.ids,
            indicators=list(additive),
            origin=self._sample.y.mean(),
            width=_cell_width(predictor, self._sample) if needs_cells else np.inf,
            error_scale=predictor.variances.error_scale,
        )

    def _check_lines(self) -> None:
        """Warn once if a median poverty line is far from every sampled response.

        The sample's lines are tried first, and then the population's.
        """
        if np.isnan(self._sample_lines).any():
            return
        response = self._response
        for lines in (self._sample_lines, self._simulator.cells.line):
            median = float(np.median(lines))
            if check_response_scale(
                median, "threshold", response.values, response.transform, response.name
            ):
                return

    def predict(self) -> Iterator[AreaPrediction]:
        """Yield the additive indicators' estimates, and then the simulated ones'."""
        for label, closed_form in self._closed_forms.items():
            prediction = closed_form.predict(label, self._benchmarks.get(label))
            if _on_response_scale(closed_form.indicator):
                context = BenchmarkContext(response=self._response)
                prediction = replace(prediction, benchmark_context=context)
            yield prediction

        if self._simulated:
            estimates = self._simulator.estimates(
                self._predicted.distribution,
                self._draws,
                self._rng,
                self._response.values,
            )
            for label, estimate in zip(self._simulated, estimates.T, strict=True):
                yield AreaPrediction(label=label, estimate=estimate)

    def adjust(
        self, prediction: AreaPrediction, benchmark: Benchmark
    ) -> AreaPrediction:
        return self._closed_forms[prediction.label].adjust(prediction, benchmark)

    def analytic_mse(self, prediction: AreaPrediction) -> Array:
        """Return the MSEs of the mean; indicators with a poverty line have none."""
        mse = self._predicted.nonsampled.analytic_mse(
            self._closed_forms[prediction.label].indicator,
            self._predicted.distribution,
            self._predictor,
        )
        return mse + prediction.adjustment**2

    def _data_line(self) -> DataLine | None:
        """Return what lets a replicate compute a poverty line from its data, if any."""
        if not isinstance(self._stated_line, FromData):
            return None
        most = max(_LINE_UNITS_PER_SAMPLED * len(self._sample.y), _LEAST_LINE_UNITS)
        return DataLine(
            line=self._stated_line,
            sample_weights=self._sample_weights,
            nonsampled=NonSampledUnits.of(
                self._simulator.cells, self._predicted.population, most
            ),
        )

    def _resampler(self, predictions: list[AreaPrediction]) -> Resampler:
        """Return a resampler of cross-products, or of rows if those are needed."""
        predictor = self._predictor
        needs_rows = (
            any(p.benchmark is not None and p.benchmark.direct for p in predictions)
            or bool(self._simulated)
            or (
                predictor.transform is not None
                and predictor.transform.has_estimated_parameter
            )
            or isinstance(self._stated_line, FromData)
            or predictor.weights.needs_rows
        )
        if needs_rows:
            return predictor.resampling.from_rows(predictor, self._sample)
        return predictor.resampling.from_products(predictor)

    def replicate(self, predictions: list[AreaPrediction]) -> Replicate:
        transform = self._predictor.transform
        response_floor = -np.inf
        if transform is not None and transform.estimated:
            # Box-Cox cannot be refitted to a response at the end of its range.
            response_floor = (self._response.values.min() - transform.shift) / 2

        return BestReplicate(
            predictor=self._predictor,
            distribution=self._predicted.distribution,
            nonsampled=self._predicted.nonsampled,
            additive=[
                (self._closed_forms[prediction.label].indicator, prediction.benchmark)
                for prediction in predictions
                if prediction.label in self._closed_forms
            ],
            resampler=self._resampler(predictions),
            direct_estimator=self._predicted.direct_estimator,
            sample_lines=self._sample_lines,
            data_line=self._data_line(),
            simulator=self._simulator if self._simulated else None,
            draws=self._draws,
            response_floor=response_floor,
        )

    def limits(
        self, prediction: AreaPrediction, mse: Array, arguments: AreaArguments
    ) -> tuple[Array, Array]:
        """Return normal limits, cut off at the ends of the indicator's range."""
        low, high = self._indicators[prediction.label].limits(self._predictor.transform)
        lower, upper = normal_limits(prediction.estimate, mse, arguments.alpha)
        return np.clip(lower, low, high), np.clip(upper, low, high)

    def _relative_sd(self, mean: Array) -> Array | float:
        """Return how a Box-Cox response's standard deviation grows with its mean.

        It is in proportion to (mean + shift) ** (1 - power).
        """
        transform = self._predictor.transform
        if transform is None:
            return 1.0
        return (mean + transform.shift) ** (1 - transform.power)

    def direct(self, prediction: AreaPrediction) -> Comparison | None:
        if not self._with_direct:
            return None
        population = self._predicted.population
        direct = self._closed_forms[prediction.label].direct
        pooled = unit_variance(direct, self._relative_sd(direct.estimate))
        pooled = population.by_domain(pooled, np.nan)
        return population.comparison(
            direct, pooled * self._relative_sd(prediction.estimate) ** 2
        )

    def tables(self) -> dict[Hashable, pd.DataFrame]:
        """Return a table for each indicator, in the user's order."""
        tables = area_table(self, self.arguments)
        return {label: tables[label] for label in self._indicators}

    def means(self) -> AreaMeans:
        """Return the table of the indicator "mean", ready for comparisons."""
        mean = self._closed_forms[MEAN]
        return AreaMeans(
            table=self.tables()[MEAN],
            predictor=self._predictor,
            targets=partial(
                mean.nonsampled.linearized,
                mean.at_cells,
                mean.distribution,
                self._predictor,
            ),
            limits=mean.range,
        )

"""Empirical best estimates of the indicators that are means over units.

One pass over a population sums each unit's expected value. Normal models and those of
a binary or count response share this.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._checks import choices
from ..._design.data.codes import distinct_rows
from ..._design.data.response import original
from ..._design.data.sample import Sample
from ..._design.data.subgroups import Subgroups
from ..._engine.numerics.linalg import sum_by_code
from ..._survey.direct import DirectEstimates, DirectEstimator
from ..._typing import Array
from ..adjust.benchmark import Benchmark
from ..arguments import AreaArguments
from ..population.aggregation import reduce_frame
from ..population.cells import CellAggregator
from ..population.domains import Population
from ..population.grouped_sums import GroupedSums
from ..population.matching import match
from ..population.poverty_lines import NO_LINE, Line
from ..population.rows import PopulationRows
from ..population.sample_source import SampleSource
from ..predictor import AreaPredictor
from .additive import NonSampled
from .base import AreaPrediction
from .distribution import AdditiveIndicator, UnitDistribution
from .indicators import Statistic, Total


def benchmarks_by_indicator(
    benchmark: Any, indicators: Mapping[Hashable, AdditiveIndicator | Statistic]
) -> dict[Hashable, Any]:
    """Return the user's ``benchmark`` for each indicator that has one."""
    if benchmark is None:
        return {}
    if isinstance(benchmark, Mapping):
        benchmarks = dict(benchmark)
    elif len(indicators) == 1 or isinstance(benchmark, str):
        benchmarks = dict.fromkeys(indicators, benchmark)
    else:
        raise ValueError(
            "With several indicators, benchmark must be 'direct' or a dict by "
            f"indicator, as {{'mean': 650}}; got {benchmark!r}."
        )

    for label in benchmarks:
        if label not in indicators:
            raise ValueError(f"benchmark names {label!r}. {choices(label, indicators)}")
        if isinstance(indicators[label], Statistic):
            raise ValueError(
                f"{label!r} is not a mean over units, so the areas' values do not add "
                "up to an overall one. Give benchmark as a dict of the others."
            )
    return benchmarks


@dataclass(frozen=True, kw_only=True)
class ClosedForm:
    """One additive indicator in a population: the observed and the expected part.

    Attributes
    ----------
    distribution : UnitDistribution
        In the order of the population's areas.
    direct : DirectEstimates
        Of the sampled units' values of the indicator.
    expected : array
        The non-sampled units' part of each mean, summed unit by unit.
    """

    indicator: AdditiveIndicator
    nonsampled: NonSampled
    distribution: UnitDistribution
    direct: DirectEstimates
    expected: Array

    @property
    def at_cells(self) -> AdditiveIndicator:
        """The indicator at the cells' poverty lines."""
        return self.indicator.at(self.nonsampled.cells.line)

    @property
    def observed(self) -> Array:
        """The sampled units' part of each mean."""
        return self.nonsampled.population.observed(self.direct)

    @property
    def range(self) -> tuple[float, float]:
        """The least and the greatest value that the indicator can have."""
        return self.indicator.limits(self.distribution.transform)

    def nonsampled_range(self) -> tuple[Array, Array]:
        """Return the least and the greatest part that non-sampled units can add."""
        share = self.nonsampled.population.nonsampled_share
        low, high = (
            end * share if np.isfinite(end) else np.full(len(share), end)
            for end in self.range
        )
        return low, high

    def predict(self, label: Hashable, benchmark: Any) -> AreaPrediction:
        """Return the estimates, with the constraint of the user's ``benchmark``."""
        population = self.nonsampled.population
        low, high = self.range
        direct_estimate = population.direct_means(self.direct)[0]
        totals = isinstance(self.indicator, Total)
        return AreaPrediction(
            label=label,
            estimate=np.clip(self.observed + self.expected, low, high),
            benchmark=population.benchmark(benchmark, direct_estimate, totals),
            total_weight=population.weight if totals else None,
        )

    def adjust(
        self, prediction: AreaPrediction, benchmark: Benchmark
    ) -> AreaPrediction:
        """Meet a benchmark within range; the sampled units stay as observed."""
        _, movable = self.nonsampled.predict(self.at_cells, self.distribution)
        low, high = self.nonsampled_range()
        adjustment = benchmark.bounded_adjustment(
            prediction.estimate, movable, self.observed + low, self.observed + high
        )
        return prediction.plus(adjustment)


@dataclass(frozen=True, kw_only=True)
class PredictedPopulation:
    """What one pass over a population leaves for the empirical best predictor.

    Attributes
    ----------
    distribution : UnitDistribution
        In the order of the population's areas.
    closed_forms : list
        One for each of the aggregator's indicators.
    """

    population: Population
    nonsampled: NonSampled
    distribution: UnitDistribution
    direct_estimator: DirectEstimator
    closed_forms: list[ClosedForm]


def _subtract_sample(
    predictor: AreaPredictor,
    aggregator: CellAggregator,
    population: Population,
    frame_cells: GroupedSums,
    sample: Sample,
    sample_rows: PopulationRows,
) -> tuple[NonSampled, list[Array]]:
    """Return the non-sampled units' cells: the frame's, and the sample's negated.

    Also return those units' expected part of the means, for each indicator.
    """
    subgroup = None
    if population.clusters.listed is not None:
        subgroup = Subgroups.of(sample)[1]
        subgroup = np.where(population.clusters.listed[subgroup], subgroup, -1)

    # The sample's second key is its area-domain, and -1 outside the population.
    sample_rows = replace(
        sample_rows,
        domain=population.area_domain_of(sample),
        weights=population.sample_weights,
        subgroup=subgroup,
    )
    sample_keys, sample_sums = aggregator(predictor.frame_design, sample_rows)
    listed = sample_keys[:, 1] >= 0
    sample_keys = sample_keys[listed]
    sample_sums = sample_sums[listed]

    frame_area_domain = distinct_rows(list(frame_cells.keys.T[:2]))[1]
    area_domain = np.append(frame_area_domain, sample_keys[:, 1])
    sums = np.vstack([frame_cells.sums, -sample_sums])
    cells = aggregator.cells(
        predictor,
        population.area_domains,
        area_domain=area_domain,
        subgroup=np.append(frame_cells.keys[:, 2], sample_keys[:, 2]),
        sums=sums,
    )

    indicator_sums = sum_by_code(
        area_domain, aggregator.indicator_sums(sums), len(population.area_domains)
    )
    expected = [
        population.total(column * population.unit_share) for column in indicator_sums.T
    ]
    return NonSampled(cells=cells, population=population), expected


def _with_complement_correction(
    predictor: AreaPredictor,
    aggregator: CellAggregator,
    population: Population,
    closed_forms: list[ClosedForm],
    sample: Sample,
    sample_rows: PopulationRows,
) -> list[ClosedForm]:
    """Add the sample-complement correction to each indicator's expected part.

    It is a contrast of the sampled units' values less their expected values. The
    result is kept within the indicator's range.
    """
    assert population.complement is not None
    y = original(sample)
    values = np.array(
        [form.indicator.at(sample_rows.lines).value(y) for form in closed_forms]
    )

    def residuals(within_subgroups: bool) -> Array:
        subgroup = Subgroups.of(sample)[1] if within_subgroups else None
        rows = replace(sample_rows, subgroup=subgroup)
        return values - aggregator.expected(predictor.frame_design, rows)

    mean_errors = population.complement.mean_errors(residuals)
    corrected = []
    for form, errors in zip(closed_forms, mean_errors, strict=True):
        low, high = form.nonsampled_range()
        expected = form.expected + population.nonsampled_part(errors)
        corrected.append(replace(form, expected=expected.clip(low, high)))
    return corrected


def predict_population(
    predictor: AreaPredictor,
    source: SampleSource,
    arguments: AreaArguments,
    aggregator: CellAggregator,
    *,
    line: Line = NO_LINE,
    sample_lines: Array | float = np.nan,
    linear: bool = False,
) -> PredictedPopulation:
    """Pass over a population, and predict the aggregator's indicators in closed form.

    ``sample_lines`` holds the poverty ``line`` of the sample's rows. ``linear`` says
    whether all the estimates are linear in the model's columns.
    """
    areas = predictor.areas
    frame_sums = reduce_frame(
        predictor.frame_design,
        areas,
        arguments,
        aggregator,
        offset_columns=source.offset_columns,
        line=line,
    )
    population = match(predictor, frame_sums, source, arguments, linear)
    area_count = len(population.sample_position) + len(areas.ids)
    line.check_areas(areas.label, area_count)

    sample = source.sample()
    sample_rows = PopulationRows(
        values=sample.values,
        codes=sample.groups.values,
        ids=sample.groups.ids,
        lines=sample_lines,
        offset=source.offset,
    )
    nonsampled, expected_parts = _subtract_sample(
        predictor, aggregator, population, frame_sums.cells, sample, sample_rows
    )

    distribution = aggregator.distribution.for_areas(population.sample_position)
    direct_estimator = population.direct_estimator(sample)
    closed_forms = [
        ClosedForm(
            indicator=indicator,
            nonsampled=nonsampled,
            distribution=distribution,
            direct=direct_estimator(indicator.at(sample_lines).value(original(sample))),
            expected=expected,
        )
        for indicator, expected in zip(
            aggregator.indicators, expected_parts, strict=True
        )
    ]
    if population.complement is not None and closed_forms:
        closed_forms = _with_complement_correction(
            predictor, aggregator, population, closed_forms, sample, sample_rows
        )

    return PredictedPopulation(
        population=population,
        nonsampled=nonsampled,
        distribution=distribution,
        direct_estimator=direct_estimator,
        closed_forms=closed_forms,
    )

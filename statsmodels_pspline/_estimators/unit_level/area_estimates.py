"""From a unit-level fit and a population to tables of area estimates."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from ..._checks import is_real, warn
from ..._smallarea.arguments import AreaArguments
from ..._smallarea.checks import plausibility
from ..._smallarea.checks.benchmark import BenchmarkContext, refuse_out_of_range
from ..._smallarea.checks.covariate_balance import balance_table
from ..._smallarea.estimators import unit_level
from ..._smallarea.estimators.base import MEAN
from ..._smallarea.estimators.empirical_best import EmpiricalBest
from ..._smallarea.estimators.indicators import Mean, Statistic
from ..._smallarea.estimators.rates.estimates import EmpiricalRates
from ..._smallarea.parts.pi import KNOWN_PI, PopulationPi, UnknownPi
from ..._smallarea.parts.weights import (
    NO_WEIGHTS,
    FitWeights,
    PseudoEblupWeights,
    SurveyWeights,
)
from ..._smallarea.population.poverty_lines import NO_LINE, Line
from ..._smallarea.population.rows import read_weights
from ..._smallarea.population.sample_source import SampleSource
from ..._smallarea.population.unknown_pi import (
    check_unrelated,
    estimate_pi_distribution,
)
from ..._smallarea.predictor import AreaPredictor
from ..._smallarea.uncertainty.comparison import AreaMeans
from ..._typing import Label
from ...exceptions import DataWarning
from ..parts.areas.huber_errors import HuberErrors
from ..parts.areas.laplace_errors import posterior_effects
from . import rates
from .record import UnitLevelRecord
from .setup import UnitLevelSetup


def _sample_source(setup: UnitLevelSetup) -> SampleSource:
    """Return the access to a sample's units, with the offsets of any family."""
    offset_columns: Mapping[str, Label] = {}
    offset = None
    if setup.response_scale.is_linked:
        offset_columns = setup.link.offset_columns
        offset = setup.units.from_rows(setup.sample.offset)
    return SampleSource(
        sample=lambda: setup.units.sample,
        column=setup.column,
        response=setup.original_name,
        offset_columns=offset_columns,
        offset=offset if offset_columns else None,
    )


def _check_pop_weights(
    record: UnitLevelRecord, source: SampleSource, pop_weights: Label | None
) -> None:
    """Warn if any ``pop_weights`` predict the fit's residuals, outliers aside."""
    if pop_weights is None:
        return
    units = record.setup.units
    residuals = units.sample.y - units.from_rows(record.fitted())
    huber_weights = record.error_model.huber_weights(record)
    plausibility.check_weights(source, pop_weights, huber_weights * residuals)


def _fit_weights(record: UnitLevelRecord, source: SampleSource) -> FitWeights:
    """Return the survey weights that entered a fit, for the area estimators."""
    if not record.setup.weighting.enters_fit:
        return NO_WEIGHTS

    source.sample()  # refuses results without their rows
    huber_weights = record.error_model.huber_weights(record)
    equations = record.weighting.equations
    if record.setup.response_scale.is_linked or equations is None:
        return SurveyWeights(huber_weights=huber_weights, products=record.problem.data)
    return PseudoEblupWeights(
        huber_weights=huber_weights,
        products=record.problem.data,
        equations=equations,
    )


def _population_pi(
    record: UnitLevelRecord, source: SampleSource, arguments: AreaArguments
) -> PopulationPi:
    """Return what stands in for the pi of the units not sampled, unless it is known.

    Each unit counts with its ``pop_weights``, if the table has those.
    """
    if arguments.pi_known or record.design.pi_curve is None:
        return KNOWN_PI

    setup = record.setup
    weights = read_weights(arguments.pop_weights, source.column)
    if weights is None:
        distribution = record.pi_distribution
    else:
        if setup.response_scale.is_linked:
            weights = weights * setup.units.from_rows(rates.pi_sensitivity(record))
        distribution = estimate_pi_distribution(
            setup.units.sample, record.coefficients.local, weights
        )

    if distribution is None:
        raise ValueError(
            "pi_known=False needs sampled units with pi below 1, to stand for "
            "those that were not sampled."
        )
    return UnknownPi(distribution)


def _predictor(
    record: UnitLevelRecord, source: SampleSource, arguments: AreaArguments
) -> AreaPredictor:
    """Describe a fit to the area estimators, with its transform, weights and pi."""
    return record.predictor(
        bootstrap=arguments.bootstraps,
        bias_correction=arguments.bias_correction,
        transform=record.setup.transform,
        weights=_fit_weights(record, source),
        pi=_population_pi(record, source, arguments),
    )


def empirical_best(
    record: UnitLevelRecord,
    arguments: AreaArguments,
    indicators: dict[Label, Mean | Statistic],
    *,
    line: Line = NO_LINE,
    with_direct: bool = False,
) -> EmpiricalBest:
    """Pass over a population, to predict these indicators of a normal response."""
    if isinstance(record.error_model, HuberErrors):
        raise ValueError(
            "area_indicators does not go with robust=: indicators rest on the errors' "
            "whole distribution, which a robust fit leaves open."
        )
    setup = record.setup
    source = _sample_source(setup)
    _check_pop_weights(record, source, arguments.pop_weights)
    predictor = _predictor(record, source, arguments)

    if setup.transform is not None and setup.has_rows:
        plausibility.check_normal(
            setup.transform,
            setup.sample.y,
            record.fitted(),
            record.error_sd(),
            setup.original_name,
        )
    if predictor.pi.is_unknown:
        check_unrelated(setup.sample, record.coefficients.local, record.scale)
    return EmpiricalBest(
        predictor,
        source,
        arguments,
        indicators=indicators,
        line=line,
        with_direct=with_direct,
    )


def _area_rates(record: UnitLevelRecord, arguments: AreaArguments) -> AreaMeans:
    """Estimate each area's proportion or mean count, from a fit with a family."""
    setup = record.setup
    rate = rates.rate_indicator(setup)

    # A mistyped figure is refused before the pass over the population, which is slow.
    low, high = rate.limits(None)
    benchmark: Any = arguments.benchmark
    if is_real(benchmark) and not low < benchmark < high:
        refuse_out_of_range(repr(benchmark), high)

    source = _sample_source(setup)
    _check_pop_weights(record, source, arguments.pop_weights)
    if record.measures.overdispersed and arguments.mse is not None:
        warn(
            "The counts are overdispersed, so these errors are too small. Give "
            "each row its own effect, with a column of row ids in subgroups=.",
            DataWarning,
        )

    predictor = _predictor(record, source, arguments)
    start = setup.family_fitter.unweighted_mode(posterior_effects(record).mode)
    estimator = EmpiricalRates(
        predictor,
        source,
        arguments,
        rate=rate,
        posterior=partial(rates.effects_posterior, record),
        refit=partial(
            rates.draw_and_refit, setup, record.method, record.fixed_ratios, start
        ),
    )
    return estimator.means()


def _linear_means(record: UnitLevelRecord, arguments: AreaArguments) -> AreaMeans:
    """Estimate each area's mean of a response that has no transform and no link."""
    setup = record.setup
    source = _sample_source(setup)
    _check_pop_weights(record, source, arguments.pop_weights)
    predictor = _predictor(record, source, arguments)

    context = BenchmarkContext(
        response=setup.response_range, checks_unused_figures=True
    )
    means = unit_level.area_means(predictor, source, arguments, context)
    plausibility.check_range(means.table, setup.limits, setup.original_name)
    return means


def area_means(record: UnitLevelRecord, arguments: AreaArguments) -> AreaMeans:
    """Estimate each area's mean, by the estimator that suits the response's scale."""
    scale = record.setup.response_scale
    if scale.is_linked:
        return _area_rates(record, arguments)
    if scale.is_transformed:
        estimator = empirical_best(record, arguments, {MEAN: Mean()}, with_direct=True)
        return estimator.means()
    return _linear_means(record, arguments)


def covariate_balance(
    record: UnitLevelRecord, arguments: AreaArguments
) -> pd.DataFrame:
    """Compare each covariate's mean in the sample with that in the population."""
    setup = record.setup
    return balance_table(_sample_source(setup), setup.units.areas, arguments)

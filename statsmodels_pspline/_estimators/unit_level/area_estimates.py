"""From a unit-level fit and a population to tables of area estimates."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from ..._checks import is_real, warn
from ..._smallarea.checks import plausibility
from ..._smallarea.checks.covariate_balance import balance_table
from ..._smallarea.estimators import unit_level
from ..._smallarea.estimators.empirical_best import EmpiricalBest
from ..._smallarea.estimators.indicators import Mean, Statistic
from ..._smallarea.estimators.rates.estimates import EmpiricalRates
from ..._smallarea.options import AreaOptions
from ..._smallarea.population.request import Domains, Request
from ..._smallarea.population.unknown_pi import (
    PiDistribution,
    check_unrelated,
    estimate_pi_distribution,
)
from ..._smallarea.predictor import AreaPredictor
from ..._smallarea.uncertainty.comparison import AreaMeans
from ..._typing import Data, Label, RowValues
from ...exceptions import DataWarning
from ..parts.areas.huber_errors import HuberErrors
from ..parts.areas.laplace_errors import posterior_effects
from ..parts.areas.range_checks import check_against_range
from . import rates
from .record import UnitLevelRecord


def _request(record: UnitLevelRecord, population: Data, wanted: Domains) -> Request:
    """Pair a population with the sample's units, and check any ``pop_weights``."""
    setup = record.setup
    request = Request(
        population=population,
        domains=wanted,
        sample=lambda: setup.units.sample,
        column=setup.column,
        response=setup.original_name,
    )
    if wanted.pop_weights is not None:
        residuals = setup.units.sample.y - setup.units.from_rows(record.fitted())
        huber_weights = record.error_model.huber_weights(record)
        plausibility.check_weights(request, huber_weights * residuals)
    return request


def _unknown_pi(record: UnitLevelRecord, request: Request) -> PiDistribution:
    """Return the distribution of the spline in pi among the units not sampled.

    Each unit counts with its ``pop_weights``, if the table has those.
    """
    setup = record.setup
    weights = request.domains.read_weights(request.column)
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
    return distribution


def _predictor(
    record: UnitLevelRecord,
    request: Request,
    options: AreaOptions,
) -> AreaPredictor:
    """Describe a fit to the area estimators, with its transform, weights and pi."""
    setup = record.setup
    predictor = replace(record.predictor_for(options), transform=setup.transform)
    if setup.response_scale.is_linked:
        predictor = replace(predictor, areas=setup.units.areas)

    if setup.weighting.enters_fit:
        request.sample()  # refuses results without their rows
        predictor = replace(
            predictor, huber_weights=record.error_model.huber_weights(record)
        )
        if not setup.response_scale.is_linked:
            predictor = replace(
                predictor,
                pseudo=record.weighting.equations,
                weighted=record.problem.data,
            )

    if options.pi_known or record.design.pi_curve is None:
        return predictor
    return replace(predictor, pi_distribution=_unknown_pi(record, request))


def empirical_best(
    record: UnitLevelRecord,
    population: Data,
    wanted: Domains,
    indicators: dict[Label, Mean | Statistic],
    options: AreaOptions,
) -> EmpiricalBest:
    """Pass over a population, to predict these indicators of a normal response."""
    if isinstance(record.error_model, HuberErrors):
        raise ValueError(
            "area_indicators does not go with robust=: indicators rest on the errors' "
            "whole distribution, which a robust fit leaves open."
        )
    setup = record.setup
    request = _request(record, population, wanted)
    predictor = _predictor(record, request, options)

    if setup.transform is not None and setup.has_rows:
        plausibility.check_normal(
            setup.transform,
            setup.sample.y,
            record.fitted(),
            record.error_sd(),
            setup.original_name,
        )
    if predictor.pi_distribution is not None:
        check_unrelated(setup.sample, record.coefficients.local, record.scale)
    return EmpiricalBest(predictor, request, indicators, options)


def _area_rates(
    record: UnitLevelRecord,
    population: Data,
    wanted: Domains,
    options: AreaOptions,
) -> AreaMeans:
    """Estimate each area's proportion or mean count, from a fit with a family."""
    setup = record.setup
    rate = rates.rate_indicator(setup)
    low, high = rate.limits(None)
    if is_real(options.benchmark) and not low < options.benchmark < high:
        rule = "lie between 0 and 1" if rate.bounded else "be positive"
        raise ValueError(f"benchmark must {rule}; got {options.benchmark!r}.")

    wanted = replace(wanted, line=rates.unit_offsets(setup))
    request = _request(record, population, wanted)
    if record.measures.overdispersed and options.mse is not None:
        warn(
            "The counts are overdispersed, so these errors are too small. Give "
            "each row its own effect, with a column of row ids in subgroups=.",
            DataWarning,
        )

    predictor = _predictor(record, request, options)
    start = setup.family_fitter.unweighted_mode(posterior_effects(record).mode)
    refit = partial(
        rates.draw_and_refit, setup, record.method, record.fixed_ratios, start
    )
    posterior = partial(rates.effects_posterior, record)
    return EmpiricalRates(predictor, request, rate, options, posterior, refit).means()


def area_means(
    record: UnitLevelRecord,
    population: Data,
    wanted: Domains,
    options: AreaOptions,
) -> AreaMeans:
    """Estimate each area's mean, by the estimator that suits the response's scale."""
    scale = record.setup.response_scale
    if scale.is_linked:
        return _area_rates(record, population, wanted, options)
    if scale.is_transformed:
        indicators: dict[Any, Mean | Statistic] = {"mean": Mean()}
        return empirical_best(record, population, wanted, indicators, options).means()

    request = _request(record, population, wanted)
    predictor = _predictor(record, request, options)
    means = unit_level.area_means(predictor, request, options)
    check_against_range(record.setup, means, options.benchmark)
    return means


def covariate_balance(
    record: UnitLevelRecord,
    population: Data,
    counts: RowValues | None,
) -> pd.DataFrame:
    """Compare each covariate's mean in the sample with that in the population."""
    setup = record.setup
    offsets = rates.unit_offsets(setup) if setup.response_scale.is_linked else None
    return balance_table(
        setup.units.sample, setup.units.areas, population, counts, offsets
    )

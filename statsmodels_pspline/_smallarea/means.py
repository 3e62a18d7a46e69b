"""Area means: the sampled units as observed, and the others as predicted."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._design.sample import Sample
from .._solvers.efficiency import ratio
from .._solvers.prediction_error import Targets
from .._typing import Array
from .benchmark import constraint
from .direct import unit_variance
from .linear import LinearMeans
from .options import Options
from .population import Population, match
from .resampling import FromProducts, FromRows
from .survey import Survey
from .table import area_table
from .totals import by_area, reduce_frame


def _targets(survey: Survey, population: Population, sums: Array) -> Targets:
    """Return the non-sampled units' totals over N."""
    known, unknown = survey.split_local()
    a, z = (population.of_sample(own, 0.0) for own in survey.sample_sums())
    a, z = sums[:, : len(known)] @ known - a, sums[:, len(known) :] - z
    if survey.mixture is not None:
        pooled = survey.pooled_pi()
        a = np.where(unknown.any(axis=0), np.outer(population.left, pooled), a)
    share = population.share[:, None]
    return Targets(a * share, z * share, population.sampled)


def _direct_rest(rows: Any, population: Population, y: Array) -> Array:
    return population.direct_rest(rows.direct(y))


def area_means(
    survey: Survey,
    sample: Callable[[], Sample],
    frame: Any,
    counts: Any,
    options: Options,
) -> pd.DataFrame:
    """Estimate every area of the population; few options need the ``sample``."""
    totals = reduce_frame(
        survey.frame_design, survey.areas.label, frame, counts, by_area
    )
    population = match(survey, totals, linear=True)
    direct = population.comparison(
        survey.areas.direct, unit_variance(survey.areas.direct)
    )
    benchmark = constraint(options.benchmark, population.size, direct[0])
    by_row = options.mse == "bootstrap" and benchmark is not None and benchmark.direct
    resample = FromRows(survey, sample()) if by_row else FromProducts(survey)
    movable, mixture = population.left / population.size, survey.mixture
    spread = 1 + (mixture.variance / survey.fit.scale if mixture else 0.0)
    means = LinearMeans(
        survey,
        _targets(survey, population, totals.sums),
        noise=spread * movable / population.size,
        movable=movable,
        benchmark=benchmark,
        resample=resample,
        direct_rest=partial(_direct_rest, resample, population),
        common=mixture.error * movable if mixture else 0.0,
    )
    estimate, errors = means.estimates(
        population.observed(survey.areas.direct), options
    )
    return area_table(
        population.ids,
        population.n,
        population.size,
        estimate,
        errors,
        options.alpha,
        direct,
    )


def efficiency(survey: Survey, pooled: bool = False) -> Array:
    """Return direct variance over model MSE, with the sample standing in for N.

    Each area's size and covariate means are their direct estimates.
    """
    areas, sums = survey.areas, np.hstack(survey.sample_sums())
    n, size, p = areas.direct.n, areas.direct.size, len(survey.shift)
    left = np.where(size - n > 1e-9, 1 - n / size, 0.0)
    means = sums / n[:, None] if areas.weighted is None else areas.weighted
    rest = (means - sums / size[:, None]) * (left > 0)[:, None]
    variance = areas.direct.variance
    return ratio(
        unit_variance(areas.direct) * left / n if pooled else variance,
        survey.analytic(
            Targets(rest[:, :p], rest[:, p:], np.arange(len(n))), left / size
        ),
    )

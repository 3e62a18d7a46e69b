"""Area means: the sampled units as observed, and the others as predicted."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._design.sample import Sample
from .._inference.efficiency import ratio
from .._survey.direct import unit_variance
from .._typing import Array
from .benchmark import constraint
from .linear import LinearMeans
from .mse import Targets
from .options import AreaOptions
from .population import Population, match
from .predictor import AreaPredictor
from .resampling import FromProducts, FromRows
from .totals import by_area, reduce_frame


def _targets(predictor: AreaPredictor, population: Population, sums: Array) -> Targets:
    """Return the non-sampled units' totals over N."""
    known, unknown = predictor.split_local()
    a, z = (population.of_sample(own, 0.0) for own in predictor.sample_sums())
    a, z = sums[:, : len(known)] @ known - a, sums[:, len(known) :] - z
    if predictor.mixture is not None:
        pooled = predictor.pooled_pi()
        a = np.where(unknown.any(axis=0), np.outer(population.left, pooled), a)
    share = population.share[:, None]
    return Targets(a * share, z * share, population.sampled)


def _direct_rest(rows: Any, population: Population, y: Array) -> Array:
    return population.direct_rest(rows.direct(y))


def area_means(
    predictor: AreaPredictor,
    sample: Callable[[], Sample],
    frame: Any,
    counts: Any,
    options: AreaOptions,
) -> pd.DataFrame:
    """Estimate every area of the population; few options need the ``sample``."""
    areas = predictor.areas
    totals = reduce_frame(predictor.frame_design, areas.label, frame, counts, by_area)
    population = match(predictor, totals, linear=True)
    unit = population.of_sample(unit_variance(areas.direct), np.nan)
    direct = population.comparison(areas.direct, unit)
    benchmark = constraint(options.benchmark, population.size, direct[0])
    by_row = options.mse == "bootstrap" and benchmark is not None and benchmark.direct
    resample = FromRows(predictor, sample()) if by_row else FromProducts(predictor)
    movable, mixture = population.left / population.size, predictor.mixture
    spread = 1 + (mixture.variance / predictor.fit.scale if mixture else 0.0)
    means = LinearMeans(
        predictor,
        _targets(predictor, population, totals.sums),
        noise=spread * movable / population.size,
        movable=movable,
        benchmark=benchmark,
        resample=resample,
        direct_rest=partial(_direct_rest, resample, population),
        common=mixture.error * movable if mixture else 0.0,
    )
    estimate, errors = means.estimates(population.observed(areas.direct), options)
    return population.table(estimate, errors, options.alpha, direct)


def efficiency(predictor: AreaPredictor, pooled: bool = False) -> Array:
    """Return direct variance over model MSE, with the sample standing in for N.

    Each area's size and covariate means are their direct estimates.
    """
    areas, sums = predictor.areas, np.hstack(predictor.sample_sums())
    n, size, p = areas.direct.n, areas.direct.size, len(predictor.shift)
    left = np.where(size - n > 1e-9, 1 - n / size, 0.0)
    means = sums / n[:, None] if areas.weighted is None else areas.weighted
    rest = (means - sums / size[:, None]) * (left > 0)[:, None]
    variance = areas.direct.variance
    variance = unit_variance(areas.direct) * left / n if pooled else variance
    targets = Targets(rest[:, :p], rest[:, p:], np.arange(len(n)))
    return ratio(variance, predictor.analytic(targets, left / size))

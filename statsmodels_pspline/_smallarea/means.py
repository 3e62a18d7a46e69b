"""Area means: the sampled units as observed, and the others as predicted."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._solvers.efficiency import ratio
from .._solvers.prediction_error import Targets
from .._typing import Array, Seed
from .bootstrap import LinearMeans, simulator_of
from .population import Population
from .survey import Survey
from .table import area_table


def _targets(survey: Survey, population: Population) -> tuple[Targets, Array]:
    """Return the non-sampled units' totals over N, and their errors' variance."""
    a, z = (population.of_sample(sums, 0.0) for sums in survey.sample_sums())
    a, z = population.sums @ survey.to_local - a, population.random - z
    share = (population.left > 0)[:, None] / population.size[:, None]
    return Targets(
        a * share, z * share, population.sampled
    ), population.left / population.size**2


def direct_means(survey: Survey, population: Population) -> tuple[Array, Array]:
    """Return the direct estimates and their variances."""
    direct = survey.areas.direct
    estimate, variance = (
        population.of_sample(v, np.nan) for v in (direct.estimate, direct.variance)
    )
    if survey.design.pi is None:
        variance *= population.left / population.size
    census = population.left == 0
    estimate[census], variance[census] = direct.mean[population.sampled[census]], 0.0
    return estimate, variance


def area_means(
    survey: Survey,
    population: Population,
    mse: str | None,
    reps: int,
    alpha: float,
    rng: Seed,
    n_jobs: int | None,
) -> pd.DataFrame:
    """Estimate every area of the population."""
    observed = population.of_sample(survey.areas.direct.mean, 0.0) * (
        population.n / population.size
    )
    means = LinearMeans(
        survey,
        *_targets(survey, population),
        population.left / population.size,
        None,
        simulator_of(survey),
    )
    estimate, errors = means.estimates(observed, mse, reps, rng, n_jobs)
    return area_table(
        population.ids,
        population.n,
        population.size,
        estimate,
        errors,
        alpha,
        direct_means(survey, population),
    )


def efficiency(survey: Survey) -> Array:
    """Return direct variance over model MSE, with the sample standing in for N.

    Each area's size and covariate means are their direct estimates.
    """
    areas, sums = survey.areas, np.hstack(survey.sample_sums())
    n, size, p = areas.direct.n, areas.direct.size, len(survey.shift)
    left = np.where(size - n > 1e-9, 1 - n / size, 0.0)
    means = sums / n[:, None] if areas.weighted is None else areas.weighted
    rest = (means - sums / size[:, None]) * (left > 0)[:, None]
    return ratio(
        areas.direct.variance,
        survey.analytic(
            Targets(rest[:, :p], rest[:, p:], np.arange(len(n))), left / size
        ),
    )

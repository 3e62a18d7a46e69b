"""Area means: the sampled units as observed, and the others as predicted."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._solvers.prediction_error import Targets, second_order
from .._typing import Array, Seed
from . import bootstrap
from .population import Population
from .survey import Survey
from .table import area_table, ratio


def sample_sums(survey: Survey) -> tuple[Array, Array]:
    """Return each sampled area's sums of the working and random-effect columns."""
    areas = survey.problem.data.areas
    assert areas is not None
    first = areas.root[:, 0]
    return (
        np.einsum("ik,ikp->ip", first, areas.sums[:, :, :-1]),
        np.einsum("ik,ijk->ij", first, areas.root),
    )


def _of_sample(values: Array, sampled: Array, absent: float) -> Array:
    found = values[sampled].astype(float)
    found[sampled < 0] = absent
    return found


def _targets(survey: Survey, population: Population) -> tuple[Targets, Array]:
    """Return the non-sampled units' totals over N, and their errors' variance."""
    size, sampled = population.size[:, None], population.sampled
    a, z = (_of_sample(sums, sampled, 0.0) for sums in sample_sums(survey))
    a = population.sums @ survey.problem.coordinates.to_local - a
    z = size - z
    left = population.size - population.n > 1e-9
    noise = left * (population.size - population.n) / population.size**2
    share = left[:, None] / size
    return Targets(a * share, z * share, sampled), noise


def analytic(survey: Survey, targets: Targets, noise: Array) -> dict[str, Array]:
    """Return the second-order MSE."""
    problem = survey.problem
    mse = second_order(
        targets,
        noise,
        problem.data,
        problem.coordinates.blocks,
        survey.fit,
        survey.likelihood,
    )
    return {"mse": survey.scale * mse}


def _direct(survey: Survey, population: Population) -> tuple[Array, Array]:
    direct, sampled = survey.areas.direct, population.sampled
    estimate = _of_sample(direct.estimate, sampled, np.nan)
    variance = _of_sample(direct.variance, sampled, np.nan)
    if survey.design.pi is None:
        variance *= 1 - population.n / population.size
    census = population.size - population.n <= 1e-9
    estimate[census], variance[census] = direct.mean[sampled[census]], 0.0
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
    problem, fit = survey.problem, survey.fit
    targets, noise = _targets(survey, population)
    observed = _of_sample(survey.areas.direct.mean, population.sampled, 0.0)
    estimate = observed * (population.n / population.size)
    estimate += targets.value(fit.coef + problem.shift, fit.effects)
    errors: dict[str, Array] = {}
    if mse == "analytic":
        errors = analytic(survey, targets, noise)
    elif mse == "bootstrap":
        task = bootstrap.Replicates(
            problem.data,
            problem.coordinates.blocks,
            fit,
            survey.given,
            survey.likelihood,
            survey.scale,
            targets,
            noise,
        )
        errors = bootstrap.errors(task, reps, rng, n_jobs)
    return area_table(
        population.ids,
        population.n,
        population.size,
        estimate,
        errors,
        alpha,
        _direct(survey, population),
    )


def efficiency(survey: Survey) -> Array:
    """Return direct variance over model MSE, with the sample standing in for N.

    Each area's size and covariate means are their direct estimates.
    """
    areas = survey.areas
    n, size = areas.direct.n, areas.direct.size
    a, z = sample_sums(survey)
    left = np.where(size - n > 1e-9, 1 - n / size, 0.0)
    means = a / n[:, None] if areas.weighted is None else areas.weighted
    a = (means - a / size[:, None]) * (left > 0)[:, None]
    targets = Targets(a, z * (left / n)[:, None], np.arange(len(n)))
    mse = analytic(survey, targets, left / size)["mse"]
    return ratio(areas.direct.variance, mse)

"""Area means under the Fay-Herriot model."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._design.smooths import warn_outside
from .._design.unsampled import Listing
from .._solvers.prediction_error import Targets
from .._typing import Array, Seed
from .benchmark import constraint
from .bootstrap import LinearMeans, simulator_of
from .survey import Survey
from .table import area_table


def sampled_targets(survey: Survey) -> Targets:
    """Return the sampled areas' true means as targets."""
    sums, weights = survey.sample_sums()
    return Targets(sums / weights, np.ones_like(weights), np.arange(len(sums)))


def area_means(
    survey: Survey,
    listing: Listing,
    size: Array | None,
    benchmark: Any,
    mse: str | None,
    reps: int,
    alpha: float,
    rng: Seed,
    n_jobs: int | None,
) -> pd.DataFrame:
    """Estimate every listed area."""
    sampled, count = listing.sampled, len(listing.ids)
    a, area = (
        np.empty((count, len(survey.shift))),
        np.where(sampled, np.cumsum(sampled) - 1, -1),
    )
    a[sampled] = sampled_targets(survey).a
    if not sampled.all():
        warn_outside(survey.design.outside(listing.values))
        a[~sampled] = survey.design.rows(listing.values, int((~sampled).sum())).dense(
            survey.to_local
        )
    targets = Targets(a, np.ones((count, 1)), area)
    own = survey.areas.direct
    direct, variance = (
        np.where(sampled, v[area], np.nan) for v in (own.estimate, own.variance)
    )
    size = np.full(count, np.nan) if size is None else size
    means = LinearMeans(
        survey,
        targets,
        np.zeros(count),
        np.ones(count),
        constraint(benchmark, size, direct),
        simulator_of(survey),
    )
    estimate, errors = means.estimates(np.zeros(count), mse, reps, rng, n_jobs)
    return area_table(
        listing.ids,
        np.where(sampled, np.nan, 0),
        size,
        estimate,
        errors,
        alpha,
        (direct, variance),
    )

"""Area means under the Fay-Herriot model."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._design.smooths import warn_outside
from .._design.unsampled import Listing
from .._solvers.prediction_error import Targets
from .._typing import Array
from .benchmark import constraint
from .linear import LinearMeans
from .options import Options
from .resampling import FromProducts
from .survey import Survey
from .table import area_table


def sampled_targets(survey: Survey) -> Targets:
    """Return the sampled areas' true means as targets."""
    sums, weights = survey.sample_sums()
    return Targets(sums / weights, np.ones_like(weights), np.arange(len(sums)))


def area_means(
    survey: Survey, listing: Listing, size: Array | None, options: Options
) -> pd.DataFrame:
    """Estimate every listed area."""
    design, sampled, count = survey.design, listing.sampled, len(listing.ids)
    area = np.where(sampled, np.cumsum(sampled) - 1, -1)
    a = np.empty((count, len(survey.shift)))
    a[sampled] = sampled_targets(survey).a
    if not sampled.all():
        warn_outside(design.outside(listing.values))
        rows = design.rows(listing.values, int((~sampled).sum()))
        a[~sampled] = rows.dense(survey.to_local)
    targets, own = Targets(a, np.ones((count, 1)), area), survey.areas.direct
    direct = np.where(sampled, own.estimate[area], np.nan)
    variance = np.where(sampled, own.variance[area], np.nan)
    size = np.full(count, np.nan) if size is None else size
    means = LinearMeans(
        survey,
        targets,
        noise=np.zeros(count),
        movable=np.ones(count),
        benchmark=constraint(options.benchmark, size, direct),
        resample=FromProducts(survey),
        direct_rest=targets.of_area,
    )
    estimate, errors = means.estimates(np.zeros(count), options)
    n = np.where(sampled, np.nan, 0)
    if listing.unrated is not None:
        n[listing.unrated] = np.nan
    return area_table(
        listing.labels,
        n,
        size,
        estimate,
        errors,
        options.alpha,
        (direct, variance, variance),
    )

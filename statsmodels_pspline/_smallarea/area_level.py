"""Area means under the Fay-Herriot model."""

import numpy as np
import pandas as pd

from .._design.smooths import warn_outside
from .._design.unsampled import AreaList
from .._typing import Array
from .benchmark import constraint
from .linear import LinearMeans
from .options import AreaOptions
from .predictor import AreaPredictor
from .resampling import FromProducts
from .table import area_table
from .targets import Targets


def sampled_targets(predictor: AreaPredictor) -> Targets:
    """Return the sampled areas' true means as targets."""
    sums, weights = predictor.sample_sums()
    return Targets(sums / weights, np.ones_like(weights), np.arange(len(sums)))


def area_means(
    predictor: AreaPredictor, areas: AreaList, size: Array | None, options: AreaOptions
) -> pd.DataFrame:
    """Estimate every listed area."""
    design, sampled, count = predictor.design, areas.sampled, len(areas.ids)
    area = np.where(sampled, np.cumsum(sampled) - 1, -1)
    a = np.empty((count, len(predictor.shift)))
    a[sampled] = sampled_targets(predictor).a
    if not sampled.all():
        warn_outside(design.outside(areas.values))
        rows = design.rows(areas.values, int((~sampled).sum()))
        a[~sampled] = rows.dense(predictor.to_local)
    targets, own = Targets(a, np.ones((count, 1)), area), predictor.areas.direct
    direct = np.where(sampled, own.estimate[area], np.nan)
    variance = np.where(sampled, own.variance[area], np.nan)
    size = np.full(count, np.nan) if size is None else size
    means = LinearMeans(
        predictor,
        targets,
        noise=np.zeros(count),
        movable=np.ones(count),
        benchmark=constraint(options.benchmark, size, direct),
        resample=FromProducts(predictor),
        direct_rest=targets.of_area,
    )
    estimate, errors = means.estimates(np.zeros(count), options)
    n = np.where(sampled, np.nan, 0)
    if areas.unrated is not None:
        n[areas.unrated] = np.nan
    both = direct, variance, variance
    return area_table(areas.labels, n, size, estimate, errors, options.alpha, both)

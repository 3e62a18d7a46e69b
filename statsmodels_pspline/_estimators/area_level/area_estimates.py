"""From an area-level fit to its table of estimates."""

from functools import partial

import numpy as np
import pandas as pd

from ..._design.matrix.smooths import warn_outside
from ..._smallarea.arguments import AreaArguments
from ..._smallarea.checks.benchmark import BenchmarkContext
from ..._smallarea.checks.plausibility import check_range
from ..._smallarea.estimators.area_level import AreaLevel
from ..._smallarea.estimators.base import MEAN, AreaEstimator
from ..._smallarea.estimators.transformed import fitted_moments
from ..._smallarea.table import area_table
from ..._smallarea.uncertainty.comparison import AreaMeans
from ..._smallarea.uncertainty.targets import Targets
from .setup import AreaLevelSetup
from .true_means import (
    Record,
    mse_over_area_variance,
    transformed_resampler,
    true_mean_distributions,
)


def _mean_limits(setup: AreaLevelSetup) -> tuple[float, float]:
    """Return the range that a Fay-Herriot model's transform gives the area means."""
    scale = setup.area_scale
    return (-np.inf, np.inf) if scale is None else (0.0, scale.upper_limit)


def _listed_areas(record: Record, arguments: AreaArguments) -> AreaLevel:
    """Return a Fay-Herriot fit's areas, with their sizes and any benchmark."""
    setup = record.setup
    listed = setup.listed
    if arguments.sizes is None:
        size = np.full(len(listed.ids), np.nan)
    else:
        size = setup.read_sizes(arguments.sizes)

    regions = None
    if arguments.benchmark_by is not None:
        regions = setup.read_regions(arguments.benchmark_by)

    predictor = record.predictor(
        bootstrap=arguments.bootstraps, bias_correction=arguments.bias_correction
    )
    if not listed.sampled.all():
        warn_outside(predictor.model.design.outside(listed.values))

    return AreaLevel(
        predictor=predictor,
        areas=listed,
        targets=setup.targets(predictor),
        size=size,
        benchmark=arguments.benchmark,
        regions=regions,
        benchmark_context=BenchmarkContext(
            response=setup.response_range,
            checks_unused_figures=True,
            limits=_mean_limits(setup),
            without_vardir=listed.without_vardir,
            dropped_areas=setup.dropped - len(listed.without_vardir),
        ),
    )


def _estimator(record: Record, level: AreaLevel) -> AreaEstimator:
    """Return the estimator of a Fay-Herriot fit's means, which suits its transform."""
    setup = record.setup
    predictor = level.predictor
    targets = level.targets

    scale = setup.area_scale
    if scale is not None:
        return level.transformed_estimator(
            scale,
            distributions=partial(true_mean_distributions, record, predictor, targets),
            make_resampler=partial(transformed_resampler, record, predictor, scale),
        )

    if not record.conventions.widens_synthetic_limits:
        return level.linear_estimator(averaged_mse=None)
    if predictor.model.design is not record.design:
        # The fence's bootstrap works in other columns than the record's.
        targets = setup.targets(record.predictor())
    return level.linear_estimator(partial(mse_over_area_variance, record, targets))


def area_means(record: Record, arguments: AreaArguments) -> AreaMeans:
    """Estimate the mean of every listed area, sampled or not."""
    setup = record.setup
    level = _listed_areas(record, arguments)
    table = area_table(_estimator(record, level), arguments)[MEAN]
    check_range(table, setup.limits, setup.original_name)
    return AreaMeans(
        table=table,
        predictor=level.predictor,
        targets=partial(level.linearized, setup.area_scale),
        limits=_mean_limits(setup),
    )


def efficiency_over_direct(record: Record) -> pd.Series:
    """Return each sampled area's direct variance over its analytic MSE."""
    listed = record.setup.listed
    predictor = record.predictor()
    every_area = record.setup.targets(predictor)
    targets = Targets(
        a=every_area.a[listed.sampled],
        z=every_area.z[listed.sampled],
        area=every_area.area[listed.sampled],
    )

    scale = record.setup.area_scale
    if scale is None:
        mse = predictor.mse.analytic(targets, np.zeros(len(targets.a)))
    else:
        mean, variance = fitted_moments(targets, predictor.model)
        estimate = scale.moments(mean, variance)[0]
        distribution, _ = true_mean_distributions(record, predictor, targets)
        mse = distribution.mse(scale, estimate)
    efficiency = predictor.areas.direct.variance / mse
    return pd.Series(efficiency, listed.labels[listed.sampled])

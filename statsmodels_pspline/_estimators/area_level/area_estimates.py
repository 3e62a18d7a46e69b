"""From an area-level fit to its table of estimates."""

from functools import partial

import numpy as np
import pandas as pd

from ..._checks import listing, warn
from ..._design.matrix.smooths import warn_outside
from ..._smallarea.estimators.area_level import (
    AreaLevel,
    listed_targets,
    sampled_targets,
)
from ..._smallarea.options import AreaOptions
from ..._smallarea.uncertainty.comparison import AreaMeans
from ..._typing import RowValues
from ...exceptions import SamplingWarning
from ..parts.areas.range_checks import check_against_range
from .setup import AreaLevelSetup
from .true_means import (
    Record,
    area_refitter,
    mse_over_area_variance,
    true_mean_distributions,
)

_ANALYTIC = AreaOptions(
    mse="analytic",
    reps=2,
    alpha=0.05,
    benchmark=None,
    rng=0,
    n_jobs=None,
)


def _warn_unbound_areas(setup: AreaLevelSetup, benchmark: object) -> None:
    """Warn of areas that a benchmark leaves out, as they lack covariates or vardir."""
    without_vardir = setup.listed.without_vardir
    if isinstance(benchmark, str):
        if len(without_vardir):
            warn(
                "benchmark='direct' leaves out areas "
                f"{listing(without_vardir, 5)}, which have no vardir. "
                "smooth_variances gives them one.",
                SamplingWarning,
            )
        return

    dropped = setup.dropped - len(without_vardir)
    if benchmark is not None and dropped:
        warn(
            f"The benchmark binds the listed areas only, and {dropped} with "
            "missing covariates or ids were dropped.",
            SamplingWarning,
        )


def _linear_table(record: Record, level: AreaLevel) -> pd.DataFrame:
    """Return the Fay-Herriot table of estimates that were not transformed."""
    if not record.conventions.widens_synthetic_limits:
        return level.linear(None)
    targets = level.targets
    if level.predictor.design is not record.design:
        # The fence's bootstrap works in other columns than the record's.
        setup = record.setup
        targets = listed_targets(record.predictor(), setup.listed, setup.has_neighbours)
    return level.linear(partial(mse_over_area_variance, record, targets))


def area_means(
    record: Record,
    sizes: RowValues | None,
    benchmark_by: RowValues | None,
    options: AreaOptions,
) -> AreaMeans:
    """Estimate the mean of every listed area, sampled or not."""
    setup = record.setup
    listed = setup.listed
    _warn_unbound_areas(setup, options.benchmark)
    size = (
        np.full(len(listed.ids), np.nan) if sizes is None else setup.read_sizes(sizes)
    )
    regions = None if benchmark_by is None else setup.read_regions(benchmark_by)

    predictor = record.predictor_for(options)
    if not listed.sampled.all():
        warn_outside(predictor.design.outside(listed.values))
    targets = listed_targets(predictor, listed, setup.has_neighbours)
    level = AreaLevel(predictor, listed, targets, size, options, regions)

    scale = setup.area_scale
    if scale is None:
        table = _linear_table(record, level)
        limits = (-np.inf, np.inf)
    else:
        distributions = partial(true_mean_distributions, record, level)
        refitter = area_refitter(record, predictor, scale)
        table = level.transformed(scale, distributions, refitter)
        limits = (0.0, scale.upper_limit)

    means = AreaMeans(table, predictor, partial(level.linearized, scale), limits)
    check_against_range(setup, means, options.benchmark)
    return means


def efficiency_over_direct(record: Record) -> pd.Series:
    """Return each sampled area's direct variance over its analytic MSE."""
    listed = record.setup.listed
    predictor = record.predictor()
    targets = sampled_targets(predictor)

    scale = record.setup.area_scale
    if scale is None:
        mse = predictor.analytic_mse(targets, np.zeros(len(targets.a)))
    else:
        level = AreaLevel(predictor, listed, targets, listed.sampled, _ANALYTIC)
        mean, variance = level.predicted(predictor.fit, predictor.data)
        estimate = scale.moments(mean, variance)[0]
        mse = true_mean_distributions(record, level)[0].mse(scale, estimate)
    efficiency = predictor.areas.direct.variance / mse
    return pd.Series(efficiency, listed.labels[listed.sampled])

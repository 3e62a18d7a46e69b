"""Linear means of a unit-level model: sampled units as observed, others predicted."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..._design.data.sample import Sample
from ..._design.data.subgroups import groups_of
from ..._design.matrix.design import Design
from ..._inference.efficiency import ratio_or_nan
from ..._survey.direct import DirectEstimator, unit_variance
from ..._typing import Array
from ..arguments import AreaArguments
from ..checks.benchmark import BenchmarkContext
from ..error_scale import ErrorScale
from ..population.aggregation import area_domains_of, column_sums, reduce_frame
from ..population.domains import COUNT_TOLERANCE, Population
from ..population.frame_sums import Aggregator
from ..population.matching import match
from ..population.rows import PopulationRows
from ..population.sample_source import SampleSource
from ..predictor import AreaPredictor
from ..table import area_table
from ..uncertainty.comparison import AreaMeans
from ..uncertainty.targets import Targets
from .base import MEAN
from .linear import LinearMeans, NonSampledPart


def _column_and_variance_sums(
    error_scale: ErrorScale, design: Design, units: PopulationRows
) -> tuple[Array, Array]:
    """Sum a population's design columns by area-domain, and last its error variances.

    The variances are over the scale, and are multiplied by the squared weights.
    """
    keys, sums = column_sums(design, units)
    variances = error_scale.relative(design, units.values, len(units.codes))
    squared_weights = units.weight_sums(power=2)
    if squared_weights is not None:
        variances = variances * squared_weights

    variance_sums = np.bincount(area_domains_of(units).codes, variances, len(keys))
    return keys, np.column_stack([sums, variance_sums])


def _sampled_variance_sums(
    predictor: AreaPredictor, population: Population, sample: Sample
) -> Array:
    """Sum the sampled units' error variances over the scale, by area-domain.

    Each is multiplied by the square of its unit's ``pop_weights``.
    """
    count = len(sample.y)
    variances = predictor.relative_variances(sample.values, count) * np.ones(count)
    if population.sample_weights is not None:
        variances *= population.sample_weights**2

    area_domain = population.area_domain_of(sample)
    return np.bincount(area_domain + 1, variances, len(population.area_domains) + 1)[1:]


def _nonsampled_targets(
    predictor: AreaPredictor, population: Population, source: SampleSource, sums: Array
) -> Targets:
    """Return the non-sampled units' part of each domain's mean, as linear targets.

    ``sums`` has the whole population's local and then random columns, by area-domain.
    The sample's sums are subtracted from them.
    """
    to_local = predictor.frame_to_local
    width = len(to_local)
    if population.sample_area_domain is None:
        position = population.sample_position
        has_sample = (position >= 0)[:, None]
        area_a, area_z = predictor.sample_sums()
        sample_a = area_a[position] * has_sample
        sample_z = area_z[position] * has_sample
    else:
        sample_sums = predictor.frame_design.sums(
            source.sample().values,
            population.sample_area_domain + 1,
            len(sums) + 1,
            population.sample_weights,
        )[1:]
        sample_a = sample_sums[:, :width] @ to_local
        sample_z = sample_sums[:, width:]

    a = sums[:, :width] @ to_local - sample_a
    z = sums[:, width:] - sample_z
    if predictor.pi.is_unknown:
        weight = population.area_domains.nonsampled_weight
        pooled = np.outer(weight, predictor.pi.mean_columns(predictor.model))
        a = np.where(predictor.pi.to_local(predictor.model).any(axis=0), pooled, a)
    return population.targets(a, z, population.clusters.in_sampled_subgroups)


def _nonsampled_part(
    predictor: AreaPredictor, population: Population, source: SampleSource, sums: Array
) -> NonSampledPart:
    """Return the non-sampled units' part of each domain's mean, with its noise.

    ``sums`` has the population's column sums by area-domain, and last its error
    variances if those differ between units.
    """
    area_domains = population.area_domains
    noise = area_domains.nonsampled_squares
    if predictor.variances.differ:
        sampled = _sampled_variance_sums(predictor, population, source.sample())
        noise = (sums[:, -1] - sampled).clip(0) * (area_domains.nonsampled_count > 0)
        sums = sums[:, :-1]

    share = population.nonsampled_share
    common_sd: Array | float = 0.0
    if predictor.pi.is_unknown:
        pi_variance = predictor.pi.variance / predictor.model.fit.scale
        noise = noise + area_domains.nonsampled_squares * pi_variance
        common_sd = predictor.pi.error * share

    noise = population.total(noise * (1 + population.complement_noise))
    return NonSampledPart(
        targets=_nonsampled_targets(predictor, population, source, sums),
        noise=noise / population.weight**2,
        share=share,
        common_sd=common_sd,
    )


def _complement_correction(
    predictor: AreaPredictor, population: Population, source: SampleSource
) -> Array | float:
    """Return what the sample-complement correction adds to each linear mean.

    It is a contrast of the sample's residuals, and is zero without survey weights.
    """
    if population.complement is None:
        return 0.0

    sample = source.sample()
    design = predictor.model.design
    huber_weights = predictor.weights.huber_weights
    z = design.random_columns(sample.values, len(sample.y))
    marginal = sample.y - design.rows(sample.values, len(z)).times(predictor.local_coef)

    def residuals(within_subgroups: bool) -> Array:
        if within_subgroups:
            effects = groups_of(sample).row_effects(predictor.model.fit.effects)
            return (marginal - effects) * huber_weights
        area_effects = predictor.model.effects.areas[sample.groups.values]
        return (marginal - (z * area_effects).sum(axis=1)) * huber_weights

    return population.nonsampled_part(population.complement.mean_errors(residuals))


def _direct_nonsampled(
    estimator: DirectEstimator, population: Population, response: Array
) -> Array:
    """Return a response's direct estimates of the non-sampled part of each mean."""
    return population.direct_nonsampled(estimator.means(response))


def linear_estimator(
    predictor: AreaPredictor,
    source: SampleSource,
    arguments: AreaArguments,
    benchmark_context: BenchmarkContext,
) -> LinearMeans:
    """Pass over a population, and return the estimator of its linear means.

    Few options need the sample's rows, and no other asks for them.
    """
    aggregator: Aggregator = column_sums
    if predictor.variances.error_scale is not None:
        aggregator = partial(_column_and_variance_sums, predictor.variances.error_scale)
    frame_sums = reduce_frame(
        predictor.frame_design,
        predictor.areas,
        arguments,
        aggregator,
        offset_columns=source.offset_columns,
    )
    population = match(predictor, frame_sums, source, arguments, linear=True)

    direct = predictor.areas.direct
    if not arguments.plain:
        direct = population.direct_estimator(source.sample())(source.sample().y)
    pooled_unit_variance = population.by_domain(unit_variance(direct), np.nan)
    direct_estimates = population.comparison(direct, pooled_unit_variance)
    benchmark = population.benchmark(arguments.benchmark, direct_estimates[0])

    make_resampler = partial(predictor.resampling.from_products, predictor)
    direct_nonsampled = None
    if arguments.bootstraps:
        direct_benchmark = benchmark is not None and benchmark.direct
        if direct_benchmark:
            estimator = population.direct_estimator(source.sample())
            direct_nonsampled = partial(_direct_nonsampled, estimator, population)
        if direct_benchmark or predictor.weights.needs_rows:
            make_resampler = partial(
                predictor.resampling.from_rows, predictor, source.sample()
            )

    nonsampled = _nonsampled_part(predictor, population, source, frame_sums.cells.sums)
    correction = _complement_correction(predictor, population, source)
    return LinearMeans(
        rows=population.table_rows(),
        predictor=predictor,
        observed=population.observed(direct) + correction,
        nonsampled=nonsampled,
        direct_estimates=direct_estimates,
        benchmark=benchmark,
        make_resampler=make_resampler,
        direct_nonsampled=direct_nonsampled,
        benchmark_context=benchmark_context,
    )


def area_means(
    predictor: AreaPredictor,
    source: SampleSource,
    arguments: AreaArguments,
    benchmark_context: BenchmarkContext,
) -> AreaMeans:
    """Return the table of a population's linear means, ready for comparisons."""
    estimator = linear_estimator(predictor, source, arguments, benchmark_context)
    targets = estimator.nonsampled.targets
    return AreaMeans(
        table=area_table(estimator, arguments)[MEAN],
        predictor=predictor,
        targets=lambda: targets,
    )


def efficiency(predictor: AreaPredictor) -> Array:
    """Return direct variance over model MSE: a row of plain ones, and one of pooled.

    Each area's size and covariate means are their direct estimates.
    """
    areas = predictor.areas
    n = areas.direct.n
    size = areas.direct.size
    nonsampled_share = np.where(size - n > COUNT_TOLERANCE, 1 - n / size, 0.0)

    sums = np.hstack(predictor.sample_sums())
    means = sums / n[:, None] if areas.weighted is None else areas.weighted
    nonsampled = (means - sums / size[:, None]) * (nonsampled_share > 0)[:, None]
    width = len(predictor.model.preliminary_coef)
    targets = Targets(
        a=nonsampled[:, :width], z=nonsampled[:, width:], area=np.arange(len(n))
    )
    if areas.subgroups is not None:
        squared_loadings = areas.subgroups.typical_size * nonsampled_share / size
        targets = replace(targets, nonsampled_cluster_squares=squared_loadings)

    noise = nonsampled_share / size
    if predictor.variances.differ:  # the harmonic mean stands for the variances
        precision_sums = (predictor.model.data.by_area().areas.root[:, 0] ** 2).sum(
            axis=1
        )
        noise = noise * n / precision_sums

    pooled_variance = unit_variance(areas.direct) * nonsampled_share / n
    direct_variances = np.array([areas.direct.variance, pooled_variance])
    return ratio_or_nan(direct_variances, predictor.mse.analytic(targets, noise))

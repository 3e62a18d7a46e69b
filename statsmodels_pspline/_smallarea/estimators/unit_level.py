"""Area means: the sampled units as observed, and the others as predicted."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..._design.data.sample import Sample
from ..._design.data.subgroups import groups_of
from ..._design.matrix.design import Design
from ..._inference.efficiency import ratio
from ..._survey.direct import DirectEstimator, unit_variance
from ..._typing import Array
from ..error_scale import ErrorScale
from ..options import AreaOptions
from ..population.aggregation import Summer, by_piece, pieces_of, reduce_frame
from ..population.domains import Population
from ..population.matching import match
from ..population.request import PopulationRows, Request
from ..predictor import AreaPredictor, Resample
from ..uncertainty.comparison import AreaMeans
from ..uncertainty.resampling import FromProducts, FromRows
from ..uncertainty.targets import Targets
from .linear import LinearMeans


def _targets(
    predictor: AreaPredictor, population: Population, request: Request, sums: Array
) -> Targets:
    """Return the non-sampled units' part of the means."""
    (known, unknown), sampled = predictor.split_local(), population.sampled
    if population.placed is None:
        a, z = (
            own[sampled] * (sampled >= 0)[:, None] for own in predictor.sample_sums()
        )
    else:
        rows = request.sample().values, population.placed + 1, len(sums) + 1
        own = predictor.frame_design.sums(*rows, population.weights)[1:]
        a, z = own[:, : len(known)] @ known, own[:, len(known) :]
    a, z = sums[:, : len(known)] @ known - a, sums[:, len(known) :] - z
    if predictor.mixture is not None:
        pooled = np.outer(population.pieces.rest, predictor.pooled_pi())
        a = np.where(unknown.any(axis=0), pooled, a)
    return population.targets(a, z, population.clumps.sampled)


def _with_variances(
    scale: ErrorScale, design: Design, units: PopulationRows
) -> tuple[Array, Array]:
    """Add to `by_piece` the variance of the units' errors in all, over the scale."""
    (keys, sums), weights = by_piece(design, units), units.counted(2)
    own = scale.relative(design, units.values, len(units.codes))
    own = own if weights is None else own * weights
    return keys, np.column_stack(
        [sums, np.bincount(pieces_of(units)[1], own, len(keys))]
    )


def _sampled_noise(
    predictor: AreaPredictor, population: Population, sample: Sample
) -> Array:
    own = predictor.relative(sample.values, len(sample.y)) * np.ones(len(sample.y))
    own *= 1 if population.weights is None else population.weights**2
    return np.bincount(
        population.pieces_of(sample) + 1, own, len(population.share) + 1
    )[1:]


def _direct_rest(estimator: DirectEstimator, population: Population, y: Array) -> Array:
    return population.direct_rest(estimator.means(y))


def _left_behind(
    predictor: AreaPredictor, population: Population, request: Request
) -> Array | float:
    if population.behind is None or predictor.trust is None:
        return 0.0
    sample, design, fit = request.sample(), predictor.design, predictor.fit
    z, trust = design.random_columns(sample.values, len(sample.y)), predictor.trust
    rest = sample.y - design.rows(sample.values, len(z)).times(predictor.local_coef)

    def residuals(known: bool) -> Array:
        if known:
            return (rest - groups_of(sample).of_rows(fit.effects)) * trust
        effects = fit.effects[sample.groups.values]
        return (rest - (z * effects).sum(axis=1)) * trust

    return population.left_behind(population.behind.gaps(residuals))


def area_means(
    predictor: AreaPredictor, request: Request, options: AreaOptions
) -> AreaMeans:
    """Estimate every row of the table; few options need the sample's rows."""
    areas, sample = predictor.areas, request.sample
    frame = predictor.frame_design, areas, request.population
    scale = predictor.error_scale
    summer: Summer = by_piece if scale is None else partial(_with_variances, scale)
    totals = reduce_frame(*frame, request.wanted, summer)
    population = match(predictor, totals, request, linear=True)
    own = (
        areas.direct
        if request.wanted.plain
        else population.estimator(sample())(sample().y)
    )
    direct = population.comparison(
        own, population.of_sample(unit_variance(own), np.nan)
    )
    benchmark = population.constraint(options.benchmark, direct[0])
    resample: Resample = FromProducts(predictor)
    direct_rest = None
    if options.mse == "bootstrap":
        if benchmark is not None and benchmark.direct:
            direct_rest = partial(
                _direct_rest, population.estimator(sample()), population
            )
        if direct_rest is not None or predictor.pseudo is not None:
            resample = FromRows(predictor, sample())
    pieces, weight, mixture = population.pieces, population.weight, predictor.mixture
    movable = population.predicted
    sums, noise = totals.cells.sums, pieces.squares
    if scale is not None:
        sums, noise = (
            sums[:, :-1],
            sums[:, -1] - _sampled_noise(predictor, population, sample()),
        )
        noise = noise.clip(0) * (pieces.left > 0)
    if mixture is not None:
        noise = noise + pieces.squares * (mixture.variance / predictor.fit.scale)
    targets = _targets(predictor, population, request, sums)
    means = LinearMeans(
        predictor,
        targets,
        noise=population.total(noise * (1 + population.unforeseen)) / weight**2,
        movable=movable,
        benchmark=benchmark,
        resample=predictor.resample or resample,
        direct_rest=direct_rest,
        common=mixture.error * movable if mixture else 0.0,
    )
    known = population.observed(own) + _left_behind(predictor, population, request)
    estimate, errors = means.estimates(known, options)
    table = population.table(estimate, errors, options.alpha, direct)
    return AreaMeans(table, predictor, lambda: targets)


def efficiency(predictor: AreaPredictor) -> Array:
    """Return direct variance over model MSE: a row of plain ones, and one of pooled.

    Each area's size and covariate means are their direct estimates.
    """
    areas, sums = predictor.areas, np.hstack(predictor.sample_sums())
    n, size, p = areas.direct.n, areas.direct.size, len(predictor.shift)
    left = np.where(size - n > 1e-9, 1 - n / size, 0.0)
    means = sums / n[:, None] if areas.weighted is None else areas.weighted
    rest = (means - sums / size[:, None]) * (left > 0)[:, None]
    variance = np.array([areas.direct.variance, unit_variance(areas.direct) * left / n])
    targets = Targets(rest[:, :p], rest[:, p:], np.arange(len(n)))
    if areas.subgroups is not None:
        targets = replace(targets, clumping=areas.subgroups.typical * left / size)
    noise = left / size
    if predictor.unweighted is not None:  # the harmonic mean stands for the variances
        noise = noise * n / (predictor.data.by_area().areas.root[:, 0] ** 2).sum(axis=1)
    return ratio(variance, predictor.analytic(targets, noise))

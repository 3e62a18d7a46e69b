"""How a GLMM's rates compare with the direct ones, judged from the sample alone."""

import numpy as np

from ...._design.data.sample import Sample
from ...._inference.efficiency import ratio_or_nan
from ...._survey.direct import DirectEstimates, DirectEstimator, unit_variance
from ...._typing import Array
from ...population.domains import AreaDomains, NonSampledClusters, Population
from ...population.rows import PopulationRows
from ...predictor import AreaPredictor, SampledAreas
from ...uncertainty.targets import NO_LOADINGS
from ..additive import NonSampled
from .errors import Posterior, predictive_moments
from .units import Rate, link_aggregator

# An area of unknown size is taken to be this many times its sample: all but infinite.
_UNKNOWN_SIZE_MULTIPLE = 1e6


def relative_unit_variance(rate: Rate, estimate: Array, n: Array) -> Array:
    """Return the factor that takes a pooled variance to each area's own rate.

    It is the family's variance at the area's estimate, over the mean of that in all
    areas with the weights n - 1.
    """
    variance = rate.benchmark_weight(estimate, None)
    df = np.maximum(n - 1, 0)
    return ratio_or_nan(variance * df.sum(), np.full(len(variance), df @ variance))


def _nonsampled_counts(sample: Sample, direct: DirectEstimates) -> Array:
    """Return the number of non-sampled units that each sampled unit stands for."""
    weights = DirectEstimator.of(sample).weights
    if np.isfinite(direct.size).all():
        return np.maximum(weights - 1, 0)

    area = sample.groups.values
    size = _UNKNOWN_SIZE_MULTIPLE * direct.n
    return np.maximum(weights * (size / np.bincount(area, weights))[area], 0)


def _implied_population(areas: SampledAreas, nonsampled_count: Array) -> Population:
    """Return the population of the sampled areas, with so many more units in each."""
    n = areas.direct.n
    position = np.arange(len(n))
    subgroup_size = areas.subgroups.typical_size if areas.subgroups else 0.0
    concentration = np.minimum(subgroup_size / np.maximum(nonsampled_count, 1e-9), 1)
    return Population(
        ids=areas.ids,
        sample_position=position,
        area_domains=AreaDomains(
            area=position,
            domain=position,
            size=n + nonsampled_count,
            n=n,
            sampled_weight=n,
            nonsampled_weight=nonsampled_count,
            nonsampled_squares=nonsampled_count,
        ),
        clusters=NonSampledClusters(
            in_sampled_subgroups=NO_LOADINGS, concentration=concentration
        ),
    )


def efficiencies(
    predictor: AreaPredictor,
    sample: Sample,
    offset: Array,
    rate: Rate,
    posterior: Posterior,
) -> Array:
    """Return direct variance over model MSE: a row of plain ones, and one of pooled.

    The sampled units, with their ``offset``, stand for the others by their weights.
    """
    areas = predictor.areas
    direct = areas.direct
    counts = _nonsampled_counts(sample, direct)
    nonsampled_count = np.bincount(sample.groups.values, counts)
    population = _implied_population(areas, nonsampled_count)

    aggregator = link_aggregator(predictor, [], has_offsets=True)
    rows = PopulationRows(
        values=sample.values,
        codes=sample.groups.values,
        ids=areas.ids,
        counts=counts,
        offset=offset,
    )
    keys, sums = aggregator(predictor.model.design, rows)
    cells = aggregator.cells(
        predictor,
        population.area_domains,
        area_domain=keys[:, 0],
        subgroup=keys[:, 2],
        sums=sums,
    )
    nonsampled = NonSampled(cells=cells, population=population)

    part, _ = nonsampled.predict(rate, aggregator.distribution)
    mse = predictive_moments(nonsampled, rate, predictor, posterior).mse(part)

    factor = relative_unit_variance(rate, part + population.observed(direct), direct.n)
    size = population.area_domains.size
    pooled = unit_variance(direct) * factor * nonsampled_count / size / direct.n
    return ratio_or_nan(np.array([direct.variance, pooled]), mse)

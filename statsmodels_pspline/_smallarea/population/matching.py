"""Pairing a population's areas and domains with the sample's units."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._checks import listing
from ..._design.data import ids
from ..._design.data.codes import distinct_rows, label_index, positions_in
from ..._design.data.sample import Sample
from ..._engine.numerics.linalg import sum_by_code
from ..._typing import Array, Label
from ..adjust.benchmark import Regions
from ..adjust.sample_complement import SampleComplement
from ..arguments import AreaArguments
from ..predictor import AreaPredictor
from ..uncertainty.targets import NO_LOADINGS
from .clusters import nonsampled_clusters
from .consistency import check_areas, check_covariates, check_sizes, check_weight_totals
from .domains import (
    COUNT_TOLERANCE,
    AreaDomains,
    NonSampledClusters,
    Population,
    population_positions,
)
from .frame_sums import PopulationSums
from .grouped_sums import GroupedSums
from .rows import read_weights
from .sample_source import SampleSource


def _place_sampled_units(
    source: SampleSource,
    by: Label | None,
    keys: Array,
    sample_position: Array,
    labels: list[pd.Index],
) -> Array:
    """Return each sampled unit's area-domain, or -1 if the population lacks its area.

    ``keys`` holds the area-domains' sorted areas and domains, as positions in
    ``labels``. Only an area that ``by`` divides needs that column in the sample.
    """
    groups = source.sample().groups
    area = population_positions(sample_position, len(groups.ids))[groups.values]
    first_in_area = np.where(area < 0, -1, np.searchsorted(keys[:, 0], area))
    if by is None:
        return first_in_area

    divided = (area >= 0) & (np.bincount(keys[:, 0])[area] > 1)
    try:
        by_column = source.column(by, f"by={by!r} divides some areas, so it")
    except ValueError:
        if divided.any():
            raise
        return first_in_area

    areas, domains = labels[:2]
    codes, levels = ids.codes(by_column, "by")
    domain = np.append(positions_in(domains, levels), -1)[codes]

    # One number stands for each pair of an area and a domain.
    listed_pairs = keys @ [len(domains), 1]
    sampled_pairs = area * len(domains) + domain
    position = np.searchsorted(listed_pairs, sampled_pairs)
    position = np.minimum(position, len(listed_pairs) - 1)
    unlisted = (area >= 0) & (listed_pairs[position] != sampled_pairs)
    stray = np.where(domain < 0, divided, unlisted)
    if stray.any():
        raise ValueError(
            f"The sample's rows {listing(by_column.index[stray], 5)} have {by} = "
            f"{listing(by_column[stray], 5)}, which their areas, "
            f"{listing(areas[area[stray]], 5)}, do not have in the population."
        )
    return np.where(divided, position, first_in_area)


def _sample_sizes(area_domain: Array, weights: Array | None, count: int) -> Array:
    """Sum the sampled units, their weights and their squared weights by area-domain.

    The result has these three as its rows. Units of area-domain -1 count nowhere.
    """
    if weights is None:
        weights = np.ones(len(area_domain))
    return np.array(
        [
            np.bincount(area_domain + 1, weights**power, count + 1)[1:]
            for power in (0, 1, 2)
        ]
    )


def _area_domains(
    area: Array, domain: Array, population_sizes: Array, sample_sizes: Array
) -> AreaDomains:
    """Describe the area-domains, by taking the sample's sizes from the population's.

    The sizes have three rows: the units, their weights and their squared weights.
    """
    size, weight, squares = population_sizes
    n, sampled_weight, sampled_squares = sample_sizes
    incomplete = size - n > COUNT_TOLERANCE
    return AreaDomains(
        area=area,
        domain=domain,
        size=size,
        n=n,
        sampled_weight=sampled_weight,
        nonsampled_weight=(weight - sampled_weight) * incomplete,
        nonsampled_squares=np.maximum(squares - sampled_squares, 0) * incomplete,
    )


def _benchmark_regions(
    pairs: GroupedSums | None, domains: pd.Index, label: object
) -> Regions | None:
    """Return the one value of ``benchmark_by`` that each of a table's rows must have.

    The keys of ``pairs`` are the domains and regions that occur together.
    """
    if pairs is None:
        return None
    pairs = pairs.trimmed()
    domain_ids, region_ids = pairs.labels
    domain, region = pairs.keys.T

    split = np.flatnonzero(np.bincount(domain) > 1)
    if len(split):
        first_regions = region_ids[region[domain == split[0]]]
        raise ValueError(
            f"Areas {listing(domain_ids[split], 5)} lie in several regions of "
            f"benchmark_by ({label!r}); the first in {listing(first_regions, 5)}."
        )
    codes = region[np.argsort(domain)][positions_in(domain_ids, domains)]
    return Regions(codes=codes, ids=region_ids)


def _sample_complement(
    predictor: AreaPredictor, sample: Sample, population: Population
) -> SampleComplement:
    """Return the sample-complement correction of a weighted fit in this population."""
    loadings = population.clusters.in_sampled_subgroups
    count = len(population.area_domains)
    return SampleComplement.of(
        predictor,
        sample,
        area_domain=population.area_domain_of(sample),
        pop_weights=population.sample_weights,
        nonsampled_weight=population.area_domains.nonsampled_weight,
        sampled_subgroup_weight=np.bincount(
            loadings.area_domain, loadings.value, count
        ),
    )


def match(
    predictor: AreaPredictor,
    sums: PopulationSums,
    source: SampleSource,
    arguments: AreaArguments,
    linear: bool,
) -> Population:
    """Pair a population with the sample, and check one against the other.

    ``linear`` says whether the estimates are linear in the model's columns.
    """
    areas = predictor.areas
    by = arguments.domain_label
    labels = sums.sizes.labels

    sample_position = ids.match(areas.ids, labels[0], "the population")
    n = np.where(sample_position >= 0, areas.direct.n[sample_position], 0)
    check_areas(predictor, sums, sample_position, n)
    has_most_areas = 2 * (n > 0).sum() > len(areas.ids)
    check_covariates(predictor, sums, whole=has_most_areas, linear=linear)

    keys, area_domain = distinct_rows(list(sums.sizes.keys.T[:2]))
    population_sizes = sum_by_code(area_domain, sums.sizes.sums, len(keys)).T
    area, by_code = keys.T
    if arguments.plain:
        sample_area_domain = None
        sample_weights = None
        sample_sizes = np.array([n, n, n])
    else:
        sample_area_domain = _place_sampled_units(
            source, by, keys, sample_position, labels
        )
        sample_weights = read_weights(arguments.pop_weights, source.column)
        sample_sizes = _sample_sizes(sample_area_domain, sample_weights, len(keys))
        names = label_index(
            zip(labels[0][area].tolist(), labels[1][by_code].tolist(), strict=True)
        )
        check_sizes(names, population_sizes[0], sample_sizes[0], "The parts")

    if by is None:
        domain = area
        domain_ids = labels[0]
        domain_label = areas.label
    else:
        domain = by_code
        domain_ids = labels[1]
        domain_label = by
    population = Population(
        ids=ids.labelled(domain_ids, domain_label),
        sample_position=sample_position,
        area_domains=_area_domains(area, domain, population_sizes, sample_sizes),
        clusters=NonSampledClusters(in_sampled_subgroups=NO_LOADINGS),
        sample_area_domain=sample_area_domain,
        sample_weights=sample_weights,
        regions=_benchmark_regions(sums.regions, domain_ids, arguments.benchmark_by),
    )
    check_weight_totals(population, arguments.pop_weights)

    if areas.subgroups is not None:
        clusters = nonsampled_clusters(
            areas, source, population, sums.sizes, area_domain
        )
        population = replace(population, clusters=clusters)
    if predictor.weights.corrects_complement:
        complement = _sample_complement(predictor, source.sample(), population)
        population = replace(population, complement=complement)
    return population

"""How a population's non-sampled units lie in the subgroups of its areas."""

import numpy as np

from ..._checks import listing, warn
from ..._design.data.subgroups import Subgroups
from ..._typing import Array
from ...exceptions import SamplingWarning
from ..predictor import SampledAreas
from ..uncertainty.targets import NO_LOADINGS, Loadings
from .domains import (
    COUNT_TOLERANCE,
    AreaDomains,
    NonSampledClusters,
    Population,
    population_positions,
)
from .grouped_sums import GroupedSums
from .sample_source import SampleSource


def _sampled_weights(
    areas: SampledAreas, source: SampleSource, population: Population
) -> Loadings:
    """Return the sampled units' weights, with the area-domain and subgroup of each.

    Units of areas that the population lacks are left out.
    """
    subgroups = areas.subgroups
    assert subgroups is not None
    if population.sample_area_domain is None:  # an entry for each whole subgroup
        positions = population_positions(population.sample_position, len(areas.ids))
        area_domain = positions[subgroups.area]
        subgroup = np.arange(len(subgroups.n))
        weight = subgroups.n
    else:
        area_domain = population.sample_area_domain
        subgroup = Subgroups.of(source.sample())[1]
        weight = np.ones(len(area_domain))
        if population.sample_weights is not None:
            weight = population.sample_weights

    listed = area_domain >= 0
    return Loadings(
        area_domain=area_domain[listed], subgroup=subgroup[listed], value=weight[listed]
    )


def _of_typical_size(area_domains: AreaDomains, size: float) -> NonSampledClusters:
    """Take the non-sampled units to lie in new subgroups that all have this size."""
    units = area_domains.nonsampled_count
    units_in_area = np.bincount(area_domains.area, units)[area_domains.area]
    subgroup_count = np.minimum(units_in_area / size, units)
    return NonSampledClusters(
        in_sampled_subgroups=NO_LOADINGS,
        concentration=1 / np.maximum(subgroup_count, 1),
    )


def _warn_too_small(areas: SampledAreas, size: Array, checked: Array) -> None:
    """Warn of sampled subgroups whose ``size`` in the population is below their n.

    Only those whose positions are in ``checked`` count.
    """
    subgroups = areas.subgroups
    assert subgroups is not None
    too_small = np.unique(
        checked[size[checked] < subgroups.n[checked] - COUNT_TOLERANCE]
    )
    if len(too_small):
        names = subgroups.names(areas.ids)
        warn(
            f"{len(too_small)} of the {len(size)} sampled subgroups have fewer units "
            "in the population than in the sample, or none: "
            f"{listing((names[k] for k in too_small), 5)}. If {subgroups.label} is "
            "coded in another way there, drop that column.",
            SamplingWarning,
        )


def nonsampled_clusters(
    areas: SampledAreas,
    source: SampleSource,
    population: Population,
    sizes: GroupedSums,
    area_domain: Array,
) -> NonSampledClusters:
    """Compare the population's subgroups with the sample's.

    ``sizes`` is as in `PopulationSums`, and ``area_domain`` is that of each of its
    groups. Without subgroup ids there, subgroups are taken to be as large as sampled.
    """
    subgroups = areas.subgroups
    assert subgroups is not None
    sampled = _sampled_weights(areas, source, population)
    has_subgroup_ids = len(sizes.labels) > 2
    if not has_subgroup_ids:
        return _of_typical_size(population.area_domains, subgroups.typical_size)

    subgroup = sizes.keys[:, 3]  # its place in the sample, or -1
    units, weight, _ = sizes.sums.T
    size = np.bincount(subgroup + 1, units, len(subgroups.n) + 1)[1:]
    _warn_too_small(areas, size, sampled.subgroup)

    new_weight = weight * (subgroup < 0)
    new_total = np.bincount(area_domain, new_weight)
    new_squares = np.bincount(area_domain, new_weight**2)

    # The population's weight in each sampled subgroup, less the sample's own.
    in_sample = subgroup >= 0
    listed = size[sampled.subgroup] > 0
    in_sampled_subgroups = Loadings.summed(
        np.append(area_domain[in_sample], sampled.area_domain[listed]),
        np.append(subgroup[in_sample], sampled.subgroup[listed]),
        np.append(weight[in_sample], -sampled.value[listed]),
    )
    return NonSampledClusters(
        in_sampled_subgroups=in_sampled_subgroups,
        concentration=new_squares / np.where(new_total > 0, new_total, 1) ** 2,
        listed=size > 0,
    )

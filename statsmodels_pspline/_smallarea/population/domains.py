"""A population as the domains of a table, each made of parts of areas.

A domain is a row of the table: an area, or a value of ``by``. An area-domain is where
one area meets one domain. Without ``by``, each is a whole area.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._design.data.sample import Sample
from ..._survey.direct import Comparison, DirectEstimates, DirectEstimator
from ..._typing import Array
from ..adjust.benchmark import Benchmark, Regions, read_benchmark
from ..adjust.sample_complement import SampleComplement
from ..layout import TableRows
from ..uncertainty.targets import Loadings, Targets

COUNT_TOLERANCE = 1e-9  # counts of units that differ by less are equal but for rounding


def population_positions(sample_position: Array, sampled_areas: int) -> Array:
    """Return each sampled area's position in the population, or -1 if it is absent.

    ``sample_position`` is the reverse: each population area's in the sample, or -1.
    """
    positions = np.full(sampled_areas + 1, -1)
    positions[sample_position] = np.arange(len(sample_position))
    return positions[:-1]


@dataclass(frozen=True, kw_only=True)
class AreaDomains:
    """The sizes and weights of the area-by-domain cells.

    Attributes
    ----------
    area, domain : arrays
        Each one's area in the population, and its row of the table.
    size, n : arrays
        Its units, and the sampled ones.
    sampled_weight, nonsampled_weight : arrays
        The total weight of the sampled units, and of the others.
    nonsampled_squares : array
        The sum of the other units' squared weights.
    """

    area: Array
    domain: Array
    size: Array
    n: Array
    sampled_weight: Array
    nonsampled_weight: Array
    nonsampled_squares: Array

    def __len__(self) -> int:
        return len(self.area)

    @property
    def nonsampled_count(self) -> Array:
        """The number of units that were not sampled."""
        count = self.size - self.n
        return np.where(count > COUNT_TOLERANCE, count, 0.0)


@dataclass(frozen=True, kw_only=True)
class NonSampledClusters:
    """How the units that were not sampled lie in subgroups.

    Attributes
    ----------
    in_sampled_subgroups : Loadings
        Their weight in each area-domain and sampled subgroup.
    concentration : array or float
        By area-domain: the sum of the other subgroups' squared shares of the remaining
        weight.
    listed : array, optional
        Flags the sampled subgroups that the population has.
    """

    in_sampled_subgroups: Loadings
    concentration: Array | float = 0.0
    listed: Array | None = None


@dataclass(frozen=True, kw_only=True)
class Population:
    """The table's domains, ``ids``, with their parts in each area and in the sample.

    Attributes
    ----------
    sample_position : array
        Each area's position in the sample, or -1.
    sample_area_domain : array, optional
        Each sampled unit's area-domain or -1, unless the table is of plain area means.
    sample_weights : array, optional
        Each sampled unit's ``pop_weights``.
    regions : Regions, optional
        The domains' values of ``benchmark_by``.
    complement : SampleComplement, optional
        If the fit has survey weights.
    """

    ids: pd.Index
    sample_position: Array
    area_domains: AreaDomains
    clusters: NonSampledClusters
    sample_area_domain: Array | None = None
    sample_weights: Array | None = None
    regions: Regions | None = None
    complement: SampleComplement | None = None

    def total(self, values: Array) -> Array:
        """Sum a value for each area-domain within each domain."""
        return np.bincount(self.area_domains.domain, values, len(self.ids))

    @property
    def weight(self) -> Array:
        """Each domain's total weight, which is its size without ``pop_weights``."""
        area_domains = self.area_domains
        return self.total(area_domains.sampled_weight + area_domains.nonsampled_weight)

    @property
    def nonsampled_share(self) -> Array:
        """The share of each domain's weight that was not sampled."""
        return self.total(self.area_domains.nonsampled_weight) / self.weight

    @property
    def complete(self) -> Array:
        """Flags the domains whose units were all sampled."""
        return self.total(self.area_domains.nonsampled_count) == 0

    @property
    def unit_share(self) -> Array:
        """By area-domain, what a non-sampled weight of 1 counts in its domain's mean.

        It is 0 where every unit was sampled.
        """
        area_domains = self.area_domains
        return (area_domains.nonsampled_count > 0) / self.weight[area_domains.domain]

    def nonsampled_part(self, means: Array) -> Array:
        """Return what non-sampled units add to the domains' means.

        ``means`` holds their own mean in each area-domain.
        """
        return self.total(means * self.area_domains.nonsampled_weight * self.unit_share)

    @property
    def complement_noise(self) -> Array | float:
        """By area-domain, the variance of the sample-complement correction.

        It is given as a share of the variance of the non-sampled units' own errors.
        """
        if self.complement is None:
            return 0.0
        weight = self.area_domains.nonsampled_weight
        squares = self.area_domains.nonsampled_squares
        effective_count = weight**2 / np.maximum(squares, 1e-300)
        return self.complement.error_factor * effective_count * (squares > 0)

    @property
    def concentration(self) -> Array | float:
        """The clusters' concentration, plus the sample-complement correction's part."""
        if self.complement is None:
            return self.clusters.concentration
        return self.clusters.concentration + self.complement.subgroup_factor

    def targets(self, a: Array, z: Array, subgroups: Loadings) -> Targets:
        """Turn sums over the units that were not sampled into parts of the means.

        The sums are by area-domain: of the design's columns ``a``, of the random
        columns ``z``, and of the weights in sampled ``subgroups``.
        """
        area_domains = self.area_domains
        share = self.unit_share
        in_sampled_subgroups = np.bincount(
            subgroups.area_domain, subgroups.value, len(z)
        )
        in_other_subgroups = (z[:, 0] - in_sampled_subgroups) * share
        targets = Targets(
            a=a * share[:, None],
            z=z * share[:, None],
            area=self.sample_position[area_domains.area],
            subgroups=subgroups.scaled(share),
            nonsampled_cluster_squares=self.concentration * in_other_subgroups**2,
        )
        if self.sample_area_domain is None:
            return targets
        return replace(
            targets, domain=area_domains.domain, population_area=area_domains.area
        )

    def area_domain_of(self, sample: Sample) -> Array:
        """Return each sampled unit's area-domain, or -1 if its area is not listed."""
        if self.sample_area_domain is not None:
            return self.sample_area_domain
        positions = population_positions(self.sample_position, len(sample.groups.ids))
        return positions[sample.groups.values]

    def direct_estimator(self, sample: Sample) -> DirectEstimator:
        """Return the direct estimator whose results `by_domain` looks up."""
        if self.sample_area_domain is None:
            return DirectEstimator.of(sample)

        area_domains = self.area_domains
        n = np.bincount(area_domains.area, area_domains.n)
        size = np.bincount(area_domains.area, area_domains.size)
        rates = np.ones(len(sample.groups.ids) + 1)  # the last takes position -1
        rates[self.sample_position] = n / size
        return replace(
            DirectEstimator.of(sample, rates),
            codes=np.append(area_domains.domain, -1)[self.sample_area_domain],
            count=len(self.ids),
            factors=self.sample_weights,
        )

    def by_domain(self, values: Array, absent: float) -> Array:
        """Put a direct estimator's results in the table's order.

        A domain without a sample gets ``absent``.
        """
        if self.sample_area_domain is None:
            values = values[self.sample_position]
        has_sample = self.total(self.area_domains.sampled_weight) > 0
        return np.where(has_sample, values, absent)

    def observed(self, direct: DirectEstimates) -> Array:
        """Return the sampled units' part of each domain's mean."""
        sampled_weight = self.total(self.area_domains.sampled_weight)
        return self.by_domain(direct.mean, 0.0) * (sampled_weight / self.weight)

    def benchmark(
        self, benchmark: Any, direct: Array, totals: bool = False
    ) -> Benchmark | None:
        """Interpret the user's ``benchmark`` for the domains' means or ``totals``."""
        return read_benchmark(benchmark, self.weight, direct, self.regions, totals)

    def direct_nonsampled(self, direct: DirectEstimates) -> Array:
        """Return the direct estimates of the non-sampled units' part of each mean."""
        return self.direct_means(direct)[0] - self.observed(direct)

    @property
    def _finite_population_correction(self) -> Array:
        """Each domain's 1 - n / N."""
        area_domains = self.area_domains
        return self.total(area_domains.nonsampled_count) / self.total(area_domains.size)

    def direct_means(self, direct: DirectEstimates) -> tuple[Array, Array]:
        """Return the domains' direct estimates and their variances."""
        estimate = self.by_domain(direct.estimate, np.nan)
        variance = self.by_domain(direct.variance, np.nan)
        if np.isinf(direct.size).all() and not direct.final:  # N is first known here
            variance *= self._finite_population_correction

        complete = self.complete
        estimate[complete] = self.observed(direct)[complete]
        variance[complete] = 0.0
        return estimate, variance

    def comparison(self, direct: DirectEstimates, unit_variance: Array) -> Comparison:
        """Return the domains' direct estimates, their variances, and pooled variances.

        The last are those of a mean of n units that each have ``unit_variance``.
        """
        factor = ~self.complete if direct.final else self._finite_population_correction
        pooled = unit_variance * factor / np.maximum(self.total(self.area_domains.n), 1)
        estimate, variance = self.direct_means(direct)
        return estimate, variance, pooled

    def table_rows(self) -> TableRows:
        """Return the domains with their sizes, as the rows of a table."""
        return TableRows(
            index=self.ids,
            n=self.total(self.area_domains.n).astype(np.int64),
            size=self.total(self.area_domains.size),
            weight=None if self.sample_weights is None else self.weight,
        )

"""Indicators without a closed form, averaged over simulated populations."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._design.data.sample import Sample
from ..._typing import Array
from ..population.cells import Cells
from ..population.domains import Population
from .additive import NonSampled
from .distribution import UnitDistribution
from .indicators import Statistic

_BLOCK = 2**18  # simulated values that are held at once, unless one area has more
_MOST_CACHED_UNITS = 8 * _BLOCK  # whose batches are held for the next replicate


class _DomainBatch(NamedTuple):
    """Some domains of one size, with a row of unit numbers and of cells for each."""

    domains: Array
    units: Array
    cells: Array


def _apply_statistics(
    statistics: list[Statistic], values: Array, weights: Array | None
) -> Array:
    """Sort values along the last axis, apply each statistic, and stack them there."""
    if weights is None:
        ordered = np.sort(values, axis=-1)
    else:
        order = np.argsort(values)
        ordered = np.take_along_axis(values, order, -1)
        weights = np.take_along_axis(np.broadcast_to(weights, values.shape), order, -1)
    return np.stack(
        [statistic.function(ordered, weights) for statistic in statistics], axis=-1
    )


def _draw_area_errors(
    distribution: UnitDistribution, draws: int, rng: np.random.Generator
) -> Array:
    """Draw the errors of the areas' predicted effects, as (draws, areas, effects).

    The normals are stratified over the draws, which removes most of the noise.
    """
    shape = (draws, *distribution.effects.shape)
    strata = np.broadcast_to(np.arange(draws)[:, None, None], shape)
    levels = (rng.permuted(strata, axis=0) + rng.random(shape)) / draws
    normals = special.ndtri(np.maximum(levels, 1e-16))

    eigenvalues, eigenvectors = np.linalg.eigh(distribution.covariances)
    roots = eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))[:, None, :]
    return np.einsum("ijk,dik->dij", roots, normals)


@dataclass(frozen=True, kw_only=True)
class PopulationSimulator:
    """Simulates every unit of the frame, whose ``cells`` are in order of domain.

    The units are numbered in that order. ``sample_domain`` holds each sampled unit's
    domain, or -1 if it counts in none.
    """

    cells: Cells
    sample_domain: Array
    statistics: list[Statistic]
    population: Population

    @classmethod
    def of(
        cls, nonsampled: NonSampled, sample: Sample, statistics: list[Statistic]
    ) -> PopulationSimulator:
        """Return the simulator of the frame that these non-sampled units came from."""
        population = nonsampled.population
        area_domain = population.area_domain_of(sample)
        domain = np.append(population.area_domains.domain, -1)[area_domain]
        if population.sample_weights is not None:
            domain = np.where(population.sample_weights, domain, -1)
        return cls(
            cells=nonsampled.cells.of_frame(),
            sample_domain=domain,
            statistics=statistics,
            population=population,
        )

    @cached_property
    def _cell_sizes(self) -> Array:
        """The number of units in each cell, which must be whole."""
        sizes = np.round(self.cells.units)
        if np.abs(sizes - self.cells.units).max() > 1e-6:
            raise ValueError(
                "Indicators that are simulated need whole numbers in counts."
            )
        return sizes.astype(np.intp)

    @cached_property
    def _domain_sizes(self) -> Array:
        return np.bincount(self.cells.domain, self._cell_sizes).astype(np.intp)

    @cached_property
    def _stand_ins(self) -> tuple[Array, Array]:
        """The sample's rows, and evenly spaced units of their domains to play them."""
        outside = (self.sample_domain < 0).sum()
        rows = np.argsort(self.sample_domain, kind="stable")[outside:]
        domain = self.sample_domain[rows]
        sizes = self._domain_sizes

        n = np.bincount(domain, minlength=len(sizes))
        rank = np.arange(len(rows)) - (np.cumsum(n) - n)[domain]
        place_in_domain = (2 * rank + 1) * sizes[domain] // (2 * n[domain])
        return rows, (np.cumsum(sizes) - sizes)[domain] + place_in_domain

    def _insert_sample_errors(self, errors: Array, units: Array, sample: Array) -> None:
        """Overwrite some simulated ``errors`` in place with those of the ``sample``.

        ``errors`` is (draws, domains, units), for the numbered ``units``. Each sampled
        unit's error goes to the unit that stands in for it.
        """
        rows, stand_ins = self._stand_ins
        starts = np.searchsorted(stand_ins, units[:, 0])
        stops = np.searchsorted(stand_ins, units[:, -1] + 1)
        counts = stops - starts

        domain = np.repeat(np.arange(len(units)), counts)
        pair = np.arange(len(domain)) + (stops - np.cumsum(counts))[domain]
        errors[:, domain, stand_ins[pair] - units[domain, 0]] = sample[rows[pair]]

    def _batches(self) -> Iterator[_DomainBatch]:
        """Yield the domains in batches of equal size, of about one block of units."""
        sizes = self._domain_sizes
        cell_ends = np.cumsum(self._cell_sizes)
        first_unit = np.cumsum(sizes) - sizes

        order = np.argsort(sizes, kind="stable")
        for same_size in np.split(order, np.flatnonzero(np.diff(sizes[order])) + 1):
            size = sizes[same_size[0]]
            step = max(_BLOCK // size, 1)
            for domains in np.split(same_size, range(step, len(same_size), step)):
                units = first_unit[domains, None] + np.arange(size)
                cells = np.searchsorted(cell_ends, units, side="right")
                yield _DomainBatch(domains=domains, units=units, cells=cells)

    @cached_property
    def _cached_batches(self) -> list[_DomainBatch]:
        """The batches, if they are small enough to hold for the next replicate."""
        if self._domain_sizes.sum() > _MOST_CACHED_UNITS:
            return []
        return list(self._batches())

    def _draw_subgroup_errors(
        self,
        distribution: UnitDistribution,
        batch: _DomainBatch,
        draws: int,
        rng: np.random.Generator,
    ) -> Array:
        """Draw the error of each unit's subgroup effect, as (draws, domains, units).

        Units outside the sampled subgroups are dealt into new ones of equal size.
        """
        subgroup = self.cells.subgroup[batch.cells]
        area_domain = self.cells.area_domain[batch.cells]
        concentration = np.broadcast_to(
            self.population.clusters.concentration, len(self.population.area_domains)
        )
        new_counts = np.round(1 / np.where(concentration > 0, concentration, 1))
        new_counts = new_counts.astype(np.intp)

        # The new subgroups are numbered downward from -1.
        first_new = (np.cumsum(new_counts) - new_counts)[area_domain]
        dealt = -1 - first_new - batch.units % new_counts[area_domain]
        distinct, codes = np.unique(
            np.where(subgroup < 0, dealt, subgroup), return_inverse=True
        )
        codes = codes.reshape(batch.cells.shape)
        errors = rng.standard_normal((draws, len(distinct)))[:, codes]
        return errors * np.sqrt(distribution.subgroups.variance[subgroup])

    def simulate(
        self,
        distribution: UnitDistribution,
        draws: int,
        rng: np.random.Generator,
        sample_errors: Array | None = None,
    ) -> Array:
        """Return the statistics' means over ``draws`` populations, by domain.

        A replicate's true population shares the standardized ``sample_errors``.
        Otherwise the MSE would grow with the sampling rate.
        """
        cells = self.cells
        area_errors = _draw_area_errors(distribution, draws, rng)
        mean = cells.normal(distribution)[0]
        excess_variance = cells.excess_variance(distribution)
        z = cells.z * (1 - distribution.subgroups.shrinkage[cells.subgroup, None])
        all_ones = bool((z == 1).all())

        def draw_responses(batch: _DomainBatch, effects: Array) -> Array:
            """Draw a batch's responses, as (draws, domains, units), at area errors."""
            cell = batch.cells
            values = rng.standard_normal((len(effects), *cell.shape))
            if sample_errors is not None:
                self._insert_sample_errors(values, batch.units, sample_errors)

            weights = distribution.bin_weights
            pi_bin: Array | int = 0
            if len(weights) > 1:
                pi_bin = rng.choice(len(weights), values.shape, p=weights)
            values *= np.sqrt(
                excess_variance[cell] + distribution.bin_variances[pi_bin]
            )
            values += mean[cell] + distribution.bin_means[pi_bin]

            for j in range(z.shape[1]):
                values += effects[..., j] if all_ones else z[cell, j] * effects[..., j]
            if distribution.subgroups.variance.any():
                values += self._draw_subgroup_errors(
                    distribution, batch, len(effects), rng
                )
            if distribution.transform is None:
                return values
            return distribution.transform.inverse(values)

        totals = np.zeros((len(self._domain_sizes), len(self.statistics)))
        for batch in self._cached_batches or self._batches():
            unit_weights = None
            if self.population.sample_weights is not None:
                unit_weights = cells.weight[batch.cells] / cells.units[batch.cells]

            area = cells.area[batch.cells]
            if (area == area[:, :1]).all():  # one area to a domain, which broadcasts
                area = area[:, :1]

            step = max(_BLOCK // batch.cells.size, 1)
            for first in range(0, draws, step):
                effects = area_errors[first : first + step, area]
                by_draw = _apply_statistics(
                    self.statistics, draw_responses(batch, effects), unit_weights
                )
                totals[batch.domains] += by_draw.sum(axis=0)
        return totals / draws

    def estimates(
        self,
        distribution: UnitDistribution,
        draws: int,
        rng: np.random.Generator,
        y: Array,
    ) -> Array:
        """Return each domain's statistics: simulated, or from ``y`` if it is whole."""
        estimates = self.simulate(distribution, draws, rng)
        sample_weights = self.population.sample_weights
        for domain in np.flatnonzero(self.population.complete):
            rows = self.sample_domain == domain
            weights = None if sample_weights is None else sample_weights[rows]
            estimates[domain] = _apply_statistics(self.statistics, y[rows], weights)
        return estimates

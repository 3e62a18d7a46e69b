"""Indicators without a closed form, averaged over simulated populations."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ..._typing import Array
from ..population.cells import Cells
from ..population.domains import Population
from .distribution import UnitDistribution
from .indicators import Mean, Statistic

_BLOCK = 2**18  # simulated values that are held at once, unless one area has more


def statistics_of(
    statistics: list[Statistic], values: Array, weights: Array | None
) -> Array:
    """Apply each statistic along the last axis, and stack them there."""
    if weights is None:
        ordered = np.sort(values, axis=-1)
    else:
        order, weights = np.argsort(values), np.broadcast_to(weights, values.shape)
        ordered, weights = (np.take_along_axis(v, order, -1) for v in (values, weights))
    return np.stack([s.function(ordered, weights) for s in statistics], axis=-1)


@dataclass(frozen=True)
class PopulationSimulator:
    """Simulates every unit of the frame, whose ``cells`` are in order of row.

    ``sampled`` holds each sampled unit's row, or -1 if it counts in none.
    """

    cells: Cells
    sampled: Array
    statistics: list[Statistic]
    population: Population

    @cached_property
    def _counts(self) -> Array:
        counts = np.round(self.cells.units)
        if np.abs(counts - self.cells.units).max() > 1e-6:
            raise ValueError(
                "Indicators that are simulated need whole numbers in counts."
            )
        return counts.astype(np.intp)

    @cached_property
    def _sizes(self) -> Array:
        return np.bincount(self.cells.row, self._counts).astype(np.intp)

    @cached_property
    def _stand_ins(self) -> tuple[Array, Array]:
        """Pair the sampled units with evenly spaced units of their rows."""
        rows = np.argsort(self.sampled, kind="stable")[(self.sampled < 0).sum() :]
        area, sizes = self.sampled[rows], self._sizes
        n = np.bincount(area, minlength=len(sizes))
        rank = np.arange(len(rows)) - (np.cumsum(n) - n)[area]
        places = (2 * rank + 1) * sizes[area] // (2 * n[area])
        return rows, (np.cumsum(sizes) - sizes)[area] + places

    def _insert(self, values: Array, units: Array, errors: Array) -> None:
        rows, places = self._stand_ins
        first, last = np.searchsorted(places, units[:, [0, -1]].T + [[0], [1]])
        row = np.repeat(np.arange(len(units)), last - first)
        own = np.arange(len(row)) + (last - np.cumsum(last - first))[row]
        values[:, row, places[own] - units[row, 0]] = errors[rows[own]]

    def _batches(self) -> Iterator[tuple[Array, Array, Array]]:
        """Yield rows of one size, their units, and those units' cells."""
        sizes = self._sizes
        ends, first = np.cumsum(self._counts), np.cumsum(sizes) - sizes
        order = np.argsort(sizes, kind="stable")
        for alike in np.split(order, np.flatnonzero(np.diff(sizes[order])) + 1):
            size = sizes[alike[0]]
            step = max(_BLOCK // size, 1)
            for rows in np.split(alike, range(step, len(alike), step)):
                units = first[rows, None] + np.arange(size)
                yield rows, units, np.searchsorted(ends, units, side="right")

    @cached_property
    def _kept(self) -> list[tuple[Array, Array, Array]]:
        """The batches, if they are small enough to hold for the next replicate."""
        return list(self._batches()) if self._sizes.sum() <= 8 * _BLOCK else []

    def _effects(
        self, law: UnitDistribution, draws: int, rng: np.random.Generator
    ) -> Array:
        """Draw the area effects' errors; stratifying removes most of the noise."""
        shape = (draws, *law.effects.shape)
        strata = np.broadcast_to(np.arange(draws)[:, None, None], shape)
        levels = (rng.permuted(strata, axis=0) + rng.random(shape)) / draws
        values, vectors = np.linalg.eigh(law.covariances)
        roots = vectors * np.sqrt(np.maximum(values, 0))[:, None, :]
        normal = special.ndtri(np.maximum(levels, 1e-16))
        return np.einsum("ijk,dik->dij", roots, normal)

    def _in_subgroups(
        self,
        law: UnitDistribution,
        units: Array,
        at: Array,
        draws: int,
        rng: np.random.Generator,
    ) -> Array:
        """Draw the subgroups' own errors; other units are dealt into equal ones."""
        subgroup, piece = self.cells.subgroup[at], self.cells.piece[at]
        shares = np.broadcast_to(
            self.population.clumps.concentration, len(self.population.share)
        )
        count = np.round(1 / np.where(shares > 0, shares, 1)).astype(np.intp)
        dealt = -1 - (np.cumsum(count) - count)[piece] - units % count[piece]
        ids, which = np.unique(
            np.where(subgroup < 0, dealt, subgroup), return_inverse=True
        )
        errors = rng.standard_normal((draws, len(ids)))[:, which.reshape(at.shape)]
        return errors * np.sqrt(law.subgroups.variance[subgroup])

    def __call__(
        self,
        law: UnitDistribution,
        draws: int,
        rng: np.random.Generator,
        errors: Array | None = None,
    ) -> Array:
        """Return the statistics' means over ``draws`` populations, by row.

        A replicate's true population shares its sample's standardized ``errors``.
        Otherwise the MSE would grow with the sampling rate.
        """
        cells, effects = self.cells, self._effects(law, draws, rng)
        mean, within = cells.normal(law)[0], cells.excess(law)
        total = np.zeros((len(self._sizes), len(self.statistics)))
        z = cells.z * (1 - law.subgroups.shrinkage[cells.subgroup, None])
        plain = bool((z == 1).all())
        for rows, units, at in self._kept or self._batches():
            weights = None
            if self.population.weights is not None:
                weights = cells.count[at] / cells.units[at]
            step, area = max(_BLOCK // at.size, 1), cells.area[at]
            if (area == area[:, :1]).all():
                area = area[:, :1]
            for first in range(0, draws, step):
                drawn = effects[first : first + step, area]
                values = rng.standard_normal((len(drawn), *at.shape))
                if errors is not None:
                    self._insert(values, units, errors)
                bins = len(law.shares)
                k = rng.choice(bins, values.shape, p=law.shares) if bins > 1 else 0
                values *= np.sqrt(within[at] + law.variances[k])
                values += mean[at] + law.offsets[k]
                for j in range(z.shape[1]):
                    values += drawn[..., j] if plain else z[at, j] * drawn[..., j]
                if law.subgroups.variance.any():
                    values += self._in_subgroups(law, units, at, len(drawn), rng)
                if law.transform is not None:
                    values = law.transform.inverse(values)
                total[rows] += statistics_of(self.statistics, values, weights).sum(0)
        return total / draws


@dataclass(frozen=True)
class Remainder:
    """The units that were not sampled, or evenly spaced ones that stand for them."""

    cells: Cells
    at: Array
    weights: Array
    complete: bool

    @classmethod
    def of(cls, cells: Cells, population: Population, most: int) -> Remainder:
        pieces = population.pieces
        ends = np.cumsum(
            cells.units * (pieces.left / pieces.size.clip(1e-300))[cells.piece]
        )
        count = min(round(ends[-1]), most)
        step = ends[-1] / max(count, 1)
        at = np.searchsorted(ends, (np.arange(count) + 0.5) * step)
        return cls(cells, at, step * cells.count[at] / cells.units[at], count < most)

    def draw(self, law: UnitDistribution, rng: np.random.Generator) -> Array:
        """Return their responses."""
        mean, spread = (values[self.at] for values in self.cells.normal(law))
        k = rng.choice(len(law.shares), len(mean), p=law.shares)
        errors = np.sqrt(spread + law.variances[k]) * rng.standard_normal(len(mean))
        values = mean + law.offsets[k] + errors
        return values if law.transform is None else law.transform.inverse(values)

    def noise(
        self, indicator: Mean, law: UnitDistribution, y: Array, population: Population
    ) -> Array | None:
        """Return what these responses add to each mean; None for stand-ins."""
        if not self.complete:
            return None
        expected = law.moments(indicator, *self.cells.normal(law))[0][self.at]
        own = (indicator.value(y) - expected) * self.weights
        found = np.bincount(self.cells.piece[self.at], own, len(population.share))
        return population.total(found * population.share)

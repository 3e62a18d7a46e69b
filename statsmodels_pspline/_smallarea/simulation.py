"""Indicators without a closed form, averaged over simulated populations."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from .._typing import Array
from .cells import Cells, UnitDistribution
from .indicators import Statistic

_BLOCK = 2**18  # simulated values that are held at once, unless one area has more


def statistics_of(statistics: list[Statistic], values: Array) -> Array:
    """Apply each statistic along the last axis, and stack them there."""
    ordered = np.sort(values, axis=-1)
    return np.stack([s.function(ordered) for s in statistics], axis=-1)


@dataclass(frozen=True)
class PopulationSimulator:
    """Simulates every unit of the frame, whose ``cells`` are in order of area.

    ``sampled`` holds each sampled unit's area, or -1 if the frame lacks it.
    """

    cells: Cells
    sampled: Array
    statistics: list[Statistic]

    @cached_property
    def _counts(self) -> Array:
        counts = np.round(self.cells.count)
        if np.abs(counts - self.cells.count).max() > 1e-6:
            raise ValueError(
                "Indicators that are simulated need whole numbers in counts."
            )
        return counts.astype(np.intp)

    @cached_property
    def _sizes(self) -> Array:
        return np.bincount(self.cells.area, self._counts).astype(np.intp)

    @cached_property
    def _stand_ins(self) -> tuple[Array, Array]:
        """Pair the sampled units with evenly spaced units of their areas."""
        rows = np.argsort(self.sampled, kind="stable")[(self.sampled < 0).sum() :]
        area, sizes = self.sampled[rows], self._sizes
        n = np.bincount(area, minlength=len(sizes))
        rank = np.arange(len(rows)) - (np.cumsum(n) - n)[area]
        places = (2 * rank + 1) * sizes[area] // (2 * n[area])
        return rows, (np.cumsum(sizes) - sizes)[area] + places

    def _insert(self, values: Array, units: Array, errors: Array) -> None:
        rows, places = self._stand_ins
        near = np.minimum(np.searchsorted(places, units), len(places) - 1)
        paired = places[near] == units
        values[:, paired] = errors[rows[near[paired]]]

    def _batches(self) -> Iterator[tuple[Array, Array, Array]]:
        """Yield areas of one size, their units, and those units' cells."""
        sizes = self._sizes
        ends, first = np.cumsum(self._counts), np.cumsum(sizes) - sizes
        order = np.argsort(sizes, kind="stable")
        for alike in np.split(order, np.flatnonzero(np.diff(sizes[order])) + 1):
            size = sizes[alike[0]]
            step = max(_BLOCK // size, 1)
            for areas in np.split(alike, range(step, len(alike), step)):
                units = first[areas, None] + np.arange(size)
                yield areas, units, np.searchsorted(ends, units, side="right")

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

    def __call__(
        self,
        law: UnitDistribution,
        draws: int,
        rng: np.random.Generator,
        errors: Array | None = None,
    ) -> Array:
        """Return the statistics' means over ``draws`` populations, by area.

        A replicate's true population shares its sample's standardized ``errors``.
        Otherwise the MSE would grow with the sampling rate.
        """
        cells, effects = self.cells, self._effects(law, draws, rng)
        mean, within = cells.normal(law)[0], cells.within * law.scale
        total = np.zeros((len(law.effects), len(self.statistics)))
        for areas, units, at in self._batches():
            step = max(_BLOCK // at.size, 1)
            for first in range(0, draws, step):
                drawn = effects[first : first + step, areas]
                values = rng.standard_normal((len(drawn), *at.shape))
                if errors is not None:
                    self._insert(values, units, errors)
                bins = len(law.shares)
                k = rng.choice(bins, values.shape, p=law.shares) if bins > 1 else 0
                values *= np.sqrt(within[at] + law.variances[k])
                values += mean[at] + law.offsets[k]
                values += np.einsum("iuj,dij->diu", cells.z[at], drawn)
                if law.transform is not None:
                    values = law.transform.inverse(values)
                total[areas] += statistics_of(self.statistics, values).sum(axis=0)
        return total / draws

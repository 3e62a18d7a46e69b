"""Random intercepts of many areas, reduced to what a criterion needs of them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._typing import Array
from .moments import EliminatedByMoments, Moments
from .structure import Parameters, RandomStructure, Ratios

_STEP = 0.1  # between the logarithms of two sizes on the grid
_FEW = 8  # areas of one size below which their own rows are quicker than a pool
_MOST = 2**24  # values in all the pools


@dataclass(frozen=True)
class PooledIntercepts(RandomStructure):
    """An area's weight goes by its size Z'Z, so those of one size can be added up.

    ``sizes`` and ``counts`` are those of the pools and then of any single areas.
    ``grams`` holds each pool's cross-products of Z'C over the root of the size, and
    ``single`` those rows themselves. The effects are lost.
    """

    sizes: Array
    counts: Array
    grams: Array
    single: Array

    @classmethod
    def exact(cls, sizes: Array, rows: Array) -> PooledIntercepts | None:
        """Pool the areas of equal sizes, unless that gains little."""
        values, which, counts = np.unique(
            sizes, return_inverse=True, return_counts=True
        )
        pools = np.argsort(-counts, kind="stable")[: _MOST // rows.shape[1] ** 2]
        pools = pools[counts[pools] >= _FEW]
        if counts[pools].sum() < max(len(sizes) / 4, 2 * rows.shape[1]):
            return None
        grams = np.array([own.T @ own for own in (rows[which == k] for k in pools)])
        alone = ~np.isin(which, pools)
        counts = np.append(counts[pools], np.ones(alone.sum()))
        return cls(np.append(values[pools], sizes[alone]), counts, grams, rows[alone])

    @classmethod
    def interpolated(cls, sizes: Array, rows: Array) -> PooledIntercepts | None:
        """Share each area between two sizes on a grid, unless that gains little.

        No area's weight in a criterion moves by more than 0.04% of its largest, and
        `gram` and `shared_gram` stay exact.
        """
        below = np.floor(np.log(sizes) / _STEP)
        upper = (sizes / np.exp(below * _STEP) - 1) / np.expm1(_STEP)
        nodes, width = np.union1d(below, below + 1), rows.shape[1]
        if len(nodes) * _FEW > len(sizes) or len(nodes) * width**2 > _MOST:
            return None
        grams, counts = np.zeros((len(nodes), width, width)), np.zeros(len(nodes))
        for k, node in enumerate(nodes[:-1]):
            at = np.flatnonzero(below == node)
            own, share = rows[at], upper[at].clip(0, 1)
            whole = own.T @ own
            own *= np.sqrt(share)[:, None]
            grams[k + 1] = own.T @ own
            grams[k] += whole - grams[k + 1]
            counts[k : k + 2] += len(at) - share.sum(), share.sum()
        return cls(np.exp(nodes * _STEP), counts, grams, rows[:0])

    @property
    def rank(self) -> int:  # type: ignore[override]
        return round(float(self.counts @ (self.sizes > 0)))

    def weighted(self, weights: Array) -> Array:
        """Return the cross-products with a weight for each of ``sizes``."""
        count, shape = len(self.grams), self.grams.shape[1:]
        rows = self.single * np.sqrt(weights[count:, None])
        pooled = weights[:count] @ self.grams.reshape(count, -1)
        return pooled.reshape(shape) + rows.T @ rows

    def parameters(self) -> Parameters:
        return Ratios(self.counts.sum() / (self.counts @ self.sizes))

    def gram(self) -> Array:
        return self.weighted(np.ones(len(self.sizes)))

    def shared_gram(self) -> Array:
        return self.weighted(self.sizes)

    def in_columns(self, matrix: Array) -> PooledIntercepts:
        grams = matrix.T @ self.grams @ matrix
        return replace(self, grams=grams, single=self.single @ matrix)

    def residual_sum(self, coef: Array, effects: Array) -> float:
        return np.nan

    def eliminate(self, within: Array, nobs: int, psi: Array) -> _EliminatedPools:
        return _EliminatedPools(self, within, nobs, psi)


class _EliminatedPools(EliminatedByMoments):
    def __init__(
        self, pools: PooledIntercepts, within: Array, nobs: int, psi: Array
    ) -> None:
        self._pools, self._kept = pools, 1 / (1 + psi[0, 0] * pools.sizes)
        logdet = -float(pools.counts @ np.log(self._kept))
        super().__init__(within + pools.weighted(self._kept), nobs, psi, logdet)

    def _differentiate(self) -> Moments:
        pools, kept = self._pools, self._kept
        zz = pools.sizes * kept
        return Moments(
            first=pools.weighted(zz * kept)[None],
            second=pools.weighted(zz**2 * kept)[None, None],
            trace=np.array([pools.counts @ zz]),
            pairs=np.array([[pools.counts @ zz**2]]),
        )

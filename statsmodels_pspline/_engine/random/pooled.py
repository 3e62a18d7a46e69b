"""Random intercepts of many areas, reduced to what a criterion needs of them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._typing import Array
from .moments import EliminatedByMoments, Moments
from .parameters import Parameters, Ratios
from .structure import RandomStructure

# Between the logarithms of two sizes on the grid. No area's weight in a criterion then
# moves by more than 0.04% of its largest.
_LOG_SIZE_STEP = 0.1
_MIN_AREAS_IN_POOL = 8  # with fewer, the areas' own rows are quicker than a pool
_MAX_POOLED_VALUES = 2**24  # in all the pools' cross-products, to limit their memory


@dataclass(frozen=True)
class PooledIntercepts(RandomStructure):
    """Random intercepts whose areas are added up by size. The effects are lost.

    An area's weight in a criterion depends only on its size Z'Z, so areas of one size
    form a *pool*. An area's *row* is its Z'C over the square root of its size.

    Attributes
    ----------
    sizes, counts : arrays
        The size and the number of areas of each pool, and then of each single area.
    grams : array
        Each pool's cross-products of its areas' rows.
    single : array
        The rows of the areas that are in no pool.
    """

    sizes: Array
    counts: Array
    grams: Array
    single: Array

    @classmethod
    def exact(cls, sizes: Array, rows: Array) -> PooledIntercepts | None:
        """Pool the areas of equal sizes, or return None if that gains little."""
        width = rows.shape[1]
        distinct_sizes, size_code, counts = np.unique(
            sizes, return_inverse=True, return_counts=True
        )
        pools = np.argsort(-counts, kind="stable")[: _MAX_POOLED_VALUES // width**2]
        pools = pools[counts[pools] >= _MIN_AREAS_IN_POOL]
        if counts[pools].sum() < max(len(sizes) / 4, 2 * width):
            return None

        rows_by_pool = (rows[size_code == pool] for pool in pools)
        grams = np.array([pool_rows.T @ pool_rows for pool_rows in rows_by_pool])
        is_single = ~np.isin(size_code, pools)
        return cls(
            sizes=np.append(distinct_sizes[pools], sizes[is_single]),
            counts=np.append(counts[pools], np.ones(is_single.sum())),
            grams=grams,
            single=rows[is_single],
        )

    @classmethod
    def interpolated(cls, sizes: Array, rows: Array) -> PooledIntercepts | None:
        """Split each area between two sizes on a grid, or return None for little gain.

        The grid is geometric and the split is linear in the size, so `gram` and
        `shared_gram` stay exact.
        """
        width = rows.shape[1]
        node_below = np.floor(np.log(sizes) / _LOG_SIZE_STEP)
        excess = sizes / np.exp(node_below * _LOG_SIZE_STEP) - 1
        upper_shares = excess / np.expm1(_LOG_SIZE_STEP)
        nodes = np.union1d(node_below, node_below + 1)
        if len(nodes) * _MIN_AREAS_IN_POOL > len(sizes):
            return None
        if len(nodes) * width**2 > _MAX_POOLED_VALUES:
            return None

        grams = np.zeros((len(nodes), width, width))
        counts = np.zeros(len(nodes))
        for k, node in enumerate(nodes[:-1]):
            areas = np.flatnonzero(node_below == node)
            upper_share = upper_shares[areas].clip(0, 1)
            area_rows = rows[areas]
            whole = area_rows.T @ area_rows
            area_rows *= np.sqrt(upper_share)[:, None]
            grams[k + 1] = area_rows.T @ area_rows
            grams[k] += whole - grams[k + 1]
            counts[k] += len(areas) - upper_share.sum()
            counts[k + 1] += upper_share.sum()

        return cls(
            sizes=np.exp(nodes * _LOG_SIZE_STEP),
            counts=counts,
            grams=grams,
            single=rows[:0],
        )

    @property
    def rank(self) -> int:  # type: ignore[override]
        return round(float(self.counts @ (self.sizes > 0)))

    def weighted_gram(self, weights: Array) -> Array:
        """Return the cross-products of all areas' rows, with a weight for each size."""
        pool_count = len(self.grams)
        pooled = weights[:pool_count] @ self.grams.reshape(pool_count, -1)
        single = self.single * np.sqrt(weights[pool_count:, None])
        return pooled.reshape(self.grams.shape[1:]) + single.T @ single

    def parameters(self) -> Parameters:
        return Ratios(self.counts.sum() / (self.counts @ self.sizes))

    def gram(self) -> Array:
        return self.weighted_gram(np.ones(len(self.sizes)))

    def shared_gram(self) -> Array:
        return self.weighted_gram(self.sizes)

    def in_columns(self, matrix: Array) -> PooledIntercepts:
        grams = matrix.T @ self.grams @ matrix
        return replace(self, grams=grams, single=self.single @ matrix)

    def residual_sum(self, coef: Array, effects: Array) -> float:
        """Return NaN, since pools have no effects to take residuals from."""
        return np.nan

    def eliminate(self, within: Array, nobs: int, psi: Array) -> _EliminatedPools:
        return _EliminatedPools(self, within, nobs, psi)


class _EliminatedPools(EliminatedByMoments):
    """Cross-products from which pooled random intercepts are eliminated.

    Of the mean of an area of size n, its intercept leaves the share 1 / (1 + psi n).
    """

    def __init__(
        self, pools: PooledIntercepts, within: Array, nobs: int, psi: Array
    ) -> None:
        area_variance = pools.components(psi).area_variance
        self._pools = pools
        self._residual_share = 1 / (1 + area_variance * pools.sizes)
        gram = within + pools.weighted_gram(self._residual_share)
        logdet = -float(pools.counts @ np.log(self._residual_share))
        super().__init__(gram, nobs, psi, logdet)

    def _differentiate(self) -> Moments:
        """Return the products of V^-1 and dV/dpsi = ZZ', for pooled random intercepts.

        Each factor V^-1 ZZ' multiplies an area of size n by Z'V^-1 Z = n / (1 + psi n).
        """
        pools = self._pools
        residual_share = self._residual_share
        zz = pools.sizes * residual_share
        return Moments(
            first=pools.weighted_gram(zz * residual_share)[None],
            second=pools.weighted_gram(zz**2 * residual_share)[None, None],
            trace=np.array([pools.counts @ zz]),
            pairs=np.array([[pools.counts @ zz**2]]),
        )

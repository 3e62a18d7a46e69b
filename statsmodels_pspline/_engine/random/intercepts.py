"""A random intercept for each area."""

from __future__ import annotations

import numpy as np

from ..._typing import Array
from .. import linalg
from ..system import Solution, System
from .areas import AreaEffects, EliminatedAreas
from .structure import Derivatives, Parameters

_STEP = 0.08  # in the logarithm of the root of a size


class Ratios(Parameters):
    """Independent variances, each on the same scale as a curve's variance ratio."""

    def __init__(self, *units: float) -> None:
        self._units = np.array(units)
        self.start = np.ones(len(units))
        self.lower, self.upper, self.reach = (k * self.start for k in (0, 40, 9))

    def psi(self, x: Array) -> Array:
        return np.diag(self._units * np.expm1(x))

    def position(self, psi: Array) -> Array:
        return np.log1p(psi.diagonal() / self._units)

    def chain(self, x: Array, gradient: Array) -> tuple[Array, Array]:
        jacobian = np.diag(self._units * np.exp(x))
        return jacobian, jacobian * gradient


class _EliminatedIntercepts(EliminatedAreas):
    """With one variance, the general stacks of matrices are mostly overhead."""

    def traces(
        self, system: System, member: Array, columns: Array | None
    ) -> Derivatives:
        zc, zz, root = self.zc[:, 0, :-1], self.zz[:, 0, 0], system.root
        half = (zc if columns is None else zc @ columns) @ (root * system.scaling).T
        leverage, counted = np.einsum("ij,ij->i", half, half), self._counts * zz
        if len(half) < len(root):
            spread, cross = half @ half.T, np.square(half @ root).sum(axis=0)
        else:
            spread = half.T @ half
            cross = np.einsum("jk,jk->k", spread @ root, root)
        pairs = (counted - 2 * leverage) @ zz + np.vdot(spread, spread)
        own = np.array([counted.sum() - leverage.sum()])
        return own, member @ cross[:, None], np.array([[pairs]])

    def quadratics(self, solution: Solution, parts: Array) -> Derivatives:
        zc = self.zc[:, 0]
        residual = zc[:, -1] - zc[:, :-1] @ solution.coef
        pulled = (residual @ zc)[:-1] * solution.scaling
        solved = solution.inverse @ pulled
        pairs = residual**2 @ self.zz[:, 0, 0] - pulled @ solved
        own = np.array([residual @ residual])
        return own, parts @ solved[:, None], np.array([[pairs]])


class RandomIntercepts(AreaEffects):
    @classmethod
    def of(cls, zz: Array, zc: Array) -> RandomIntercepts:
        root = np.sqrt(zz)
        return cls(root, zc / np.where(root > 0, root, np.inf))

    def parameters(self) -> Parameters:
        return Ratios(self.unit)

    def whitened(self, psi: Array) -> tuple[Array, Array, Array]:
        factor = np.sqrt(1 + psi * self.root**2)
        return factor, self.root / factor, self.sums * (1 / factor)

    def eliminate(self, within: Array, nobs: int, psi: Array) -> EliminatedAreas:
        return _EliminatedIntercepts(self, within, nobs, psi)

    def pooled(self) -> RandomIntercepts:
        """Replace many areas of one size by a few with the same cross-products."""
        root, sums, size = self.root[:, 0, 0], self.sums[:, 0], self.sums.shape[2]
        if len(root) < 4 * size or self.counts is not None:
            return self
        values, which, counts = np.unique(root, return_inverse=True, return_counts=True)
        single = counts[which] <= size
        parts = [(root[single], sums[single], np.ones(single.sum()))]
        for k in np.flatnonzero(counts > size):
            parts.append(_pool(values[k], sums[which == k], counts[k]))
        return _joined(parts)

    def interpolated(self) -> RandomIntercepts:
        """Pool areas of any sizes, by sharing each between two sizes on a grid.

        No area's weight in a criterion moves by more than 0.04% of its largest.
        """
        sums, size = self.sums[:, 0], self.sums.shape[2]
        node, upper = np.divmod(np.log(self.root[:, 0, 0]) / _STEP, 1)
        nodes, parts = np.union1d(node, node + 1), []
        if len(nodes) * size > len(sums) / 2:
            return self
        for k in nodes:
            at = np.flatnonzero((node == k) | (node == k - 1))
            share = np.where(node[at] == k, 1 - upper[at], upper[at])
            own = sums[at] * np.sqrt(share)[:, None]
            parts.append(_pool(np.exp(k * _STEP), own, share.sum()))
        return _joined(parts)


def _pool(root: float, sums: Array, count: float) -> tuple[Array, Array, Array]:
    """Return the roots, sums and counts of a few areas that stand for ``count``."""
    ones = np.ones(size := sums.shape[1])
    return root * ones, linalg.pivoted_root(sums.T @ sums), count / size * ones


def _joined(parts: list[tuple[Array, Array, Array]]) -> RandomIntercepts:
    root, sums, counts = (np.concatenate(part) for part in zip(*parts, strict=True))
    return RandomIntercepts(root[:, None, None], sums[:, None], counts)

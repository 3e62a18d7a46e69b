"""A random intercept for each area."""

from __future__ import annotations

import numpy as np

from ..._typing import Array
from ..core.system import Solution, System
from .independent import AreaEffects, EliminatedAreas
from .pooled import PooledIntercepts
from .structure import Derivatives, Parameters, RandomStructure, Ratios


class _EliminatedIntercepts(EliminatedAreas):
    """With one variance, the general stacks of matrices are mostly overhead."""

    def traces(
        self, system: System, member: Array, columns: Array | None
    ) -> Derivatives:
        zc, zz, root = self.zc[:, 0, :-1], self.zz[:, 0, 0], system.root
        half = (zc if columns is None else zc @ columns) @ (root * system.scaling).T
        leverage = np.einsum("ij,ij->i", half, half)
        if len(half) < len(root):
            spread, cross = half @ half.T, np.square(half @ root).sum(axis=0)
        else:
            spread = half.T @ half
            cross = np.einsum("jk,jk->k", spread @ root, root)
        pairs = (zz - 2 * leverage) @ zz + np.vdot(spread, spread)
        own = np.array([zz.sum() - leverage.sum()])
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

    def shared_gram(self) -> Array:
        sums = self.sums[:, 0] * self.root[:, 0]
        return sums.T @ sums

    def pooled(self) -> RandomStructure:
        return PooledIntercepts.exact(self.root[:, 0, 0] ** 2, self.sums[:, 0]) or self

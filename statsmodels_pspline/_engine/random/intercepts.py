"""A random intercept for each area."""

from __future__ import annotations

import numpy as np

from ..._typing import Array
from ..core.system import Solution, System
from .independent import AreaEffects, EliminatedAreas
from .parameters import Parameters, Ratios
from .pooled import PooledIntercepts
from .structure import Derivatives, RandomStructure


class RandomIntercepts(AreaEffects):
    """Independent area intercepts. ``psi`` is 1 by 1, and holds their variance."""

    @classmethod
    def of(cls, zz: Array, zc: Array) -> RandomIntercepts:
        """Build the structure from each area's Z'Z and Z'C."""
        root = np.sqrt(zz)
        return cls(root=root, sums=zc / np.where(root > 0, root, np.inf))

    def parameters(self) -> Parameters:
        return Ratios(self.unit)

    def whitened(self, psi: Array) -> tuple[Array, Array, Array]:
        """Return each area's sqrt(1 + psi Z'Z), and ``root`` and ``sums`` over it."""
        factor = np.sqrt(1 + psi * self.root**2)
        return factor, self.root / factor, self.sums * (1 / factor)

    def eliminate(self, within: Array, nobs: int, psi: Array) -> EliminatedAreas:
        return _EliminatedIntercepts(self, within, nobs, psi)

    def shared_gram(self) -> Array:
        zc = self.sums[:, 0] * self.root[:, 0]
        return zc.T @ zc

    def pooled(self) -> RandomStructure:
        sizes = self.root[:, 0, 0] ** 2
        return PooledIntercepts.exact(sizes, self.sums[:, 0]) or self


class _EliminatedIntercepts(EliminatedAreas):
    """`EliminatedAreas` for one variance, where stacks of matrices only cost time."""

    def traces(
        self, system: System, member: Array, columns: Array | None
    ) -> Derivatives:
        """Return tr(Z'PZ) and tr(Z'PZ Z'PZ), for a likelihood's derivatives in psi.

        With P = V^-1 - V^-1 X R'R X'V^-1 and H = Z'V^-1 X R', Z'PZ is the diagonal
        matrix Z'V^-1 Z less HH'.
        """
        zx = self.zc[:, 0, :-1]
        if columns is not None:
            zx = zx @ columns
        root = system.root
        h = zx @ (root * system.scaling).T

        # HH' and H'H have the same sum of squares, so take the smaller.
        if len(h) < len(root):
            hh = h @ h.T
            by_column = np.square(h @ root).sum(axis=0)
        else:
            hh = h.T @ h
            by_column = np.einsum("jk,jk->k", hh @ root, root)

        zz = self.zz[:, 0, 0]
        leverage = np.einsum("ij,ij->i", h, h)
        trace = zz.sum() - leverage.sum()
        pairs = (zz - 2 * leverage) @ zz + np.vdot(hh, hh)
        return np.array([trace]), member @ by_column[:, None], np.array([[pairs]])

    def quadratics(self, solution: Solution, parts: Array) -> Derivatives:
        """Return u'u and u'Z'PZ u with u = Z'Py, for a likelihood's derivatives in psi.

        With g = X'V^-1 Z u and M the penalized normal equations, the second is
        u'Z'V^-1 Z u - g'M^-1 g.
        """
        zc = self.zc[:, 0]
        u = zc[:, -1] - zc[:, :-1] @ solution.coef
        g = (u @ zc)[:-1] * solution.scaling
        solved = solution.inverse @ g
        pairs = u**2 @ self.zz[:, 0, 0] - g @ solved
        return np.array([u @ u]), parts @ solved[:, None], np.array([[pairs]])

"""Effects that are independent between areas, so each area is eliminated by itself.

There are m areas with q effects each, and the design has p columns.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from ..._typing import Array
from ..core.system import Solution, System
from ..numerics.linalg import psd_root
from .structure import ConditionalVariances, Derivatives, Eliminated, RandomStructure


def _stacked_product(a: Array, b: Array) -> Array:
    """Multiply two stacks of matrices; ``@`` is slow on stacks of scalars."""
    return a * b if a.shape[-1] == 1 else a @ b


@cache
def entry_derivatives(q: int) -> Array:
    """Return the derivative of a symmetric q by q matrix in each of its free entries.

    Each is a matrix E_a of zeros, with a one at that entry and at its mirror image.
    """
    rows, columns = np.tril_indices(q)
    entries = np.arange(len(rows))
    derivatives = np.zeros((len(rows), q, q))
    derivatives[entries, rows, columns] = 1.0
    derivatives[entries, columns, rows] = 1.0
    return derivatives


@dataclass(frozen=True)
class AreaEffects(RandomStructure, ABC):
    """Independent areas' effects. ``psi`` is the covariance of one area's.

    Attributes
    ----------
    root : (m, q, q) array
        ``root[i] @ root[i].T`` is area i's Z'Z. Its columns are orthogonal.
    sums : (m, q, p + 1) array
        ``root[i] @ sums[i]`` is area i's Z'C.
    """

    root: Array
    sums: Array

    @cached_property
    def rank(self) -> int:  # type: ignore[override]
        return int(self.root.any(axis=1).sum())

    @property
    def unit(self) -> float:
        """The variance ratio at which an average area's data weigh as its prior."""
        return 1 / (self.root[:, 0] ** 2).sum(axis=1).mean()

    @cached_property
    def _gram(self) -> Array:
        """The part of the cross-products C'C that the areas' effects span."""
        flat = self.sums.reshape(-1, self.sums.shape[2])
        return flat.T @ flat

    def gram(self) -> Array:
        return self._gram

    def in_columns(self, matrix: Array) -> AreaEffects:
        return replace(self, sums=np.tensordot(self.sums, matrix, 1))

    def with_response(self, sums: Array) -> AreaEffects:
        """Return the structure for a response whose Z'y is ``sums``, a row an area."""
        # The root's columns are orthogonal, so solving with it is a projection.
        squared_norms = (self.root**2).sum(axis=1)
        new_sums = self.sums.copy()
        new_sums[:, :, -1] = (self.root * sums[:, :, None]).sum(axis=1)
        new_sums[:, :, -1] /= np.where(squared_norms > 0, squared_norms, np.inf)
        return replace(self, sums=new_sums)

    @abstractmethod
    def whitened(self, psi: Array) -> tuple[Array, Array, Array]:
        """Return L, ``root`` L^-T and L^-1 ``sums`` for each area.

        L is the lower Cholesky factor of I + root' psi root.
        """

    def eliminate(self, within: Array, nobs: int, psi: Array) -> EliminatedAreas:
        return EliminatedAreas(self, within, nobs, psi)

    def conditional_variances(self, psi: Array) -> ConditionalVariances:
        """Return each area's covariance given the sample, psi - psi Z'V^-1 Z psi."""
        without_columns = replace(self, sums=self.sums[:, :, :0])
        _, white_root, _ = without_columns.whitened(psi)
        half = _stacked_product(psi, white_root)
        sampled = psi - _stacked_product(half, half.transpose(0, 2, 1))
        return ConditionalVariances.without_subgroups(np.vstack([sampled, psi[None]]))

    def draw(self, covariance: Array, rng: np.random.Generator) -> Array:
        return rng.standard_normal(self.root.shape[:2]) @ psd_root(covariance)

    def residual_gram(self, column_effects: Array) -> Array:
        fitted = _stacked_product(self.root.transpose(0, 2, 1), column_effects)
        return replace(self, sums=self.sums - fitted).gram()

    def _fitted_sums(self, coef: Array, effects: Array) -> Array:
        """Return each area's ``sums`` of the fitted values X coef + Z effects."""
        return self.sums[:, :, :-1] @ coef + (self.root * effects[:, :, None]).sum(1)

    def residual_sum(self, coef: Array, effects: Array) -> float:
        residuals = self.sums[:, :, -1] - self._fitted_sums(coef, effects)
        return float((residuals**2).sum())

    def simulate(
        self, coef: Array, effects: Array, sd: float, rng: np.random.Generator
    ) -> AreaEffects:
        """Return the structure for the response X coef + Z effects + normal errors."""
        has_data = self.root.any(axis=1)
        errors = sd * rng.standard_normal(has_data.shape) * has_data
        sums = self.sums.copy()
        sums[:, :, -1] = self._fitted_sums(coef, effects) + errors
        return replace(self, sums=sums)


class EliminatedAreas(Eliminated):
    """Cross-products from which independent areas' effects are eliminated."""

    def __init__(
        self, areas: AreaEffects, within: Array, nobs: int, psi: Array
    ) -> None:
        factor, self._white_root, self._white_sums = areas.whitened(psi)
        flat = self._white_sums.reshape(-1, len(within))
        logdet = 2 * float(np.log(factor.diagonal(0, 1, 2)).sum())
        super().__init__(within + flat.T @ flat, nobs, psi, logdet)

    @cached_property
    def zz(self) -> Array:
        """Each area's Z'V^-1 Z."""
        return _stacked_product(self._white_root, self._white_root.transpose(0, 2, 1))

    @cached_property
    def zc(self) -> Array:
        """Each area's Z'V^-1 C."""
        return _stacked_product(self._white_root, self._white_sums)

    def residuals(self, coef: Array) -> Array:
        """Return each area's Z'V^-1 (y - X coef), which is Z'Py at the solution."""
        m, q, width = self.zc.shape
        return (self.zc.reshape(m * q, width) @ np.append(-coef, 1.0)).reshape(m, q)

    def effects(self, coef: Array) -> Array:
        return self.residuals(coef) @ self.psi

    def column_effects(self) -> Array:
        return _stacked_product(self.psi, self.zc)

    def effects_covariance(self) -> Array:
        return np.tensordot(self.zc, self.column_effects(), ([0, 1], [0, 1]))

    def marginal_traces(self) -> tuple[Array, Array]:
        """Return tr(V^-1 V_a) and tr(V^-1 V_a V^-1 V_b), for the entries of psi."""
        zz_e = _stacked_product(
            self.zz[None], entry_derivatives(len(self.psi))[:, None]
        )
        pairs = np.einsum("aijk,bikj->ab", zz_e, zz_e)
        return np.einsum("aijj->a", zz_e), pairs

    def traces(
        self, system: System, member: Array, columns: Array | None
    ) -> Derivatives:
        """Return tr(P V_a) and tr(P V_a P V_b), for the derivatives of a likelihood.

        With P = V^-1 - V^-1 X R'R X'V^-1, let H be an area's Z'V^-1 X R', E_a the
        derivative of psi, and S_a the areas' sum of H'E_a H. Then::

            tr(P V_a)       = tr(V^-1 V_a) - tr(S_a)
            tr(P V_a P V_b) = tr(V^-1 V_a V^-1 V_b) + tr(S_a S_b)
                              - 2 sum tr(E_a Z'V^-1 Z E_b HH')
        """
        zx = self.zc[:, :, :-1]
        if columns is not None:
            zx = np.tensordot(zx, columns, 1)
        m, q, p = zx.shape
        e = entry_derivatives(len(self.psi))
        root = system.root * system.scaling
        h = (zx.reshape(m * q, p) @ root.T).reshape(m, q, p)

        by_effect = h.transpose(1, 0, 2)
        products = np.reshape(
            [a.T @ b for a in by_effect for b in by_effect], (q * q, -1)
        )
        s = (e.reshape(-1, q * q) @ products).reshape(len(e), p, p)

        leverage = np.einsum("ijp,ikp->ijk", h, h)
        zz_leverage = np.einsum("ikl,inj->klnj", self.zz, leverage)
        trace, pairs = self.marginal_traces()
        pairs = pairs + np.einsum("ajk,bjk->ab", s, s)
        pairs -= 2 * np.einsum("ajk,bln,klnj->ab", e, e, zz_leverage)

        with_curves = member @ np.einsum("ajk,jk->ka", s @ system.root, system.root)
        return trace - s.trace(0, 1, 2), with_curves, pairs

    def quadratics(self, solution: Solution, parts: Array) -> Derivatives:
        """Return y'P V_a Py and y'P V_a P V_b Py, for the derivatives of a likelihood.

        With u an area's Z'Py, E_a the derivative of psi, g_a the areas' sum of
        X'V^-1 Z E_a u and M the penalized normal equations, they are sum u'E_a u and
        sum u'E_a Z'V^-1 Z E_b u - g_a' M^-1 g_b.
        """
        m, q, width = self.zc.shape
        u = self.residuals(solution.coef)
        e_u = u @ entry_derivatives(q)
        flat = e_u.reshape(len(e_u), m * q)

        g = (flat @ self.zc.reshape(m * q, width))[:, :-1] * solution.scaling
        solved = solution.inverse @ g.T
        pairs = np.einsum("aij,ijk,bik->ab", e_u, self.zz, e_u) - g @ solved
        return flat @ u.ravel(), parts @ solved, pairs

    def edfs(self, system: System) -> Array:
        """Return the effects' degrees of freedom, the sum of psi_a tr(P V_a)."""
        e = entry_derivatives(len(self.psi))
        root = system.root * system.scaling
        h = np.tensordot(self.zc[:, :, :-1], root.T, 1)
        leverage = np.einsum("ijp,ikp->jk", h, h)
        traces = self.marginal_traces()[0] - np.tensordot(e, leverage)
        psi_entries = (e * self.psi).sum((1, 2)) / e.sum((1, 2))
        return traces[None] @ psi_entries

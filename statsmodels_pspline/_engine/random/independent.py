"""Effects that are independent between areas, so each area is eliminated by itself."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from ..._typing import Array
from ..core.system import Solution, System
from ..numerics.linalg import psd_root
from .structure import Conditional, Derivatives, Eliminated, RandomStructure


def batched(a: Array, b: Array) -> Array:
    """Multiply stacks of matrices; ``@`` is slow on stacks of scalars."""
    return a * b if a.shape[-1] == 1 else a @ b


@cache
def directions(q: int) -> Array:
    """Return a symmetric unit matrix for each free entry of ``psi``."""
    rows, columns = np.tril_indices(q)
    out, k = np.zeros((len(rows), q, q)), np.arange(len(rows))
    out[k, rows, columns] = out[k, columns, rows] = 1.0
    return out


@dataclass(frozen=True)
class AreaEffects(RandomStructure, ABC):
    """For area i, ``root[i] @ root[i].T`` is Z'Z and ``root[i] @ sums[i]`` is Z'C."""

    root: Array  # (m, q, q)
    sums: Array  # (m, q, p + 1)

    @cached_property
    def rank(self) -> int:  # type: ignore[override]
        return int(self.root.any(axis=1).sum())

    @property
    def unit(self) -> float:
        """The ratio at which an average area's data weigh as much as its prior."""
        return 1 / (self.root[:, 0] ** 2).sum(axis=1).mean()

    @cached_property
    def _gram(self) -> Array:
        flat = self.sums.reshape(-1, self.sums.shape[2])
        return flat.T @ flat

    def gram(self) -> Array:
        return self._gram

    def in_columns(self, matrix: Array) -> AreaEffects:
        return replace(self, sums=np.tensordot(self.sums, matrix, 1))

    def with_response(self, sums: Array) -> AreaEffects:
        # The root's columns are orthogonal.
        sizes, own = (self.root**2).sum(axis=1), self.sums.copy()
        own[:, :, -1] = (self.root * sums[:, :, None]).sum(axis=1)
        own[:, :, -1] /= np.where(sizes > 0, sizes, np.inf)
        return replace(self, sums=own)

    @abstractmethod
    def whitened(self, psi: Array) -> tuple[Array, Array, Array]:
        """Return the factor of I + root' psi root, and root and sums divided by it."""

    def eliminate(self, within: Array, nobs: int, psi: Array) -> EliminatedAreas:
        return EliminatedAreas(self, within, nobs, psi)

    def conditional(self, psi: Array) -> Conditional:
        root = replace(self, sums=self.sums[:, :, :0]).whitened(psi)[1]
        spread = batched(psi, root)
        own = psi - batched(spread, spread.transpose(0, 2, 1))
        return Conditional(np.vstack([own, psi[None]]), np.zeros(1), np.zeros(1))

    def draw(self, covariance: Array, rng: np.random.Generator) -> Array:
        return rng.standard_normal(self.root.shape[:2]) @ psd_root(covariance)

    def residual_gram(self, column_effects: Array) -> Array:
        fitted = batched(self.root.transpose(0, 2, 1), column_effects)
        return replace(self, sums=self.sums - fitted).gram()

    def _mean(self, coef: Array, effects: Array) -> Array:
        return self.sums[:, :, :-1] @ coef + (self.root * effects[:, :, None]).sum(1)

    def residual_sum(self, coef: Array, effects: Array) -> float:
        return float(((self.sums[:, :, -1] - self._mean(coef, effects)) ** 2).sum())

    def simulate(
        self, coef: Array, effects: Array, sd: float, rng: np.random.Generator
    ) -> AreaEffects:
        sums, seen = self.sums.copy(), self.root.any(axis=1)
        errors = sd * rng.standard_normal(seen.shape) * seen
        sums[:, :, -1] = self._mean(coef, effects) + errors
        return replace(self, sums=sums)


class EliminatedAreas(Eliminated):
    """``zz[i]`` is area i's Z'V^-1 Z, and ``zc[i]`` its Z'V^-1 C."""

    def __init__(
        self, areas: AreaEffects, within: Array, nobs: int, psi: Array
    ) -> None:
        factor, self._root, self._sums = areas.whitened(psi)
        flat = self._sums.reshape(-1, len(within))
        logdet = 2 * float(np.log(factor.diagonal(0, 1, 2)).sum())
        super().__init__(within + flat.T @ flat, nobs, psi, logdet)

    @cached_property
    def zz(self) -> Array:
        return batched(self._root, self._root.transpose(0, 2, 1))

    @cached_property
    def zc(self) -> Array:
        return batched(self._root, self._sums)

    def residuals(self, coef: Array) -> Array:
        """Return each area's Z'Py."""
        m, q, size = self.zc.shape
        return (self.zc.reshape(m * q, size) @ np.append(-coef, 1.0)).reshape(m, q)

    def effects(self, coef: Array) -> Array:
        return self.residuals(coef) @ self.psi

    def column_effects(self) -> Array:
        return batched(self.psi, self.zc)

    def spread(self) -> Array:
        return np.tensordot(self.zc, self.column_effects(), ([0, 1], [0, 1]))

    def own_traces(self) -> tuple[Array, Array]:
        """Return tr(V^-1 V_a) and tr(V^-1 V_a V^-1 V_b)."""
        turned = batched(self.zz[None], directions(len(self.psi))[:, None])
        pairs = np.einsum("aijk,bikj->ab", turned, turned)
        return np.einsum("aijj->a", turned), pairs

    def traces(
        self, system: System, member: Array, columns: Array | None
    ) -> Derivatives:
        zc = self.zc[:, :, :-1]
        zc = zc if columns is None else np.tensordot(zc, columns, 1)
        (m, q, p), units = zc.shape, directions(len(self.psi))
        root = system.root * system.scaling
        half = (zc.reshape(m * q, p) @ root.T).reshape(m, q, p)
        leverage = np.einsum("ijp,ikp->ijk", half, half)
        parts = half.transpose(1, 0, 2)
        products = np.reshape([a.T @ b for a in parts for b in parts], (q * q, -1))
        spread = (units.reshape(-1, q * q) @ products).reshape(len(units), p, p)
        own, pairs = self.own_traces()
        pairs = pairs + np.einsum("ajk,bjk->ab", spread, spread)
        moments = np.einsum("ikl,inj->klnj", self.zz, leverage)
        pairs -= 2 * np.einsum("ajk,bln,klnj->ab", units, units, moments)
        cross = member @ np.einsum("ajk,jk->ka", spread @ system.root, system.root)
        return own - spread.trace(0, 1, 2), cross, pairs

    def quadratics(self, solution: Solution, parts: Array) -> Derivatives:
        (m, q, size), residual = self.zc.shape, self.residuals(solution.coef)
        turned = residual @ directions(q)
        flat = turned.reshape(len(turned), m * q)
        pulled = (flat @ self.zc.reshape(m * q, size))[:, :-1] * solution.scaling
        solved = solution.inverse @ pulled.T
        pairs = np.einsum("aij,ijk,bik->ab", turned, self.zz, turned) - pulled @ solved
        return flat @ residual.ravel(), parts @ solved, pairs

    def edfs(self, system: System) -> Array:
        units, root = directions(len(self.psi)), system.root * system.scaling
        half = np.tensordot(self.zc[:, :, :-1], root.T, 1)
        first = self.own_traces()[0] - np.tensordot(
            units, np.einsum("ijp,ikp->jk", half, half)
        )
        return first[None] @ ((units * self.psi).sum((1, 2)) / units.sum((1, 2)))

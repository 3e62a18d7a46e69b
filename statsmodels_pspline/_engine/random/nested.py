"""A random intercept for each area, and another for each subgroup within it.

``psi`` is diagonal, the areas' entry first. The subgroups are eliminated, which leaves
each area a weighted mean of theirs, and then the areas are. Subgroups are measured
from their area's plain mean, so that nothing cancels however much the areas differ.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._typing import Array
from ..core.system import System
from ..numerics.linalg import add_by
from .components import Effects, VarianceComponents
from .intercepts import RandomIntercepts
from .moments import EliminatedByMoments, Moments
from .structure import Conditional, Parameters, RandomStructure, Ratios


@dataclass(frozen=True)
class NestedIntercepts(RandomStructure):
    """Each subgroup's ``area``, total ``weight``, and weighted ``means`` of C.

    Its effect's variance is ``relative`` times the subgroups' entry of ``psi``.
    """

    area: Array
    weight: Array
    means: Array
    relative: Array

    @property
    def rank(self) -> int:  # type: ignore[override]
        return len(self.area)

    @cached_property
    def count(self) -> int:
        """The number of areas."""
        return int(self.area.max()) + 1

    def total(self, values: Array) -> Array:
        """Sum over each area's subgroups."""
        return np.bincount(self.area, values, self.count)

    @cached_property
    def centres(self) -> Array:
        shares = self.weight / self.total(self.weight)[self.area]
        return add_by(self.area, self.means, self.count, shares)

    @cached_property
    def departures(self) -> Array:
        return self.means - self.centres[self.area]

    @cached_property
    def _alike(self) -> tuple[Array, Array] | None:
        """One subgroup of each size and all their cross-products, if that pays."""
        sizes = self.weight + 1j * self.relative
        _, first, which = np.unique(sizes, return_index=True, return_inverse=True)
        if len(first) * self.means.shape[1] > len(sizes):
            return None
        order, ends = np.argsort(which), np.cumsum(np.bincount(which))[:-1]
        parts = (self.departures[rows] for rows in np.split(order, ends))
        return first, np.array([part.T @ part for part in parts])

    def scatter(self, weights: Array) -> Array:
        """Return the departures' cross-products, with weights that go by size."""
        if self._alike is None:
            scaled = self.departures * np.sqrt(weights)[:, None]
            return scaled.T @ scaled
        return np.tensordot(weights[self._alike[0]], self._alike[1], 1)

    def components(self, psi: Array) -> VarianceComponents:
        return VarianceComponents(
            area_covariance=psi[:1, :1],
            subgroup_variance=psi[1, 1],
            nested=True,
        )

    def named_effects(self, effects: Array) -> Effects:
        return Effects(areas=effects[: self.count], subgroups=effects[self.count :, 0])

    def parameters(self) -> Parameters:
        return Ratios(1 / self.total(self.weight).mean(), 1 / self.weight.mean())

    @cached_property
    def _gram(self) -> Array:
        scaled = self.means * np.sqrt(self.weight)[:, None]
        return scaled.T @ scaled

    def gram(self) -> Array:
        return self._gram

    def in_columns(self, matrix: Array) -> NestedIntercepts:
        return replace(self, means=self.means @ matrix)

    def with_response(self, sums: Array) -> NestedIntercepts:
        means = np.hstack([self.means[:, :-1], sums / self.weight[:, None]])
        return replace(self, means=means)

    def eliminate(self, within: Array, nobs: int, psi: Array) -> EliminatedNested:
        return EliminatedNested(self, within, nobs, psi)

    def outermost(self) -> tuple[RandomIntercepts, Array]:
        root = np.sqrt(self.total(self.weight))[:, None, None]
        areas = RandomIntercepts(root, root * self.centres[:, None])
        return areas, self.scatter(self.weight)

    def precisions(self, psi: Array) -> Array:
        """Return the precision of each subgroup's mean, given its area's effect."""
        return self.weight / (1 + psi[1, 1] * self.relative * self.weight)

    def conditional(self, psi: Array) -> Conditional:
        w = self.precisions(psi)
        areas = psi[0, 0] / (1 + psi[0, 0] * np.append(self.total(w), 0.0))
        shrinkage = np.append(psi[1, 1] * self.relative * w, 0.0)
        return Conditional(areas[:, None, None], shrinkage, psi[1, 1] * (1 - shrinkage))

    def draw(self, covariance: Array, rng: np.random.Generator) -> Array:
        sd = np.repeat(np.sqrt(covariance.diagonal()), [self.count, self.rank])
        return (sd * rng.standard_normal(len(sd)))[:, None]

    def _both(self, effects: Array) -> Array:
        return effects[self.area, 0] + effects[self.count :, 0]

    def residual_gram(self, column_effects: Array) -> Array:
        return replace(self, means=self.means - self._both(column_effects)).gram()

    def residual_sum(self, coef: Array, effects: Array) -> float:
        residuals = self.means @ np.append(-coef, 1.0) - self._both(effects)
        return float(self.weight @ residuals**2)

    def simulate(
        self, coef: Array, effects: Array, sd: float, rng: np.random.Generator
    ) -> NestedIntercepts:
        means = self.means.copy()
        errors = sd * rng.standard_normal(self.rank) / np.sqrt(self.weight)
        means[:, -1] = means[:, :-1] @ coef + self._both(effects) + errors
        return replace(self, means=means)


def _symmetric(a: Array, b: Array) -> Array:
    product = a.T @ b
    return (product + product.T) / 2


class EliminatedNested(EliminatedByMoments):
    """``zz`` and ``zc`` are the areas' own, as in `EliminatedAreas`."""

    def __init__(
        self, nested: NestedIntercepts, within: Array, nobs: int, psi: Array
    ) -> None:
        self._nested, self._w = nested, nested.precisions(psi)
        total = nested.total(self._w)
        self._kept = 1 / (1 + psi[0, 0] * total)  # what the area's effect leaves
        drift = self._sums(self._w) / total[:, None]
        mean, precision = nested.centres + drift, total * self._kept
        self.zz = precision[:, None, None]
        self.zc = self.zz * mean[:, None]
        # A subgroup's Z'V^-1 C is its precision times its departure plus this.
        self._offset = self._kept[:, None] * mean - drift
        gram = within + nested.scatter(self._w) - (drift.T * total) @ drift
        logdet = np.log(nested.weight / self._w).sum() - np.log(self._kept).sum()
        super().__init__(gram + mean.T @ self.zc[:, 0], nobs, psi, float(logdet))

    def _sums(self, weights: Array) -> Array:
        nested = self._nested
        return add_by(nested.area, nested.departures, nested.count, weights)

    def _residuals(self, weights: Array) -> tuple[Array, Array]:
        """Return the areas' sums and the cross-products of departure plus offset."""
        sums, offset = self._sums(weights), self._offset
        whole = sums + self._nested.total(weights)[:, None] * offset
        return whole, self._nested.scatter(weights) + _symmetric(sums + whole, offset)

    def _differentiate(self) -> Moments:
        w, s, total = self._w, self._nested.relative, self._nested.total
        zc, zz, kept = self.zc[:, 0], self.zz[:, 0, 0], self._kept
        pull, squares = self.psi[0, 0] * kept, total(s * w**2)
        sums, own = self._residuals(s * w**2)
        inner = self._residuals(s**2 * w**3)[1] - (sums.T * pull) @ sums
        across, link = _symmetric(zc * kept[:, None], sums), kept**2 @ squares
        last = (s * w) @ (s * w) - 2 * pull @ total(s**2 * w**3) + pull**2 @ squares**2
        return Moments(
            first=np.array([zc.T @ zc, own]),
            second=np.array([[(zc.T * zz) @ zc, across], [across, inner]]),
            trace=np.array([zz.sum(), s @ w - pull @ squares]),
            pairs=np.array([[zz @ zz, link], [link, last]]),
        )

    def _effects_of(self, departures: Array, offset: Array, zc: Array) -> Array:
        nested = self._nested
        shrinkage = (self.psi[1, 1] * nested.relative * self._w)[:, None]
        own = shrinkage * (departures + offset[nested.area])
        return np.vstack([self.psi[0, 0] * zc, own])

    def effects(self, coef: Array) -> Array:
        parts = self._nested.departures, self._offset, self.zc[:, 0]
        residual = np.append(-coef, 1.0)[:, None]
        return self._effects_of(*(part @ residual for part in parts))

    def column_effects(self) -> Array:
        parts = self._nested.departures, self._offset, self.zc[:, 0]
        return self._effects_of(*parts)[:, None]

    def area_column_effects(self) -> Array:
        return self.psi[0, 0] * self.zc

    def spread(self) -> Array:
        zc, own = self.zc[:, 0], self._residuals(self._w**2)[1]
        return self.psi[0, 0] * zc.T @ zc + self.psi[1, 1] * own

    def edfs(self, system: System) -> Array:
        first = self.traces(system, np.empty((0, len(system.ridge))), None)[0]
        return first * self.psi.diagonal()

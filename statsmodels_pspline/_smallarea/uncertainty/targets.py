"""Sums of coefficients and random effects that are to be predicted."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._design.data.columns import distinct_rows
from ..._engine.core.crossproducts import CrossProducts
from ..._engine.numerics.linalg import add_by, roots
from ..._typing import Array


@dataclass(frozen=True)
class Loadings:
    """Each entry gives a ``piece`` that ``value`` times a sampled ``subgroup``."""

    piece: Array
    subgroup: Array
    value: Array

    @classmethod
    def summed(cls, piece: Array, subgroup: Array, value: Array) -> Loadings:
        """Add up the entries of the same piece and subgroup."""
        keys, codes = distinct_rows([piece, subgroup])
        return cls(keys[:, 0], keys[:, 1], np.bincount(codes, value, len(keys)))

    def scaled(self, factors: Array) -> Loadings:
        return Loadings(self.piece, self.subgroup, self.value * factors[self.piece])


NO_LOADINGS = Loadings(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0))


@dataclass(frozen=True)
class Targets:
    """A target adds up pieces, ``a @ coef + z @ effects[area]``, of different areas.

    Attributes
    ----------
    area : array
        Each piece's area in the sample, or -1.
    clumping : array or float
        Each piece's sum of squared loadings on the subgroups that were not sampled.
    row : array, optional
        The target that each piece is part of, unless each is its own.
    place : array, optional
        With that, each piece's area in the population.
    """

    a: Array  # (pieces, p)
    z: Array  # (pieces, q)
    area: Array
    subgroups: Loadings = NO_LOADINGS
    clumping: Array | float = 0.0
    row: Array | None = None
    place: Array | None = None

    def total(self, values: Array) -> Array:
        """Add up a quantity of the pieces."""
        if self.row is None:
            return values
        return add_by(self.row, values, int(self.row.max()) + 1)

    def of_area(self, values: Array) -> Array:
        """Look up a quantity by area, with zeros for areas without a sample."""
        found = values[self.area]
        found[self.area < 0] = 0.0
        return found

    def of_subgroups(self, values: Array, power: int = 1) -> Array | float:
        """Return each piece's sum over its sampled subgroups, by their loadings."""
        own = self.subgroups
        if not len(own.piece):
            return 0.0
        return add_by(own.piece, values[own.subgroup], len(self.a), own.value**power)

    def value(self, coef: Array, effects: Array, areas: int) -> Array:
        """Return the targets, if ``effects`` starts with that many ``areas``."""
        own = self.a @ coef + (self.z * self.of_area(effects)).sum(axis=1)
        return self.total(own + self.of_subgroups(effects[areas:, 0]))

    def unsampled(self, root: Array, rng: np.random.Generator) -> Array:
        """Draw the part of the areas without a sample, whose effects have that root."""
        new, found = self.area < 0, np.zeros(len(self.area))
        if not new.any():
            return self.total(found)
        places = np.flatnonzero(new) if self.place is None else self.place[new]
        distinct, which = np.unique(places, return_inverse=True)
        effects = rng.standard_normal((len(distinct), len(root))) @ root
        found[new] = (self.z[new] * effects[which]).sum(axis=1)
        return self.total(found)


class EffectErrors:
    """How well some cross-products predict the effects, at the variances ``psi``."""

    def __init__(self, data: CrossProducts, psi: Array) -> None:
        self.state, self.given = data.eliminate(psi), data.random.conditional(psi)
        self.areas = len(self.given.covariances) - 1

    @cached_property
    def _columns(self) -> Array:
        return self.state.column_effects()[:, :, :-1]

    @cached_property
    def _area_columns(self) -> Array:
        return self.state.area_column_effects()[:, :, :-1]

    def of(self, targets: Targets) -> tuple[Array, Array]:
        """Return what the effects' own data leave of ``a``, and g1 over the scale."""
        given, nested = self.given, len(targets.subgroups.piece)
        columns = self._columns if nested else self._area_columns
        a = targets.a - np.einsum("tj,tjp->tp", targets.z, targets.of_area(columns))
        a -= targets.of_subgroups(columns[self.areas :, 0])
        z = targets.z - targets.of_subgroups(given.shrinkage[:, None])
        own = np.einsum("tj,tjk,tk->t", z, given.covariances[targets.area], z)
        own += targets.of_subgroups(given.variance, 2)
        own += targets.clumping * given.variance[-1]
        return targets.total(a), targets.total(own)

    def shared(self, targets: Targets) -> Any:
        """Return a sparse root of the effects' errors in targets that share an area."""
        from scipy import sparse

        assert targets.row is not None and targets.place is not None
        given, own, count = self.given, targets.subgroups, int(targets.row.max()) + 1
        z = targets.z - targets.of_subgroups(given.shrinkage[:, None])
        z = np.einsum("tj,tkj->tk", z, roots(given.covariances)[targets.area])
        parts = [(values, targets.row, targets.place) for values in z.T]
        if len(own.piece):
            values = own.value * np.sqrt(given.variance[own.subgroup])
            parts.append((values, targets.row[own.piece], own.subgroup))
        return sparse.hstack(
            [sparse.csr_array((v, (i, j)), (count, j.max() + 1)) for v, i, j in parts],
            "csr",
        )

"""Sums of coefficients and random effects that are to be predicted."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..._design.data.codes import distinct_rows
from ..._engine.core.crossproducts import CrossProducts
from ..._engine.numerics.linalg import stacked_roots, sum_by_code
from ..._typing import Array

if TYPE_CHECKING:
    from scipy import sparse


@dataclass(frozen=True)
class Loadings:
    """The loadings of the targets' pieces on the sampled subgroups' effects.

    They are a sparse matrix: each entry adds ``value`` times the effect of a
    ``subgroup`` to a ``piece``.
    """

    piece: Array
    subgroup: Array
    value: Array

    @classmethod
    def summed(cls, piece: Array, subgroup: Array, value: Array) -> Loadings:
        """Add up the entries of the same piece and subgroup."""
        keys, codes = distinct_rows([piece, subgroup])
        return cls(
            piece=keys[:, 0],
            subgroup=keys[:, 1],
            value=np.bincount(codes, value, len(keys)),
        )

    def scaled(self, factors: Array) -> Loadings:
        """Return the loadings with each piece's multiplied by its factor."""
        return Loadings(
            piece=self.piece,
            subgroup=self.subgroup,
            value=self.value * factors[self.piece],
        )


NO_LOADINGS = Loadings(
    piece=np.empty(0, np.intp),
    subgroup=np.empty(0, np.intp),
    value=np.empty(0),
)


@dataclass(frozen=True)
class Targets:
    """Linear combinations of the coefficients and the random effects, to be predicted.

    A target adds up pieces, ``a @ coef + z @ effects[area]``, of different areas.

    Attributes
    ----------
    area : array
        Each piece's area in the sample, or -1.
    subgroups : Loadings
        The pieces' loadings on the subgroups that were sampled.
    nonsampled_cluster_squares : array or float
        Each piece's sum of squared loadings on the subgroups that were not sampled.
    row : array, optional
        The target that each piece is part of, unless each is its own.
    population_area : array, optional
        With that, each piece's area in the population.
    """

    a: Array  # (pieces, p)
    z: Array  # (pieces, q)
    area: Array
    subgroups: Loadings = NO_LOADINGS
    nonsampled_cluster_squares: Array | float = 0.0
    row: Array | None = None
    population_area: Array | None = None

    def total(self, values: Array) -> Array:
        """Add up a quantity of the pieces, to give that of each target."""
        if self.row is None:
            return values
        return sum_by_code(self.row, values, int(self.row.max()) + 1)

    def of_area(self, values: Array) -> Array:
        """Look up a quantity by each piece's area; zero for areas without a sample."""
        by_piece = values[self.area]
        by_piece[self.area < 0] = 0.0
        return by_piece

    def of_subgroups(self, values: Array, power: int = 1) -> Array | float:
        """Return each piece's sum of its sampled subgroups' ``values``.

        The weights are their loadings, raised to that ``power``.
        """
        loadings = self.subgroups
        if not len(loadings.piece):
            return 0.0
        weights = loadings.value**power
        return sum_by_code(
            loadings.piece, values[loadings.subgroup], len(self.a), weights
        )

    def value(self, coef: Array, effects: Array, areas: int) -> Array:
        """Return the targets' values at these coefficients and effects.

        ``effects`` has a row for each of that many ``areas``, and then any subgroups'.
        """
        pieces = self.a @ coef + (self.z * self.of_area(effects)).sum(axis=1)
        return self.total(pieces + self.of_subgroups(effects[areas:, 0]))

    def draw_nonsampled_areas(self, root: Array, rng: np.random.Generator) -> Array:
        """Draw what the effects of areas without a sample add to each target.

        ``root`` is that of an area's covariance. Pieces of one area share their draw.
        """
        new = self.area < 0
        pieces = np.zeros(len(self.area))
        if not new.any():
            return self.total(pieces)

        areas = (
            np.flatnonzero(new)
            if self.population_area is None
            else self.population_area[new]
        )
        distinct, codes = np.unique(areas, return_inverse=True)
        effects = rng.standard_normal((len(distinct), len(root))) @ root
        pieces[new] = (self.z[new] * effects[codes]).sum(axis=1)
        return self.total(pieces)


class EffectErrors:
    """The errors of the random effects that some cross-products predict, at ``psi``.

    Attributes
    ----------
    state : Eliminated
        The cross-products with the effects eliminated.
    conditional : Conditional
        The effects' covariances, given the sample and the coefficients.
    areas : int
        The number of areas that have an effect.
    """

    def __init__(self, data: CrossProducts, psi: Array) -> None:
        self.state = data.eliminate(psi)
        self.conditional = data.random.conditional_variances(psi)
        self.areas = len(self.conditional.covariances) - 1

    @cached_property
    def _column_effects(self) -> Array:
        """The random effects that each design column would have as the response."""
        return self.state.column_effects()[:, :, :-1]

    @cached_property
    def _area_column_effects(self) -> Array:
        """The area effects that each design column would have as the response."""
        return self.state.area_column_effects()[:, :, :-1]

    def of(self, targets: Targets) -> tuple[Array, Array]:
        """Return the loadings of the targets' errors on the coefficients', and g1.

        The loadings are ``a`` less what the predicted effects make up for. g1 is each
        target's variance given the sample and the coefficients, over the scale.
        """
        conditional = self.conditional
        nested = len(targets.subgroups.piece) > 0
        columns = self._column_effects if nested else self._area_column_effects
        a = targets.a - np.einsum("tj,tjp->tp", targets.z, targets.of_area(columns))
        a -= targets.of_subgroups(columns[self.areas :, 0])

        z = targets.z - targets.of_subgroups(conditional.shrinkage[:, None])
        g1 = np.einsum("tj,tjk,tk->t", z, conditional.covariances[targets.area], z)
        g1 += targets.of_subgroups(conditional.variance, 2)
        g1 += targets.nonsampled_cluster_squares * conditional.variance[-1]
        return targets.total(a), targets.total(g1)

    def shared_root(self, targets: Targets) -> sparse.csr_array:
        """Return a sparse root of the covariance that the effects give the targets.

        It is over the scale. Targets that share an area or a subgroup are correlated.
        """
        from scipy import sparse

        assert targets.row is not None and targets.population_area is not None
        conditional = self.conditional
        count = int(targets.row.max()) + 1

        def block(values: Array, rows: Array, columns: Array) -> sparse.csr_array:
            shape = (count, columns.max() + 1)
            return sparse.csr_array((values, (rows, columns)), shape)

        z = targets.z - targets.of_subgroups(conditional.shrinkage[:, None])
        z = np.einsum(
            "tj,tkj->tk", z, stacked_roots(conditional.covariances)[targets.area]
        )
        blocks = [block(values, targets.row, targets.population_area) for values in z.T]

        loadings = targets.subgroups
        if len(loadings.piece):
            values = loadings.value * np.sqrt(conditional.variance[loadings.subgroup])
            blocks.append(block(values, targets.row[loadings.piece], loadings.subgroup))
        return sparse.hstack(blocks, "csr")

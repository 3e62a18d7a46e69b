"""Sums of coefficients and random effects that are to be predicted."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..._design.data.codes import distinct_rows
from ..._engine.core.crossproducts import CrossProducts
from ..._engine.numerics.linalg import stacked_roots, sum_by_code
from ..._engine.random.components import Effects
from ..._typing import Array

if TYPE_CHECKING:
    from scipy import sparse


@dataclass(frozen=True)
class Loadings:
    """The loadings of area-domains on the sampled subgroups' effects.

    They are a sparse matrix: each entry adds ``value`` times the effect of a
    ``subgroup`` to an ``area_domain``.
    """

    area_domain: Array
    subgroup: Array
    value: Array

    @classmethod
    def summed(cls, area_domain: Array, subgroup: Array, value: Array) -> Loadings:
        """Add up the entries of the same area-domain and subgroup."""
        keys, codes = distinct_rows([area_domain, subgroup])
        return cls(
            area_domain=keys[:, 0],
            subgroup=keys[:, 1],
            value=np.bincount(codes, value, len(keys)),
        )

    def scaled(self, factors: Array) -> Loadings:
        """Return the loadings with each area-domain's multiplied by its factor."""
        return Loadings(
            area_domain=self.area_domain,
            subgroup=self.subgroup,
            value=self.value * factors[self.area_domain],
        )


NO_LOADINGS = Loadings(
    area_domain=np.empty(0, np.intp),
    subgroup=np.empty(0, np.intp),
    value=np.empty(0),
)


@dataclass(frozen=True)
class Targets:
    """Linear combinations of the coefficients and the random effects, to be predicted.

    There is a target for each domain. It adds up ``a @ coef + z @ effects[area]`` over
    the domain's area-domains, which are its parts in different areas. A whole area, or
    a single row to predict for, is a domain with one such part.

    Attributes
    ----------
    area : array
        Each area-domain's area in the sample, or -1.
    subgroups : Loadings
        The area-domains' loadings on the subgroups that were sampled.
    nonsampled_cluster_squares : array or float
        Each one's sum of squared loadings on the subgroups that were not sampled.
    domain : array, optional
        Each area-domain's target, unless each is a target by itself.
    population_area : array, optional
        With that, each area-domain's area in the population.
    """

    a: Array  # (area-domains, p)
    z: Array  # (area-domains, q)
    area: Array
    subgroups: Loadings = NO_LOADINGS
    nonsampled_cluster_squares: Array | float = 0.0
    domain: Array | None = None
    population_area: Array | None = None

    @property
    def count(self) -> int:
        """The number of targets."""
        return len(self.area) if self.domain is None else int(self.domain.max()) + 1

    def total(self, values: Array) -> Array:
        """Add up a quantity of the area-domains, to give that of each target."""
        if self.domain is None:
            return values
        return sum_by_code(self.domain, values, self.count)

    def of_area(self, values: Array) -> Array:
        """Look up a quantity by each area-domain's area; zero without a sample."""
        by_area_domain = values[self.area]
        by_area_domain[self.area < 0] = 0.0
        return by_area_domain

    def of_subgroups(self, values: Array, power: int = 1) -> Array | float:
        """Return each area-domain's sum of its sampled subgroups' ``values``.

        The weights are their loadings, raised to that ``power``.
        """
        loadings = self.subgroups
        if not len(loadings.area_domain):
            return 0.0
        weights = loadings.value**power
        return sum_by_code(
            loadings.area_domain, values[loadings.subgroup], len(self.a), weights
        )

    def value(self, coef: Array, effects: Effects) -> Array:
        """Return the targets' values at these coefficients and random effects."""
        parts = self.a @ coef + (self.z * self.of_area(effects.areas)).sum(axis=1)
        return self.total(parts + self.of_subgroups(effects.subgroups))

    def draw_nonsampled_areas(self, root: Array, rng: np.random.Generator) -> Array:
        """Draw what the effects of areas without a sample add to each target.

        ``root`` is that of an area's covariance. An area's parts share their draw.
        """
        new = self.area < 0
        parts = np.zeros(len(self.area))
        if not new.any():
            return self.total(parts)

        areas = (
            np.flatnonzero(new)
            if self.population_area is None
            else self.population_area[new]
        )
        distinct, codes = np.unique(areas, return_inverse=True)
        effects = rng.standard_normal((len(distinct), len(root))) @ root
        parts[new] = (self.z[new] * effects[codes]).sum(axis=1)
        return self.total(parts)


class EffectErrors:
    """The errors of the random effects that some cross-products predict, at ``psi``.

    Attributes
    ----------
    state : Eliminated
        The cross-products with the effects eliminated.
    conditional : Conditional
        The effects' covariances, given the sample and the coefficients.
    """

    def __init__(self, data: CrossProducts, psi: Array) -> None:
        self.state = data.eliminate(psi)
        self.conditional = data.random.conditional_variances(psi)
        self._named_effects = data.random.named_effects

    @cached_property
    def _column_effects(self) -> Effects:
        """The random effects that each design column would have as the response."""
        return self._named_effects(self.state.column_effects()[:, :, :-1])

    @cached_property
    def _area_column_effects(self) -> Effects:
        """The area effects that each design column would have as the response."""
        return self._named_effects(self.state.area_column_effects()[:, :, :-1])

    def of(self, targets: Targets) -> tuple[Array, Array]:
        """Return the loadings of the targets' errors on the coefficients', and g1.

        The loadings are ``a`` less what the predicted effects make up for. g1 is each
        target's variance given the sample and the coefficients, over the scale.
        """
        conditional = self.conditional
        nested = len(targets.subgroups.area_domain) > 0
        columns = self._column_effects if nested else self._area_column_effects
        a = targets.a - np.einsum(
            "tj,tjp->tp", targets.z, targets.of_area(columns.areas)
        )
        a -= targets.of_subgroups(columns.subgroups)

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

        assert targets.domain is not None and targets.population_area is not None
        conditional = self.conditional
        count = targets.count

        def block(values: Array, rows: Array, columns: Array) -> sparse.csr_array:
            shape = (count, columns.max() + 1)
            return sparse.csr_array((values, (rows, columns)), shape)

        z = targets.z - targets.of_subgroups(conditional.shrinkage[:, None])
        z = np.einsum(
            "tj,tkj->tk", z, stacked_roots(conditional.covariances)[targets.area]
        )
        blocks = [
            block(values, targets.domain, targets.population_area) for values in z.T
        ]

        loadings = targets.subgroups
        if len(loadings.area_domain):
            values = loadings.value * np.sqrt(conditional.variance[loadings.subgroup])
            blocks.append(
                block(values, targets.domain[loadings.area_domain], loadings.subgroup)
            )
        return sparse.hstack(blocks, "csr")

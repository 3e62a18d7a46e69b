"""Which rows share a random effect, and the random effects' columns Z."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ..random.intercepts import RandomIntercepts
from ..random.nested import NestedIntercepts
from ..random.slopes import RandomSlopes
from ..random.structure import ConditionalVariances, RandomStructure


@dataclass(frozen=True)
class Groups:
    """The random effects' design: each row's group, and its columns of Z.

    Attributes
    ----------
    codes : array
        Each row's area or, if there are subgroups, its subgroup.
    count : int
        The number of those groups.
    slopes : (q - 1, rows) array, optional
        The random-effect columns after the intercept.
    parent : array, optional
        Each subgroup's area.
    relative_variance : array, optional
        The relative variance of each subgroup's effect.
    make_structure : callable, optional
        Builds the random structure from each group's Z'Z and Z'C, if the columns alone
        do not imply it, as they do not for spatial effects.
    """

    codes: Array
    count: int
    slopes: Array | None = None
    parent: Array | None = None
    relative_variance: Array | None = None
    make_structure: Callable[[Array, Array], RandomStructure] | None = None

    @property
    def areas(self) -> Array:
        """Each row's area."""
        return self.codes if self.parent is None else self.parent[self.codes]

    def structure(self, zz: Array, zc: Array) -> RandomStructure:
        """Return the random structure that has these Z'Z and Z'C, by group."""
        if self.make_structure is not None:
            return self.make_structure(zz, zc)
        if self.parent is not None:
            weights = zz[:, 0, 0].copy()
            means = zc[:, 0] / zz[:, 0]
            relative = (
                np.ones(self.count)
                if self.relative_variance is None
                else self.relative_variance
            )
            return NestedIntercepts(self.parent, weights, means, relative)
        if self.slopes is not None:
            return RandomSlopes.of(zz, zc)
        return RandomIntercepts.of(zz, zc)

    def intercepts(self, effects: Array) -> Array:
        """Return each group's random intercept, with its area's if it is a subgroup."""
        if self.parent is None:
            return effects[: self.count, 0]
        return effects[self.parent, 0] + effects[-self.count :, 0]

    def intercept_error_variances(self, conditional: ConditionalVariances) -> Array:
        """Return the variance of the error in each group's `intercepts`.

        It is conditional on the sample and the coefficients, and over the scale.
        """
        area_variances = conditional.covariances[:-1, 0, 0]
        if self.parent is None:
            return area_variances[: self.count]
        from_area = area_variances[self.parent] * (1 - conditional.shrinkage[:-1]) ** 2
        return from_area + conditional.variance[:-1]

    def row_effects(self, effects: Array) -> Array:
        """Return Z times the effects."""
        intercepts = self.intercepts(effects)[self.codes]
        if self.slopes is None:
            return intercepts
        return intercepts + (effects[self.codes, 1:].T * self.slopes).sum(axis=0)

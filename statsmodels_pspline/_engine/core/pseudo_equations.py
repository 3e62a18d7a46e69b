"""The mixed-model equations with survey weights, at variances from a fit without.

Each area's weights are scaled to sum to its effective size, so only their ratios count,
and the model's variance of its weighted mean is the true one (You and Rao 2002).
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._typing import Array
from ..numerics.linalg import graded_root
from . import fit as fitting
from .crossproducts import CrossProducts, Groups, accumulate
from .fit import Fit, Refit
from .problem import augmented
from .rows import Rows
from .system import Solution


def effective(weights: Array, area: Array) -> Array:
    """Scale weights to sum to each area's effective number of them."""
    weights = weights / weights.mean()
    return weights * (np.bincount(area, weights) / np.bincount(area, weights**2))[area]


@dataclass(frozen=True)
class PseudoEquations:
    """Those for any response, in the columns ``to_local`` of some rows."""

    weights: Array
    groups: Groups
    to_local: Array
    blocks: tuple[slice, ...]

    @classmethod
    def of(
        cls, weights: Array, groups: Groups, to_local: Array, blocks: tuple[slice, ...]
    ) -> PseudoEquations:
        if groups.parent is not None:
            # A subgroup's own effect would otherwise cap the weight that it can have.
            means = np.bincount(groups.codes, weights) / np.bincount(groups.codes)
            groups = replace(groups, relative=1 / effective(means, groups.parent))
        return cls(effective(weights, groups.areas), groups, to_local, blocks)

    def products(self, rows: Rows, y: Array) -> CrossProducts:
        found = accumulate(rows, y, self.weights, self.groups)
        return found.in_columns(augmented(self.to_local))

    def solve(self, data: CrossProducts, plain: Fit) -> Fit:
        """Solve weighted cross-products at the ratios of the ``plain`` fit."""
        ratios = plain.theta, plain.estimated, plain.psi
        return fitting.solved(
            data, self.blocks, *ratios, plain.history, plain.converged
        )

    def refit(self, rows: Rows, y: Array, plain: Refit) -> Refit:
        assert plain.theta is not None
        state = self.products(rows, y).eliminate(plain.psi)
        coef = Solution(state.gram, self.blocks, plain.theta).coef
        return replace(plain, coef=coef, effects=state.effects(coef))

    def filling(
        self,
        rows: Rows,
        data: CrossProducts,
        psi: Array,
        precision: Array | float = 1.0,
    ) -> Array:
        """Return a root of the equations' covariance, over the scale."""
        twice = replace(self, weights=self.weights**2 * precision)
        state, squared = data.eliminate(psi), twice.products(rows, np.zeros(rows.count))
        errors = squared.within + squared.random.residual_gram(state.column_effects())
        return graded_root((errors + state.spread())[:-1, :-1])[0]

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
from .crossproducts import CrossProducts, accumulate
from .fit import Fit, Refit
from .groups import Groups
from .problem import with_response_column
from .rows import Rows
from .system import Solution


def _effective_weights(weights: Array, area: Array) -> Array:
    """Scale weights to sum to each area's effective size, (sum w)^2 / sum w^2."""
    weights = weights / weights.mean()
    return weights * (np.bincount(area, weights) / np.bincount(area, weights**2))[area]


@dataclass(frozen=True)
class PseudoEquations:
    """The survey-weighted mixed-model equations of the pseudo-EBLUP, for any response.

    They are in the columns ``to_local``, and ``weights`` are scaled within each area.
    """

    weights: Array
    groups: Groups
    to_local: Array
    blocks: tuple[slice, ...]

    @classmethod
    def of(
        cls, weights: Array, groups: Groups, to_local: Array, blocks: tuple[slice, ...]
    ) -> PseudoEquations:
        """Return the equations for the survey's own ``weights``."""
        if groups.parent is not None:
            # A subgroup's own effect would otherwise cap the weight that it can have.
            means = np.bincount(groups.codes, weights) / np.bincount(groups.codes)
            subgroup_weights = _effective_weights(means, groups.parent)
            groups = replace(groups, relative_variance=1 / subgroup_weights)
        return cls(
            weights=_effective_weights(weights, groups.areas),
            groups=groups,
            to_local=to_local,
            blocks=blocks,
        )

    def products(self, rows: Rows, y: Array) -> CrossProducts:
        """Return the survey-weighted cross-products of the columns and ``y``."""
        local = accumulate(rows, y, self.weights, self.groups)
        return local.in_columns(with_response_column(self.to_local))

    def solve(self, data: CrossProducts, unweighted: Fit) -> Fit:
        """Solve weighted cross-products at the variance ratios of an unweighted fit."""
        return fitting.solve_at_ratios(
            data,
            self.blocks,
            theta=unweighted.theta,
            estimated=unweighted.estimated,
            psi=unweighted.psi,
            history=unweighted.history,
            converged=unweighted.converged,
        )

    def refit(self, rows: Rows, y: Array, unweighted: Refit) -> Refit:
        """Give an unweighted refit of ``y`` the weighted coefficients and effects."""
        assert unweighted.theta is not None
        state = self.products(rows, y).eliminate(unweighted.psi)
        coef = Solution(state.gram, self.blocks, unweighted.theta).coef
        return replace(unweighted, coef=coef, effects=state.effects(coef))

    def meat_root(
        self,
        rows: Rows,
        data: CrossProducts,
        psi: Array,
        precision: Array | float = 1.0,
    ) -> Array:
        """Return a root of the sandwich's meat, over the scale.

        The meat is the model's covariance of the weighted X'V^-1 y. The errors add the
        cross-products, with squared weights, of the columns less their own predicted
        effects, and the random effects add theirs. ``data`` holds the weighted
        cross-products, and ``precision`` multiplies each row's squared weight.
        """
        state = data.eliminate(psi)
        squared_equations = replace(self, weights=self.weights**2 * precision)
        squared = squared_equations.products(rows, np.zeros(rows.count))
        errors = squared.within + squared.random.residual_gram(state.column_effects())
        root, _ = graded_root((errors + state.effects_covariance())[:-1, :-1])
        return root

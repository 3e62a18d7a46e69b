"""A weighted fit beside its survey design: the variance of its equations' totals."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..._engine.core.crossproducts import accumulate
from ..._engine.core.problem import augmented
from ..._engine.errors.sampling import Sampling
from ..._typing import Array
from .rows import WeightedRows


@dataclass(frozen=True, kw_only=True)
class SurveyedRows(WeightedRows):
    """Their ``clusters`` are the PSUs."""

    sampling: Sampling
    kept: dict[str, Array] = field(default_factory=dict)  # shared between fits

    def _gram(self, weights: Array) -> Array:
        y = self.residuals(0 * self.fit.coef)
        gram = accumulate(self.rows, y, np.maximum(weights, 0)).within
        if weights.min() < 0:
            gram -= accumulate(self.rows, y, np.maximum(-weights, 0)).within
        matrix = augmented(self.to_local)
        return matrix.T @ gram @ matrix

    @property
    def replicate_changes(self) -> Array:
        """Each replicate's cross-products less the full sample's."""
        if not self.kept:
            assert self.sampling.replicates is not None
            factor = self.weights / self.sampling.weights
            grams = [self._gram(own * factor) for own in self.sampling.replicates]
            self.kept["changes"] = np.array(grams) - self.problem.data.within
        return self.kept["changes"]

    def replicated(self, coef: Array) -> Array:
        """Return the replicates' scaled changes in the equations at ``coef``.

        ``coef`` is one vector, or one for each replicate.
        """
        changes, scales = self.replicate_changes[:, :-1], self.sampling.scales
        assert scales is not None
        fitted = (changes[:, :, :-1] @ coef[..., None])[:, :, 0]
        return np.sqrt(scales)[:, None] * (changes[:, :, -1] - fitted)

    def linearized(self, residuals: Array, columns: Array, first: int = 0) -> Array:
        """Return the variance of some working columns' weighted products with these.

        The stages before ``first`` are left out.
        """
        given = self.rows, self.weights * residuals, self.to_local @ columns
        found = np.zeros((columns.shape[1],) * 2)
        for stage in self.sampling.stages[first:]:
            found += stage.row_variance(*given, self.sampling.lonely)
        return found

    def variance(self, coef: Array, columns: Array) -> Array:
        """Return that for the residuals at ``coef``, by whichever the design has."""
        if self.sampling.replicates is None:
            return self.linearized(self.residuals(coef), columns)
        changes = self.replicated(coef) @ columns
        return changes.T @ changes

"""A weighted linear fit beside its rows, as covariances and robust tests need it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from ..._engine.core.crossproducts import group_sums, weighted_gram
from ..._engine.core.fit import Fit
from ..._engine.core.problem import Problem
from ..._engine.core.rows import Rows
from ..._engine.core.term_selection import with_unselected_covariance
from ..._engine.errors.independent_units import (
    UnitRows,
    independent_units,
    leverage_inflation,
    with_intercepts,
)
from ..._engine.errors.whitening.base import AbsorbedEffects, Whitening
from ..._engine.numerics.linalg import graded_root
from ..._typing import Array

# With at least this many rows, and no unit that holds more than this share of the
# information in any direction, sums over the units are taken to be normal.
MANY_ROWS = 100_000
LOW_LEVERAGE = 0.005
# The penalized columns' effective degrees of freedom, above which a fit is a smoother.
_SMOOTHER_EDF = 1e-6

R = TypeVar("R", bound="WeightedRows")


def is_smoother(problem: Problem, fit: Fit) -> bool:
    """Tell a smoother from a parametric fit, whose sandwich has a standard form."""
    penalized_edf = sum(
        fit.edf[block].sum()
        for block, ratio in zip(problem.blocks, fit.theta, strict=True)
        if ratio < np.inf
    )
    return bool(len(fit.estimated) or penalized_edf > _SMOOTHER_EDF)


def residual_scale(problem: Problem, fit: Fit) -> float:
    """Return the residual sum of squares over the residual degrees of freedom."""
    return max(fit.rss / max(problem.data.nobs - fit.edf.sum(), 1e-9), 1e-300)


@dataclass(frozen=True, kw_only=True)
class LinearModel:
    """A linear model, or a GLM's working model: its rows, and their cross-products.

    Attributes
    ----------
    origin : array or None
        If frequency weights were turned into repeated rows, each one's sample row.
    """

    problem: Problem
    rows: Rows
    y: Array
    whitening: Whitening
    origin: Array | None = None

    @cached_property
    def whitened(self) -> tuple[Rows, Array, Array]:
        """The whitened rows, their response less the preliminary fit, and weights."""
        problem = self.problem
        y = self.y - self.rows.times(
            problem.coordinates.to_local @ problem.preliminary_coef
        )
        rows, y, weights = self.whitening.apply(self.rows, y)
        return rows, y, np.ones(len(self.y)) if weights is None else weights

    def residuals(self, coef: Array) -> Array:
        """Return the whitened rows' residuals at some working coefficients."""
        rows, y, _ = self.whitened
        return y - rows.times(self.problem.coordinates.to_local @ coef)

    def with_intercepts(self, clusters: Array) -> Problem:
        """Return the problem with a random intercept for each cluster."""
        rows, y, weights = self.whitened
        sizes = np.bincount(clusters, weights)
        present = slice(None) if sizes.all() else sizes > 0
        column_sums = group_sums(rows, clusters, len(sizes), weights)[present]
        y_sums = np.bincount(clusters, weights * y)[present]
        return with_intercepts(self.problem, sizes[present], column_sums, y_sums)


@dataclass(frozen=True, kw_only=True)
class WeightedRows:
    """A weighted least-squares fit with its rows, each of which is its own unit.

    The rows are not visited until they are needed.
    """

    model: LinearModel
    fit: Fit
    scale: float

    @property
    def problem(self) -> Problem:
        return self.model.problem

    @property
    def rows(self) -> Rows:
        """The whitened rows of the design, in its local columns."""
        return self.model.whitened[0]

    @property
    def weights(self) -> Array:
        """The whitened rows' weights, which include any design weights."""
        return self.model.whitened[2]

    @property
    def balance(self) -> Array | None:
        """The design weights, if there are any."""
        return self.model.whitening.balance

    @property
    def absorbed(self) -> AbsorbedEffects | None:
        return self.model.whitening.absorbed_effects

    @property
    def to_local(self) -> Array:
        return self.problem.coordinates.to_local

    @property
    def nobs(self) -> int:
        """The number of rows, before any absorbed effects take theirs."""
        return self.problem.data.nobs + self.model.whitening.absorbed_df

    @property
    def residual_df(self) -> float:
        """The residual degrees of freedom, and at least 1."""
        return max(float(self.problem.data.nobs - self.fit.edf.sum()), 1.0)

    @property
    def is_smoother(self) -> bool:
        return is_smoother(self.problem, self.fit)

    def residuals(self, coef: Array | None = None) -> Array:
        """Return the whitened residuals of the fit, or at other coefficients."""
        return self.model.residuals(self.fit.coef if coef is None else coef)

    @cached_property
    def _design_leverage(self) -> Array:
        """The hat matrix's diagonal, without the part of any absorbed effects."""
        local_root = self.to_local @ self.fit.root
        return self.rows.quadratic(local_root @ local_root.T).clip(0) * self.weights

    @property
    def leverage(self) -> Array:
        """The diagonal of the hat matrix."""
        absorbed_part = self.absorbed.leverage if self.absorbed else 0.0
        return self._design_leverage + absorbed_part

    @property
    def rough_leverage(self) -> Array:
        """The hat matrix's diagonal, less absorbed effects that are too many for it."""
        if self.absorbed is None or self.absorbed.equations.direct:
            return self.leverage
        return self._design_leverage

    @property
    def informative(self) -> Array:
        """Flag the rows that have a weight, and no fixed effect to themselves."""
        if self.absorbed is None:
            return self.weights > 0
        return (self.weights > 0) & ~self.absorbed.is_singleton

    def count_clusters(self, clusters: Array) -> int:
        """Return the number of clusters that have an informative row."""
        return int(np.count_nonzero(np.bincount(clusters[self.informative])))

    @property
    def small_sample_factor(self) -> Array | float:
        """The residuals' factor that makes up for what absorbed effects take."""
        if self.absorbed is None:
            return 1.0
        return leverage_inflation(self.absorbed.rough_leverage, 0.5)

    def cluster_gram(self, values: Array, clusters: Array, local: Array) -> Array:
        """Return sum_g t_g t_g', where t_g is cluster g's total of values times rows.

        The rows are those of the design times ``local``.
        """
        count = int(clusters.max()) + 1
        if count == len(clusters):
            return weighted_gram(self.rows, values**2, local)
        totals = group_sums(self.rows, clusters, count, values)
        return local.T @ (totals.T @ totals) @ local

    def grouped(self, clusters: Array | None) -> UnitRows:
        """Return the rows grouped by cluster, or else each as a unit of its own."""
        return independent_units(
            self.rows,
            self.to_local,
            self.weights,
            self.fit.coef,
            self.residuals(),
            clusters,
            self.small_sample_factor,
        )

    @cached_property
    def units(self) -> UnitRows:
        """The rows, by independent unit."""
        return self.grouped(None)

    def unpenalized_leverage(self) -> Array:
        """Return the rows' leverages in a fit of the same columns with no penalty."""
        inverse_root = graded_root(self.problem.data.within[:-1, :-1])[1]
        local_root = self.to_local @ inverse_root
        return self.rows.quadratic(local_root @ local_root.T) * self.weights

    @cached_property
    def low_leverage(self) -> bool:
        """Tell whether the rows are very many, and none matters to any direction.

        Sums over the rows are then normal.
        """
        if self.rows.count < MANY_ROWS or self.absorbed is not None:
            return False
        return bool(self.unpenalized_leverage().max() <= LOW_LEVERAGE)

    def inherit_low_leverage(self, same_rows: WeightedRows) -> None:
        """Take over a finding of `low_leverage`, which costs a pass over the rows."""
        if vars(same_rows).get("low_leverage"):
            vars(self)["low_leverage"] = True

    def with_all_terms(self: R) -> R:
        """Return the rows for a covariance, in which selection has dropped no term."""
        if not self.problem.coordinates.optional:
            return self
        return replace(self, fit=with_unselected_covariance(self.problem, self.fit))

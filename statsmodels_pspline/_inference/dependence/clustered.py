"""Errors that are correlated within clusters, and independent between them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._engine.core.crossproducts import group_sums
from ..._engine.core.fit import Fit
from ..._engine.errors.independent_units import UnitRows
from ..._engine.errors.shared_errors import (
    SharedErrors,
    SharedErrorSummary,
    fit_smoothed,
    shared_errors,
)
from ..._typing import Array
from ..covariance.base import CovarianceEstimate
from ..covariance.meat import (
    SMOOTHER_CORRECTION,
    Correction,
    first_order_meat_root,
    unit_meat_root,
)
from ..hypotheses.hypothesis import Hypothesis
from ..hypotheses.score_test import meat_score_test
from ..hypotheses.wild_bootstrap import wild_test
from . import rows as weighted_rows
from .base import ErrorDependence, Smoothed
from .rows import LinearModel, WeightedRows
from .solver import Solver


@dataclass(frozen=True, kw_only=True)
class ClusteredRows(WeightedRows):
    """A weighted fit with its rows, whose independent units are the ``clusters``."""

    clusters: Array

    @classmethod
    def of(cls, rows: WeightedRows, clusters: Array) -> ClusteredRows:
        """Return the same fit, with its rows grouped into these clusters."""
        return cls(model=rows.model, fit=rows.fit, scale=rows.scale, clusters=clusters)

    @cached_property
    def crossed_df(self) -> int:
        """The degrees of freedom of absorbed effects that do not nest in clusters."""
        return (
            0 if self.absorbed is None else self.absorbed.non_nested_df(self.clusters)
        )

    @property
    def small_sample_factor(self) -> float:
        """The residuals' factor that makes up for what crossed effects take."""
        if self.absorbed is None:
            return 1.0
        return np.sqrt(self.nobs / max(self.nobs - self.crossed_df, 1))

    def few_clusters_factor(self, edf: float) -> float:
        """Return the residuals' factor for few clusters, as in Stata and statsmodels.

        It is the root of G / (G - 1) * (n - 1) / (n - k) for G clusters, n rows and k
        degrees of freedom: ``edf``, and those of crossed absorbed effects.
        """
        n = self.informative.sum()
        count = self.count_clusters(self.clusters)
        residual_df = max(n - edf - self.crossed_df, 1)
        return np.sqrt(count / max(count - 1, 1) * (n - 1) / residual_df)

    @cached_property
    def units(self) -> UnitRows:
        return self.grouped(self.clusters)

    @cached_property
    def low_leverage(self) -> bool:
        """Tell whether the rows are very many, and no cluster matters to any direction.

        Sums over the clusters are then normal, and their leverages are slight.
        """
        if self.rows.count < weighted_rows.MANY_ROWS:
            return False

        limit = weighted_rows.LOW_LEVERAGE
        leverage = self.unpenalized_leverage()
        if leverage.max() > limit:
            return False
        if np.bincount(self.clusters, leverage).max() <= limit:
            return True

        count = self.clusters.max() + 1
        squares = group_sums(self.rows.squared(), self.clusters, count, self.weights)
        return bool((squares.max(axis=0) <= limit * squares.sum(axis=0)).all())


@dataclass(frozen=True)
class ClusteredErrors(ErrorDependence[ClusteredRows]):
    """Errors in independent clusters.

    The sandwich's meat is M = sum_g t_g t_g', with the scores t_g = C_g' W_g r_g. In a
    parametric fit, r_g is cluster g's residuals times the usual factor for few
    clusters. In a smoother it is (I - H_gg)^-1 times them, the residuals of a fit
    without the cluster, and the model adds the part of the errors that they miss.

    Attributes
    ----------
    clusters : array
        Each sample row's cluster.
    corrected : bool
        Whether to correct the residuals at all; ``use_correction`` in ``cov_kwds``.
    shared : SharedErrors or None
        After smoothing: the variances of a row's own error and of its cluster's.
    """

    clusters: Array
    corrected: bool = True
    shared: SharedErrors | None = None

    @property
    def unit_codes(self) -> Array:
        return self.clusters

    def _row_clusters(self, model: LinearModel) -> Array:
        """Return the cluster of each of a model's rows, which may be repeated ones."""
        return self.clusters if model.origin is None else self.clusters[model.origin]

    def rows(self, model: LinearModel, fit: Fit, scale: float) -> ClusteredRows:
        clusters = self._row_clusters(model)
        return ClusteredRows(model=model, fit=fit, scale=scale, clusters=clusters)

    def smooth(
        self, model: LinearModel, method: str, fixed_ratios: Array, solver: Solver
    ) -> Smoothed[ClusteredRows]:
        """Smooth each curve against its noise under a random intercept by cluster."""
        clusters = self._row_clusters(model)
        fit, shared = smooth_clusters(model, clusters, method, fixed_ratios, solver)
        return replace(self, shared=shared).with_fit(model, fit)

    def curve_noise(self, fit: Fit) -> SharedErrorSummary | None:
        return None if self.shared is None else self.shared.summary(fit.theta)

    def meat_root(self, rows: ClusteredRows) -> Array:
        """Return a root of the sum of the squares of the clusters' corrected scores."""
        assert self.shared is not None
        return cluster_meat_root(rows, self.shared, self.corrected)

    def df(self, rows: ClusteredRows) -> float:
        """Return the number of clusters less one."""
        return max(rows.count_clusters(rows.clusters) - 1.0, 1.0)

    def test(
        self,
        rows: ClusteredRows,
        covariance: CovarianceEstimate,
        null: Hypothesis,
        gram: Array,
    ) -> tuple[float, float]:
        """Test a curve by the wild bootstrap of clusters, or by its normal limit."""
        if rows.low_leverage:
            return meat_score_test(null, gram, covariance.meat_root, covariance.df)
        return wild_test(rows.units, gram, null, covariance.dependence)

    def for_record(self) -> ClusteredErrors:
        return replace(self, shared=None)


def smooth_clusters(
    model: LinearModel,
    clusters: Array,
    method: str,
    fixed_ratios: Array,
    solver: Solver,
) -> tuple[Fit, SharedErrors]:
    """Smooth a model of clustered rows, and return its fit and its errors' variances.

    The curves' variances are chosen with a random intercept for each cluster. The fit
    has no such intercepts, and is smoothed against the noise that they add.
    """
    shared = shared_errors(
        model.with_intercepts(clusters), fixed_ratios, control=solver.control
    )
    if not shared.fit.converged:
        solver.note_unconverged()

    whitened = replace(model.problem, data=shared.whitened())
    chosen = solver.by_method(
        whitened, method, fixed_ratios, model.whitening.absorbed_df
    )
    return fit_smoothed(shared, fixed_ratios, chosen), shared


def cluster_meat_root(
    rows: ClusteredRows, shared: SharedErrors, corrected: bool
) -> Array:
    """Return a root of the cluster-robust variance of the estimating equations."""
    if not corrected:
        correction = Correction(power=0.0, top_up=False)
    elif rows.is_smoother:
        factor = float(rows.small_sample_factor)
        correction = replace(SMOOTHER_CORRECTION, factor=factor)
    else:
        factor = rows.few_clusters_factor(rows.fit.edf.sum())
        correction = Correction(power=0.0, top_up=False, factor=factor)

    if rows.low_leverage:
        return first_order_meat_root(rows, rows.clusters, correction)
    return unit_meat_root(rows.units, rows.fit, correction, lambda: shared)

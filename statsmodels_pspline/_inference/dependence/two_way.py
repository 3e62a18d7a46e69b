"""Errors that are clustered in two ways at once, as by firm and by year."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._engine.core import fit as fitting
from ..._engine.core.fit import Fit
from ..._engine.errors.shared_errors import SharedErrors, SharedErrorSummary
from ..._engine.numerics import linalg
from ..._typing import Array
from ..covariance.base import CovarianceEstimate
from ..covariance.meat import full_leverage_meat
from ..hypotheses.hypothesis import Hypothesis
from ..hypotheses.wild_bootstrap import wild_test
from .base import ErrorDependence, Smoothed
from .clustered import ClusteredRows, cluster_meat_root, smooth_clusters
from .rows import LinearModel, WeightedRows
from .solver import Solver


@dataclass(frozen=True)
class TwoWayErrors(ErrorDependence[WeightedRows]):
    """Errors that are correlated within the clusters of either of two ways.

    The sandwich's meat is M = M_1 + M_2 - M_12 (Cameron, Gelbach and Miller 2011): the
    one-way meat of each way, less that of their intersections. Negative eigenvalues of
    the covariance are set to zero.

    Attributes
    ----------
    ways : (3, n) array
        Each row's cluster in the first way, in the second, and in their intersection.
    corrected : bool
        Whether the meat corrects the residuals; ``use_correction`` in ``cov_kwds``.
    shared : tuple of SharedErrors
        After smoothing: for each way, the variances of a row's and a cluster's errors.
    noise : array or None
        After smoothing: the error variance that each curve was smoothed against.
    """

    ways: Array
    corrected: bool = True
    shared: tuple[SharedErrors, ...] = ()
    noise: Array | None = None

    has_independent_units = False

    def rows(self, model: LinearModel, fit: Fit, scale: float) -> WeightedRows:
        return WeightedRows(model=model, fit=fit, scale=scale)

    def smooth(
        self, model: LinearModel, method: str, fixed_ratios: Array, solver: Solver
    ) -> Smoothed[WeightedRows]:
        """Give each curve the one-way smoothing of the way in which it is noisier."""
        one_way = [
            smooth_clusters(model, clusters, method, fixed_ratios, solver)
            for clusters in self.ways[:2]
        ]
        fits, shared = zip(*one_way, strict=True)
        noise = np.array([errors.noise(fit.theta) for fit, errors in one_way])
        theta = np.choose(noise.argmax(axis=0), [fit.theta for fit in fits])

        problem = model.problem
        fit = fitting.solve_at_ratios(
            problem.data, problem.blocks, theta, fits[0].estimated
        )
        fit = replace(fit, converged=fits[0].converged and fits[1].converged)
        errors = replace(self, shared=shared, noise=noise.max(axis=0))
        return errors.with_fit(model, fit)

    def curve_noise(self, fit: Fit) -> SharedErrorSummary | None:
        return None if self.noise is None else SharedErrorSummary(0.0, self.noise)

    def meat_root(self, rows: WeightedRows) -> Array:
        """Return a root of the two ways' cluster meats, less their intersections'."""
        identity = np.eye(len(rows.fit.coef))
        meat = -_one_way_variance(rows, self.ways[2], identity, self.corrected)
        # Both ways stand in for the error of a row that the fit takes up.
        meat -= full_leverage_meat(rows)
        for clusters, shared in zip(self.ways[:2], self.shared, strict=True):
            clustered = ClusteredRows.of(rows, clusters)
            root = cluster_meat_root(clustered, shared, self.corrected)
            meat += root.T @ root

        if np.linalg.eigvalsh(rows.fit.root.T @ meat @ rows.fit.root)[0] < 0:
            meat += _semidefinite_repair(rows, meat)
        return linalg.graded_root(meat)[0]

    def df(self, rows: WeightedRows) -> float:
        """Return the smaller number of clusters less one."""
        return min(rows.count_clusters(clusters) for clusters in self.ways) - 1.0

    def test(
        self,
        rows: WeightedRows,
        covariance: CovarianceEstimate,
        null: Hypothesis,
        gram: Array,
    ) -> tuple[float, float]:
        """Test a curve by the wild bootstrap of the noisier way's clusters.

        The other way adds a normal error to each draw.
        """
        smoothest = null.decompose(gram).columns[:, :2]
        noise = [
            _one_way_variance(rows, clusters, smoothest).trace()
            for clusters in self.ways[:2]
        ]
        noisier = int(np.argmax(noise))

        def other_way_variance(columns: Array) -> Array:
            """Return the other way's variance of scores, less the intersections'."""
            variance = _one_way_variance(rows, self.ways[1 - noisier], columns)
            overlap = _one_way_variance(rows, self.ways[2], columns).diagonal()
            shares = np.maximum(1 - overlap / variance.diagonal().clip(1e-300), 0)
            return variance * np.sqrt(np.outer(shares, shares))

        units = ClusteredRows.of(rows, self.ways[noisier]).units
        return wild_test(units, gram, null, None, other_way_variance)

    def for_record(self) -> TwoWayErrors:
        return replace(self, shared=())


def _one_way_variance(
    rows: WeightedRows, clusters: Array, columns: Array, corrected: bool = True
) -> Array:
    """Return the one-way cluster-robust variance of some working columns' scores.

    If ``corrected``, it has the usual factor for few clusters.
    """
    weighted_residuals = rows.weights * rows.residuals()
    if corrected:
        clustered = ClusteredRows.of(rows, clusters)
        weighted_residuals *= clustered.few_clusters_factor(rows.fit.edf.sum())
    return rows.cluster_gram(weighted_residuals, clusters, rows.to_local @ columns)


def _semidefinite_repair(rows: WeightedRows, meat: Array) -> Array:
    """Return the addition to a meat that zeroes its sandwich's negative eigenvalues."""
    coordinates = rows.problem.coordinates
    # A smoother's reported coefficients are on no common scale.
    bread = rows.fit.root.T
    nuisance = np.zeros(len(coordinates.level), bool)
    if not rows.is_smoother:
        bread = coordinates.to_params @ rows.fit.root @ bread
        if rows.absorbed is not None:
            nuisance = coordinates.level != 0

    inverse = np.linalg.pinv(bread)
    return inverse @ _negative_part(bread @ meat @ bread.T, nuisance) @ inverse.T


def _negative_part(cov: Array, nuisance: Array) -> Array:
    """Return what must be added to a covariance to set its negative eigenvalues to 0.

    The other coefficients' block is repaired without regard to a ``nuisance``, such as
    the intercept of absorbed effects. The nuisance's variance is then raised to the
    least that the repaired block allows.
    """
    main = np.flatnonzero(~nuisance)
    extra = np.flatnonzero(nuisance)
    values, vectors = np.linalg.eigh(cov[np.ix_(main, main)])
    positive = values > 0

    root = np.zeros((len(cov), positive.sum()))
    root[main] = vectors[:, positive] * np.sqrt(values[positive])
    root[extra] = cov[np.ix_(extra, main)] @ root[main] / values[positive]
    repaired = root @ root.T
    repaired[extra, extra] = np.maximum(repaired[extra, extra], cov[extra, extra])
    return repaired - cov

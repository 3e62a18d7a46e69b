"""Errors that are correlated in time, with a HAC covariance."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._checks import option
from ..._engine.control import DESIGN_EFFECT_PASSES, WORKING_AUTOREGRESSION_TOL
from ..._engine.core import fit as fitting
from ..._engine.core.fit import Fit
from ..._engine.errors.shared_errors import SharedErrorSummary, curve_noise
from ..._engine.errors.timeline import Timeline
from ..._engine.errors.whitening.base import IDENTITY
from ..._engine.numerics import linalg
from ..._typing import Array
from ..covariance.base import CovarianceEstimate
from ..covariance.meat import full_leverage_meat
from ..hypotheses.hypothesis import Hypothesis
from ..hypotheses.score_test import score_test
from .autoregression import AutoregressiveModel
from .base import ErrorDependence, Smoothed
from .rows import LinearModel, WeightedRows
from .solver import Solver


@dataclass(frozen=True, kw_only=True)
class SerialRows(WeightedRows):
    """A weighted fit with its rows, which lie on a ``timeline``."""

    timeline: Timeline

    def autoregressive_meat(self, rho: float) -> Array:
        """Return the sandwich's meat under AR(1) errors of unit variance."""
        return _autoregressive_meat(self.model, self.timeline, rho)

    def newey_west(self, lags: int) -> Array:
        """Return the scores' autocovariances up to ``lags``, in Bartlett's window."""
        meat = self.timeline.newey_west_variance(
            self.rows, self.weights * self.residuals(), lags
        )
        return self.to_local.T @ meat @ self.to_local


@dataclass(frozen=True)
class SerialErrors(ErrorDependence[SerialRows]):
    """Errors that are correlated in time within each series.

    The sandwich's meat is Newey and West's, M = sum_ij k_ij s_i s_j', with the scores
    s_i = w_i e_i c_i and Bartlett's window k_ij = max(1 - |t_i - t_j| / (lags + 1), 0).
    A smoother takes up the slow part of the errors, which is the part that counts. So
    a smoother's meat is never below that of a working model of AR(1) errors.

    Attributes
    ----------
    corrected : bool
        Whether the meat has the factor n / (n - edf); ``use_correction`` in
        ``cov_kwds``.
    rho, variance : float
        After smoothing: the working model's autocorrelation and error variance.
    noise : array or None
        After smoothing: the error variance that each curve was smoothed against.
    """

    timeline: Timeline
    lags: int
    corrected: bool = False
    rho: float = 0.0
    variance: float = 0.0
    noise: Array | None = None

    has_independent_units = False

    def rows(self, model: LinearModel, fit: Fit, scale: float) -> SerialRows:
        return SerialRows(model=model, fit=fit, scale=scale, timeline=self.timeline)

    def smooth(
        self, model: LinearModel, method: str, fixed_ratios: Array, solver: Solver
    ) -> Smoothed[SerialRows]:
        """Take the curves' variances from a model of AR(1) errors.

        The fit itself ignores the correlation, so each variance ratio is divided by the
        factor by which the correlation multiplies that curve's noise.
        """
        data = model.problem.data
        blocks = model.problem.blocks
        if not len(fixed_ratios):
            fit = fitting.solve_at_ratios(
                data, blocks, fixed_ratios, np.empty(0, np.intp)
            )
            return self.with_fit(model, fit)

        option("With cov_type='HAC', method", method, ("reml", "ml"))
        working = self._working_model(model, method, fixed_ratios, solver)
        best = working.best(WORKING_AUTOREGRESSION_TOL)

        free = np.isnan(fixed_ratios)
        meat = _autoregressive_meat(model, self.timeline, best.rho)
        theta = np.where(free, best.fit.theta, fixed_ratios)
        for _ in range(DESIGN_EFFECT_PASSES):
            design_effects = curve_noise(data, blocks, theta, meat).clip(1e-6)
            theta = np.where(free, best.fit.theta / design_effects, fixed_ratios)

        estimated = best.fit.estimated[free[best.fit.estimated]]
        fit = fitting.solve_at_ratios(data, blocks, theta, estimated)
        fit = replace(fit, history=best.fit.history, converged=best.fit.converged)
        errors = replace(
            self,
            rho=best.rho,
            variance=best.variance,
            noise=best.variance * design_effects,
        )
        return errors.with_fit(model, fit)

    def _working_model(
        self, model: LinearModel, method: str, fixed_ratios: Array, solver: Solver
    ) -> AutoregressiveModel:
        """Return the model of AR(1) errors that estimates the curves' variances."""
        if model.whitening.timeline is not None:
            # The model has AR(1) errors already: its innovations may be correlated.
            model = LinearModel(
                problem=model.problem,
                rows=model.whitened[0],
                y=model.residuals(-model.problem.preliminary_coef),
                whitening=IDENTITY,
            )
        # A lam that was given is no estimate of its curve's variance.
        finite = (fixed_ratios > 0) & (fixed_ratios < np.inf)
        return AutoregressiveModel(
            model=model,
            timeline=self.timeline,
            fixed_ratios=np.where(finite, np.nan, fixed_ratios),
            method=method,
            solver=solver,
        )

    def curve_noise(self, fit: Fit) -> SharedErrorSummary | None:
        return None if self.noise is None else SharedErrorSummary(0.0, self.noise)

    def meat_root(self, rows: SerialRows) -> Array:
        """Return a root of the Newey-West meat, with a smoother's AR(1) floor."""
        meat = rows.newey_west(self.lags)
        if self.corrected:
            meat *= rows.nobs / rows.residual_df
        meat += full_leverage_meat(rows)
        if rows.is_smoother:
            meat = _at_least(meat, self.variance * rows.autoregressive_meat(self.rho))
        return linalg.graded_root(meat)[0]

    def df(self, rows: SerialRows) -> float:
        """Return the degrees of freedom of Bartlett's window, or of the residuals."""
        return min(self.timeline.newey_west_df(self.lags), rows.residual_df)

    def test(
        self,
        rows: SerialRows,
        covariance: CovarianceEstimate,
        null: Hypothesis,
        gram: Array,
    ) -> tuple[float, float]:
        """Test a curve's scores against the larger of their AR(1) and HAC variances.

        Taking the larger also makes up for their noise. Both come from the full fit:
        residuals under the null would hold a trend, and leave no power against it.
        """
        working_meat = self.variance * rows.autoregressive_meat(self.rho)
        hac_meat = rows.newey_west(self.lags)

        def score_variance(null_coef: Array, columns: Array) -> Array:
            working = columns.T @ working_meat @ columns
            ratio = (hac_meat @ columns * columns).sum(axis=0) / working.diagonal()
            ratio = ratio * np.mean(rows.small_sample_factor) ** 2
            factor = np.sqrt(np.maximum(ratio, 1))
            return working * np.outer(factor, factor)

        return score_test(null, gram, score_variance, rows.residual_df)


def _autoregressive_meat(model: LinearModel, timeline: Timeline, rho: float) -> Array:
    """Return the estimating equations' variance under AR(1) errors of variance 1."""
    rows, _, weights = model.whitened
    to_local = model.problem.coordinates.to_local
    return to_local.T @ timeline.ar1_variance(rows, np.sqrt(weights), rho) @ to_local


def _at_least(meat: Array, floor: Array) -> Array:
    """Raise a covariance matrix to another, in every direction where it is lower."""
    root, inverse = linalg.graded_root(floor)
    values, vectors = np.linalg.eigh(inverse.T @ meat @ inverse)
    return root.T @ (vectors * np.maximum(values, 1)) @ vectors.T @ root

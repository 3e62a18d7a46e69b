"""Errors whose dependence is that of a survey's design."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._engine.control import SURVEY_SMOOTHING
from ..._engine.core import fit as fitting
from ..._engine.core.fit import Fit
from ..._engine.core.likelihood import likelihood_of
from ..._engine.core.problem import Problem
from ..._engine.errors.sampling import Sampling
from ..._engine.errors.shared_errors import SharedErrorSummary, curve_noise
from ..._typing import Array
from ..covariance.base import CovarianceEstimate
from ..covariance.design_based import SurveyedRows, design_meat_root
from ..hypotheses.hypothesis import Hypothesis
from ..hypotheses.score_test import score_test
from .base import ErrorDependence, Smoothed
from .rows import LinearModel, residual_scale
from .solver import Solver


@dataclass(frozen=True)
class SurveyErrors(ErrorDependence[SurveyedRows]):
    """The errors of a fit that is weighted by a survey's design.

    The sandwich's meat is the design's variance of the total of the scores w_i e_i c_i
    (Binder 1983), by linearization or from replicate weights. After smoothing,
    ``noise`` holds the error variance that each curve was smoothed against.
    """

    sampling: Sampling
    noise: Array | None = None

    @property
    def unit_codes(self) -> Array | None:
        """Each row's PSU, unless the rows were drawn one by one."""
        first_stage = self.sampling.stages[0]
        return None if first_stage.units_are_rows else first_stage.units_with_rows[1]

    def rows(self, model: LinearModel, fit: Fit, scale: float) -> SurveyedRows:
        """Return a fit beside its design, always with the residual scale."""
        scale = residual_scale(model.problem, fit)
        return SurveyedRows(model=model, fit=fit, scale=scale, sampling=self.sampling)

    def smooth(
        self, model: LinearModel, method: str, fixed_ratios: Array, solver: Solver
    ) -> Smoothed[SurveyedRows]:
        """Alternate between estimating each curve's noise and smoothing against it.

        Weights and clusters make a curve noisier than its rows suggest, by a factor of
        its own. So each curve's likelihood takes the design's variance in its
        directions as known. The start is the smoothest fit: a wiggly one would hide the
        noise that it follows.
        """
        problem = model.problem
        free = np.flatnonzero(np.isnan(fixed_ratios))
        theta = np.nan_to_num(fixed_ratios, posinf=np.inf)
        fit = fitting.solve_at_ratios(problem.data, problem.blocks, theta, free)
        start = self.with_fit(model, fit)
        if not start.rows.is_smoother:
            return start

        rows = start.rows
        noise = None
        rule = solver.control.applied_to(SURVEY_SMOOTHING)
        for turn in range(rule.maxiter):
            new_noise = _design_noise(rows)
            if noise is not None:
                if np.abs(np.log(new_noise / noise)).max() < rule.tol:
                    break
                if turn >= SURVEY_SMOOTHING.maxiter / 2:  # damp what has not settled
                    new_noise = np.sqrt(new_noise * noise)
            noise = new_noise

            fit = _smooth_each_curve(problem, rows.fit, free, noise, method, solver)
            rows = replace(rows, fit=fit, scale=residual_scale(problem, fit))
            if not len(free):
                break
        else:
            solver.note_unconverged()
        return Smoothed(rows=rows, errors=replace(self, noise=noise))

    def curve_noise(self, fit: Fit) -> SharedErrorSummary | None:
        return None if self.noise is None else SharedErrorSummary(0.0, self.noise)

    def meat_root(self, rows: SurveyedRows) -> Array:
        return design_meat_root(rows)

    def df(self, rows: SurveyedRows) -> float:
        """Return the design's degrees of freedom, less a parametric fit's slopes."""
        slopes = 0 if rows.is_smoother else round(rows.fit.edf.sum()) - 1
        return float(max(self.sampling.df - slopes, 1))

    def test(
        self,
        rows: SurveyedRows,
        covariance: CovarianceEstimate,
        null: Hypothesis,
        gram: Array,
    ) -> tuple[float, float]:
        """Test a curve's scores against their design variance under the null."""
        return score_test(null, gram, rows.score_variance, max(self.sampling.df, 1))


def _design_noise(rows: SurveyedRows) -> Array:
    """Return the error variance that each curve sees under a survey's design.

    It is never less than in a simple random sample, so that a census is smoothed too.
    """
    problem = rows.problem
    root = design_meat_root(rows)
    noise = curve_noise(problem.data, problem.blocks, rows.fit.theta, root.T @ root)
    return np.maximum(noise, rows.scale)


def _smooth_each_curve(
    problem: Problem, fit: Fit, free: Array, noise: Array, method: str, solver: Solver
) -> Fit:
    """Estimate each ``free`` variance ratio in turn, with its own noise as known."""
    estimated = []
    for j in free:
        likelihood = likelihood_of(problem.coordinates, method, noise[j])
        fixed_ratios = fit.theta.copy()
        fixed_ratios[j] = np.nan
        fit = solver.search(problem, fixed_ratios, likelihood)
        estimated += fit.estimated.tolist()
    return replace(fit, estimated=np.array(estimated, np.intp))

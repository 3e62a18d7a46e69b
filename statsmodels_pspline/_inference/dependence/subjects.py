"""The errors of a GEE, whose independent units are its subjects."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._engine.control import DEFAULT_CONTROL, Control
from ..._engine.core.fit import Fit
from ..._engine.core.problem import Problem
from ..._engine.errors.independent_units import UnitRows
from ..._engine.errors.shared_errors import (
    SharedErrors,
    SharedErrorSummary,
    shared_errors,
)
from ..._engine.irls.gee.equations import Equations
from ..._engine.irls.gee.scoring import by_shared_reml
from ..._engine.irls.reweighting import Chooser, Reweighted, by_reml
from ..._typing import Array
from ..bias import bias_root, inflated_bias_root
from ..covariance.base import sandwich
from ..covariance.meat import (
    LEAVE_ONE_OUT_ONLY,
    SMOOTHER_CORRECTION,
    UNCORRECTED,
    unit_meat_root,
)
from ..hypotheses.hypothesis import Hypothesis
from ..hypotheses.wild_bootstrap import wild_test
from .rows import is_smoother


@dataclass(frozen=True)
class PanelRows:
    """A GEE's last working linear model, with its rows by subject."""

    equations: Equations
    state: Reweighted
    fixed_ratios: Array

    @property
    def problem(self) -> Problem:
        return self.state.problem

    @property
    def fit(self) -> Fit:
        return self.state.fit

    @property
    def scale(self) -> float:
        return self.equations.dispersion or self.state.pearson_scale

    @property
    def is_smoother(self) -> bool:
        return is_smoother(self.problem, self.fit)

    @cached_property
    def units(self) -> UnitRows:
        """The working model's rows and Pearson residuals, by subject."""
        residuals = self.state.working.pearson
        return self.equations.units(self.state, self.fit.coef, residuals)

    @cached_property
    def shared(self) -> SharedErrors:
        """REML's variances of a row's own error, and of one that its subject shares."""
        problem = self.units.with_intercepts(self.problem)
        return shared_errors(problem, self.fixed_ratios, self.equations.dispersion)

    @cached_property
    def curve_noise(self) -> SharedErrorSummary | None:
        """Each curve's error variance with the shared error; None if parametric."""
        return self.shared.summary(self.fit.theta) if self.is_smoother else None


@dataclass(frozen=True)
class SubjectErrors:
    """The errors of a GEE: independent between subjects, and correlated within them.

    It does for a GEE what an `ErrorDependence` does for a linear model. But a GEE is
    smoothed at each step of its iteration, so this supplies a `chooser` for that.

    The sandwich's meat is M = sum_i t_i t_i', with subject i's score
    t_i = D_i' V_i^-1 r_i. In a parametric fit, r_i is the residuals (Liang and Zeger
    1986), or with ``bias_reduced`` (I - H_ii)^-1 times them (Mancl and DeRouen 2001).
    A smoother always has the latter, and the model adds the part that they miss.

    Attributes
    ----------
    robust : bool
        If not, the smoothing and the covariance trust the working correlation, and the
        meat serves only the relative efficiency.
    bias_reduced : bool
        Whether to allow for few subjects, and for the error in the smoothing.
    """

    robust: bool
    bias_reduced: bool = False

    @classmethod
    def of(cls, cov_type: str) -> SubjectErrors:
        """Return the errors of the ``cov_type`` "robust", "naive" or "bias_reduced"."""
        return cls(robust=cov_type != "naive", bias_reduced=cov_type == "bias_reduced")

    def chooser(
        self,
        equations: Equations,
        fixed_ratios: Array,
        control: Control = DEFAULT_CONTROL,
    ) -> Chooser:
        """Return the function that smooths each working model by REML."""
        if self.robust and np.isnan(fixed_ratios).any():
            return by_shared_reml(equations, fixed_ratios, control)
        return by_reml(fixed_ratios, equations.dispersion, control)

    def meat_root(self, rows: PanelRows) -> Array:
        """Return a root of the variance of the estimating equations."""
        if rows.is_smoother:
            correction = SMOOTHER_CORRECTION
        elif self.bias_reduced:
            correction = LEAVE_ONE_OUT_ONLY
        else:
            correction = UNCORRECTED
        return unit_meat_root(rows.units, rows.fit, correction, lambda: rows.shared)

    def curve_noise(self, rows: PanelRows) -> SharedErrorSummary | None:
        """Return each curve's error variance, or None if it is the GEE's scale."""
        return rows.curve_noise if self.robust else None

    def covariance_root(self, rows: PanelRows) -> Array:
        """Return a root of the working coefficients' covariance, with their bias."""
        if not self.robust:
            return np.sqrt(rows.equations.scale(rows.state)) * rows.fit.root

        meat_root = self.meat_root(rows)
        noise = rows.scale if rows.curve_noise is None else rows.curve_noise.noise
        if self.bias_reduced:
            bias = inflated_bias_root(rows.fit, rows.problem, noise)
        else:
            bias = bias_root(rows.fit, rows.problem.blocks, noise)
        return sandwich(rows.fit, meat_root, bias)

    def df(self, rows: PanelRows) -> float:
        """Return the degrees of freedom of t and F tests: the subjects less one."""
        return len(rows.equations.correlation.panel.sizes) - 1.0

    def test(
        self, rows: PanelRows, null: Hypothesis, gram: Array
    ) -> tuple[float, float]:
        """Return a curve's statistic and p-value by the wild bootstrap of subjects."""
        return wild_test(rows.units, gram, null, self.curve_noise(rows))

"""A robust fit of any response: the curves and variances, and then the effects."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...._typing import Array
from ...control import (
    DEFAULT_CONTROL,
    REDESCENDING_REWEIGHTING,
    REPLICATE_ROBUST_TOL,
    ROBUST_REWEIGHTING,
    Control,
)
from ...core import fit as fitting
from ...core.fit import Fit
from ...core.problem import Problem
from ...core.responses import ResponseProducts
from ..reweighting import Reweighted, Step, at_ratios, reweight
from .effects import EffectEquations
from .marginal import HuberModel

# At this tolerance or a looser one, a fit is rough, and looks for no other optimum.
ROUGH_TOL = REPLICATE_ROBUST_TOL

# A row with this much leverage could bend a curve to pass through it.
_HIGH_LEVERAGE = 0.4

# One robust fit is clearly better than another if its deviance is lower by this much.
_CLEAR_DEVIANCE = 2.0

# A row is a blunder if it lies this many standard errors from the other rows' curve.
_BLUNDER_STANDARD_ERRORS = 5.0


@dataclass(frozen=True)
class RobustSolution:
    """A robust fit of a linear mixed model.

    Attributes
    ----------
    problem, unweighted_problem : Problem
        The last working problem, with any survey weights and without them.
    scale, df : float
        The errors' variance, and the residual degrees of freedom.
    residuals : array
        The response, less the curves and the robust effects.
    """

    problem: Problem
    unweighted_problem: Problem
    fit: Fit
    scale: float
    df: float
    residuals: Array


def _solve_marginal(
    model: HuberModel,
    fixed_ratios: Array,
    problem: Problem,
    start: Fit,
    tol: float,
    control: Control = DEFAULT_CONTROL,
) -> Reweighted:
    """Solve Sinha and Rao's robust equations for the coefficients and the variances.

    Reweighting begins at ``start``, a fit of ``problem``. If ``tol`` is rough, the
    variance ratios only descend from those of ``start``.
    """
    likelihood = model.likelihood
    assert likelihood is not None

    def choose(step: Step, previous: Fit | None) -> Fit:
        """Fit a robust working model, with its variance ratios by the likelihood."""
        if previous is None and tol >= ROUGH_TOL:
            previous = start
        data = step.problem.data
        blocks = step.problem.blocks
        return fitting.fit(data, blocks, fixed_ratios, likelihood, previous, control)

    rule = REDESCENDING_REWEIGHTING if model.redescending else ROBUST_REWEIGHTING
    initial = model.state_at(problem, start)
    return reweight(model, choose, initial, rule.maxiter, tol, control)


def _has_blunder(model: HuberModel, state: Reweighted) -> bool:
    """Tell whether some row lies very far from the curve that the other rows give.

    The distance allows for that curve's own error, as the other rows may say too little
    about a steep tail to call it a blunder.
    """
    unexplained = np.maximum(1 - model.leverage(state.fit), 0)
    squares = (model.y - state.working.eta) ** 2 * unexplained / state.params
    return not squares.max() < _BLUNDER_STANDARD_ERRORS**2


@dataclass(frozen=True)
class RobustFitter:
    """Fits a linear mixed model robustly, to any response.

    The variances are estimated from ``model``, which has no survey weights. The
    coefficients have those of ``weighted``, if it is given, and the effects solve
    ``equations``.
    """

    model: HuberModel
    weighted: ResponseProducts | None
    equations: EffectEquations
    fixed_ratios: Array
    control: Control = DEFAULT_CONTROL

    def __call__(
        self,
        y: Array,
        problem: Problem,
        start: Fit,
        tolerance: float = ROBUST_REWEIGHTING.tol,
    ) -> RobustSolution:
        """Fit ``y`` robustly, beginning at ``start``, a fit of ``problem``.

        At a rough tolerance, look for no other optimum and ignore the control.
        """
        model = replace(self.model, y=y)
        if tolerance < ROUGH_TOL:
            control = self.control
            plain = self._best_marginal(model, problem, start)
        else:
            control = DEFAULT_CONTROL
            plain = _solve_marginal(model, self.fixed_ratios, problem, start, tolerance)
        scale = model.scale(plain)
        psi = plain.fit.psi

        state = plain
        if self.weighted is not None:
            weighted_model = replace(model, responses=self.weighted, likelihood=None)
            choose = at_ratios(plain.fit.theta, plain.fit.estimated, psi)
            maxiter = ROBUST_REWEIGHTING.maxiter
            state = reweight(weighted_model, choose, plain, maxiter, tolerance, control)

        residuals = y - state.working.eta
        error_sd = np.sqrt(scale * model.relative_variance)
        components = plain.problem.data.random.components(psi)
        effect_sds = np.sqrt(scale * components.intercept_variances)
        effects, effects_converged = self.equations.solve(
            residuals, error_sd, effect_sds, tolerance**1.5
        )
        residuals -= self.equations.groups.row_effects(effects)

        fit = replace(
            state.fit,
            effects=effects,
            history=plain.fit.history,
            converged=effects_converged & plain.fit.converged & state.fit.converged,
        )
        return RobustSolution(
            problem=state.problem,
            unweighted_problem=plain.problem,
            fit=fit,
            scale=scale,
            df=len(y) - plain.edf,
            residuals=residuals,
        )

    def _solve_finely(
        self, model: HuberModel, problem: Problem, start: Fit
    ) -> Reweighted:
        """Solve the robust marginal equations to full accuracy, from ``start``."""
        rule = REDESCENDING_REWEIGHTING if model.redescending else ROBUST_REWEIGHTING
        return _solve_marginal(
            model, self.fixed_ratios, problem, start, rule.tol, self.control
        )

    def _redescending_fit(
        self, model: HuberModel, problem: Problem, start: Fit
    ) -> Reweighted:
        """Return the robust fit that gives blunders no pull at all.

        It starts from a rough Huber fit in which the estimated curves are polynomials,
        and so cannot have bent toward an outlier.
        """
        stiff_ratios = np.nan_to_num(self.fixed_ratios, posinf=np.inf)
        polynomial = fitting.solve_at_ratios(
            problem.data, problem.blocks, stiff_ratios, start.estimated, start.psi
        )
        stiff = _solve_marginal(model, stiff_ratios, problem, polynomial, ROUGH_TOL)
        redescending_model = replace(model, redescending=True)
        return self._solve_finely(redescending_model, stiff.problem, stiff.fit)

    def _best_marginal(
        self, model: HuberModel, problem: Problem, start: Fit
    ) -> Reweighted:
        """Return the robust coefficients and variances, guarding against masking.

        A curve can bend to pass through an outlier, which then stays unseen. So where a
        row has the leverage for that, Huber's fit is compared with a redescending one,
        which prevails only if it is clearly better and exposes a blunder.
        """
        huber = self._solve_finely(model, problem, start)
        if huber.cut_short or not start.theta[start.estimated].any():
            return huber
        if model.leverage(start).max() < _HIGH_LEVERAGE:
            return huber

        redescending = self._redescending_fit(model, problem, start)
        if redescending.cut_short:
            return huber.unconverged(separated=False, cut_short=True)
        if not redescending.fit.converged:
            return huber
        deviance = model.robust_deviance(redescending)
        if deviance > model.robust_deviance(huber) - _CLEAR_DEVIANCE:
            return huber
        if not _has_blunder(model, redescending):
            return huber

        # Huber's fit from there is preferred, but at a lone x even its bounded pull can
        # bend the curve ever further.
        restarted = self._solve_finely(model, redescending.problem, redescending.fit)
        if restarted.cut_short:
            return restarted
        if not restarted.fit.converged:
            return redescending
        if model.robust_deviance(restarted) < deviance + _CLEAR_DEVIANCE:
            return restarted
        return redescending

"""A robust fit of any response: the curves and variances, and then the effects."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...._typing import Array
from ...control import DEFAULT_CONTROL, Control
from ...core import fit as fitting
from ...core.fit import Fit
from ...core.problem import Problem
from ...core.responses import Responses
from ..reweighting import Reweighted, Step, at_ratios, reweight
from .effects import EffectEquations
from .marginal import HuberModel

_TURNS, _FINE = 300, 1e-12
_CLEAR, _BLUNDER = 2.0, 5.0  # a difference in the misfit; standard errors
ROUGH = 1e-3  # a replicate's tolerance: a thirtieth of a standard error in all


@dataclass(frozen=True)
class RobustSolution:
    """``plain`` is the working problem without survey weights, as it ended."""

    problem: Problem
    plain: Problem
    fit: Fit
    scale: float
    df: float
    residuals: Array


def _end(state: Reweighted) -> tuple[Problem, Fit]:
    return state.problem, state.fit


def _descend(
    model: HuberModel,
    given: Array,
    problem: Problem,
    start: Fit,
    tolerance: float,
    control: Control = DEFAULT_CONTROL,
) -> Reweighted:
    likelihood = model.likelihood
    assert likelihood is not None

    def choose(step: Step, near: Fit | None) -> Fit:
        near = near or (start if tolerance >= ROUGH else None)
        own = step.problem
        return fitting.fit(own.data, own.blocks, given, likelihood, near, control)

    turns = _TURNS // 3 if model.wary else _TURNS
    return reweight(
        model, choose, model.near(problem, start), turns, tolerance, control
    )


@dataclass(frozen=True)
class RobustFitter:
    """The variances are those of ``model``, and the rest has any survey weights."""

    model: HuberModel
    weighted: Responses | None
    equations: EffectEquations
    given: Array
    control: Control = DEFAULT_CONTROL

    def _best(self, model: HuberModel, problem: Problem, start: Fit) -> Reweighted:
        """A curve can bend to pass through an outlier, which then stays unseen.

        So where a row has the leverage for that, start from no bends as well, and
        give blunders no pull at all.
        """
        found = _descend(model, self.given, problem, start, _FINE, self.control)
        if found.cut_short:
            return found
        leverage = model.leverage(start)
        if not start.theta[start.estimated].any() or leverage.max() < 0.4:
            return found
        stiff = np.nan_to_num(self.given, posinf=np.inf)
        ratios = stiff, start.estimated, start.psi
        line = fitting.solved(problem.data, problem.blocks, *ratios)
        other = _descend(model, stiff, problem, line, ROUGH)
        wary = _descend(
            replace(model, wary=True), self.given, *_end(other), _FINE, self.control
        )
        if wary.cut_short:
            return replace(found, fit=replace(found.fit, converged=False))
        if not wary.fit.converged or model.misfit(wary) > model.misfit(found) - _CLEAR:
            return found
        # The other rows may say too little about a steep tail to call it a blunder.
        unseen = np.maximum(1 - model.leverage(wary.fit), 0)
        if (
            (model.y - wary.working.eta) ** 2 * unseen / wary.params
        ).max() < _BLUNDER**2:
            return found
        other = _descend(model, self.given, *_end(wary), _FINE, self.control)
        if other.cut_short:
            return other
        # At a lone x, even Huber's bounded pull can bend the curve ever further.
        held = other.fit.converged and model.misfit(other) < model.misfit(wary) + _CLEAR
        return other if held else wary

    def __call__(
        self, y: Array, problem: Problem, start: Fit, tolerance: float = _FINE
    ) -> RobustSolution:
        """Begin at a fit of ``problem``; if ``ROUGH``, look for no other optimum."""
        model = replace(self.model, y=y)
        control = self.control if tolerance < ROUGH else DEFAULT_CONTROL
        if tolerance < ROUGH:
            state = plain = self._best(model, problem, start)
        else:
            state = plain = _descend(model, self.given, problem, start, tolerance)
        scale, fit = model.scale(state), state.fit
        if self.weighted is not None:
            model = replace(model, responses=self.weighted, likelihood=None)
            keep = at_ratios(fit.theta, fit.estimated, fit.psi)
            state = reweight(model, keep, state, _TURNS, tolerance, control)
        residuals = y - state.working.eta
        spreads = np.sqrt(scale * model.relative), np.sqrt(scale * fit.psi.diagonal())
        effects, settled = self.equations.solve(residuals, *spreads, tolerance**1.5)
        settled &= fit.converged and state.fit.converged
        fit = replace(
            state.fit, effects=effects, history=fit.history, converged=settled
        )
        residuals -= self.equations.groups.of_rows(effects)
        return RobustSolution(
            state.problem, plain.problem, fit, scale, len(y) - plain.edf, residuals
        )

"""Solving a generalized model with random intercepts, as area estimates need it."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from ...._typing import Array
from ...core.likelihood import Likelihood, likelihood_of, log_likelihood
from ...core.pseudo_equations import PseudoEquations
from ...core.variance_posterior import Variances, likely_variances
from ..reweighting import Chooser, Reweighted, Step, at_ratios, reweight
from .laplace import GeneralizedModel
from .laplace_search import LARGEST, maximize
from .link_moments import AveragedModel

_ROUGH = 1e-2  # a replicate's tolerance: a tenth of a standard error in all


def _keeping(state: Reweighted, psi: Array) -> Chooser:
    return at_ratios(state.fit.theta, state.fit.estimated, psi)


@dataclass(frozen=True)
class AreaFitter:
    """The variances are those of ``model``, and the rest has any survey weights."""

    model: GeneralizedModel
    pseudo: PseudoEquations | None

    @cached_property
    def _weighted(self) -> GeneralizedModel:
        if self.pseudo is None:
            return self.model
        weights = self.model.weights * self.pseudo.weights
        return replace(self.model, weights=weights, groups=self.pseudo.groups)

    def _solve(
        self,
        model: GeneralizedModel,
        near: Reweighted,
        psi: Array,
        tolerance: float = 1e-9,
    ) -> Reweighted:
        start = replace(near, working=model.linearize(near.working.eta) or near.working)
        turns = 150 if near.fit.converged else 40  # separated means drift on
        state = reweight(model, _keeping(near, psi), start, turns, tolerance)
        both = near.fit.converged and state.fit.converged
        return replace(
            state, fit=replace(state.fit, history=near.fit.history, converged=both)
        )

    def reweighted(self, plain: Reweighted) -> Reweighted:
        """Return the mode with the survey's weights."""
        return self._solve(self._weighted, plain, plain.fit.psi)

    def unweighted(self, mode: Reweighted) -> Reweighted:
        return (
            mode if self.pseudo is None else self._solve(self.model, mode, mode.fit.psi)
        )

    def averaged(
        self, near: Reweighted, psi: Array, tolerance: float = 1e-6
    ) -> Reweighted:
        """Return the effects' means and precision, at those variances."""
        own = {f.name: getattr(self._weighted, f.name) for f in fields(self.model)}
        psi = np.minimum(psi, LARGEST)
        near = replace(near, fit=replace(near.fit, psi=psi))
        return self._solve(AveragedModel(**own), near, psi, tolerance)

    def _step(self, mode: Reweighted, likelihood: Likelihood) -> Step:
        model, shift = self.model.for_criterion(likelihood), mode.problem.shift
        if model.observed:  # the tilt is of the determinant with those weights
            mode = replace(mode, problem=model.step(mode.working, shift, None).problem)
        return model.step(mode.working, shift, mode)

    def likely(self, mode: Reweighted) -> list[Variances]:
        """Return the variances that the Laplace criterion allows."""
        data, tilted = self._step(self.unweighted(mode), Likelihood(None, 1.0)).params
        fit = mode.fit
        return likely_variances(data, mode.problem.blocks, fit.theta, fit.psi, tilted)

    def integrated(self, mode: Reweighted, method: str) -> float:
        """Return what integrating out the effects adds to the log-likelihood."""
        likelihood = likelihood_of(self.model.coordinates, method, 1.0)
        fit, problem, model = mode.fit, mode.problem, self.model.for_criterion(None)
        if model.observed:
            problem = model.step(mode.working, problem.shift, None).problem
        state = problem.data.eliminate(fit.psi)
        rss = problem.data.residual_sum(fit.coef, fit.effects)
        found = log_likelihood(problem, state, fit.theta, likelihood)
        return found + (rss + problem.data.nobs * np.log(2 * np.pi)) / 2

    def refit(
        self, y: Array, method: str, given: Array, near: Reweighted, eta: Array
    ) -> Reweighted:
        """Return `averaged` for another response, starting from ``eta``."""
        own = AreaFitter(replace(self.model, y=y), self.pseudo)
        start = replace(near, working=own.model.linearize(eta) or near.working)
        mode = maximize(own.model, method, given, 1.0, start, _ROUGH)
        return own.averaged(mode, mode.fit.psi, _ROUGH)


@dataclass(frozen=True)
class AveragedEffects:
    """The effects given the sample: at the estimated variances, and at likely ones."""

    fitter: AreaFitter
    mode: Reweighted

    @cached_property
    def likely(self) -> list[Variances]:
        return self.fitter.likely(self.mode)

    @cached_property
    def central(self) -> Reweighted:
        return self.fitter.averaged(self.mode, self.mode.fit.psi)

    @cached_property
    def nodes(self) -> list[tuple[float, Reweighted]]:
        return [
            (v.share, self.fitter.averaged(self.central, v.psi)) for v in self.likely
        ]

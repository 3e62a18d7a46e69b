"""Solving a generalized model with random intercepts, as area estimates need it."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from ...._typing import Array
from ...control import (
    AREA_MEANS,
    AREA_MODE,
    REPLICATE_REWEIGHTING_TOL,
    SEPARATED_AREA_MAXITER,
    StoppingRule,
)
from ...core.likelihood import Likelihood, likelihood_of, log_likelihood
from ...core.pseudo_equations import PseudoEquations
from ...core.variance_posterior import PosteriorNode, posterior_nodes
from ..reweighting import Reweighted, at_ratios, reweight
from .laplace import GeneralizedModel
from .laplace_search import LARGEST_VARIANCE, maximize_laplace
from .link_moments import AveragedModel


def _solve_at_variances(
    model: GeneralizedModel, start: Reweighted, psi: Array, rule: StoppingRule
) -> Reweighted:
    """Refit a GLMM by reweighting, at the curves' ratios of ``start`` and at ``psi``.

    The result keeps the search's history, and has converged only if ``start`` has too.
    """
    fit = start.fit
    working = model.linearize(start.working.eta) or start.working
    choose = at_ratios(fit.theta, fit.estimated, psi)
    maxiter = rule.maxiter if fit.converged else SEPARATED_AREA_MAXITER
    state = reweight(model, choose, replace(start, working=working), maxiter, rule.tol)

    converged = fit.converged and state.fit.converged
    return replace(
        state, fit=replace(state.fit, history=fit.history, converged=converged)
    )


@dataclass(frozen=True)
class AreaFitter:
    """Solves a GLMM for the modes or the means of its random intercepts.

    The variances are estimated from ``model``, which has no survey weights. The
    coefficients and effects have those of ``pseudo``, if it is given.
    """

    model: GeneralizedModel
    pseudo: PseudoEquations | None

    @cached_property
    def _weighted_model(self) -> GeneralizedModel:
        """The GLMM with any survey weights multiplied into its prior weights."""
        if self.pseudo is None:
            return self.model
        weights = self.model.weights * self.pseudo.weights
        return replace(self.model, weights=weights, groups=self.pseudo.groups)

    def weighted_mode(self, unweighted: Reweighted) -> Reweighted:
        """Return the mode with the survey's weights, from the mode without them."""
        model = self._weighted_model
        return _solve_at_variances(model, unweighted, unweighted.fit.psi, AREA_MODE)

    def unweighted_mode(self, mode: Reweighted) -> Reweighted:
        """Return the mode without the survey's weights, from the mode with them."""
        if self.pseudo is None:
            return mode
        return _solve_at_variances(self.model, mode, mode.fit.psi, AREA_MODE)

    def effect_means(
        self, start: Reweighted, psi: Array, tolerance: float = AREA_MEANS.tol
    ) -> Reweighted:
        """Return the fit that has the effects' means and precision, at ``psi``."""
        weighted = self._weighted_model
        arguments = {f.name: getattr(weighted, f.name) for f in fields(weighted)}
        psi = np.minimum(psi, LARGEST_VARIANCE)
        return _solve_at_variances(
            model=AveragedModel(**arguments),
            start=replace(start, fit=replace(start.fit, psi=psi)),
            psi=psi,
            rule=StoppingRule(maxiter=AREA_MEANS.maxiter, tol=tolerance),
        )

    def variance_nodes(self, mode: Reweighted) -> list[PosteriorNode]:
        """Return posterior nodes for the effects' variances, by Laplace's REML."""
        plain = self.unweighted_mode(mode)
        model = self.model.for_criterion(Likelihood(scale=1.0))
        preliminary_coef = plain.problem.preliminary_coef
        if model.observed:  # the correction is of the determinant with those weights
            problem = model.step(plain.working, preliminary_coef, None).problem
            plain = replace(plain, problem=problem)
        data, corrected = model.step(plain.working, preliminary_coef, plain).params

        fit = mode.fit
        blocks = mode.problem.blocks
        return posterior_nodes(data, blocks, fit.theta, fit.psi, corrected)

    def laplace_term(self, mode: Reweighted, method: str) -> float:
        """Return what integrating out the effects adds to the log-likelihood.

        It is the working model's log-likelihood, less the normal log-density of its
        residuals at the mode.
        """
        fit = mode.fit
        problem = mode.problem
        model = self.model.for_criterion(None)
        if model.observed:
            problem = model.step(mode.working, problem.preliminary_coef, None).problem

        likelihood = likelihood_of(self.model.coordinates, method, 1.0)
        state = problem.data.eliminate(fit.psi)
        working_loglike = log_likelihood(problem, state, fit.theta, likelihood)
        rss = problem.data.residual_sum(fit.coef, fit.effects)
        return working_loglike + (rss + problem.data.nobs * np.log(2 * np.pi)) / 2

    def refit(
        self, y: Array, method: str, fixed_ratios: Array, start: Reweighted, eta: Array
    ) -> Reweighted:
        """Fit a bootstrap response roughly, and return the effects' means.

        The search starts from the variance ratios of an earlier fit, and from the
        linear predictor ``eta``.
        """
        model = replace(self.model, y=y)
        initial = replace(start, working=model.linearize(eta) or start.working)
        mode = maximize_laplace(
            model, method, fixed_ratios, 1.0, initial, REPLICATE_REWEIGHTING_TOL
        )
        fitter = AreaFitter(model=model, pseudo=self.pseudo)
        return fitter.effect_means(mode, mode.fit.psi, REPLICATE_REWEIGHTING_TOL)


@dataclass(frozen=True)
class AveragedEffects:
    """A GLMM's effects given the sample, at the estimated variances and at others."""

    fitter: AreaFitter
    mode: Reweighted

    @cached_property
    def variance_nodes(self) -> list[PosteriorNode]:
        """The posterior nodes of the effects' variances."""
        return self.fitter.variance_nodes(self.mode)

    @cached_property
    def at_estimates(self) -> Reweighted:
        """The fit that has the effects' means, at the estimated variances."""
        return self.fitter.effect_means(self.mode, self.mode.fit.psi)

    @cached_property
    def at_nodes(self) -> list[tuple[float, Reweighted]]:
        """Each posterior node's probability, and the fit of the means at that node."""
        return [
            (node.probability, self.fitter.effect_means(self.at_estimates, node.psi))
            for node in self.variance_nodes
        ]

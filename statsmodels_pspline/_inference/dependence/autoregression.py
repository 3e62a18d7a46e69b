"""Estimating the autocorrelation of AR(1) errors together with the smoothing."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..._engine.control import AUTOREGRESSION_TOL, NULL_AUTOREGRESSION_TOL
from ..._engine.core.fit import Fit
from ..._engine.core.likelihood import Likelihood, likelihood_of
from ..._engine.core.problem import Problem, fixed_count, recompute_products
from ..._engine.core.term_selection import with_unselected_covariance
from ..._engine.errors.timeline import Timeline
from ..._engine.errors.whitening.autoregression import Innovations
from ..._engine.errors.whitening.base import Whitening
from ..._typing import Array
from .rows import LinearModel
from .solver import Solver

# The largest autocorrelation that is searched; at 1 the errors are not stationary.
MAX_RHO = 0.999
# Fisher's z of the first autocorrelations tried, between the two bounds.
_GRID = np.arctanh([-MAX_RHO, -0.6, 0, 0.4, 0.7, 0.9, 0.98, MAX_RHO])
# The posterior nodes of rho lie this many standard errors of Fisher's z apart.
_NODE_SPACING = 1.5
_MAX_NODES_PER_SIDE = 12
# They end once minus twice the log-likelihood has risen by this much.
_NODE_CRITERION_RANGE = 7


@dataclass(frozen=True, kw_only=True)
class AutoregressiveFit:
    """A fit at one ``rho``; its ``criterion`` is minus twice the log-likelihood."""

    rho: float
    whitening: Whitening
    problem: Problem
    fit: Fit
    criterion: float

    @property
    def variance(self) -> float:
        """The estimated variance of the errors, and not of their innovations."""
        return Likelihood().estimate_scale(self.problem, self.fit.theta, self.fit.prss)


@dataclass(frozen=True, kw_only=True)
class AutoregressiveModel:
    """A linear model with AR(1) errors, beside its weights and any absorbed effects."""

    model: LinearModel
    timeline: Timeline
    fixed_ratios: Array
    method: str
    solver: Solver

    def at(self, rho: float, start: Fit | None = None) -> AutoregressiveFit:
        """Choose the smoothing and fit the model, at a fixed autocorrelation."""
        model = self.model
        variances = model.whitening.variances
        precision = np.ones(len(model.y)) if variances is None else 1 / variances
        innovations = Innovations(self.timeline, rho, precision)
        whitening = model.whitening.with_inner(innovations)
        logdet = innovations.logdet
        if whitening.absorbed_effects is not None:
            logdet += whitening.absorbed_effects.effects_logdet

        problem = recompute_products(model.problem, model.rows, model.y, whitening)
        likelihood = likelihood_of(problem.coordinates, self.method)
        fit = self.solver.search(problem, self.fixed_ratios, likelihood, start)
        return AutoregressiveFit(
            rho=rho,
            whitening=whitening,
            problem=problem,
            fit=fit,
            criterion=fit.history[-1] + logdet,
        )

    def best(self, tolerance: float = AUTOREGRESSION_TOL) -> AutoregressiveFit:
        """Return the fit at the autocorrelation that maximizes the likelihood.

        A wiggly curve and a high rho can be rival optima, so a grid comes first.
        """
        from scipy.optimize import minimize_scalar

        grid = _GRID[_GRID >= 0] if self.timeline.min_correlation == 0 else _GRID
        trials = [self.at(np.tanh(z)) for z in grid[1:-1]]
        k = int(np.argmin([trial.criterion for trial in trials]))
        best = trials[k]

        def criterion(z: float) -> float:
            """Return the criterion at Fisher's z, and remember the best fit."""
            nonlocal best
            trial = self.at(float(np.tanh(z)), best.fit)
            if trial.criterion < best.criterion:
                best = trial
            return trial.criterion

        bounds = grid[[k, k + 2]]
        minimize_scalar(criterion, bounds=bounds, options={"xatol": tolerance})
        return best

    def halfway(self, fit: Fit, rho: float, tested: Array) -> AutoregressiveFit:
        """Return the fit midway from ``rho`` to that without the ``tested`` blocks.

        A test there is near the likelihood ratio that estimates rho on both sides.
        """
        null_ratios = np.where(tested, 0.0, self.fixed_ratios)
        null = replace(self, fixed_ratios=null_ratios).best(NULL_AUTOREGRESSION_TOL)
        return self.at(float(np.tanh(np.arctanh([rho, null.rho]).mean())), fit)

    def _posterior_nodes(self, best: AutoregressiveFit) -> list[AutoregressiveFit]:
        """Return the best fit, and fits on an even grid of Fisher's z around it."""
        unpenalized = fixed_count(best.problem, self.fixed_ratios)
        residual_df = max(best.problem.data.nobs - unpenalized, 4)
        step = _NODE_SPACING / np.sqrt(residual_df * (1 - best.rho**2) + 4)
        lowest = np.arctanh(MAX_RHO * self.timeline.min_correlation)

        nodes = [best]
        for direction in (1, -1):
            node = best
            z = np.arctanh(best.rho)
            for _ in range(_MAX_NODES_PER_SIDE):
                z += direction * step
                unlikely = node.criterion > best.criterion + _NODE_CRITERION_RANGE
                if unlikely or not lowest <= z <= _GRID[-1]:
                    break
                node = self.at(float(np.tanh(z)), node.fit)
                nodes.append(node)
        return nodes

    def averaged_root(self, best: AutoregressiveFit) -> Array:
        """Return a root of the best fit's mean squared error, over rho's posterior.

        It is sum_k p_k (V_k + d_k d_k'), where the node k has the probability p_k, the
        posterior covariance V_k, and coefficients that differ from the best by d_k.
        """
        nodes = self._posterior_nodes(best)
        # The prior is flat in rho.
        log_density = [np.log(1 - node.rho**2) - node.criterion / 2 for node in nodes]

        parts = []
        for probability, node in zip(special.softmax(log_density), nodes, strict=True):
            root = (
                np.sqrt(node.variance)
                * with_unselected_covariance(node.problem, node.fit).root
            )
            difference = node.fit.coef - best.fit.coef
            parts.append(np.sqrt(probability) * np.column_stack([root, difference]))
        return np.linalg.qr(np.hstack(parts).T)[1].T

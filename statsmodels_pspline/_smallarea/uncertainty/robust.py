"""What area estimates need of a robust fit, whose errors may be far from normal."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._engine.control import REPLICATE_ROBUST_TOL
from ..._engine.core.fit import Fit, Refit
from ..._engine.core.problem import Problem
from ..._engine.irls.robust.fitting import RobustFitter
from ..._engine.random.components import VarianceComponents
from ..._typing import Array
from ..predictor import AreaPredictor, Resampling
from .resampler import DrawnEffects, ReplicateFit, Resampler
from .targets import Targets

# From the residuals and the errors' standard deviations: each area's bias correction.
Correction = Callable[[Array, Array | float], Array]


def mean_residual_correction(
    constant: float,
    areas: Array,
    weights: Array | float,
    residuals: Array,
    sd: Array | float,
) -> Array:
    """Return each area's mean residual, cut off widely (Chambers et al. 2014)."""
    weights = np.broadcast_to(weights, len(areas))
    clipped = np.clip(residuals, -constant * sd, constant * sd)
    return np.bincount(areas, weights * clipped) / np.bincount(areas, weights)


def limited_translation_correction(
    constant: float, residuals: Array, sd: Array | float
) -> Array:
    """Return what keeps an estimate near the direct one (Efron and Morris 1972)."""
    return residuals - np.clip(residuals, -constant * sd, constant * sd)


def corrected_effects(effects: Array, corrections: Array) -> Array:
    """Add bias corrections to the areas' effects, and leave any subgroups' alone."""
    subgroups = len(effects) - len(corrections)
    return effects + np.append(corrections, np.zeros(subgroups))[:, None]


@dataclass(frozen=True)
class RobustErrors:
    """The MSE of the working linear model, and what outliers add to it.

    Attributes
    ----------
    working_mse : callable
        Gives that model's MSE of targets, from them and their unpredictable variance.
    variance_ratio : float
        The variance of a unit's error, over that model's.
    bias : float
        That error's mean, which the fit leaves out.
    corrections : array
        Each sampled area's bias correction.
    """

    working_mse: Callable[[Targets, Array], Array]
    variance_ratio: float
    bias: float
    corrections: Array

    def __call__(self, targets: Targets, noise: Array) -> Array:
        """Return the working MSE plus the squared bias that no correction removes."""
        predicted_share = targets.z[:, 0]
        uncorrected = self.bias - targets.of_area(self.corrections)
        bias = targets.total(predicted_share * uncorrected)
        return self.working_mse(targets, noise * self.variance_ratio) + bias**2


@dataclass(frozen=True, kw_only=True)
class RobustResampler(Resampler, Resampling):
    """Draws the effects and the errors from their predictions, outliers and all.

    It always draws row by row, so it serves every table itself.

    Attributes
    ----------
    problem, fit
        The robust working problem and its solution, where a refit starts.
    sd : array or float
        The standard deviation of each row's error.
    error_pool : array
        The standardized residuals. Errors are drawn about their mean.
    correction : callable, optional
        The bias correction of the areas' predicted effects.
    effect_pools : list of arrays
        The standardized effects of the areas, and then of any subgroups.
    bias : float
        The errors' mean, which the areas' effects carry.
    node_variances, node_weights : arrays
        The levels' variances at each posterior node, a row for each, and its weight.
    """

    fitter: RobustFitter
    problem: Problem
    fit: Fit
    sd: Array | float
    error_pool: Array
    correction: Correction | None
    effect_pools: list[Array]
    bias: float
    node_variances: Array
    node_weights: Array

    def from_products(self, predictor: AreaPredictor) -> Resampler:
        return self

    def draw_effects(self, rng: np.random.Generator) -> DrawnEffects:
        """Resample each level's effects, scaled to a posterior node's variances."""
        probabilities = self.node_weights / self.node_weights.sum()
        level_sds = np.sqrt(rng.choice(self.node_variances, p=probabilities))
        pools = [
            sd * pool for sd, pool in zip(level_sds, self.effect_pools, strict=True)
        ]
        pools[0] += self.bias
        effects = np.concatenate([rng.choice(pool, len(pool)) for pool in pools])

        nested = len(pools) > 1
        variances = VarianceComponents(
            area_covariance=np.array([[np.mean(pools[0] ** 2)]]),
            subgroup_variance=np.mean(pools[1] ** 2) if nested else 0.0,
            nested=nested,
        )
        return DrawnEffects(effects=effects[:, None], variances=variances)

    def refit(self, rng: np.random.Generator, effects: Array) -> ReplicateFit:
        """Draw a response at these random effects, and fit it by Huber's function."""
        model = self.fitter.model
        response = model.predictor(self.fit.coef + self.problem.preliminary_coef)
        response += self.fitter.equations.groups.row_effects(effects)
        pool = self.error_pool
        response += self.sd * (rng.choice(pool, len(response)) - pool.mean())

        solution = self.fitter(response, self.problem, self.fit, REPLICATE_ROBUST_TOL)
        predicted_effects = solution.fit.effects
        if self.correction is not None:
            sd = np.sqrt(solution.scale * model.relative_variance)
            corrections = self.correction(solution.residuals, sd)
            predicted_effects = corrected_effects(predicted_effects, corrections)

        fit = Refit(
            coef=solution.fit.coef
            + solution.problem.preliminary_coef
            - self.problem.preliminary_coef,
            effects=predicted_effects,
            psi=solution.fit.psi,
            scale=solution.scale,
            converged=solution.fit.converged,
        )
        return ReplicateFit(fit=fit, response=response)

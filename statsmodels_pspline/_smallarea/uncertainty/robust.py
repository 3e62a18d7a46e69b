"""What area estimates need of a robust fit, whose errors may be far from normal."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._engine.core.fit import Fit, Refit
from ..._engine.core.problem import Problem
from ..._engine.irls.robust.fitting import ROUGH, RobustFitter
from ..._typing import Array
from ..predictor import AreaPredictor
from .targets import Targets

# From the residuals and the errors' standard deviations: each area's bias correction.
Correction = Callable[[Array, Array | float], Array]


def by_residuals(
    constant: float,
    areas: Array,
    weights: Array | float,
    residuals: Array,
    sd: Array | float,
) -> Array:
    """Return each area's mean residual, cut off widely (Chambers et al. 2014)."""
    weights = np.broadcast_to(weights, len(areas))
    cut = np.clip(residuals, -constant * sd, constant * sd)
    return np.bincount(areas, weights * cut) / np.bincount(areas, weights)


def toward_direct(constant: float, residuals: Array, sd: Array | float) -> Array:
    """Return what keeps an estimate near the direct one (Efron and Morris 1972)."""
    return residuals - np.clip(residuals, -constant * sd, constant * sd)


def corrected(effects: Array, moved: Array) -> Array:
    return effects + np.append(moved, np.zeros(len(effects) - len(moved)))[:, None]


@dataclass(frozen=True)
class RobustErrors:
    """The MSE of the working linear model, and what outliers add to it.

    Attributes
    ----------
    spread : float
        The variance of a unit's error, over that model's.
    bias : float
        That error's mean, which the fit leaves out.
    moved : array
        Each sampled area's bias correction.
    """

    working: Callable[[Targets, Array], Array]
    spread: float
    bias: float
    moved: Array

    def __call__(self, targets: Targets, noise: Array) -> Array:
        share = targets.z[:, 0]
        missed = targets.total(share * (self.bias - targets.of_area(self.moved)))
        return self.working(targets, noise * self.spread) + missed**2


@dataclass(frozen=True)
class ResidualResampler:
    """Draws errors from the ``pool`` of standardized residuals, about their mean."""

    fitter: RobustFitter
    problem: Problem
    fit: Fit
    sd: Array | float
    pool: Array
    correction: Correction | None

    def __call__(self, rng: np.random.Generator, effects: Array) -> tuple[Refit, Array]:
        model, shift = self.fitter.model, self.problem.shift
        y = model.predictor(self.fit.coef + shift)
        y += self.fitter.equations.groups.of_rows(effects)
        y += self.sd * (rng.choice(self.pool, len(y)) - self.pool.mean())
        found = self.fitter(y, self.problem, self.fit, ROUGH)
        fit, effects = found.fit, found.fit.effects
        if self.correction is not None:
            sd = np.sqrt(found.scale * model.relative)
            effects = corrected(effects, self.correction(found.residuals, sd))
        coef = fit.coef + found.problem.shift - shift
        return Refit(coef, effects, fit.psi, found.scale, fit.converged), y


@dataclass(frozen=True, kw_only=True)
class RobustPredictor(AreaPredictor):
    """Draws each level's effects from its ``pools``. The areas' carry the ``bias``.

    ``variances`` holds the levels' likely ones, a row for each of the ``shares``.
    """

    pools: list[Array]
    bias: float
    variances: Array
    shares: Array

    def draw_effects(self, rng: np.random.Generator) -> tuple[Array, Array]:
        sd = np.sqrt(rng.choice(self.variances, p=self.shares / self.shares.sum()))
        pools = [own * pool for own, pool in zip(sd, self.pools, strict=True)]
        pools[0] += self.bias
        effects = np.concatenate([rng.choice(pool, len(pool)) for pool in pools])
        return effects[:, None], np.diag([np.mean(pool**2) for pool in pools])

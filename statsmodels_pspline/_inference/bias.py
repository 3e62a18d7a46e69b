"""The bias that smoothing causes, under the prior that the penalty stands for."""

import numpy as np

from .._engine.core.fit import Fit
from .._engine.core.problem import Problem
from .._engine.core.system import System, resolvable, scaling_and_ridge
from .._typing import Array


def noise_by_column(fit: Fit, blocks: tuple[slice, ...], noise: Array | float) -> Array:
    """Spread an error variance, or one for each curve, over the penalized columns."""
    out = np.zeros(len(fit.coef))
    variances = np.broadcast_to(noise, len(blocks))
    for block, variance in zip(blocks, variances, strict=True):
        out[block] = variance
    return out


def prior_scores(fit: Fit, blocks: tuple[slice, ...], noise: Array | float) -> Array:
    """Return the prior's standard deviation of each coefficient times its penalty."""
    return _penalty_root(fit, blocks) * np.sqrt(noise_by_column(fit, blocks, noise))


def _penalty_root(fit: Fit, blocks: tuple[slice, ...]) -> Array:
    """Return the root of each column's penalty, or zero if it has none or is out."""
    scaling, ridge = scaling_and_ridge(len(fit.coef), blocks, fit.theta)
    return ridge / np.where(scaling > 0, scaling, np.inf)


def bias_root(fit: Fit, blocks: tuple[slice, ...], noise: Array | float) -> Array:
    """Return a root of the smoothing bias's mean square under the penalty's prior.

    It is the Bayesian covariance less the frequentist one. ``noise`` is the error
    variance that the curves were smoothed against: one for all, or one for each.
    """
    prior = prior_scores(fit, blocks, noise)
    return fit.root @ (fit.root.T * prior)[:, prior > 0]


def unsure_bias_root(fit: Fit, problem: Problem, noise: Array | float) -> Array:
    """Return `bias_root` with each estimated variance at its root mean square.

    Weak data often put that variance at zero, and the bias would then vanish too.
    """
    theta, blocks = fit.theta.copy(), problem.blocks
    gram = problem.data.within[:-1, :-1]
    theta[fit.estimated] = resolvable(gram, blocks, theta)[fit.estimated]
    system = System(gram, blocks, theta)
    stretch = np.sqrt(noise_by_column(fit, blocks, noise))
    for j in fit.estimated:
        kept = system.kept[blocks[j], blocks[j]]
        stretch[blocks[j]] *= (1 + 2 / max(np.sum(kept * kept.T), 1e-16)) ** 0.25
    columns = system.scaling[:, None] * system.inverse * stretch
    return columns[:, (system.ridge > 0) & (system.scaling > 0)]


def estimated_bias(fit: Fit, blocks: tuple[slice, ...]) -> Array:
    """Return the bias that the coefficients would have if the fit were the truth."""
    return -fit.root @ (fit.coef * _penalty_root(fit, blocks) ** 2 @ fit.root)

"""The bias that smoothing causes, under the prior that the penalty stands for.

In the formulas, S is the diagonal penalty, A is the inverse of the penalized
cross-products, and N is diagonal with each penalized column's ``noise``: the error
variance that its curve was smoothed against. That is one number for all the curves, or
one for each.
"""

import numpy as np

from .._engine.core.fit import Fit
from .._engine.core.problem import Problem
from .._engine.core.system import System, floored_ratios, scaling_and_ridge
from .._typing import Array


def _noise_by_column(
    fit: Fit, blocks: tuple[slice, ...], noise: Array | float
) -> Array:
    """Return the curves' error variances by working column; zero if unpenalized."""
    by_column = np.zeros(len(fit.coef))
    by_curve = np.broadcast_to(noise, len(blocks))
    for block, variance in zip(blocks, by_curve, strict=True):
        by_column[block] = variance
    return by_column


def _penalty_root(fit: Fit, blocks: tuple[slice, ...]) -> Array:
    """Return the square root of each working column's penalty.

    It is zero for an unpenalized column, and for one that the fit holds at zero.
    """
    scaling, ridge = scaling_and_ridge(len(fit.coef), blocks, fit.theta)
    return ridge / np.where(scaling > 0, scaling, np.inf)


def prior_scores(fit: Fit, blocks: tuple[slice, ...], noise: Array | float) -> Array:
    """Return the prior standard deviation of each coefficient times its penalty.

    That is sqrt(penalty * noise), as the coefficient's variance is noise / penalty.
    """
    return _penalty_root(fit, blocks) * np.sqrt(_noise_by_column(fit, blocks, noise))


def bias_root(fit: Fit, blocks: tuple[slice, ...], noise: Array | float) -> Array:
    """Return a root of A N S A, the smoothing bias's mean square under the prior.

    It is the Bayesian covariance less the frequentist one.
    """
    prior_sd = prior_scores(fit, blocks, noise)
    return fit.root @ (fit.root.T * prior_sd)[:, prior_sd > 0]


def inflated_bias_root(fit: Fit, problem: Problem, noise: Array | float) -> Array:
    """Return a root of the smoothing bias's mean square, with the error in lam.

    Weak data often put a curve's variance at zero, and the bias would then vanish too.
    So each estimated variance counts at its root mean square: it is multiplied by
    sqrt(1 + 2 / t), where t is the trace of the square of the curve's block of the
    influence matrix.
    """
    blocks = problem.blocks
    gram = problem.data.within[:-1, :-1]
    theta = fit.theta.copy()
    theta[fit.estimated] = floored_ratios(gram, blocks, theta)[fit.estimated]
    system = System(gram, blocks, theta)

    noise_sd = np.sqrt(_noise_by_column(fit, blocks, noise))
    for j in fit.estimated:
        influence = system.influence[blocks[j], blocks[j]]
        trace = max(np.sum(influence * influence.T), 1e-16)
        noise_sd[blocks[j]] *= (1 + 2 / trace) ** 0.25

    root = system.scaling[:, None] * system.inverse * noise_sd
    return root[:, (system.ridge > 0) & (system.scaling > 0)]


def estimated_bias(fit: Fit, blocks: tuple[slice, ...]) -> Array:
    """Return -A S b, the coefficients' smoothing bias if the fit b were the truth."""
    return -fit.root @ (fit.coef * _penalty_root(fit, blocks) ** 2 @ fit.root)

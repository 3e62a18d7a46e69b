"""Covariances built from the scores of independent units."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from . import linalg
from .crossproducts import CrossProducts, accumulate, group_sums
from .fit import Fit
from .rows import Rows
from .system import System, resolvable, scaling_and_ridge

FEW_UNITS = 200  # up to here, each unit's own score is kept


@dataclass(frozen=True)
class Units:
    """How the rows depend on one another; by default they do not.

    Rows in one of ``clusters`` form one unit. Rows in one of ``strata`` were drawn
    in a fixed number, so only their spread about the stratum's mean counts.
    """

    clusters: Array | None = None
    strata: Array | None = None

    def count(self, rows: int) -> int:
        return rows if self.clusters is None else int(self.clusters.max()) + 1


def scores(rows: Rows, residuals: Array, units: Units, matrix: Array) -> Array:
    """Return the scores of the columns ``matrix``, a row for each unit.

    A row's score is its columns times its entry in ``residuals``. Beyond
    `FEW_UNITS`, the result is a smaller matrix with the same cross-products.
    """
    count, strata = units.count(rows.count), units.strata
    if strata is not None:
        sizes = np.bincount(strata)
        residuals = residuals * np.sqrt(sizes / np.maximum(sizes - 1, 1))[strata]
        means = (
            group_sums(rows, strata, len(sizes), residuals) @ matrix / sizes[:, None]
        )
    if units.clusters is not None or count <= FEW_UNITS:
        codes = np.arange(count) if units.clusters is None else units.clusters
        found = group_sums(rows, codes, count, residuals)
        if count <= FEW_UNITS:
            return found @ matrix - (0.0 if strata is None else means[strata])
        meat = matrix.T @ (found.T @ found) @ matrix
    else:
        gram = accumulate(rows, residuals, residuals**2)[0][:-1, :-1]
        meat = matrix.T @ gram @ matrix
        if strata is not None:
            meat -= (means.T * sizes) @ means
    return linalg.graded_root(meat)[0]


def leverage(rows: Rows, to_local: Array, root: Array, weights: Array | None) -> Array:
    """Return the diagonal of the hat matrix."""
    found = rows.squared_norms(to_local @ root)
    return found if weights is None else found * weights


def noise_by_column(fit: Fit, blocks: tuple[slice, ...], noise: Array | float) -> Array:
    """Spread an error variance, or one for each curve, over the penalized columns."""
    out = np.zeros(len(fit.coef))
    for block, variance in zip(
        blocks, np.broadcast_to(noise, len(blocks)), strict=True
    ):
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


def unsure_bias_root(
    fit: Fit, data: CrossProducts, blocks: tuple[slice, ...], noise: Array | float
) -> Array:
    """Return `bias_root` with each estimated variance at its root mean square.

    Weak data often put that variance at zero, and the bias would then vanish too.
    """
    theta, gram = fit.theta.copy(), data.within[:-1, :-1]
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


def covariance_root(fit: Fit, meat_root: Array, bias: Array | None = None) -> Array:
    """Return a root of the sandwich, plus any smoothing bias."""
    root = fit.root @ (meat_root @ fit.root).T
    root = root if bias is None else np.hstack([root, bias])
    return np.linalg.qr(root.T)[1].T if root.shape[1] > len(root) else root

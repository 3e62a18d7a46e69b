"""The eight criteria of Suliadi et al., each a function of one fit."""

import numpy as np

from ...._typing import Array
from ...core.rows import stack
from ..glm.family import mean_range
from ..reweighting import Reweighted
from .equations import Equations


def _share_left(state: Reweighted) -> float:
    return max(1 - state.edf / len(state.working.mu), 1e-12)


def gcv_gs(equations: Equations, state: Reweighted) -> float:
    """Green and Silverman's GCV, on the working residuals."""
    residuals = state.working.pearson / state.working.slope
    return float(np.mean(residuals**2)) / _share_left(state) ** 2


def gcv_r(equations: Equations, state: Reweighted) -> float:
    """The GCV of Ruppert, Wand and Carroll, on the deviance."""
    return equations.deviance(state) / len(state.working.mu) / _share_left(state) ** 2


def aic_r(equations: Equations, state: Reweighted) -> float:
    """Their AIC."""
    penalty = 2 * state.edf * equations.scale(state)
    return (equations.deviance(state) + penalty) / len(equations.y)


def _cross_validation(
    equations: Equations, state: Reweighted
) -> tuple[Array, Array, Array]:
    """Return each row's inverse Hessian, its information, and y (y - mu), weighted."""
    y = equations.y
    root = equations.coordinates.to_local @ state.fit.root
    inverse = equations.rows.squared_norms(root)
    # A normal response has no natural zero, and the score must not depend on one.
    origin = y.mean() if mean_range(equations.family)[0] < 0 else 0.0
    products = equations.weights**2 * (y - origin) * (y - state.working.mu)
    return inverse, state.working.slope**2, products


def acv(equations: Equations, state: Reweighted) -> float:
    """Xiang and Wahba's approximate cross-validation, up to a constant."""
    inverse, information, products = _cross_validation(equations, state)
    left = 1 - inverse * information
    if left.min() <= 0:
        return np.inf
    optimism = np.sum(inverse * products / left)
    return float(equations.deviance(state) / 2 + optimism) / len(left)


def gacv(equations: Equations, state: Reweighted) -> float:
    """Their generalized version, up to the same constant."""
    inverse, information, products = _cross_validation(equations, state)
    left = len(inverse) - inverse @ information
    if left <= 0:
        return np.inf
    optimism = inverse.mean() * products.sum() / left
    return float(equations.deviance(state) / 2 / len(inverse) + optimism)


def _corrected_aic(state: Reweighted, squares: float | Array) -> float:
    n = len(state.working.mu)
    left = n - state.edf - 2
    if left <= 0:
        return np.inf
    return float(np.log(squares / n + 1e-300) + (n + state.edf) / left)


def aic_ct(equations: Equations, state: Reweighted) -> float:
    """Chiou and Tsai's corrected AIC, on the Pearson residuals."""
    return _corrected_aic(state, state.working.pearson @ state.working.pearson)


def aic_ct_star(equations: Equations, state: Reweighted) -> float:
    """The same, with the working correlation in the sum of squares."""
    r = state.working.pearson
    solved = equations.correlation.solve_vector(state.params, r)
    return _corrected_aic(state, r @ solved)


def left_out_residuals(equations: Equations, state: Reweighted) -> Array:
    """Return the Pearson residuals of each subject from a fit without it.

    That fit is one scoring step from the full one, so the residuals are
    (I - H)^-1 r, with H the subject's own block of the hat matrix.
    """
    working = state.working
    root = equations.coordinates.to_local @ state.fit.root
    out = np.empty(len(equations.y))
    for batch in equations.correlation.panel.batches(len(root)):
        rows = stack(equations.rows.evaluate(batch.rows)).T @ root
        b = batch.shaped(rows * working.slope[batch.rows, None])
        c = equations.correlation.solve(state.params, batch, b).transpose(0, 2, 1)
        r = batch.shaped(working.pearson[batch.rows, None])
        # A subject that alone determines a coefficient has a leverage of 1.
        if batch.size <= root.shape[1]:
            found = np.linalg.solve((1 + 1e-10) * np.eye(batch.size) - b @ c, r)
        else:
            inner = (1 + 1e-10) * np.eye(root.shape[1]) - c @ b
            found = r + b @ np.linalg.solve(inner, c @ r)
        out[batch.rows] = found.ravel()
    return out


def scvd(equations: Equations, state: Reweighted) -> float:
    """Wu and Zhang's deviance, cross-validated by leaving out whole subjects."""
    working = state.working
    moved = left_out_residuals(equations, state) - working.pearson
    eta = working.eta - moved / working.slope
    with np.errstate(all="ignore"):
        mu = equations.family.link.inverse(eta)
    panel = equations.correlation.panel
    found = np.mean(panel.totals(equations.deviances(mu)) / panel.sizes)
    return float(found) if equations.allows(mu) and np.isfinite(found) else np.inf


_ALL = gcv_gs, gcv_r, aic_r, acv, gacv, aic_ct, aic_ct_star, scvd
SELECTORS = {function.__name__: function for function in _ALL}
CANONICAL_ONLY = ("acv", "gacv")

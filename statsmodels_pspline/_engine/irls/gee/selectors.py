"""The eight criteria of Suliadi et al. for a GEE's smoothing, each of one fit.

n is the number of rows, and D the deviance.
"""

from collections.abc import Callable

import numpy as np

from ...._typing import Array
from ...core.rows import stack
from ..glm.family import mean_range
from ..reweighting import Reweighted
from .equations import Equations


def _residual_df_share(state: Reweighted) -> float:
    """Return 1 - edf / n for a fit of n rows, kept above zero."""
    return max(1 - state.edf / len(state.working.mu), 1e-12)


def gcv_gs(equations: Equations, state: Reweighted) -> float:
    """Return Green and Silverman's GCV, mean(r^2) / (1 - edf / n)^2.

    Here r holds the working residuals.
    """
    residuals = state.working.pearson / state.working.slope
    return float(np.mean(residuals**2)) / _residual_df_share(state) ** 2


def gcv_r(equations: Equations, state: Reweighted) -> float:
    """Return the GCV of Ruppert, Wand and Carroll, (D / n) / (1 - edf / n)^2."""
    mean_deviance = equations.deviance(state) / len(state.working.mu)
    return mean_deviance / _residual_df_share(state) ** 2


def aic_r(equations: Equations, state: Reweighted) -> float:
    """Return the AIC of Ruppert, Wand and Carroll, (D + 2 edf scale) / n."""
    penalty = 2 * state.edf * equations.scale(state)
    return (equations.deviance(state) + penalty) / len(equations.y)


def _cross_validation_terms(
    equations: Equations, state: Reweighted
) -> tuple[Array, Array, Array]:
    """Return the terms h, w and c of each row in Xiang and Wahba's cross-validation.

    h is x'Ax for the inverse A of the penalized equations, w is the working weight, and
    c is y (y - mu) times the squared prior weight.
    """
    y = equations.y
    root = equations.coordinates.to_local @ state.fit.root
    h = equations.rows.squared_norms(root)

    # A normal response has no natural zero, and the score must not depend on one.
    lowest_mean, _ = mean_range(equations.family)
    origin = y.mean() if lowest_mean < 0 else 0.0
    c = equations.weights**2 * (y - origin) * (y - state.working.mu)
    return h, state.working.slope**2, c


def acv(equations: Equations, state: Reweighted) -> float:
    """Return Xiang and Wahba's approximate cross-validation, up to a constant.

    It is (D / 2 + sum(h c / (1 - h w))) / n, with `_cross_validation_terms`.
    """
    h, w, c = _cross_validation_terms(equations, state)
    denominators = 1 - h * w
    if denominators.min() <= 0:
        return np.inf
    optimism = np.sum(h * c / denominators)
    return float(equations.deviance(state) / 2 + optimism) / len(h)


def gacv(equations: Equations, state: Reweighted) -> float:
    """Return Xiang and Wahba's generalized ACV, up to the same constant as `acv`.

    It is D / (2 n) + mean(h) sum(c) / (n - h'w), with `_cross_validation_terms`.
    """
    h, w, c = _cross_validation_terms(equations, state)
    df_resid = len(h) - h @ w
    if df_resid <= 0:
        return np.inf
    optimism = h.mean() * c.sum() / df_resid
    return float(equations.deviance(state) / 2 / len(h) + optimism)


def _corrected_aic(state: Reweighted, squares: float | Array) -> float:
    """Return the corrected AIC, log(squares / n) + (n + edf) / (n - edf - 2)."""
    n = len(state.working.mu)
    denominator = n - state.edf - 2
    if denominator <= 0:
        return np.inf
    return float(np.log(squares / n + 1e-300) + (n + state.edf) / denominator)


def aic_ct(equations: Equations, state: Reweighted) -> float:
    """Return Chiou and Tsai's corrected AIC, on the Pearson residuals."""
    return _corrected_aic(state, state.working.pearson @ state.working.pearson)


def aic_ct_star(equations: Equations, state: Reweighted) -> float:
    """Return Chiou and Tsai's corrected AIC, on r' R^-1 r.

    Here r holds the Pearson residuals, and R is the working correlation.
    """
    residuals = state.working.pearson
    decorrelated = equations.correlation.solve_vector(state.params, residuals)
    return _corrected_aic(state, residuals @ decorrelated)


def left_out_residuals(equations: Equations, state: Reweighted) -> Array:
    """Return the Pearson residuals of each subject from a fit without it.

    That fit is one scoring step from the full one, so the residuals are
    (I - H)^-1 r, with H the subject's own block of the hat matrix. H = B C, where B is
    the subject's weighted rows times a root of the inverse equations, and C = B' R^-1
    for the working correlation R.
    """
    working = state.working
    root = equations.coordinates.to_local @ state.fit.root
    p = root.shape[1]
    # A subject that alone determines a coefficient has a leverage of 1.
    just_over_one = 1 + 1e-10

    residuals = np.empty(len(equations.y))
    for batch in equations.correlation.panel.batches(len(root)):
        rows = stack(equations.rows.evaluate(batch.rows)).T @ root
        b = batch.shaped(rows * working.slope[batch.rows, None])
        c = equations.correlation.solve(state.params, batch, b).transpose(0, 2, 1)
        r = batch.shaped(working.pearson[batch.rows, None])
        if batch.size <= p:
            left_out = np.linalg.solve(just_over_one * np.eye(batch.size) - b @ c, r)
        else:  # Woodbury's identity gives a smaller system
            inner = just_over_one * np.eye(p) - c @ b
            left_out = r + b @ np.linalg.solve(inner, c @ r)
        residuals[batch.rows] = left_out.ravel()
    return residuals


def scvd(equations: Equations, state: Reweighted) -> float:
    """Return Wu and Zhang's deviance, cross-validated by leaving out whole subjects.

    It is the mean over the subjects of their rows' mean deviance.
    """
    working = state.working
    change = left_out_residuals(equations, state) - working.pearson
    eta = working.eta - change / working.slope
    with np.errstate(all="ignore"):
        mu = equations.family.link.inverse(eta)

    panel = equations.correlation.panel
    deviance = np.mean(panel.totals(equations.deviances(mu)) / panel.sizes)
    if equations.allows(mu) and np.isfinite(deviance):
        return float(deviance)
    return np.inf


SELECTORS: dict[str, Callable[[Equations, Reweighted], float]] = {
    "gcv_gs": gcv_gs,
    "gcv_r": gcv_r,
    "aic_r": aic_r,
    "acv": acv,
    "gacv": gacv,
    "aic_ct": aic_ct,
    "aic_ct_star": aic_ct_star,
    "scvd": scvd,
}

# The selectors that hold only under a family's canonical link.
CANONICAL_ONLY = ("acv", "gacv")

"""The eight criteria of Suliadi et al., each a function of one fitted state."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._typing import Array
from .covariance import left_out_residuals
from .scoring import State, mean_range


def _share_left(state: State) -> float:
    return max(1 - state.edf / len(state.equations.y), 1e-12)


def gcv_gs(state: State) -> float:
    """Green and Silverman's GCV, on the working residuals."""
    residuals = state.working.pearson / state.working.slope
    return float(np.mean(residuals**2)) / _share_left(state) ** 2


def gcv_r(state: State) -> float:
    """The GCV of Ruppert, Wand and Carroll, on the deviance."""
    return state.deviance / len(state.equations.y) / _share_left(state) ** 2


def aic_r(state: State) -> float:
    """Their AIC."""
    return (state.deviance + 2 * state.edf * state.scale) / len(state.equations.y)


def _cross_validation(state: State) -> tuple[Array, Array, Array]:
    """Return each row's inverse Hessian, its information, and y (y - mu), weighted."""
    equations, y = state.equations, state.equations.y
    inverse = equations.rows.squared_norms(
        equations.coordinates.to_local @ state.fit.root
    )
    # A normal response has no natural zero, and the score must not depend on one.
    origin = y.mean() if mean_range(equations.family)[0] < 0 else 0.0
    products = equations.weights**2 * (y - origin) * (y - state.working.mu)
    return inverse, state.working.slope**2, products


def acv(state: State) -> float:
    """Xiang and Wahba's approximate cross-validation, up to a constant."""
    inverse, information, products = _cross_validation(state)
    left = 1 - inverse * information
    if left.min() <= 0:
        return np.inf
    return float(state.deviance / 2 + np.sum(inverse * products / left)) / len(left)


def gacv(state: State) -> float:
    """Their generalized version, up to the same constant."""
    inverse, information, products = _cross_validation(state)
    left = len(inverse) - inverse @ information
    if left <= 0:
        return np.inf
    return float(
        state.deviance / 2 / len(inverse) + inverse.mean() * products.sum() / left
    )


def _corrected_aic(state: State, squares: float | Array) -> float:
    n = len(state.equations.y)
    left = n - state.edf - 2
    if left <= 0:
        return np.inf
    return float(np.log(squares / n + 1e-300) + (n + state.edf) / left)


def aic_ct(state: State) -> float:
    """Chiou and Tsai's corrected AIC, on the Pearson residuals."""
    return _corrected_aic(state, state.working.pearson @ state.working.pearson)


def aic_ct_star(state: State) -> float:
    """The same, with the working correlation in the sum of squares."""
    r = state.working.pearson
    return _corrected_aic(
        state, r @ state.equations.correlation.solve_vector(state.params, r)
    )


def scvd(state: State) -> float:
    """Wu and Zhang's deviance, cross-validated by leaving out whole subjects."""
    equations, working = state.equations, state.working
    eta = working.eta - (left_out_residuals(state) - working.pearson) / working.slope
    with np.errstate(all="ignore"):
        mu = equations.family.link.inverse(eta)
    panel = equations.correlation.panel
    found = np.mean(panel.totals(equations.deviances(mu)) / panel.sizes)
    return float(found) if equations.allows(mu) and np.isfinite(found) else np.inf


SELECTORS: dict[str, Callable[[State], float]] = {
    function.__name__: function
    for function in (gcv_gs, gcv_r, aic_r, acv, gacv, aic_ct, aic_ct_star, scvd)
}
CANONICAL_ONLY = ("acv", "gacv")

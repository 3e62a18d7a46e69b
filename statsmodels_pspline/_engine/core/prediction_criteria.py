"""GCV, Cp and AICc, for models without area effects.

Each is n (log RSS + charge), where the charge is a function of the effective df. That
puts it on the scale of a deviance and leaves its minimum where it was.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ..random.structure import Eliminated
from .system import Solution

# From the edf and n to the charge, with its first and second derivatives in the edf.
Charge = Callable[[float, int], tuple[float, float, float]]

# With more columns than this share of the rows, a fit can near interpolation, where Cp
# falls to zero. Half of the residual df are then kept in reserve.
_CP_CROWDED_SHARE = 0.8


def _gcv_charge(edf: float, n: int) -> tuple[float, float, float]:
    """Return GCV's charge, -2 log(1 - edf / n), and two derivatives in the edf."""
    df_resid = n - edf
    return -2 * np.log(df_resid / n), 2 / df_resid, 2 / df_resid**2


def _cp_charge(edf: float, n: int) -> tuple[float, float, float]:
    """Return Cp's charge, log((n + edf) / (n - edf)), and two derivatives in the edf.

    With scale = RSS / (n - edf), Cp is RSS * (n + edf) / (n - edf).
    """
    numerator = n + edf
    df_resid = n - edf
    charge = np.log(numerator / df_resid)
    slope = 1 / numerator + 1 / df_resid
    curvature = 1 / df_resid**2 - 1 / numerator**2
    return charge, slope, curvature


def _aicc_charge(edf: float, n: int) -> tuple[float, float, float]:
    """Return AICc's charge, (n + edf) / (n - edf - 2), and two derivatives in edf."""
    denominator = n - edf - 2
    charge = (n + edf) / denominator
    slope = (2 * n - 2) / denominator**2
    curvature = (4 * n - 4) / denominator**3
    return charge, slope, curvature


@dataclass(frozen=True)
class PredictionCriterion:
    """The criterion n (log RSS + charge(edf)) for choosing the smoothing.

    Attributes
    ----------
    reserve : float
        The criterion is infinite unless more residual df than this are left.
    absorbed : int
        The absorbed fixed effects, which the cross-products' ``nobs`` has lost.
    """

    charge: Charge
    reserve: float
    absorbed: int = 0

    def _rss_and_edf(self, solution: Solution) -> tuple[float, float]:
        """Return a fit's unpenalized residual sum of squares, and its effective df."""
        rss = solution.prss - solution.scaled**2 @ solution.ridge
        edf = len(solution.ridge) - (solution.root**2).sum(axis=0) @ solution.ridge
        return max(rss, solution.floor), edf + self.absorbed

    def value(self, solution: Solution, state: Eliminated, theta: Array) -> float:
        """Return n (log RSS + charge), or infinity if too few residual df are left."""
        rss, edf = self._rss_and_edf(solution)
        n = state.nobs + self.absorbed
        if n - edf <= self.reserve:
            return np.inf
        charge, _, _ = self.charge(edf, n)
        return n * (np.log(rss) + charge)

    def derivatives(
        self, solution: Solution, state: Eliminated, theta: Array, free: Array
    ) -> tuple[Array, Array]:
        """Return the gradient and the Hessian of n (log RSS + charge).

        The residuals are Py and n - edf is tr P, where dP = -P V_j P. In terms of the
        penalized equations M, their ridge J, the influence matrix K and the scaled
        coefficients u, let T = M^-1 J K and c = M^-1 J u. For relative changes in the
        ratios of curves j and k,

            RSS_j = -2 u_j'c_j,
            RSS_jk = 2 (u_j' T_jk u_k + u_j' K_jk c_k + u_k' K_kj c_j),
            edf_j = tr T_jj,
            edf_jk = -2 tr K_jk T_jk'.
        """
        rss, edf = self._rss_and_edf(solution)
        n = state.nobs + self.absorbed
        indicators = solution.block_indicators(free)
        influence = solution.influence
        t = (solution.inverse * solution.ridge) @ influence
        u = indicators * solution.scaled
        c = indicators * (solution.inverse @ (solution.scaled * solution.ridge))

        # The derivatives of the RSS are relative to it, as those of its log need.
        cross = u @ influence @ c.T
        rss_j = -2 * (u * c).sum(axis=1) / rss
        rss_jk = 2 * (u @ t @ u.T + cross + cross.T) / rss
        edf_j = indicators @ t.diagonal()
        edf_jk = -2 * indicators @ (influence * t) @ indicators.T

        _, slope, curvature = self.charge(edf, n)
        gradient = rss_j + slope * edf_j
        hessian = rss_jk - np.outer(rss_j, rss_j) + slope * edf_jk
        hessian += curvature * np.outer(edf_j, edf_j)
        return n * gradient, n * hessian


def prediction_criterion(
    name: str, n: int, columns: int, fixed: int
) -> PredictionCriterion:
    """Return "gcv", "cp" or "aicc" for a model of ``n`` rows.

    The model has ``columns`` columns, of which ``fixed`` have no penalty.
    """
    if name == "aicc":
        if n - fixed <= 2:
            raise ValueError(
                f"method='aicc' needs more than {fixed + 2} rows; there are {n}."
            )
        return PredictionCriterion(charge=_aicc_charge, reserve=2)
    if name == "cp":
        reserve = (n - fixed) / 2 if columns > _CP_CROWDED_SHARE * n else 0
        return PredictionCriterion(charge=_cp_charge, reserve=reserve)
    return PredictionCriterion(charge=_gcv_charge, reserve=1e-3)

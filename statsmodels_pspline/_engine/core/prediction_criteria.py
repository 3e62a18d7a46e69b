"""GCV, Cp and AICc, for models without area effects.

Each is n * log(RSS) plus a function of the effective df, which puts it on the
scale of a deviance and leaves its minimum where it was.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ..random.structure import Eliminated
from .system import Solution

Charge = Callable[[float, int], tuple[float, float, float]]


def _gcv(edf: float, n: int) -> tuple[float, float, float]:
    left = n - edf
    return -2 * np.log(left / n), 2 / left, 2 / left**2


def _cp(edf: float, n: int) -> tuple[float, float, float]:
    """With scale = RSS / (n - edf), Cp is RSS * (n + edf) / (n - edf)."""
    more, left = n + edf, n - edf
    return np.log(more / left), 1 / more + 1 / left, 1 / left**2 - 1 / more**2


def _aicc(edf: float, n: int) -> tuple[float, float, float]:
    left = n - edf - 2
    return (n + edf) / left, (2 * n - 2) / left**2, (4 * n - 4) / left**3


@dataclass(frozen=True)
class PredictionCriterion:
    """``charge`` gives the price of the edf with two derivatives.

    It is defined while ``reserve`` residual degrees of freedom are left.
    """

    charge: Charge
    reserve: float
    absorbed: int = 0  # fixed effects, which the cross-products' nobs has lost

    def _parts(self, solution: Solution) -> tuple[float, float]:
        rss = solution.prss - solution.scaled**2 @ solution.ridge
        edf = len(solution.ridge) - (solution.root**2).sum(axis=0) @ solution.ridge
        return max(rss, solution.floor), edf + self.absorbed

    def value(self, solution: Solution, state: Eliminated, theta: Array) -> float:
        (rss, edf), n = self._parts(solution), state.nobs + self.absorbed
        if n - edf <= self.reserve:
            return np.inf
        return n * (np.log(rss) + self.charge(edf, n)[0])

    def derivatives(
        self, solution: Solution, state: Eliminated, theta: Array, free: Array
    ) -> tuple[Array, Array]:
        # The residuals are Py and n - edf is tr P, where dP = -P V_j P.
        (rss, edf), n = self._parts(solution), state.nobs + self.absorbed
        member, kept, ridge = solution.member(free), solution.kept, solution.ridge
        twice = (solution.inverse * ridge) @ kept
        b = member * solution.scaled
        c = member * (solution.inverse @ (solution.scaled * ridge))
        mixed = b @ kept @ c.T
        rss_1 = -2 * (b * c).sum(axis=1) / rss
        rss_2 = 2 * (b @ twice @ b.T + mixed + mixed.T) / rss
        edf_1 = member @ twice.diagonal()
        edf_2 = -2 * member @ (kept * twice) @ member.T
        _, slope, bend = self.charge(edf, n)
        hessian = rss_2 - np.outer(rss_1, rss_1) + slope * edf_2
        hessian += bend * np.outer(edf_1, edf_1)
        return n * (rss_1 + slope * edf_1), n * hessian


def prediction_criterion(
    name: str, n: int, columns: int, fixed: int
) -> PredictionCriterion:
    """Return "gcv", "cp" or "aicc" for a model of that many rows and columns."""
    if name == "aicc":
        if n - fixed <= 2:
            raise ValueError(
                f"method='aicc' needs more than {fixed + 2} rows; there are {n}."
            )
        return PredictionCriterion(_aicc, 2)
    if name == "cp":
        # Cp falls to zero as a fit nears interpolation, so keep well short of it.
        return PredictionCriterion(_cp, (n - fixed) / 2 if columns > 0.8 * n else 0)
    return PredictionCriterion(_gcv, 1e-3)

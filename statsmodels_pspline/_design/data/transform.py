"""Transformations of the response, and moments of a normal transformed back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._typing import Array

# The range of an estimated power. Below zero the back-transformed mean is infinite.
POWERS = (0.0, 2.0)
# The range of an estimated shift: the least y plus the shift, over the median's
# distance from that y.
_GAP_BOUNDS = (1e-3, 1e3)
# If over one row in so many has the least y, only a local optimum of the shift will do.
_ROWS_PER_TIE = 200
# That optimum is then bracketed on so many points, evenly spaced in the log gap.
_GAP_GRID_POINTS = 29
# The log gap is found to so many times the tolerance of a power.
_GAP_TOLERANCE_FACTOR = 20
# A power within so many tolerances of an end of its range may be moved to that end.
_END_TOLERANCES = 4

# A back-transformed normal's moments take a Gauss-Legendre rule of so many nodes,
_QUADRATURE_NODES = 48
# between these numbers of standard deviations.
_QUADRATURE_RANGE = (-8.0, 12.0)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(_QUADRATURE_NODES)

# From a transformed response to the deviance, or the like, of the model fitted to it.
Criterion = Callable[[Array], float]


@dataclass(frozen=True)
class Transform:
    """The Box-Cox transform of ``(y + shift) / unit``; a power of 0 is the log.

    The data choose the power if it is ``estimated``, and the shift if
    ``estimated_shift`` is set.
    """

    shift: float
    power: float = 0.0
    unit: float = 1.0
    estimated: bool = False
    estimated_shift: bool = False

    @property
    def has_estimated_parameter(self) -> bool:
        """Whether the data choose the power or the shift."""
        return self.estimated or self.estimated_shift

    def reestimated(
        self, y: Array, criterion: Criterion, tolerance: float
    ) -> Transform:
        """Estimate the shift or the power anew, to minimize a criterion."""
        if self.estimated_shift:
            return best_shift(y, criterion, _GAP_TOLERANCE_FACTOR * tolerance)
        return best_power(y, self.shift, criterion, tolerance)

    def forward(self, y: Array | float) -> Array:
        """Return the transformed response."""
        return special.boxcox((y + self.shift) / self.unit, self.power)

    def inverse(self, t: Array) -> Array:
        """Transform back; what lies below the transform's range gives ``-shift``."""
        return self._shifted_inverse(t) - self.shift

    def _shifted_inverse(self, t: Array) -> Array:
        """Return y + shift from its Box-Cox transform t; 0 if t is below the range."""
        if self.power == 0:
            return self.unit * np.exp(t)
        with np.errstate(divide="ignore"):
            logs = np.log1p(np.maximum(self.power * t, -1.0))
        return self.unit * np.exp(logs / self.power)

    def mean_log_jacobian(self, y: Array) -> float:
        """Return the mean over ``y`` of the log of the transform's Jacobian."""
        logs = np.log((y + self.shift) / self.unit).mean()
        return float((self.power - 1) * logs - np.log(self.unit))

    def partial_moments(
        self, mean: Array, sd: Array, limit: Array | float = np.inf, count: int = 2
    ) -> list[Array]:
        """Return E[(y + shift)**k; u <= limit] for k = 1, ..., ``count``.

        The transformed response is mean + sd u, with u standard normal. The log has a
        closed form, and other powers take Gauss-Legendre quadrature.
        """
        if self.power == 0:
            return [
                self.unit**k
                * np.exp(k * (mean + k * sd**2 / 2))
                * special.ndtr(limit - k * sd)
                for k in range(1, count + 1)
            ]

        lowest, highest = _QUADRATURE_RANGE
        start = np.maximum((-1 / self.power - mean) / sd, lowest)  # y + shift = 0 there
        half_width = np.maximum(np.minimum(limit, highest) - start, 0) / 2
        sums = np.zeros((count, *start.shape))
        for node, weight in zip(_NODES, _WEIGHTS / np.sqrt(2 * np.pi), strict=True):
            u = start + half_width * (node + 1)
            shifted = self._shifted_inverse(mean + sd * u)
            term = weight * np.exp(-(u**2) / 2)
            for k in range(count):
                term = term * shifted
                sums[k] += term
        return list(sums * half_width)


def best_power(
    y: Array, shift: float, criterion: Criterion, tolerance: float
) -> Transform:
    """Return the Box-Cox transform whose response minimizes ``criterion``.

    In units of the geometric mean every power has the same Jacobian, so even
    restricted likelihoods can be compared (Gurka et al. 2006).
    """
    from scipy.optimize import minimize_scalar

    unit = float(np.exp(np.log(y + shift).mean()))

    def objective(power: float) -> float:
        return criterion(Transform(shift=shift, power=power, unit=unit).forward(y))

    optimum = minimize_scalar(objective, bounds=POWERS, options={"xatol": tolerance})
    power = float(optimum.x)

    # The search never tries the ends themselves, of which one is the log.
    end = min(POWERS, key=lambda bound: abs(bound - optimum.x))
    if abs(end - power) < _END_TOLERANCES * tolerance and objective(end) <= optimum.fun:
        power = end
    return Transform(shift=shift, power=power, unit=unit, estimated=True)


def shift_at(y: Array, gap: float) -> Transform:
    """Return the log transform whose shift takes the least y to ``gap`` distances.

    The distance is that from the least y to the median of the greater ones.
    """
    distance = np.median(y[y > y.min()]) - y.min() if np.ptp(y) else 1.0
    return Transform(shift=float(gap * distance - y.min()), estimated_shift=True)


def best_shift(y: Array, criterion: Criterion, tolerance: float) -> Transform:
    """Return the transform log(y + shift) whose response minimizes ``criterion``.

    The logs are scaled by the geometric mean, so that every shift has one Jacobian.
    The likelihood also rises without bound as the least value nears zero. That is far
    below the range searched, unless many rows have that value: then only a local
    maximum will do.
    """
    from scipy.optimize import minimize_scalar

    def objective(log_gap: float) -> float:
        logs = shift_at(y, np.exp(log_gap)).forward(y)
        return criterion((logs - logs.mean()) * (np.exp(logs.mean()) / y.std()))

    bounds = np.log(_GAP_BOUNDS)
    ties = int((y == y.min()).sum())
    if ties > max(1, len(y) / _ROWS_PER_TIE):
        grid = np.linspace(bounds[0], bounds[1], _GAP_GRID_POINTS)
        falling = np.flatnonzero(np.diff([objective(point) for point in grid]) < 0)
        if not len(falling):
            raise ValueError(
                f"shift='reml' has no estimate: {ties} rows have the least value, "
                f"{y.min():g}, and no log makes such a response normal. Give a large "
                "shift, such as its median, and compare with the direct estimates; or "
                "model the share at that value by itself, with family=."
            )
        bounds[0] = grid[falling[0]]

    optimum = minimize_scalar(objective, bounds=bounds, options={"xatol": tolerance})
    return shift_at(y, float(np.exp(optimum.x)))

"""The search for the variance ratios that minimize a criterion.

Each ratio is ``unit * (exp(z) - 1)`` with z >= 0: logarithmic where the ratio is
large, and linear near zero, so that Newton's method lands on the boundary
instead of creeping toward it.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Protocol

import numpy as np

from ..._typing import Array
from ..control import DEFAULT_CONTROL, Control
from ..numerics.newton import Optimum, minimize
from ..random.structure import Eliminated
from .crossproducts import CrossProducts
from .system import Solution

_NEAR_ZERO = 1e-9  # a curve's z = 0, where its derivatives can still be resolved
_GRID_STEP = 1.5
_RIVAL = 4.0  # a dip on the grid this near the best value is worth a descent


class Criterion(Protocol):
    """A function of the solved equations, on the scale of a deviance."""

    def value(self, solution: Solution, state: Eliminated, theta: Array) -> float: ...

    def derivatives(
        self, solution: Solution, state: Eliminated, theta: Array, free: Array
    ) -> tuple[Array, Array]: ...


class CriterionSurface:
    """A criterion as a function of the ratios that are NaN in ``given``, and of psi."""

    def __init__(
        self,
        data: CrossProducts,
        blocks: tuple[slice, ...],
        given: Array,
        criterion: Criterion,
        psi: Array | None = None,
    ) -> None:
        self.data, self.blocks, self.given = data, blocks, given
        self.criterion = criterion
        self.random = random = data.random.parameters()
        self._state = data.eliminate(random.psi(random.start) if psi is None else psi)
        self._at: tuple[bytes, Solution, Array] | None = None
        sizes = [self._state.gram.diagonal()[block] for block in blocks]
        seen = np.array([size.sum() > 0 for size in sizes], bool)
        self.free = np.flatnonzero(np.isnan(given) & seen)
        total = np.array([sizes[j].sum() for j in self.free])
        least = np.array([sizes[j][sizes[j] > 0].min() for j in self.free])
        spread = np.minimum(np.log(total / least), 90.0)
        self._unit, self._fixed = 1 / total, np.where(np.isnan(given), 0.0, given)
        self.lower = np.concatenate([np.zeros(len(total)), random.lower])
        self.upper = np.concatenate([spread + 20.0, random.upper])
        # Where the roughest column is hardly penalized any more.
        self.reach = np.concatenate([spread + 3.0, random.reach])

    def moved(
        self, data: CrossProducts, criterion: Criterion, x: Array
    ) -> CriterionSurface:
        """Return the surface of other data in the same parameters, ready at ``x``."""
        twin, state = object.__new__(CriterionSurface), data.eliminate(self.psi(x))
        vars(twin).update(
            vars(self), data=data, criterion=criterion, _state=state, _at=None
        )
        return twin

    def for_response(self, data: CrossProducts, x: Array) -> CriterionSurface:
        """Return `moved` for another response, with the equations factored at ``x``."""
        solution, _, theta = self.solve(x)
        twin = self.moved(data, self.criterion, x)
        old, new = (own._state.gram.diagonal()[:-1] for own in (self, twin))
        if (np.abs(new - old) <= 1e-9 * old).all():  # the columns are the same
            twin._at = x.tobytes(), solution.for_response(twin._state.gram), theta
        return twin

    def theta(self, x: Array, zero: float = 0.0) -> Array:
        theta = self._fixed.copy()
        theta[self.free] = self._unit * (np.expm1(x[: len(self.free)]) + zero)
        return theta

    def psi(self, x: Array) -> Array:
        return self.random.psi(x[len(self.free) :])

    def position(self, theta: Array, psi: Array) -> Array:
        z = np.log1p(theta[self.free] / self._unit)
        return np.minimum(np.concatenate([z, self.random.position(psi)]), self.upper)

    def solve(self, x: Array) -> tuple[Solution, Eliminated, Array]:
        if self._at is None or self._at[0] != x.tobytes():
            self._at = None
            psi, theta = self.psi(x), self.theta(x, _NEAR_ZERO)
            if psi.tobytes() != self._state.psi.tobytes():
                self._state = self.data.eliminate(psi)
            solution = Solution(self._state.gram, self.blocks, theta)
            self._at = (x.tobytes(), solution, theta)
        return self._at[1], self._state, self._at[2]

    def value(self, x: Array) -> float:
        try:
            return self.criterion.value(*self.solve(x))
        except np.linalg.LinAlgError:
            return np.inf

    def derivatives(self, x: Array) -> tuple[Array, Array]:
        gradient, hessian = self.criterion.derivatives(*self.solve(x), self.free)
        k = len(self.free)
        rate = np.exp(x[:k]) / (np.expm1(x[:k]) + _NEAR_ZERO)
        jacobian, curvature = np.zeros((2, len(x), len(x)))
        jacobian[:k, :k] = np.diag(rate)
        curvature[:k, :k] = np.diag(rate * gradient[:k])
        jacobian[k:, k:], curvature[k:, k:] = self.random.chain(x[k:], gradient[k:])
        return gradient @ jacobian, jacobian.T @ hessian @ jacobian + curvature


def _rivals(surface: CriterionSurface, best: Optimum, j: int) -> list[Array]:
    """Return the other dips of the criterion along parameter ``j``."""
    count = min(int(surface.reach[j] / _GRID_STEP) + 2, 24)
    grid = np.linspace(0, surface.reach[j], count)
    grid = np.sort(np.append(grid[np.abs(grid - best.x[j]) > 1e-3], best.x[j]))
    points = np.repeat(best.x[None], len(grid), axis=0)
    points[:, j] = grid
    here = grid == best.x[j]
    values = np.full(len(grid) + 2, np.inf)
    values[1:-1][here] = best.value
    values[1:-1][~here] = [surface.value(x) for x in points[~here]]
    middle = values[1:-1]
    dips = (middle < values[:-2] - 1e-7) & (middle <= values[2:])
    return list(points[dips & ~here & (middle < best.value + _RIVAL)])


def search(
    surface: CriterionSurface, start: Array, control: Control = DEFAULT_CONTROL
) -> Optimum:
    """Descend from ``start``, then look along each parameter for a lower basin."""
    best = minimize(surface, start, control=control)
    if best.cut_short:
        return best
    axes = np.flatnonzero(surface.reach > 0)
    unchanged, turn = 0, 0
    while unchanged < len(axes) and turn < 5 * len(axes):
        unchanged += 1
        for point in _rivals(surface, best, axes[turn % len(axes)]):
            rival = minimize(surface, point, control=control)
            if rival.value < best.value - 1e-6:
                best, unchanged = rival, 0
            if rival.cut_short:
                return replace(best, converged=False, cut_short=True)
        turn += 1
    return best

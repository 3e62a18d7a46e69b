"""The search for the variance ratios that minimize a criterion.

Each ratio is ``unit * (exp(z) - 1)`` with z >= 0: logarithmic where the ratio is
large, and linear near zero, so that Newton's method lands on the boundary
instead of creeping toward it. A point x of the search holds the z of each curve whose
ratio is estimated, and then the random structure's parameters.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Protocol

import numpy as np

from ..._typing import Array
from ..control import DEFAULT_CONTROL, RIVAL_PASSES, Control
from ..numerics.newton import Optimum, minimize
from ..random.structure import Eliminated
from .crossproducts import CrossProducts
from .system import Solution

# Stands for a curve's z = 0, where its derivatives can still be resolved.
_NEAR_ZERO = 1e-9

# A curve's range of z is the log of its columns' total sum of squares over the least
# one, up to this much. At the end of that range, the roughest column is half shrunk.
_WIDEST_RANGE = 90.0

# This far past its range, a curve's roughest column is hardly penalized any more, and
# the scan for other optima ends.
_SCAN_MARGIN = 3.0

# This far past its range lies the upper bound of a curve's z.
_BOUND_MARGIN = 20.0

# The spacing in z of the scan for other optima.
_GRID_STEP = 1.5

# The most points in that scan, for one parameter.
_MOST_GRID_POINTS = 24

# A dip in the scan that is this near the best deviance is worth a descent.
_RIVAL_DEVIANCE = 4.0


class Criterion(Protocol):
    """A function of the solved equations, on the scale of a deviance."""

    def value(self, solution: Solution, state: Eliminated, theta: Array) -> float:
        """Return the criterion at the ratios ``theta`` and ``state.psi``."""

    def derivatives(
        self, solution: Solution, state: Eliminated, theta: Array, free: Array
    ) -> tuple[Array, Array]:
        """Return the gradient and the Hessian.

        They are with respect to relative changes of the ratios numbered ``free``, and
        then to plain changes of the entries of psi.
        """


class CriterionSurface:
    """A criterion as a function of the search's point x.

    The curves' units are set from the cross-products at ``psi``, or else at the random
    structure's starting values.

    Attributes
    ----------
    free : array
        The curves whose ratios are searched: those that are NaN in ``fixed_ratios``,
        unless their penalized columns are all zero.
    lower, upper : arrays
        The bounds of x.
    reach : array
        How far to look along each parameter for another optimum.
    """

    def __init__(
        self,
        data: CrossProducts,
        blocks: tuple[slice, ...],
        fixed_ratios: Array,
        criterion: Criterion,
        psi: Array | None = None,
    ) -> None:
        self.data = data
        self.blocks = blocks
        self.criterion = criterion
        self.random = data.random.parameters()
        if psi is None:
            psi = self.random.psi(self.random.start)
        self._state = data.eliminate(psi)
        # The bytes of the last x that was solved, with its solution and its theta.
        self._last_solved: tuple[bytes, Solution, Array] | None = None

        squares = [self._state.gram.diagonal()[block] for block in blocks]
        has_data = np.array([block.sum() > 0 for block in squares], bool)
        self.free = np.flatnonzero(np.isnan(fixed_ratios) & has_data)
        self._fixed = np.where(np.isnan(fixed_ratios), 0.0, fixed_ratios)

        total = np.array([squares[j].sum() for j in self.free])
        least = np.array([squares[j][squares[j] > 0].min() for j in self.free])
        ranges = np.minimum(np.log(total / least), _WIDEST_RANGE)
        self._unit = 1 / total
        self.lower = np.concatenate([np.zeros(len(total)), self.random.lower])
        self.upper = np.concatenate([ranges + _BOUND_MARGIN, self.random.upper])
        self.reach = np.concatenate([ranges + _SCAN_MARGIN, self.random.reach])

    def with_data(
        self, data: CrossProducts, criterion: Criterion, x: Array
    ) -> CriterionSurface:
        """Return the surface of other data in the same parameters, ready at ``x``."""
        surface = object.__new__(CriterionSurface)
        vars(surface).update(vars(self))
        surface.data = data
        surface.criterion = criterion
        surface._state = data.eliminate(self.psi(x))
        surface._last_solved = None
        return surface

    def for_response(self, data: CrossProducts, x: Array) -> CriterionSurface:
        """Return the surface of another response, sharing the factor at ``x``.

        Nothing is shared if the new cross-products have other columns.
        """
        solution, _, theta = self.solve(x)
        surface = self.with_data(data, self.criterion, x)

        old_squares = self._state.gram.diagonal()[:-1]
        new_squares = surface._state.gram.diagonal()[:-1]
        if (np.abs(new_squares - old_squares) <= 1e-9 * old_squares).all():
            solution = solution.for_response(surface._state.gram)
            surface._last_solved = (x.tobytes(), solution, theta)
        return surface

    def theta(self, x: Array, zero: float = 0.0) -> Array:
        """Return all the curves' ratios at ``x``, with z = 0 as ``zero`` units."""
        theta = self._fixed.copy()
        theta[self.free] = self._unit * (np.expm1(x[: len(self.free)]) + zero)
        return theta

    def psi(self, x: Array) -> Array:
        """Return the random effects' variance ratios at ``x``."""
        return self.random.psi(x[len(self.free) :])

    def position(self, theta: Array, psi: Array) -> Array:
        """Return the point x that has these ratios, or the nearest within bounds."""
        z = np.log1p(theta[self.free] / self._unit)
        return np.minimum(np.concatenate([z, self.random.position(psi)]), self.upper)

    def solve(self, x: Array) -> tuple[Solution, Eliminated, Array]:
        """Return the solution, the eliminated cross-products and theta at ``x``.

        The last solution is reused, and so is the elimination if psi is unchanged.
        """
        if self._last_solved is None or self._last_solved[0] != x.tobytes():
            self._last_solved = None  # in case the new equations are singular
            psi = self.psi(x)
            theta = self.theta(x, _NEAR_ZERO)
            if psi.tobytes() != self._state.psi.tobytes():
                self._state = self.data.eliminate(psi)
            solution = Solution(self._state.gram, self.blocks, theta)
            self._last_solved = (x.tobytes(), solution, theta)

        _, solution, theta = self._last_solved
        return solution, self._state, theta

    def value(self, x: Array) -> float:
        """Return the criterion at ``x``, or infinity if the equations are singular."""
        try:
            solution, state, theta = self.solve(x)
            return self.criterion.value(solution, state, theta)
        except np.linalg.LinAlgError:
            return np.inf

    def derivatives(self, x: Array) -> tuple[Array, Array]:
        """Return the criterion's gradient and Hessian in ``x``, by the chain rule."""
        solution, state, theta = self.solve(x)
        gradient, hessian = self.criterion.derivatives(
            solution, state, theta, self.free
        )

        k = len(self.free)
        rate = np.exp(x[:k]) / (np.expm1(x[:k]) + _NEAR_ZERO)  # d log(theta) / dz
        jacobian = np.zeros((len(gradient), len(x)))
        curvature = np.zeros((len(x), len(x)))
        jacobian[:k, :k] = np.diag(rate)
        curvature[:k, :k] = np.diag(rate * gradient[:k])
        jacobian[k:, k:], curvature[k:, k:] = self.random.chain(x[k:], gradient[k:])
        return gradient @ jacobian, jacobian.T @ hessian @ jacobian + curvature


def _rival_starts(surface: CriterionSurface, best: Optimum, j: int) -> list[Array]:
    """Scan the criterion along parameter ``j``, and return its other local minima.

    The other parameters stay as in ``best``. Only the points of the grid whose value
    is nearly as low as the best are returned.
    """
    count = min(int(surface.reach[j] / _GRID_STEP) + 2, _MOST_GRID_POINTS)
    grid = np.linspace(0, surface.reach[j], count)
    grid = np.sort(np.append(grid[np.abs(grid - best.x[j]) > 1e-3], best.x[j]))
    points = np.repeat(best.x[None], len(grid), axis=0)
    points[:, j] = grid
    is_best = grid == best.x[j]

    # With infinity beyond them, the ends of the grid can be minima too.
    padded = np.full(len(grid) + 2, np.inf)
    values = padded[1:-1]
    values[is_best] = best.value
    values[~is_best] = [surface.value(x) for x in points[~is_best]]

    is_dip = (values < padded[:-2] - 1e-7) & (values <= padded[2:])
    is_low = values < best.value + _RIVAL_DEVIANCE
    return list(points[is_dip & ~is_best & is_low])


def search(
    surface: CriterionSurface, start: Array, control: Control = DEFAULT_CONTROL
) -> Optimum:
    """Descend from ``start``, then look along each parameter for a lower basin.

    The parameters are scanned in turn, until none of them leads to a lower optimum.
    """
    best = minimize(surface, start, control=control)
    if best.cut_short:
        return best

    axes = np.flatnonzero(surface.reach > 0)
    scans_without_gain = 0
    for scan in range(RIVAL_PASSES.maxiter * len(axes)):
        if scans_without_gain == len(axes):
            break
        scans_without_gain += 1
        for point in _rival_starts(surface, best, axes[scan % len(axes)]):
            rival = minimize(surface, point, control=control)
            if rival.value < best.value - RIVAL_PASSES.tol:
                best = rival
                scans_without_gain = 0
            if rival.cut_short:
                return replace(best, converged=False, cut_short=True)
    return best

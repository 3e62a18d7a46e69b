"""The natural cubic spline, penalized by its integrated squared curvature."""

import numpy as np

from .._typing import Array
from . import local
from .basis import Basis, Penalty, SparseColumns


class Natural(Basis):
    """Cubic B-splines with no curvature at either end."""

    @classmethod
    def most_knots(cls, distinct: int, degree: int) -> int:
        return distinct - 2

    @property
    def size(self) -> int:
        return len(self.knots) + 4

    @property
    def unit_power(self) -> float:
        return 1.5

    @property
    def _grid(self) -> Array:
        """The full knot sequence of the B-splines, with both ends repeated."""
        return local.clamped(self.knots, self.lower, self.upper, 3)

    def evaluate(self, t: Array, deriv: int = 0) -> SparseColumns:
        return local.continued(self._grid, 3, t, deriv)

    def penalty(self) -> Penalty:
        """Return the integral of f''^2 as a penalty, with f'' = 0 at both ends."""
        grid = self._grid
        size = self.size
        curvature = local.derivative(grid, 3, 2)  # at the ends and at each knot
        ends = curvature[[0, -1]]
        ends = ends / np.abs(ends).max(axis=1, keepdims=True)

        # The end conditions fix two coefficients. Each of these is a weighted mean of
        # its neighbours, which is stable.
        tied = [1, size - 2]
        free = np.delete(np.arange(size), tied)
        span = np.eye(size)[:, free]
        span[tied] = -np.linalg.solve(ends[:, tied], ends[:, free])

        # f'' is piecewise linear, so its squared integral is tridiagonal.
        gaps = np.diff(grid[3:-3])
        mass = np.diag(gaps[:-1] + gaps[1:]) / 3
        inner = np.arange(len(self.knots) - 1)
        mass[inner + 1, inner] = mass[inner, inner + 1] = gaps[1:-1] / 6
        root = np.linalg.cholesky(mass).T @ curvature[1:-1] @ span
        return Penalty(
            span=span,
            root=root,
            monomials=local.monomials(grid, 3, 2)[free],
            powers=local.powers(2),
        )

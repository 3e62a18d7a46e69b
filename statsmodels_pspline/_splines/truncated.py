"""The truncated power basis, with a ridge penalty on its knot coefficients."""

from itertools import pairwise
from math import factorial

import numpy as np

from .._typing import Array
from . import local
from .basis import Basis, Penalty, SparseColumns


class Truncated(Basis):
    """Truncated powers, computed through the B-splines that span the same space.

    The coefficient of ``(t - knot)_+ ** degree`` is the jump of the highest
    derivative at that knot, over ``degree!``.
    """

    default_degree = 1
    options = ("degree",)

    @property
    def size(self) -> int:
        return len(self.knots) + self.degree + 1

    @property
    def unit_power(self) -> float:
        return self.degree

    @property
    def _grid(self) -> Array:
        """The full knot sequence of the B-splines, with both ends repeated."""
        return local.clamped(self.knots, self.lower, self.upper, self.degree)

    def evaluate(self, t: Array, deriv: int = 0) -> SparseColumns:
        return local.bsplines(self._grid, self.degree, t, deriv)

    def sums(
        self, t: Array, codes: Array, count: int, weights: Array | None
    ) -> Array | None:
        """Sum a linear spline's basis by code, without evaluating it in each row.

        Other degrees have no such shortcut, and give None.
        """
        if self.degree != 1:
            return None
        # Between two knots the basis is a line, so two sums are all that it needs.
        cell = local.interval(self.knots, t, count)
        cell += codes
        shape = (self.size - 1, count)
        cells = shape[0] * count
        weight_sums = np.bincount(cell, weights, cells).reshape(shape)
        weighted_t = t if weights is None else t * weights
        t_sums = np.bincount(cell, weighted_t, cells).reshape(shape)

        out = np.zeros((self.size, count))
        edges = self._grid[1:-1]
        for k, (left, right) in enumerate(pairwise(edges)):  # a row stays in cache
            out[k + 1] = (t_sums[k] - weight_sums[k] * left) / (right - left)
            out[k] += weight_sums[k] - out[k + 1]
        return out.T

    def penalty(self) -> Penalty:
        """Return the sum of the truncated powers' squared coefficients."""
        grid = self._grid
        degree = self.degree
        jumps = np.diff(local.derivative(grid, degree, degree), axis=0)
        return Penalty(
            span=np.eye(self.size),
            root=jumps / factorial(degree),
            monomials=local.monomials(grid, degree, degree + 1),
            powers=local.powers(degree + 1),
            # The polynomial part is the piece left of the first knot.
            anchor=np.eye(degree + 1, self.size),
        )

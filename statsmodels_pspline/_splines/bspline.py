"""B-splines with a difference penalty (Eilers and Marx 1996)."""

from typing import ClassVar

import numpy as np

from .._typing import Array
from . import local
from .basis import Basis, Penalty, SparseColumns


class BSpline(Basis):
    """B-splines with a penalty on the differences of their coefficients.

    On unequal knots the differences are divided, so that polynomials stay free.
    """

    default_placement = "equal"
    options: ClassVar[tuple[str, ...]] = ("degree", "order")

    @property
    def size(self) -> int:
        return len(self.knots) + self.degree + 1

    @property
    def _grid(self) -> Array:
        """The full knot sequence, continued past each end in steps of the last gap."""
        inner = np.concatenate([[self.lower], self.knots, [self.upper]])
        steps = np.arange(1, self.degree + 1)
        below = inner[0] - (inner[1] - inner[0]) * steps[::-1]
        above = inner[-1] + (inner[-1] - inner[-2]) * steps
        return np.concatenate([below, inner, above])

    def _differences(self) -> Array:
        """Return the matrix of a P-spline's coefficient differences, of its order.

        They are derivatives in units of the mean knot spacing, and so plain differences
        on equal knots. One order above the degree gives the highest derivative's jumps.
        """
        grid = self._grid
        degree = self.degree
        order = self.order
        step = (self.upper - self.lower) / (len(self.knots) + 1)
        if order > degree:
            jumps = np.diff(local.derivative(grid, degree, degree), axis=0)
            return jumps * step**degree
        return local.derivative(grid, degree, order) * step**order

    def evaluate(self, t: Array, deriv: int = 0) -> SparseColumns:
        return local.continued(self._grid, self.degree, t, deriv)

    def penalty(self) -> Penalty:
        """Return the difference penalty; without knots, nothing is penalized."""
        if len(self.knots):
            unpenalized = self.order
            root = self._differences()
        else:
            unpenalized = self.size
            root = np.empty((0, self.size))
        return Penalty(
            span=np.eye(self.size),
            root=root,
            monomials=local.monomials(self._grid, self.degree, unpenalized),
            powers=local.powers(unpenalized),
        )


class Clamped(BSpline):
    """B-splines with repeated end knots, which a far end leaves well conditioned."""

    @property
    def _grid(self) -> Array:
        """The full knot sequence of the B-splines, with both ends repeated."""
        return local.clamped(self.knots, self.lower, self.upper, self.degree)

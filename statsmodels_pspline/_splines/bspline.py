"""B-splines with a difference penalty (Eilers and Marx 1996)."""

from typing import ClassVar

import numpy as np

from .._typing import Array
from . import local
from .basis import Basis, Penalty, SparseColumns


class BSpline(Basis):
    """On unequal knots the differences are divided, so polynomials stay free."""

    default_placement = "equal"
    options: ClassVar[tuple[str, ...]] = ("degree", "order")

    @property
    def size(self) -> int:
        return len(self.knots) + self.degree + 1

    @property
    def _grid(self) -> Array:
        inner = np.concatenate([[self.lower], self.knots, [self.upper]])
        steps = np.arange(1, self.degree + 1)
        below = inner[0] - (inner[1] - inner[0]) * steps[::-1]
        above = inner[-1] + (inner[-1] - inner[-2]) * steps
        return np.concatenate([below, inner, above])

    def _differences(self) -> Array:
        grid, degree, order = self._grid, self.degree, self.order
        step = (self.upper - self.lower) / (len(self.knots) + 1)
        if order > degree:
            jumps = np.diff(local.derivative(grid, degree, degree), axis=0)
            return jumps * step**degree
        return local.derivative(grid, degree, order) * step**order

    def evaluate(self, t: Array, deriv: int = 0) -> SparseColumns:
        return local.continued(self._grid, self.degree, t, deriv)

    def penalty(self) -> Penalty:
        if not len(self.knots):
            count, root = self.size, np.empty((0, self.size))
        else:
            count, root = self.order, self._differences()
        monomials = local.monomials(self._grid, self.degree, count)
        return Penalty(np.eye(self.size), root, monomials, local.powers(count))


class Clamped(BSpline):
    """The same space with repeated ends, which a far end leaves well conditioned."""

    @property
    def _grid(self) -> Array:
        return local.clamped(self.knots, self.lower, self.upper, self.degree)

"""Periodic B-splines with a difference penalty that wraps around."""

import numpy as np

from .._typing import Array
from . import local
from .basis import Penalty, SparseColumns
from .bspline import BSpline


class Cyclic(BSpline):
    """The period runs from ``lower`` to ``upper``, which is a knot as well."""

    options = ("degree", "order", "period")

    @classmethod
    def most_knots(cls, distinct: int, degree: int) -> int:
        return distinct - 1

    @property
    def _grid(self) -> Array:
        cycle = np.concatenate([[self.lower], self.knots])
        turns, place = np.divmod(np.arange(-self.degree, self.size + 1), len(cycle))
        return cycle[place] + turns * (self.upper - self.lower)

    def evaluate(self, t: Array, deriv: int = 0) -> SparseColumns:
        folded = self.lower + np.mod(t - self.lower, self.upper - self.lower)
        return local.bsplines(self._grid, self.degree, folded, deriv)

    def penalty(self) -> Penalty:
        free = len(self.knots) + 1
        span = np.eye(free)[np.arange(self.size) % free]
        rows = self._differences() @ span
        if self.order > self.degree:  # the jump at the seam balances the others
            rows = np.vstack([rows, -rows.sum(axis=0)])
        # One turn of differences has rank free - 1: drop the redundant row.
        root = np.linalg.qr(rows[:free])[1][: free - 1]
        return Penalty(span, root, np.ones((free, 1)), local.powers(1))

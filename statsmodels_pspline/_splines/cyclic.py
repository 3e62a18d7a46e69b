"""Periodic B-splines with a difference penalty that wraps around."""

import numpy as np

from .._typing import Array
from . import local
from .basis import Penalty, SparseColumns
from .bspline import BSpline


class Cyclic(BSpline):
    """Periodic B-splines, whose period runs from ``lower`` to ``upper``, both knots."""

    options = ("degree", "order", "period")

    @classmethod
    def most_knots(cls, distinct: int, degree: int) -> int:
        return distinct - 1

    @property
    def _grid(self) -> Array:
        """The full knot sequence, continued periodically past both ends."""
        cycle = np.concatenate([[self.lower], self.knots])
        turns, place = np.divmod(np.arange(-self.degree, self.size + 1), len(cycle))
        return cycle[place] + turns * (self.upper - self.lower)

    def evaluate(self, t: Array, deriv: int = 0) -> SparseColumns:
        folded = self.lower + np.mod(t - self.lower, self.upper - self.lower)
        return local.bsplines(self._grid, self.degree, folded, deriv)

    def penalty(self) -> Penalty:
        """Return the difference penalty around the cycle; only constants are free."""
        free = len(self.knots) + 1
        # The last B-splines repeat the first ones, and share their coefficients.
        span = np.eye(free)[np.arange(self.size) % free]
        rows = self._differences() @ span
        if self.order > self.degree:  # the jump at the seam balances the others
            rows = np.vstack([rows, -rows.sum(axis=0)])
        # One turn of differences has rank free - 1: drop the redundant row.
        root = np.linalg.qr(rows[:free])[1][: free - 1]
        return Penalty(
            span=span,
            root=root,
            monomials=np.ones((free, 1)),
            powers=local.powers(1),
        )

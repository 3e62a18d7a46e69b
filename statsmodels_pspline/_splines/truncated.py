"""The truncated power basis, with a ridge penalty on its knot coefficients."""

from __future__ import annotations

from math import factorial

import numpy as np

from .._typing import Array
from . import local
from .basis import Band, Basis, Penalty


class Truncated(Basis):
    """Computed through B-splines, which span the same space.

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
        return local.clamped(self.knots, self.lower, self.upper, self.degree)

    def evaluate(self, t: Array, deriv: int = 0) -> Band:
        return local.bsplines(self._grid, self.degree, t, deriv)

    def penalty(self) -> Penalty:
        grid, degree = self._grid, self.degree
        jumps = np.diff(local.derivative(grid, degree, degree), axis=0)
        return Penalty(
            span=np.eye(self.size),
            root=jumps / factorial(degree),
            monomials=local.monomials(grid, degree, degree + 1),
            powers=local.powers(degree + 1),
            # The polynomial part is the piece left of the first knot.
            anchor=np.eye(degree + 1, self.size),
        )

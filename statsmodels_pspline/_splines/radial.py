"""Low-rank thin plate splines in one or two covariates."""

from functools import cached_property

import numpy as np

from .._typing import Array
from .basis import Basis, Penalty, SparseColumns
from .natural import Natural


class Radial(Basis):
    """Radial functions about the knots, penalized by their bending energy.

    In one covariate the functions ``|t - knot| ** 3`` make the natural spline
    whose ends are the outer knots. In two they are ``r ** 2 * log(r)``, and the
    coefficients are the surface's heights at the knots, which conditions the
    cross-products far better than the radial functions themselves.
    """

    options = ("x2",)

    @classmethod
    def most_knots(cls, distinct: int, degree: int) -> int:
        return distinct

    @cached_property
    def _curve(self) -> Natural:
        knots = self.knots if len(self.knots) > 1 else np.r_[self.lower, self.upper]
        return Natural(knots[1:-1], knots[0], knots[-1], 3, 2)

    @cached_property
    def _cardinal(self) -> Array:
        """Map heights at the knots to radial and planar coefficients."""
        count = len(self.knots)
        if count < 4:
            return np.eye(count + 3)[:, count:]
        columns = self._functions(self.knots.T)
        if np.linalg.matrix_rank(columns[count:], tol=1e-8) < 3:
            raise ValueError("the knots lie on one line, so they define no surface")
        saddle = np.zeros((count + 3, count + 3))
        saddle[:, :count] = columns
        saddle[:count, count:] = columns[count:].T
        return np.linalg.inv(saddle)[:, :count]

    def _functions(self, t: Array) -> Array:
        squared = (t[0] - self.knots[:, :1]) ** 2 + (t[1] - self.knots[:, 1:]) ** 2
        radial = squared * np.log(np.maximum(squared, 1e-300)) / (16 * np.pi)
        return np.vstack([radial, np.ones(t.shape[1]), t])

    @property
    def size(self) -> int:
        if self.knots.ndim == 1:
            return self._curve.size
        return max(len(self.knots), 3)

    @property
    def unit_power(self) -> float:
        return 1.5 if self.knots.ndim == 1 else 0.0

    def evaluate(self, t: Array, deriv: int = 0) -> SparseColumns:
        if self.knots.ndim == 1:
            return self._curve.evaluate(t, deriv)
        return SparseColumns(None, self._cardinal.T @ self._functions(t), self.size)

    def penalty(self) -> Penalty:
        if self.knots.ndim == 1:
            return self._curve.penalty()
        count, powers = len(self.knots), np.array([[0, 0], [1, 0], [0, 1]])
        if count < 4:
            return Penalty(np.eye(3), np.empty((0, 3)), np.eye(3), powers)
        plane = np.column_stack([np.ones(count), self.knots])
        others = np.linalg.qr(plane, mode="complete")[0][:, 3:]
        energy = others.T @ self._cardinal[:count] @ others
        root = np.linalg.cholesky((energy + energy.T) / 2).T @ others.T
        return Penalty(np.eye(count), root, plane, powers)

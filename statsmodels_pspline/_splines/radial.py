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
        """The natural cubic spline that a thin plate spline in one covariate is."""
        knots = self.knots if len(self.knots) > 1 else np.r_[self.lower, self.upper]
        return Natural(
            knots=knots[1:-1], lower=knots[0], upper=knots[-1], degree=3, order=2
        )

    @cached_property
    def _cardinal(self) -> Array:
        """The map from a surface's heights at the knots to its coefficients.

        Those are the thin plate interpolant's: the radial ones, and then the plane's.
        """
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
        """Evaluate the thin plate functions at points ``t``, one function to a row.

        They are ``r ** 2 * log(r) / (8 pi)`` about each knot, then 1 and both
        covariates.
        """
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
        return SparseColumns(
            start=None, values=self._cardinal.T @ self._functions(t), size=self.size
        )

    def penalty(self) -> Penalty:
        """Return the bending energy as a penalty; a line or a plane is free."""
        if self.knots.ndim == 1:
            return self._curve.penalty()

        count = len(self.knots)
        powers = np.array([[0, 0], [1, 0], [0, 1]])
        if count < 4:
            return Penalty(
                span=np.eye(3),
                root=np.empty((0, 3)),
                monomials=np.eye(3),
                powers=powers,
            )

        plane = np.column_stack([np.ones(count), self.knots])
        contrasts = np.linalg.qr(plane, mode="complete")[0][:, 3:]
        energy = contrasts.T @ self._cardinal[:count] @ contrasts
        root = np.linalg.cholesky((energy + energy.T) / 2).T @ contrasts.T
        return Penalty(span=np.eye(count), root=root, monomials=plane, powers=powers)

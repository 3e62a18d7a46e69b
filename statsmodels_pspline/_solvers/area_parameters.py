"""How the search moves through the area effects' covariance ``psi``."""

from __future__ import annotations

import numpy as np

from .._typing import Array
from .crossproducts import CrossProducts


class AreaRatio:
    """A random intercept, on the same scale as a curve's ratio; or no areas.

    ``reach`` is how far to look along each parameter for another optimum.
    """

    def __init__(self, data: CrossProducts) -> None:
        count = 0 if data.areas is None else 1
        self._unit = (
            1.0
            if data.areas is None
            else 1 / (data.areas.root[:, 0] ** 2).sum(axis=1).mean()
        )
        self.lower, self.upper = np.zeros(count), np.full(count, 40.0)
        self.reach, self.start = np.full(count, 9.0), np.ones(count)

    def psi(self, x: Array) -> Array:
        return (self._unit * np.expm1(x)).reshape(len(x), len(x))

    def position(self, psi: Array) -> Array:
        return np.log1p(psi.ravel() / self._unit)

    def chain(self, x: Array, gradient: Array) -> tuple[Array, Array]:
        """Return the Jacobian of psi's entries, and the Hessian's curvature term."""
        jacobian = np.diag(self._unit * np.exp(x))
        return jacobian, jacobian * gradient


class AreaCholesky(AreaRatio):
    """Random slopes: psi = L L', and each entry of L is a sinh of its parameter.

    No bounds are needed, and a singular psi is an ordinary minimum.
    """

    def __init__(self, data: CrossProducts, q: int) -> None:
        super().__init__(data)
        self._q, self._at = q, np.tril_indices(q)
        self.start = np.eye(q)[self._at]
        self.upper = np.full(len(self.start), 20.0)
        self.lower, self.reach = -self.upper, np.zeros(len(self.start))

    def _factor(self, x: Array) -> Array:
        factor = np.zeros((self._q, self._q))
        factor[self._at] = np.sinh(x)
        return factor

    def psi(self, x: Array) -> Array:
        factor = self._factor(x)
        return self._unit * factor @ factor.T

    def position(self, psi: Array) -> Array:
        # A singular factor is a stationary point for any data, so start just off it.
        factor = np.linalg.cholesky(psi / self._unit + 1e-2 * np.eye(self._q))
        return np.arcsinh(factor[self._at])

    def chain(self, x: Array, gradient: Array) -> tuple[Array, Array]:
        (rows, columns), factor, rate = self._at, self._factor(x), np.cosh(x)
        moves = np.eye(self._q)[rows][:, :, None] * factor.T[columns][:, None, :]
        by_entry = self._unit * (moves + moves.transpose(0, 2, 1))[:, rows, columns].T
        slope = np.zeros((self._q, self._q))
        slope[self._at] = gradient
        bend = (
            self._unit
            * (slope + slope.T)[np.ix_(rows, rows)]
            * (columns[:, None] == columns)
        )
        return by_entry * rate, bend * np.outer(rate, rate) + np.diag(
            gradient @ by_entry * np.sinh(x)
        )


def area_parameters(data: CrossProducts) -> AreaRatio:
    """Return the parameters that suit the data's random effects."""
    q = 0 if data.areas is None else data.areas.root.shape[1]
    return AreaRatio(data) if q < 2 else AreaCholesky(data, q)

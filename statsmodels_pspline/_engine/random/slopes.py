"""A random intercept and slopes for each area, with an unstructured covariance."""

from __future__ import annotations

import numpy as np

from ..._typing import Array
from .independent import AreaEffects
from .structure import Parameters


class _Cholesky(Parameters):
    """psi = L L', and each entry of L is a sinh of its parameter.

    No bounds are needed, and a singular psi is an ordinary minimum.
    """

    def __init__(self, unit: float, q: int) -> None:
        self._unit, self._q, self._at = unit, q, np.tril_indices(q)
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
        bend = (slope + slope.T)[np.ix_(rows, rows)] * (columns[:, None] == columns)
        own = np.diag(gradient @ by_entry * np.sinh(x))
        return by_entry * rate, self._unit * bend * np.outer(rate, rate) + own


class RandomSlopes(AreaEffects):
    @classmethod
    def of(cls, zz: Array, zc: Array) -> RandomSlopes:
        values, vectors = np.linalg.eigh(zz)
        # An area with fewer units than random effects has directions without data.
        seen = values > 1e-12 * values[:, -1:]
        sizes = np.sqrt(np.where(seen, values, 0.0))
        divisors = np.where(seen, sizes, np.inf)[:, :, None]
        sums = vectors.transpose(0, 2, 1) @ zc / divisors
        return cls(vectors * sizes[:, None, :], sums)

    def parameters(self) -> Parameters:
        return _Cholesky(self.unit, self.root.shape[1])

    def whitened(self, psi: Array) -> tuple[Array, Array, Array]:
        inner = np.eye(len(psi)) + self.root.transpose(0, 2, 1) @ psi @ self.root
        factor = np.linalg.cholesky(inner)
        inverse = np.linalg.inv(factor)
        return factor, self.root @ inverse.transpose(0, 2, 1), inverse @ self.sums

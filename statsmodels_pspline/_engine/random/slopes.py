"""A random intercept and slopes for each area, with an unstructured covariance."""

from __future__ import annotations

import numpy as np

from ..._typing import Array
from .independent import AreaEffects
from .parameters import Parameters

_MAX_PARAMETER = 20.0  # its sinh stands for an infinite entry of the Cholesky factor
# A singular factor is a stationary point for any data, so a search starts this far off.
_START_RIDGE = 1e-2
_RANK_TOLERANCE = 1e-12  # of an eigenvalue of an area's Z'Z, relative to its largest


class RandomSlopes(AreaEffects):
    """Each area's intercept and slopes. ``psi`` is their covariance matrix."""

    @classmethod
    def of(cls, zz: Array, zc: Array) -> RandomSlopes:
        """Build the structure from each area's Z'Z and Z'C."""
        values, vectors = np.linalg.eigh(zz)
        # An area with fewer units than random effects has directions without data.
        has_data = values > _RANK_TOLERANCE * values[:, -1:]
        norms = np.sqrt(np.where(has_data, values, 0.0))
        divisors = np.where(has_data, norms, np.inf)[:, :, None]
        return cls(
            root=vectors * norms[:, None, :],
            sums=vectors.transpose(0, 2, 1) @ zc / divisors,
        )

    def parameters(self) -> Parameters:
        return _CholeskyParameters(self.unit, self.root.shape[1])

    def whitened(self, psi: Array) -> tuple[Array, Array, Array]:
        """Return each area's L, ``root`` L^-T and L^-1 ``sums``.

        L is the lower Cholesky factor of I + root' psi root.
        """
        covariance = np.eye(len(psi)) + self.root.transpose(0, 2, 1) @ psi @ self.root
        factor = np.linalg.cholesky(covariance)
        inverse = np.linalg.inv(factor)
        return factor, self.root @ inverse.transpose(0, 2, 1), inverse @ self.sums


class _CholeskyParameters(Parameters):
    """A q by q covariance as psi = unit L L', where L's lower triangle is sinh(x).

    No bounds are needed, and a singular psi is an ordinary minimum.
    """

    def __init__(self, unit: float, q: int) -> None:
        self._unit = unit
        self._q = q
        self._triangle = np.tril_indices(q)
        self.start = np.eye(q)[self._triangle]
        self.upper = np.full(len(self.start), _MAX_PARAMETER)
        self.lower = -self.upper
        self.reach = np.zeros(len(self.start))

    def _lower_triangular(self, entries: Array) -> Array:
        """Return the q by q matrix that has these entries in its lower triangle."""
        matrix = np.zeros((self._q, self._q))
        matrix[self._triangle] = entries
        return matrix

    def psi(self, x: Array) -> Array:
        factor = self._lower_triangular(np.sinh(x))
        return self._unit * factor @ factor.T

    def position(self, psi: Array) -> Array:
        factor = np.linalg.cholesky(psi / self._unit + _START_RIDGE * np.eye(self._q))
        return np.arcsinh(factor[self._triangle])

    def chain(self, x: Array, gradient: Array) -> tuple[Array, Array]:
        """Return the Jacobian of psi = unit L L' in x, and the chain rule's curvature.

        The curvature is the sum of the Hessians of psi's entries, times a criterion's
        ``gradient`` in those. One part of it comes from L L', and one from L = sinh(x).
        """
        rows, columns = self._triangle
        factor = self._lower_triangular(np.sinh(x))
        rate = np.cosh(x)

        # The derivative of L L' in an entry of L is dL L' plus its transpose.
        half = np.eye(self._q)[rows][:, :, None] * factor.T[columns][:, None, :]
        in_factor = self._unit * (half + half.transpose(0, 2, 1))[:, rows, columns].T

        # Two entries of L meet in L L' only if they share a column.
        lower = self._lower_triangular(gradient)
        same_column = columns[:, None] == columns
        from_product = (lower + lower.T)[np.ix_(rows, rows)] * same_column
        from_sinh = np.diag(gradient @ in_factor * np.sinh(x))
        curvature = self._unit * from_product * np.outer(rate, rate) + from_sinh
        return in_factor * rate, curvature

"""The scale on which the search moves through the random effects' parameters."""

import numpy as np

from ..._typing import Array

# Both are on the search's scale x = log(1 + variance / unit).
MAX_LOG_RATIO = 40.0  # the upper bound, which stands for an infinite variance
LOG_RATIO_REACH = 9.0  # how far to look for another optimum


class Parameters:
    """A map from the search's position ``x`` to ``psi``. The base class is empty.

    Attributes
    ----------
    lower, upper, start : arrays
        The bounds of ``x``, and its starting value.
    reach : array
        How far to look along each entry of ``x`` for another optimum.
    """

    lower: Array = np.empty(0)
    upper: Array = np.empty(0)
    reach: Array = np.empty(0)
    start: Array = np.empty(0)

    def psi(self, x: Array) -> Array:
        """Return the random effects' parameters at the search's position ``x``."""
        return np.empty((0, 0))

    def position(self, psi: Array) -> Array:
        """Return the position from which to search, given an earlier ``psi``."""
        return np.empty(0)

    def chain(self, x: Array, gradient: Array) -> tuple[Array, Array]:
        """Return the two matrices that carry a criterion's derivatives over to ``x``.

        They are the Jacobian J of psi's entries, and K, the sum of those entries'
        Hessians times the criterion's ``gradient`` g in them. In ``x``, the criterion
        has the gradient J'g and the Hessian J'HJ + K.
        """
        return np.empty((0, 0)), np.empty((0, 0))


class Ratios(Parameters):
    """Independent variances, each equal to ``unit * (exp(x) - 1)``.

    That is the scale of a curve's variance ratio too. ``psi`` is diagonal.
    """

    def __init__(self, *units: float) -> None:
        self._units = np.array(units)
        self.start = np.ones(len(units))
        self.lower = np.zeros(len(units))
        self.upper = MAX_LOG_RATIO * self.start
        self.reach = LOG_RATIO_REACH * self.start

    def psi(self, x: Array) -> Array:
        return np.diag(self._units * np.expm1(x))

    def position(self, psi: Array) -> Array:
        return np.log1p(psi.diagonal() / self._units)

    def chain(self, x: Array, gradient: Array) -> tuple[Array, Array]:
        jacobian = np.diag(self._units * np.exp(x))
        return jacobian, jacobian * gradient

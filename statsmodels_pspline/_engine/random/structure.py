"""What the engine needs of random effects. These base classes stand for none.

``psi`` is the effects' covariance over the error variance, Z their columns, and
V = I + Z psi Z'. C is the design with the response as its last column.
"""

from __future__ import annotations

import numpy as np

from ..._typing import Array
from ..system import Solution, System

# A quantity's gradient in psi's entries, and the second-order blocks: with the curves'
# ratios, and among those entries.
Derivatives = tuple[Array, Array, Array]


class Parameters:
    """How the search moves through ``psi``.

    ``reach`` is how far to look along each parameter for another optimum.
    """

    lower: Array = np.empty(0)
    upper: Array = np.empty(0)
    reach: Array = np.empty(0)
    start: Array = np.empty(0)

    def psi(self, x: Array) -> Array:
        return np.empty((0, 0))

    def position(self, psi: Array) -> Array:
        return np.empty(0)

    def chain(self, x: Array, gradient: Array) -> tuple[Array, Array]:
        """Return the Jacobian of psi's entries, and the Hessian's curvature term."""
        return np.empty((0, 0)), np.empty((0, 0))


class Eliminated:
    """Cross-products without the effects: ``gram`` is C'V^-1 C, ``logdet`` log |V|."""

    def __init__(self, gram: Array, nobs: int, psi: Array, logdet: float = 0.0) -> None:
        self.gram, self.nobs, self.psi, self.logdet = gram, nobs, psi, logdet

    def traces(
        self, system: System, member: Array, columns: Array | None
    ) -> Derivatives:
        """Return tr(P V_a) and tr(P V_a P V_b), for the P of a system in columns."""
        return np.empty(0), member[:, :0], np.empty((0, 0))

    def quadratics(self, solution: Solution, parts: Array) -> Derivatives:
        """Return y'P V_a Py and y'P V_a P V_b Py; ``parts`` are the curves' shares."""
        return np.empty(0), parts[:, :0], np.empty((0, 0))

    def effects(self, coef: Array) -> Array:
        """Return the predicted effects."""
        return np.empty((0, 0))

    def edf(self, system: System) -> float:
        """Return their effective degrees of freedom."""
        return 0.0


class RandomStructure:
    """The part of the cross-products that the random effects' columns span."""

    rank = 0  # of Z

    def parameters(self) -> Parameters:
        return Parameters()

    def gram(self) -> Array | float:
        """Return this part of C'C."""
        return 0.0

    def in_columns(self, matrix: Array) -> RandomStructure:
        """Return the structure for the columns ``C @ matrix``."""
        return self

    def pooled(self) -> RandomStructure:
        """Return a smaller one with the same criteria, which may lose the effects."""
        return self

    def eliminate(self, within: Array, nobs: int, psi: Array) -> Eliminated:
        return Eliminated(within, nobs, psi)

    def residual_sum(self, coef: Array, effects: Array) -> float:
        """Return this part of the residual sum of squares."""
        return 0.0

    def simulate(
        self, coef: Array, effects: Array, sd: float, rng: np.random.Generator
    ) -> RandomStructure:
        """Return the structure for a new response with normal errors."""
        return self


NO_EFFECTS = RandomStructure()

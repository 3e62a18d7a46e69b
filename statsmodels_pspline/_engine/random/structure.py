"""What the engine needs of random effects. These base classes stand for none.

``psi`` is the effects' covariance over the error variance, Z their columns, and
V = I + Z psi Z'. C is the design with the response as its last column. Effects have a
row for each area, and then one for each subgroup of an area.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ..core.system import Solution, System
from .components import Effects, VarianceComponents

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


class Ratios(Parameters):
    """Independent variances, each on the same scale as a curve's variance ratio."""

    def __init__(self, *units: float) -> None:
        self._units = np.array(units)
        self.start = np.ones(len(units))
        self.lower, self.upper, self.reach = (k * self.start for k in (0, 40, 9))

    def psi(self, x: Array) -> Array:
        return np.diag(self._units * np.expm1(x))

    def position(self, psi: Array) -> Array:
        return np.log1p(psi.diagonal() / self._units)

    def chain(self, x: Array, gradient: Array) -> tuple[Array, Array]:
        jacobian = np.diag(self._units * np.exp(x))
        return jacobian, jacobian * gradient


@dataclass(frozen=True)
class Conditional:
    """The effects' errors given the sample and the coefficients, over the scale.

    A subgroup's error is its own, of that ``variance``, less ``shrinkage`` times its
    area's. The last entry of each array is for one that has no sample.
    """

    covariances: Array  # of the areas: (m + 1, q, q)
    shrinkage: Array
    variance: Array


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

    def column_effects(self) -> Array:
        """Return the effects that each column of C would have as the response."""
        return np.empty((0, 0, len(self.gram)))

    def area_column_effects(self) -> Array:
        """Return those, at least as far as they are the areas'."""
        return self.column_effects()

    def spread(self) -> Array:
        """Return the covariance that the effects give C'V^-1 y, over the scale."""
        return 0 * self.gram

    def edfs(self, system: System) -> Array:
        """Return the effective degrees of freedom of each level of effects."""
        return np.empty(0)


class RandomStructure:
    """The part of the cross-products that the random effects' columns span."""

    rank = 0  # of Z

    def parameters(self) -> Parameters:
        return Parameters()

    def components(self, psi: Array) -> VarianceComponents:
        """Name the entries of ``psi``, or of any multiple of it."""
        return VarianceComponents(area_covariance=psi)

    def named_effects(self, effects: Array) -> Effects:
        """Split the rows of ``effects`` into the areas' and any subgroups'."""
        return Effects(areas=effects, subgroups=np.empty(0))

    def variances_only(self, psi: Array) -> RandomStructure:
        """Return the structure with its other parameters fixed at ``psi``."""
        return self

    def gram(self) -> Array | float:
        """Return this part of C'C."""
        return 0.0

    def shared_gram(self) -> Array:
        """Return C'ZZ'C, for random intercepts."""
        raise NotImplementedError

    def in_columns(self, matrix: Array) -> RandomStructure:
        """Return the structure for the columns ``C @ matrix``."""
        return self

    def with_response(self, sums: Array) -> RandomStructure:
        """Return the structure for the response that has these Z'y, by code."""
        raise NotImplementedError

    def pooled(self) -> RandomStructure:
        """Return a smaller one with the same criteria, which may lose the effects."""
        return self

    def eliminate(self, within: Array, nobs: int, psi: Array) -> Eliminated:
        return Eliminated(within, nobs, psi)

    def outermost(self) -> tuple[RandomStructure, Array | float]:
        """Return the structure of the areas alone, and what it leaves of `gram`."""
        return self, 0.0

    def conditional(self, psi: Array) -> Conditional:
        return Conditional(np.empty((1, 0, 0)), np.zeros(1), np.zeros(1))

    def draw(self, covariance: Array, rng: np.random.Generator) -> Array:
        """Return effects with that covariance, which is laid out as ``psi``."""
        return np.empty((0, 0))

    def residual_gram(self, column_effects: Array) -> Array | float:
        """Return `gram` for columns that have lost those effects."""
        return 0.0

    def residual_sum(self, coef: Array, effects: Array) -> float:
        """Return this part of the residual sum of squares."""
        return 0.0

    def simulate(
        self, coef: Array, effects: Array, sd: float, rng: np.random.Generator
    ) -> RandomStructure:
        """Return the structure for a new response with normal errors."""
        return self


NO_EFFECTS = RandomStructure()

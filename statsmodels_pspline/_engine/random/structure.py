"""What the engine needs of random effects. The base classes stand for none.

The files of this folder share this notation:

======  ==========================================================================
psi     The effects' covariance over the error variance (the *scale*)
Z       The effects' columns
V       I + Z psi Z', the response's covariance over the scale
V_a     The derivative of V in its parameter a
C       The design, with the response y as its last column
P       The REML projection: V^-1, less what the fixed terms and the curves take
======  ==========================================================================

Effects have a row for each area, and then one for each subgroup of an area.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ..core.system import Solution, System
from .components import Effects, VarianceComponents
from .parameters import Parameters

# A first-order term for each of psi's entries; the second-order terms between the
# curves' variance ratios and those entries; and those among the entries.
Derivatives = tuple[Array, Array, Array]


@dataclass(frozen=True)
class ConditionalVariances:
    """The effects' prediction errors given the sample and the coefficients.

    Variances are over the scale. The last entry of each array is for an area or a
    subgroup that has no sample.

    Attributes
    ----------
    covariances : (m + 1, q, q) array
        Of each area's errors.
    shrinkage, variance : arrays
        A subgroup's error is an independent one of that ``variance``, less
        ``shrinkage`` times its area's error.
    """

    covariances: Array
    shrinkage: Array
    variance: Array

    @classmethod
    def without_subgroups(cls, covariances: Array) -> ConditionalVariances:
        """Return the prediction errors of a model whose only effects are the areas'."""
        return cls(covariances=covariances, shrinkage=np.zeros(1), variance=np.zeros(1))


class Eliminated:
    """Cross-products from which the random effects are eliminated, at one ``psi``.

    ``gram`` is C'V^-1 C, and ``logdet`` is log |V|.
    """

    # The place of the area variance, ``psi[0, 0]``, among the derivatives in ``psi``.
    area_variance_entry = 0

    def __init__(self, gram: Array, nobs: int, psi: Array, logdet: float = 0.0) -> None:
        self.gram = gram
        self.nobs = nobs
        self.psi = psi
        self.logdet = logdet

    def traces(
        self, system: System, member: Array, columns: Array | None
    ) -> Derivatives:
        """Return tr(P V_a) and tr(P V_a P V_b), for the derivatives of a likelihood.

        P is the projection of ``system``, whose design is C times ``columns`` if those
        are given. ``member`` has a row for each curve that flags its columns.
        """
        return np.empty(0), member[:, :0], np.empty((0, 0))

    def quadratics(self, solution: Solution, parts: Array) -> Derivatives:
        """Return y'P V_a Py and y'P V_a P V_b Py, for the derivatives of a likelihood.

        ``parts`` has a row for each curve, with its scaled coefficients in its columns.
        """
        return np.empty(0), parts[:, :0], np.empty((0, 0))

    def effects(self, coef: Array) -> Array:
        """Return the predicted effects, psi Z'V^-1 (y - X coef)."""
        return np.empty((0, 0))

    def column_effects(self) -> Array:
        """Return psi Z'V^-1 C: the predicted effects, were each column the response."""
        return np.empty((0, 0, len(self.gram)))

    def area_column_effects(self) -> Array:
        """Return the areas' rows of psi Z'V^-1 C. Other rows may follow them."""
        return self.column_effects()

    def effects_covariance(self) -> Array:
        """Return the covariance that the effects give C'V^-1 y, over the scale.

        That is C'V^-1 Z psi Z'V^-1 C.
        """
        return 0 * self.gram

    def edfs(self, system: System) -> Array:
        """Return each level of effects' effective degrees of freedom.

        For one level, that is tr(P Z psi Z').
        """
        return np.empty(0)


class RandomStructure:
    """The part of the cross-products C'C that the random effects' columns Z span.

    The remainder is called ``within``. ``rank`` is that of Z.
    """

    rank = 0

    def parameters(self) -> Parameters:
        """Return the scale on which to search for ``psi``."""
        return Parameters()

    def components(self, psi: Array) -> VarianceComponents:
        """Name the entries of ``psi``, or of any multiple of it."""
        return VarianceComponents(area_covariance=psi)

    def named_effects(self, effects: Array) -> Effects:
        """Split the rows of ``effects`` into the areas' and any subgroups'."""
        return Effects(areas=effects, subgroups=np.empty(0))

    def variances_only(self, psi: Array) -> RandomStructure:
        """Return the structure with all but its variances held fixed, as in ``psi``."""
        return self

    def gram(self) -> Array | float:
        """Return the part of C'C that lies in the span of Z."""
        return 0.0

    def shared_gram(self) -> Array:
        """Return C'ZZ'C, for random intercepts."""
        raise NotImplementedError

    def in_columns(self, matrix: Array) -> RandomStructure:
        """Return the structure for the columns ``C @ matrix``."""
        return self

    def with_response(self, sums: Array) -> RandomStructure:
        """Return the structure for a response whose Z'y is ``sums``, a row a group."""
        raise NotImplementedError

    def pooled(self) -> RandomStructure:
        """Return a smaller structure with the same criteria; it may lack effects."""
        return self

    def eliminate(self, within: Array, nobs: int, psi: Array) -> Eliminated:
        """Return C'V^-1 C and log |V| at ``psi``, with what follows from them."""
        return Eliminated(within, nobs, psi)

    def areas_only(self) -> tuple[RandomStructure, Array | float]:
        """Return the structure of the areas alone, and what it leaves of `gram`."""
        return self, 0.0

    def conditional_variances(self, psi: Array) -> ConditionalVariances:
        """Return the effects' variances given the sample and the coefficients."""
        return ConditionalVariances.without_subgroups(np.empty((1, 0, 0)))

    def draw(self, covariance: Array, rng: np.random.Generator) -> Array:
        """Draw normal effects with a covariance that is laid out as ``psi``."""
        return np.empty((0, 0))

    def residual_gram(self, column_effects: Array) -> Array | float:
        """Return `gram` for the columns C - Z column_effects."""
        return 0.0

    def residual_sum(self, coef: Array, effects: Array) -> float:
        """Return the part of the residual sum of squares that lies in the span of Z."""
        return 0.0

    def simulate(
        self, coef: Array, effects: Array, sd: float, rng: np.random.Generator
    ) -> RandomStructure:
        """Return the structure for the response X coef + Z effects + normal errors."""
        return self


NO_EFFECTS = RandomStructure()

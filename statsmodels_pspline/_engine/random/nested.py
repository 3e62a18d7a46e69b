"""A random intercept for each area, and another for each subgroup within it.

The subgroups are eliminated, which leaves each area a weighted mean of theirs, and then
the areas are. Subgroups are measured from their area's plain mean, so that nothing
cancels however much the areas differ.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._typing import Array
from ..core.system import System
from ..numerics.linalg import sum_by_code
from .components import Effects, VarianceComponents
from .intercepts import RandomIntercepts
from .moments import EliminatedByMoments, Moments
from .parameters import Parameters, Ratios
from .structure import ConditionalVariances, RandomStructure


def _variances(psi: Array) -> tuple[float, float]:
    """Return the variance of an area's intercept, and that of a subgroup's."""
    return psi[0, 0], psi[1, 1]


def _symmetric_product(a: Array, b: Array) -> Array:
    """Return (a'b + b'a) / 2."""
    product = a.T @ b
    return (product + product.T) / 2


@dataclass(frozen=True)
class NestedIntercepts(RandomStructure):
    """Intercepts of areas and of their subgroups. ``psi`` is diagonal, areas first.

    Attributes
    ----------
    area, weight, means : arrays
        Each subgroup's area, its total weight, and its weighted means of C.
    relative_variance : array
        What the subgroups' variance is multiplied by, for each subgroup's effect.
    """

    area: Array
    weight: Array
    means: Array
    relative_variance: Array

    @property
    def rank(self) -> int:  # type: ignore[override]
        return len(self.area)

    @cached_property
    def area_count(self) -> int:
        """The number of areas."""
        return int(self.area.max()) + 1

    def total(self, values: Array) -> Array:
        """Sum a value of each subgroup over each area."""
        return np.bincount(self.area, values, self.area_count)

    @cached_property
    def area_means(self) -> Array:
        """Each area's weighted means of the columns C."""
        shares = self.weight / self.total(self.weight)[self.area]
        return sum_by_code(self.area, self.means, self.area_count, shares)

    @cached_property
    def deviations(self) -> Array:
        """Each subgroup's means of the columns C, less its area's."""
        return self.means - self.area_means[self.area]

    @cached_property
    def _grams_by_size(self) -> tuple[Array, Array] | None:
        """One subgroup of each size, and the cross-products of that size's deviations.

        A size is a pair of a weight and a relative variance. With too many sizes to
        gain by pooling them, this is None.
        """
        sizes = self.weight + 1j * self.relative_variance
        _, examples, size_code = np.unique(
            sizes, return_index=True, return_inverse=True
        )
        if len(examples) * self.means.shape[1] > len(sizes):
            return None

        ends = np.cumsum(np.bincount(size_code))[:-1]
        subgroups_by_size = np.split(np.argsort(size_code), ends)
        blocks = (self.deviations[subgroups] for subgroups in subgroups_by_size)
        return examples, np.array([block.T @ block for block in blocks])

    def deviation_gram(self, weights: Array) -> Array:
        """Return the weighted cross-products of subgroups' deviations from their areas.

        Subgroups of the same weight and relative variance must have equal ``weights``.
        """
        if self._grams_by_size is None:
            scaled = self.deviations * np.sqrt(weights)[:, None]
            return scaled.T @ scaled
        examples, grams = self._grams_by_size
        return np.tensordot(weights[examples], grams, 1)

    def components(self, psi: Array) -> VarianceComponents:
        area_variance, subgroup_variance = _variances(psi)
        return VarianceComponents(
            area_covariance=np.array([[area_variance]]),
            subgroup_variance=subgroup_variance,
            nested=True,
        )

    def named_effects(self, effects: Array) -> Effects:
        return Effects(
            areas=effects[: self.area_count], subgroups=effects[self.area_count :, 0]
        )

    def parameters(self) -> Parameters:
        return Ratios(1 / self.total(self.weight).mean(), 1 / self.weight.mean())

    @cached_property
    def _gram(self) -> Array:
        """The part of the cross-products C'C that lies between the subgroups."""
        scaled = self.means * np.sqrt(self.weight)[:, None]
        return scaled.T @ scaled

    def gram(self) -> Array:
        return self._gram

    def in_columns(self, matrix: Array) -> NestedIntercepts:
        return replace(self, means=self.means @ matrix)

    def with_response(self, sums: Array) -> NestedIntercepts:
        means = np.hstack([self.means[:, :-1], sums / self.weight[:, None]])
        return replace(self, means=means)

    def eliminate(self, within: Array, nobs: int, psi: Array) -> EliminatedNested:
        return EliminatedNested(self, within, nobs, psi)

    def areas_only(self) -> tuple[RandomIntercepts, Array]:
        """Return the areas' intercepts alone, and the cross-products within areas."""
        root = np.sqrt(self.total(self.weight))[:, None, None]
        areas = RandomIntercepts(root=root, sums=root * self.area_means[:, None])
        return areas, self.deviation_gram(self.weight)

    def precisions(self, subgroup_variance: float) -> Array:
        """Return the precision of each subgroup's mean, given its area's effect."""
        return self.weight / (
            1 + subgroup_variance * self.relative_variance * self.weight
        )

    def conditional_variances(self, psi: Array) -> ConditionalVariances:
        """Return the variances of areas' and subgroups' effects, given the sample."""
        area_variance, subgroup_variance = _variances(psi)
        precisions = self.precisions(subgroup_variance)
        area_precisions = np.append(self.total(precisions), 0.0)
        variances = area_variance / (1 + area_variance * area_precisions)
        shrinkage = np.append(
            subgroup_variance * self.relative_variance * precisions, 0.0
        )
        return ConditionalVariances(
            covariances=variances[:, None, None],
            shrinkage=shrinkage,
            variance=subgroup_variance * (1 - shrinkage),
        )

    def draw(self, covariance: Array, rng: np.random.Generator) -> Array:
        sd = np.repeat(np.sqrt(_variances(covariance)), [self.area_count, self.rank])
        return (sd * rng.standard_normal(len(sd)))[:, None]

    def _combined_effects(self, effects: Array) -> Array:
        """Return each subgroup's effect plus that of its area."""
        return effects[self.area, 0] + effects[self.area_count :, 0]

    def residual_gram(self, column_effects: Array) -> Array:
        means = self.means - self._combined_effects(column_effects)
        return replace(self, means=means).gram()

    def residual_sum(self, coef: Array, effects: Array) -> float:
        residuals = self.means @ np.append(-coef, 1.0) - self._combined_effects(effects)
        return float(self.weight @ residuals**2)

    def simulate(
        self, coef: Array, effects: Array, sd: float, rng: np.random.Generator
    ) -> NestedIntercepts:
        """Return the structure for the response X coef + Z effects + normal errors."""
        errors = sd * rng.standard_normal(self.rank) / np.sqrt(self.weight)
        means = self.means.copy()
        means[:, -1] = means[:, :-1] @ coef + self._combined_effects(effects) + errors
        return replace(self, means=means)


class EliminatedNested(EliminatedByMoments):
    """Cross-products from which the subgroups' and areas' intercepts are eliminated.

    Let w be a subgroup's precision given its area's effect, t an area's sum of w, and
    A the areas' variance. The area's effect leaves the share 1 / (1 + A t) of the
    area's w-weighted mean. A subgroup's *residual* is its mean less its area's
    predicted effect, and its Z'V^-1 C is w times that.

    ``zz`` and ``zc`` are the areas' Z'V^-1 Z and Z'V^-1 C, as in `EliminatedAreas`.
    """

    def __init__(
        self, nested: NestedIntercepts, within: Array, nobs: int, psi: Array
    ) -> None:
        self._nested = nested
        self._area_variance, self._subgroup_variance = _variances(psi)
        self._precisions = w = nested.precisions(self._subgroup_variance)
        t = nested.total(w)
        self._residual_share = 1 / (1 + self._area_variance * t)

        mean_deviation = self._deviation_sums(w) / t[:, None]
        mean = nested.area_means + mean_deviation
        self.zz = (t * self._residual_share)[:, None, None]
        self.zc = self.zz * mean[:, None]
        # A subgroup's residual is its deviation plus its area's offset.
        self._offset = self._residual_share[:, None] * mean - mean_deviation

        gram = (
            within
            + nested.deviation_gram(w)
            - (mean_deviation.T * t) @ mean_deviation
            + mean.T @ self.zc[:, 0]
        )
        logdet = np.log(nested.weight / w).sum() - np.log(self._residual_share).sum()
        super().__init__(gram, nobs, psi, float(logdet))

    def _deviation_sums(self, weights: Array) -> Array:
        """Return each area's weighted sum of its subgroups' deviations from it."""
        nested = self._nested
        return sum_by_code(nested.area, nested.deviations, nested.area_count, weights)

    def _residual_products(self, weights: Array) -> tuple[Array, Array]:
        """Return the subgroups' residuals' weighted sums by area, and cross-products.

        A subgroup's residual is its means of C, less its area's predicted effects.
        """
        nested = self._nested
        deviation_sums = self._deviation_sums(weights)
        sums = deviation_sums + nested.total(weights)[:, None] * self._offset
        from_offsets = _symmetric_product(deviation_sums + sums, self._offset)
        return sums, nested.deviation_gram(weights) + from_offsets

    def _differentiate(self) -> Moments:
        """Return the products of V^-1 and V's derivatives, for nested intercepts.

        The parameters are the areas' variance and then the subgroups'. Let w be the
        subgroups' precisions, s their relative variances, and c the variance of an
        area's effect given the sample. Within the area, the subgroups' Z'V^-1 Z is
        diag(w) - c ww', and the derivative in their variance puts diag(s) between two
        such factors.
        """
        total = self._nested.total
        w = self._precisions
        s = self._nested.relative_variance
        c = self._area_variance * self._residual_share
        zc = self.zc[:, 0]
        zz = self.zz[:, 0, 0]

        sums, first_subgroups = self._residual_products(s * w**2)
        _, cubic_gram = self._residual_products(s**2 * w**3)
        second_areas = (zc.T * zz) @ zc
        second_mixed = _symmetric_product(zc * self._residual_share[:, None], sums)
        second_subgroups = cubic_gram - (sums.T * c) @ sums

        squares = total(s * w**2)
        pairs_mixed = self._residual_share**2 @ squares
        pairs_subgroups = (
            (s * w) @ (s * w) - 2 * c @ total(s**2 * w**3) + c**2 @ squares**2
        )
        return Moments(
            first=np.array([zc.T @ zc, first_subgroups]),
            second=np.array(
                [[second_areas, second_mixed], [second_mixed, second_subgroups]]
            ),
            trace=np.array([zz.sum(), s @ w - c @ squares]),
            pairs=np.array([[zz @ zz, pairs_mixed], [pairs_mixed, pairs_subgroups]]),
        )

    def _predicted_effects(self, deviations: Array, offset: Array, zc: Array) -> Array:
        """Return the areas' and then the subgroups' predicted effects, for responses.

        Each argument has a column for each response. A subgroup's residual is its
        deviation plus its area's ``offset``, and ``zc`` is the areas' Z'V^-1 y.
        """
        nested = self._nested
        shrinkage = (
            self._subgroup_variance * nested.relative_variance * self._precisions
        )
        subgroup_effects = shrinkage[:, None] * (deviations + offset[nested.area])
        return np.vstack([self._area_variance * zc, subgroup_effects])

    def effects(self, coef: Array) -> Array:
        to_residual = np.append(-coef, 1.0)[:, None]
        return self._predicted_effects(
            deviations=self._nested.deviations @ to_residual,
            offset=self._offset @ to_residual,
            zc=self.zc[:, 0] @ to_residual,
        )

    def column_effects(self) -> Array:
        effects = self._predicted_effects(
            deviations=self._nested.deviations,
            offset=self._offset,
            zc=self.zc[:, 0],
        )
        return effects[:, None]

    def area_column_effects(self) -> Array:
        return self._area_variance * self.zc

    def effects_covariance(self) -> Array:
        """Return the covariance that both levels' effects give C'V^-1 y, over scale."""
        zc = self.zc[:, 0]
        _, subgroup_gram = self._residual_products(self._precisions**2)
        return self._area_variance * zc.T @ zc + self._subgroup_variance * subgroup_gram

    def edfs(self, system: System) -> Array:
        """Return the areas' and the subgroups' degrees of freedom, psi_a tr(P V_a)."""
        no_curves = np.empty((0, len(system.ridge)))
        traces, _, _ = self.traces(system, no_curves, None)
        return traces * [self._area_variance, self._subgroup_variance]

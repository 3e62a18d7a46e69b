"""Area effects that follow a simultaneous autoregression (SAR) on a graph.

Their covariance is A Q^-1, where A is the innovations' variance and Q depends on rho as
in `Graph`. With D the diagonal matrix of the areas' weights, everything comes from the
sparse matrix Q + A D. The sampled areas come first among the graph's.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._typing import Array
from ..core.system import System
from ..numerics.sparse_cholesky import SparseFactor
from .components import VarianceComponents
from .graph import Graph
from .intercepts import RandomIntercepts
from .moments import EliminatedByMoments, Moments
from .parameters import LOG_RATIO_REACH, MAX_LOG_RATIO, Parameters
from .structure import ConditionalVariances, RandomStructure

MAX_SPATIAL_RHO = 0.999  # the bound on |rho|; at 1, the precision matrix Q is singular
DIFFERENCE_STEP = (
    1e-3  # of a difference quotient, relative to the room that its parameter has
)
_START_ARCTANH_RHO = 0.3


def spatial_psi(variance: float, rho: float) -> Array:
    """Return the ``psi`` of spatial effects with this innovation variance and rho."""
    return np.array([[variance, rho], [0.0, 0.0]])


def _variance_and_rho(psi: Array) -> tuple[float, float]:
    """Return the innovation variance and rho, from the ``psi`` of spatial effects."""
    return psi[0, 0], psi[0, 1]


def _estimated(fixed_rho: float | None) -> slice:
    """Select from the pair (rho, variance) the parameters that are estimated."""
    return slice(0, 2) if fixed_rho is None else slice(1, 2)


class _SpatialParameters(Parameters):
    """The inverse tanh of rho, unless that is fixed; and then A, as in `Ratios`."""

    def __init__(self, unit: float, fixed_rho: float | None) -> None:
        self._unit = unit
        self._fixed_rho = fixed_rho
        self._estimated = _estimated(fixed_rho)

        bound = np.arctanh(MAX_SPATIAL_RHO)
        self.start = np.array([_START_ARCTANH_RHO, 1.0])[self._estimated]
        self.lower = np.array([-bound, 0.0])[self._estimated]
        self.upper = np.array([bound, MAX_LOG_RATIO])[self._estimated]
        self.reach = np.array([0.0, LOG_RATIO_REACH])[self._estimated]

    def psi(self, x: Array) -> Array:
        rho = np.tanh(x[0]) if self._fixed_rho is None else self._fixed_rho
        return spatial_psi(self._unit * np.expm1(x[-1]), rho)

    def position(self, psi: Array) -> Array:
        variance, rho = _variance_and_rho(psi)
        x = np.array([np.arctanh(rho), np.log1p(variance / self._unit)])
        return x[self._estimated]

    def chain(self, x: Array, gradient: Array) -> tuple[Array, Array]:
        """Return the Jacobian of rho and A in x, and the chain rule's curvature."""
        first = np.array([np.cosh(x[0]) ** -2, self._unit * np.exp(x[-1])])
        second = first * np.array([-2 * np.tanh(x[0]), 1])
        estimated = self._estimated
        return np.diag(first[estimated]), np.diag(second[estimated] * gradient)


@dataclass(frozen=True)
class SpatialEffects(RandomStructure):
    """Spatially autoregressive area effects. `spatial_psi` lays out their ``psi``.

    Attributes
    ----------
    weight, means : arrays
        Each sampled area's weight, and its row of C.
    fixed_rho : float, optional
        The autoregression's coefficient, if that is held fixed.
    """

    graph: Graph
    weight: Array
    means: Array
    fixed_rho: float | None = None

    @classmethod
    def of(cls, graph: Graph, zz: Array, zc: Array) -> SpatialEffects:
        """Build the structure on a graph, from each sampled area's Z'Z and Z'C."""
        return cls(graph=graph, weight=zz[:, 0, 0].copy(), means=zc[:, 0] / zz[:, 0])

    @property
    def rank(self) -> int:  # type: ignore[override]
        return len(self.weight)

    def padded(self, values: Array) -> Array:
        """Extend the sampled areas' values with zeros for the graph's other areas."""
        zeros = np.zeros((self.graph.count - self.rank, *values.shape[1:]))
        return np.concatenate([values, zeros])

    def parameters(self) -> Parameters:
        return _SpatialParameters(1 / self.weight.mean(), self.fixed_rho)

    def components(self, psi: Array) -> VarianceComponents:
        variance, rho = _variance_and_rho(psi)
        return VarianceComponents(
            area_covariance=np.array([[variance]]),
            spatial_rho=float(rho),
        )

    def variances_only(self, psi: Array) -> SpatialEffects:
        _, rho = _variance_and_rho(psi)
        return replace(self, fixed_rho=rho)

    def gram(self) -> Array:
        return (self.means.T * self.weight) @ self.means

    def in_columns(self, matrix: Array) -> SpatialEffects:
        return replace(self, means=self.means @ matrix)

    def eliminate(self, within: Array, nobs: int, psi: Array) -> EliminatedSpatial:
        return EliminatedSpatial(self, within, nobs, psi)

    def areas_only(self) -> tuple[RandomIntercepts, float]:
        """Return independent intercepts for the same areas, which span as much."""
        root = np.sqrt(self.weight)[:, None, None]
        return RandomIntercepts(root=root, sums=root * self.means[:, None]), 0.0

    def conditional_factor(self, variance: float, rho: float) -> SparseFactor:
        """Factor Q + A D, which is A times the effects' precision given the sample."""
        graph = self.graph
        return graph.factor(graph.terms(rho), variance * self.padded(self.weight))

    def conditional_variance(self, variance: float, rho: float) -> Array:
        """Return each area's effect's variance given the sample, in A (Q + A D)^-1."""
        factor = self.conditional_factor(variance, rho)
        return variance * self.graph.in_area_order(factor.inverse_diagonal())

    def conditional_variances(self, psi: Array) -> ConditionalVariances:
        variance, rho = _variance_and_rho(psi)
        # An area that is not in the graph is an island.
        variances = np.append(self.conditional_variance(variance, rho), variance)
        return ConditionalVariances.without_subgroups(variances[:, None, None])

    def draw(self, covariance: Array, rng: np.random.Generator) -> Array:
        """Draw effects with the covariance A Q^-1, for all of the graph's areas."""
        variance, rho = _variance_and_rho(covariance)
        graph = self.graph
        innovations = np.sqrt(variance) * rng.standard_normal((graph.count, 1))
        factor = graph.factor(graph.terms(rho))
        return graph.in_area_order(factor.solve_upper(innovations))

    def residual_sum(self, coef: Array, effects: Array) -> float:
        residuals = self.means @ np.append(-coef, 1.0) - effects[: self.rank, 0]
        return float(self.weight @ residuals**2)

    def simulate(
        self, coef: Array, effects: Array, sd: float, rng: np.random.Generator
    ) -> SpatialEffects:
        """Return the structure for the response X coef + effects + normal errors."""
        errors = sd * rng.standard_normal(self.rank)
        means = self.means.copy()
        means[:, -1] = means[:, :-1] @ coef + effects[: self.rank, 0]
        means[:, -1] += errors / np.sqrt(self.weight)
        return replace(self, means=means)


class EliminatedSpatial(EliminatedByMoments):
    """Cross-products from which spatial effects are eliminated.

    With K = Q + A D, C'V^-1 C is C'DC - A C'D K^-1 D C and log |V| is
    log |K| - log |Q|. Derivatives are in rho, unless that is fixed, and then in A.

    Attributes
    ----------
    variance : float
        The variance A of the autoregression's innovations, over the scale.
    rho : float
        The coefficient of the autoregression.
    factor : SparseFactor
        The Cholesky factor of K.
    """

    area_variance_entry = -1  # rho comes first, if it is estimated

    def __init__(
        self, spatial: SpatialEffects, within: Array, nobs: int, psi: Array
    ) -> None:
        self.spatial = spatial
        self.variance, self.rho = _variance_and_rho(psi)
        self.factor = spatial.conditional_factor(self.variance, self.rho)
        self._within = within

        sums = spatial.padded(spatial.weight[:, None] * spatial.means)
        self._half_solved = half = self.factor.solve_lower(sums[spatial.graph.order])
        gram = within + spatial.gram() - self.variance * half.T @ half
        logdet = self.factor.logdet - spatial.graph.logdet(self.rho)
        super().__init__(gram, nobs, psi, logdet)

    @property
    def steps(self) -> Array:
        """The steps of difference quotients in rho and in the variance A."""
        room = 1 - abs(self.rho)
        largest_weight = self.spatial.weight.max()
        return DIFFERENCE_STEP * np.array(
            [room, self.variance + room**2 / largest_weight]
        )

    def _gram_and_logdet_after(self, move: Array) -> Array:
        """Return C'V^-1 C, flat, and then log |V|, with ``move`` added to (rho, A)."""
        rho_step, variance_step = move
        psi = spatial_psi(self.variance + variance_step, self.rho + rho_step)
        moved = EliminatedSpatial(self.spatial, self._within, self.nobs, psi)
        return np.append(moved.gram, moved.logdet)

    def _differentiate(self) -> Moments:
        """Return the derivatives of C'V^-1 C and log |V| in rho and A, by differences.

        They are scaled as the `Moments` of a V that is linear in its parameters. V is
        not linear in rho, so the second-order terms also hold its curvature.
        """
        estimated = _estimated(self.spatial.fixed_rho)
        steps = self.steps[estimated]
        moves = np.diag(self.steps)[estimated]
        here = np.append(self.gram, self.logdet)
        up = np.array([self._gram_and_logdet_after(move) for move in moves])
        down = np.array([self._gram_and_logdet_after(-move) for move in moves])

        first = (up - down) / (2 * steps[:, None])
        second = np.eye(len(steps))[:, :, None] * (up + down - 2 * here)
        if len(steps) > 1:
            mixed = self._gram_and_logdet_after(self.steps) - up.sum(axis=0) + here
            second[0, 1] = second[1, 0] = mixed
        second /= np.outer(steps, steps)[:, :, None]

        shape = self.gram.shape
        return Moments(
            first=-first[:, :-1].reshape(-1, *shape),
            second=second[:, :, :-1].reshape(*second.shape[:2], *shape) / 2,
            trace=first[:, -1],
            pairs=-second[:, :, -1],
        )

    @cached_property
    def _column_effects(self) -> Array:
        """Each area's predicted spatial effect, were each column of C the response."""
        graph = self.spatial.graph
        return self.variance * graph.in_area_order(
            self.factor.solve_upper(self._half_solved)
        )

    def column_effects(self) -> Array:
        return self._column_effects[:, None]

    def effects(self, coef: Array) -> Array:
        return self._column_effects @ np.append(-coef, 1.0)[:, None]

    @cached_property
    def conditional_variance(self) -> Array:
        """Each area's effect's variance given the sample, in A (Q + A D)^-1."""
        graph = self.spatial.graph
        return self.variance * graph.in_area_order(self.factor.inverse_diagonal())

    @property
    def zc(self) -> Array:
        """Each sampled area's Z'V^-1 C, as in `EliminatedAreas`."""
        spatial = self.spatial
        residuals = spatial.means - self._column_effects[: spatial.rank]
        return (spatial.weight[:, None] * residuals)[:, None]

    @property
    def zz(self) -> Array:
        """Each sampled area's diagonal entry of Z'V^-1 Z, as in `EliminatedAreas`."""
        weight = self.spatial.weight
        return (weight - weight**2 * self.conditional_variance[: len(weight)])[
            :, None, None
        ]

    def edfs(self, system: System) -> Array:
        """Return the spatial effects' degrees of freedom, tr(P A Q^-1).

        That is the trace with V^-1 for P, less what estimating the coefficients takes.
        """
        weight = self.spatial.weight
        sampled = slice(len(weight))
        root = system.root * system.scaling
        effects = self._column_effects[sampled, :-1] @ root.T
        zx = self.zc[:, 0, :-1] @ root.T
        return np.array(
            [weight @ self.conditional_variance[sampled] - (effects * zx).sum()]
        )

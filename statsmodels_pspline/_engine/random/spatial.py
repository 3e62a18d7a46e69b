"""Area effects that follow a simultaneous autoregression on a graph.

Their covariance is A Q^-1. ``psi`` holds A and, beside it, rho. With d the sampled
areas' weights, everything comes from the sparse matrix Q + A d. The sampled areas come
first among the graph's.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._typing import Array
from ..core.system import System
from .components import VarianceComponents
from .graph import Graph
from .intercepts import RandomIntercepts
from .moments import EliminatedByMoments, Moments
from .structure import Conditional, Parameters, RandomStructure

MOST_RHO = 0.999
STEP = 1e-3  # of a difference quotient, relative to the room that its parameter has


def spatial_psi(variance: float, rho: float) -> Array:
    return np.array([[variance, rho], [0.0, 0.0]])


class _SpatialParameters(Parameters):
    """The inverse tanh of rho, unless that is fixed; and then A, as in `Ratios`."""

    def __init__(self, unit: float, rho: float | None) -> None:
        self._unit, self._rho, self._free = unit, rho, slice(rho is not None, None)
        most = np.arctanh(MOST_RHO)
        limits = np.array([[0.3, 1], [-most, 0], [most, 40], [0, 9]])[:, self._free]
        self.start, self.lower, self.upper, self.reach = limits

    def psi(self, x: Array) -> Array:
        rho = np.tanh(x[0]) if self._rho is None else self._rho
        return spatial_psi(self._unit * np.expm1(x[-1]), rho)

    def position(self, psi: Array) -> Array:
        return np.array([np.arctanh(psi[0, 1]), np.log1p(psi[0, 0] / self._unit)])[
            self._free
        ]

    def chain(self, x: Array, gradient: Array) -> tuple[Array, Array]:
        rates = np.array([np.cosh(x[0]) ** -2, self._unit * np.exp(x[-1])])[self._free]
        bends = np.array([-2 * np.tanh(x[0]), 1])[self._free]
        return np.diag(rates), np.diag(rates * bends * gradient)


@dataclass(frozen=True)
class SpatialEffects(RandomStructure):
    """Each sampled area's ``weight`` and its row of C; ``rho``, if that is fixed."""

    graph: Graph
    weight: Array
    means: Array
    rho: float | None = None

    @property
    def rank(self) -> int:  # type: ignore[override]
        return len(self.weight)

    def padded(self, values: Array) -> Array:
        """Add zeros for the areas without a sample."""
        more = np.zeros((self.graph.count - self.rank, *values.shape[1:]))
        return np.concatenate([values, more])

    def parameters(self) -> Parameters:
        return _SpatialParameters(1 / self.weight.mean(), self.rho)

    def components(self, psi: Array) -> VarianceComponents:
        return VarianceComponents(
            area_covariance=psi[:1, :1],
            spatial_rho=float(psi[0, 1]),
        )

    def variances_only(self, psi: Array) -> SpatialEffects:
        return replace(self, rho=psi[0, 1])

    def gram(self) -> Array:
        return (self.means.T * self.weight) @ self.means

    def in_columns(self, matrix: Array) -> SpatialEffects:
        return replace(self, means=self.means @ matrix)

    def eliminate(self, within: Array, nobs: int, psi: Array) -> EliminatedSpatial:
        return EliminatedSpatial(self, within, nobs, psi)

    def outermost(self) -> tuple[RandomIntercepts, float]:
        root = np.sqrt(self.weight)[:, None, None]
        return RandomIntercepts(root, root * self.means[:, None]), 0.0

    def unsure(self, variance: float, rho: float) -> Array:
        """Return the variance of each area's effect, given the sample."""
        graph = self.graph
        factor = graph.factor(graph.terms(rho), variance * self.padded(self.weight))
        return variance * graph.restored(factor.inverse_diagonal())

    def conditional(self, psi: Array) -> Conditional:
        own = np.append(self.unsure(*psi[0]), psi[0, 0])  # a new area is an island
        return Conditional(own[:, None, None], np.zeros(1), np.zeros(1))

    def draw(self, covariance: Array, rng: np.random.Generator) -> Array:
        (variance, rho), graph = covariance[0], self.graph
        noise = np.sqrt(variance) * rng.standard_normal((graph.count, 1))
        return graph.restored(graph.factor(graph.terms(rho)).back(noise))

    def residual_sum(self, coef: Array, effects: Array) -> float:
        residuals = self.means @ np.append(-coef, 1.0) - effects[: self.rank, 0]
        return float(self.weight @ residuals**2)

    def simulate(
        self, coef: Array, effects: Array, sd: float, rng: np.random.Generator
    ) -> SpatialEffects:
        means, errors = self.means.copy(), sd * rng.standard_normal(self.rank)
        means[:, -1] = means[:, :-1] @ coef + effects[: self.rank, 0]
        means[:, -1] += errors / np.sqrt(self.weight)
        return replace(self, means=means)


class EliminatedSpatial(EliminatedByMoments):
    """``zz`` and ``zc`` are the sampled areas' own, as in `EliminatedAreas`."""

    def __init__(
        self, spatial: SpatialEffects, within: Array, nobs: int, psi: Array
    ) -> None:
        self.spatial, self._within, (variance, rho), graph = (
            spatial,
            within,
            psi[0],
            spatial.graph,
        )
        self.factor = graph.factor(
            graph.terms(rho), variance * spatial.padded(spatial.weight)
        )
        sums = spatial.padded(spatial.weight[:, None] * spatial.means)
        self._half = self.factor.half(sums[graph.order])
        gram = within + spatial.gram() - variance * self._half.T @ self._half
        super().__init__(gram, nobs, psi, self.factor.logdet - graph.logdet(rho))

    @property
    def variance(self) -> float:
        """The variance A of the autoregression's innovations, over the scale."""
        return self.psi[0, 0]

    @property
    def rho(self) -> float:
        """The coefficient of the autoregression."""
        return self.psi[0, 1]

    @property
    def steps(self) -> Array:
        """Those of rho and of A."""
        (variance, rho), largest = self.psi[0], self.spatial.weight.max()
        room = 1 - abs(rho)
        return STEP * np.array([room, variance + room**2 / largest])

    def _at(self, move: Array) -> Array:
        psi = self.psi + spatial_psi(*move[::-1])
        found = EliminatedSpatial(self.spatial, self._within, self.nobs, psi)
        return np.append(found.gram, found.logdet)

    def _differentiate(self) -> Moments:
        """Take differences, which also hold V's curvature in rho."""
        free = slice(self.spatial.rho is not None, None)
        here, moves, steps = (
            np.append(self.gram, self.logdet),
            np.diag(self.steps)[free],
            self.steps[free],
        )
        up, down = (
            np.array([self._at(sign * move) for move in moves]) for sign in (1, -1)
        )
        first = (up - down) / (2 * steps[:, None])
        second = np.eye(len(steps))[:, :, None] * (up + down - 2 * here)
        if len(steps) > 1:
            second[0, 1] = second[1, 0] = self._at(self.steps) - up.sum(axis=0) + here
        second /= np.outer(steps, steps)[:, :, None]
        shape = self.gram.shape
        return Moments(
            first=-first[:, :-1].reshape(-1, *shape),
            second=second[:, :, :-1].reshape(*second.shape[:2], *shape) / 2,
            trace=first[:, -1],
            pairs=-second[:, :, -1],
        )

    @cached_property
    def _columns(self) -> Array:
        return self.psi[0, 0] * self.spatial.graph.restored(
            self.factor.back(self._half)
        )

    def column_effects(self) -> Array:
        return self._columns[:, None]

    def effects(self, coef: Array) -> Array:
        return self._columns @ np.append(-coef, 1.0)[:, None]

    @property
    def zc(self) -> Array:
        spatial = self.spatial
        rest = spatial.means - self._columns[: spatial.rank]
        return (spatial.weight[:, None] * rest)[:, None]

    @cached_property
    def unsure(self) -> Array:
        return self.psi[0, 0] * self.spatial.graph.restored(
            self.factor.inverse_diagonal()
        )

    @property
    def zz(self) -> Array:
        weight = self.spatial.weight
        return (weight - weight**2 * self.unsure[: len(weight)])[:, None, None]

    def edfs(self, system: System) -> Array:
        weight, root = self.spatial.weight, system.root * system.scaling
        own, rest = (
            v[: len(weight), :-1] @ root.T for v in (self._columns, self.zc[:, 0])
        )
        return np.array([weight @ self.unsure[: len(weight)] - (own * rest).sum()])

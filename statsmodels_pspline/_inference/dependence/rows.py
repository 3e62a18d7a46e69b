"""A fit beside its rows, as the covariances and the robust tests need it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..._engine.core.crossproducts import group_sums, weighted_gram
from ..._engine.core.fit import Fit
from ..._engine.core.problem import Problem
from ..._engine.core.rows import Rows
from ..._engine.core.term_selection import all_kept
from ..._engine.errors.independent_units import (
    UnitRows,
    independent_units,
    inflation,
    with_intercepts,
)
from ..._engine.errors.shared_errors import Dependence, SharedErrors, shared_errors
from ..._engine.errors.timeline import Timeline
from ..._engine.errors.whitening.absorbed import Absorbed
from ..._engine.errors.whitening.base import Whitening
from ..._engine.irls.gee.equations import Equations
from ..._engine.irls.reweighting import Reweighted
from ..._engine.numerics.linalg import graded_root
from ..._typing import Array

_MANY, _SHARE = 100_000, 0.005  # rows, and a unit's part of the information


@dataclass(frozen=True)
class FittedRows(ABC):
    problem: Problem
    fit: Fit
    scale: float

    @property
    @abstractmethod
    def units(self) -> UnitRows:
        """The rows, by independent unit."""

    @property
    @abstractmethod
    def errors(self) -> SharedErrors:
        """The variances of a row's own error, and of the one that its unit shares."""

    @property
    @abstractmethod
    def dependence(self) -> Dependence | None:
        """What the smoothing allowed for, if it allowed for the units."""

    @property
    def noise(self) -> Array | float:
        """The error variance that the curves were smoothed against."""
        return self.scale if self.dependence is None else self.dependence.noise

    @property
    def smooths(self) -> bool:
        """Tell a smoother from a parametric fit, whose sandwich has a standard form."""
        pairs = zip(self.problem.blocks, self.fit.theta, strict=True)
        bends = sum(self.fit.edf[at].sum() for at, ratio in pairs if ratio < np.inf)
        return bool(len(self.fit.estimated) or bends > 1e-6)


def whitened(
    rows: Rows, y: Array, whitening: Whitening, problem: Problem
) -> tuple[Rows, Array, Array]:
    """Return independent rows, their response less the problem's shift, and weights."""
    rest = y - rows.times(problem.coordinates.to_local @ problem.shift)
    rows, rest, weights = whitening.apply(rows, rest)
    return rows, rest, np.ones(len(y)) if weights is None else weights


@dataclass(frozen=True)
class Pairs:
    """Which rows may be correlated, where they form no independent units.

    Attributes
    ----------
    ways : array
        The rows' clusters in one way, in the other, and in both.
    timeline, lags
        Or else the rows in time, and Bartlett's window.
    rho, variance : float
        Of the autoregressive errors that the smoothing then allowed for.
    """

    ways: Array = field(default_factory=lambda: np.empty((0, 0), np.intp))
    timeline: Timeline | None = None
    lags: int = 0
    rho: float = 0.0
    variance: float = 0.0


@dataclass(frozen=True)
class WeightedRows(FittedRows):
    """Those of weighted least squares. They are not visited until they are needed.

    Rows in one of ``clusters`` form one unit. Rows in one of ``strata`` were drawn in
    a fixed number, so only their spread about the stratum's mean counts. ``smoothed``
    is the curves' noise, unless ``shared`` gives it. Without ``corrected``, a
    parametric sandwich has no factor for a small sample.
    """

    given: tuple[Rows, Array, Whitening]
    clusters: Array | None = None
    strata: Array | None = None
    shared: SharedErrors | None = None
    pairs: Pairs | None = None
    shared_ways: tuple[SharedErrors, ...] = ()
    smoothed: Array | None = None
    corrected: bool = True

    @cached_property
    def _white(self) -> tuple[Rows, Array, Array]:
        return whitened(*self.given, self.problem)

    @property
    def rows(self) -> Rows:
        return self._white[0]

    @property
    def weights(self) -> Array:
        return self._white[2]

    @property
    def balance(self) -> Array | None:
        return self.given[2].balance

    @property
    def to_local(self) -> Array:
        return self.problem.coordinates.to_local

    def residuals(self, coef: Array | None = None) -> Array:
        coef = self.fit.coef if coef is None else coef
        return self._white[1] - self.rows.times(self.to_local @ coef)

    @cached_property
    def _own_leverage(self) -> Array:
        local = self.to_local @ self.fit.root
        return self.rows.quadratic(local @ local.T).clip(0) * self.weights

    @property
    def leverage(self) -> Array:
        """The diagonal of the hat matrix."""
        return self._own_leverage + (self.absorbed.leverage if self.absorbed else 0.0)

    @property
    def rough_leverage(self) -> Array:
        """That, without what very many absorbed effects would add."""
        exact = self.absorbed is None or self.absorbed.equations.direct
        return self.leverage if exact else self._own_leverage

    @property
    def absorbed(self) -> Absorbed | None:
        return self.given[2] if isinstance(self.given[2], Absorbed) else None

    @property
    def nobs(self) -> int:
        return self.problem.data.nobs + self.given[2].absorbed

    @property
    def informative(self) -> Array:
        """Flag the rows that have a weight, and no fixed effect to themselves."""
        return (self.weights > 0) & (self.absorbed is None or ~self.absorbed.alone)

    def count_of(self, clusters: Array) -> int:
        return int(np.count_nonzero(np.bincount(clusters[self.informative])))

    @cached_property
    def crossing(self) -> int:
        """The absorbed effects' degrees of freedom, unless they nest in clusters."""
        if self.absorbed is None or self.clusters is None:
            return self.given[2].absorbed
        return self.absorbed.crossing(self.clusters)

    @property
    def stretch(self) -> Array | float:
        """What makes up for the part of each error that absorbed effects take."""
        if self.absorbed is None:
            return 1.0
        if self.clusters is not None:
            return np.sqrt(self.nobs / max(self.nobs - self.crossing, 1))
        return inflation(self.absorbed.rough_leverage, 0.5)

    def scores_gram(self, values: Array, clusters: Array, matrix: Array) -> Array:
        """Return the cross-products of the clusters' totals of values times columns."""
        count = int(clusters.max()) + 1
        if count == len(clusters):
            return weighted_gram(self.rows, values**2, matrix)
        totals = group_sums(self.rows, clusters, count, values)
        return matrix.T @ (totals.T @ totals) @ matrix

    def autoregressive(self, rho: float) -> Array:
        """Return the equations' variance under such errors, of unit variance."""
        assert self.pairs is not None and self.pairs.timeline is not None
        found = self.pairs.timeline.autoregressive(
            self.rows, np.sqrt(self.weights), rho
        )
        return self.to_local.T @ found @ self.to_local

    @cached_property
    def units(self) -> UnitRows:
        at = self.fit.coef, self.residuals()
        rows = self.rows, self.to_local, self.weights
        return independent_units(*rows, *at, self.clusters, self.stretch)

    def with_intercepts(self, clusters: Array) -> Problem:
        """Return the problem with a random intercept for each cluster."""
        weights, y = self.weights, self._white[1]
        sizes = np.bincount(clusters, weights)
        seen = slice(None) if sizes.all() else sizes > 0
        sums = group_sums(self.rows, clusters, len(sizes), weights)[seen]
        own = np.bincount(clusters, weights * y)[seen]
        return with_intercepts(self.problem, sizes[seen], sums, own)

    @cached_property
    def diffuse(self) -> bool:
        """Tell whether the rows are very many, and no unit matters to any direction.

        Sums over the units are then normal, and their leverages are slight.
        """
        rows, clusters, weights = self.rows, self.clusters, self.weights
        if rows.count < _MANY or (self.absorbed is not None and clusters is None):
            return False
        half = self.to_local @ graded_root(self.problem.data.within[:-1, :-1])[1]
        leverage = rows.quadratic(half @ half.T) * weights
        if leverage.max() > _SHARE:
            return False
        if clusters is None or np.bincount(clusters, leverage).max() <= _SHARE:
            return True
        own = group_sums(rows.squared(), clusters, clusters.max() + 1, weights)
        return bool((own.max(axis=0) <= _SHARE * own.sum(axis=0)).all())

    def with_all_kept(self) -> WeightedRows:
        """Return the rows for a covariance, in which no term counts as selected."""
        if not self.problem.coordinates.optional:
            return self
        return replace(self, fit=all_kept(self.problem, self.fit))

    def smoothed_as(self, other: WeightedRows) -> WeightedRows:
        """Return these rows, with the noise that the others were smoothed against."""
        kept = ("shared", "pairs", "shared_ways", "smoothed", "corrected")
        return replace(self, **{name: getattr(other, name) for name in kept})

    @property
    def errors(self) -> SharedErrors:
        assert self.shared is not None
        return self.shared

    @cached_property
    def dependence(self) -> Dependence | None:
        if self.smoothed is not None:
            return Dependence(0.0, self.smoothed)
        return self.shared.summary(self.fit.theta) if self.shared else None


@dataclass(frozen=True)
class PanelRows(FittedRows):
    """Those of a GEE's last working model; ``given`` is NaN for estimated ratios."""

    equations: Equations
    state: Reweighted
    given: Array

    @classmethod
    def of(cls, equations: Equations, state: Reweighted, given: Array) -> PanelRows:
        scale = equations.dispersion or state.pearson_scale
        return cls(state.problem, state.fit, scale, equations, state, given)

    @cached_property
    def units(self) -> UnitRows:
        residuals = self.state.working.pearson
        return self.equations.units(self.state, self.fit.coef, residuals)

    @cached_property
    def errors(self) -> SharedErrors:
        problem = self.units.with_intercepts(self.problem)
        return shared_errors(problem, self.given, self.equations.dispersion)

    @cached_property
    def dependence(self) -> Dependence | None:
        return self.errors.summary(self.fit.theta) if self.smooths else None

"""A fit beside its rows, as the covariances and the robust tests need it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._engine.fit import Fit
from .._engine.gee.equations import Equations
from .._engine.problem import Problem
from .._engine.reweighting import Reweighted
from .._engine.rows import Rows
from .._engine.shared_errors import Dependence, SharedErrors, shared_errors
from .._engine.units import UnitRows, independent_units
from .._engine.whitening.base import Whitening
from .._typing import Array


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
class WeightedRows(FittedRows):
    """Those of weighted least squares. They are not visited until they are needed.

    Rows in one of ``clusters`` form one unit. Rows in one of ``strata`` were drawn in
    a fixed number, so only their spread about the stratum's mean counts.
    """

    given: tuple[Rows, Array, Whitening]
    clusters: Array | None = None
    strata: Array | None = None
    shared: SharedErrors | None = None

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
    def leverage(self) -> Array:
        """The diagonal of the hat matrix."""
        return self.rows.squared_norms(self.to_local @ self.fit.root) * self.weights

    @cached_property
    def units(self) -> UnitRows:
        at = self.fit.coef, self.residuals()
        rows = self.rows, self.to_local, self.weights
        return independent_units(*rows, *at, self.clusters)

    def smoothed_as(self, other: WeightedRows) -> WeightedRows:
        """Return these rows, with the noise that the others were smoothed against."""
        return replace(self, shared=other.shared)

    @property
    def errors(self) -> SharedErrors:
        assert self.shared is not None
        return self.shared

    @cached_property
    def dependence(self) -> Dependence | None:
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

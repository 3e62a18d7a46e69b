"""The record of a fit: all that results read, and all that a saved file holds."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .._design.matrix.design import Design
from .._engine.core.coordinates import Coordinates
from .._engine.core.fit import Fit
from .._engine.core.problem import Problem
from .._engine.core.rows import CHUNK, Rows
from .._engine.core.spectrum import Spectrum
from .._engine.core.system import scaling_and_ridge
from .._engine.errors.shared_errors import Dependence
from .._engine.numerics.linalg import one_thread
from .._inference.bands.curves import FittedCurve
from .._inference.covariance.base import COVARIANCES
from .._inference.efficiency import ratio, term_variances
from .._inference.hypotheses.hypothesis import Hypothesis, below_degree
from .._inference.hypotheses.knot_check import too_few_knots
from .._inference.hypotheses.likelihood_ratio import likelihood_ratio
from .._smallarea.population.unknown_pi import PiDistribution
from .._typing import Array
from .setup import CompleteRows, Setup

T = TypeVar("T")
F = TypeVar("F", bound="FitRecord")
LISTED = 5  # rows or areas that a summary names
_GROSS = 6.0  # standard deviations; a million normal values reach 5


@dataclass(frozen=True)
class Findings:
    """What was computed from rows that are gone. Each is a property of the record."""

    tests: Array | None = None
    short_of_knots: list[str] | None = None
    efficiency: pd.Series | None = None
    ranked_efficiency: Array | None = None
    qic_trace: float | None = None
    average_rows: Array | None = None
    pi_distribution: PiDistribution | None = None
    pooled_efficiency: Array | None = None
    outliers: pd.Series | None = None
    fixed_effects: Array | None = None
    total_squares: float | None = None


@dataclass(frozen=True)
class Predictions:
    """Some rows' linear predictor, NaN if incomplete; and the others' ``places``.

    Those have a row for each kind of effect that the predictor holds, with its codes.
    """

    new: CompleteRows
    eta: Array
    places: Array


def finding(compute: Callable[[Any], T]) -> cached_property[T]:
    """Make a property that is computed once, unless `Findings` has it."""

    def known(record: FitRecord) -> T:
        found = getattr(record.findings, compute.__name__)
        with one_thread(len(record.fit.coef)):
            return compute(record) if found is None else found

    return cached_property(known)


@dataclass(frozen=True, kw_only=True)
class FitRecord(ABC):
    """A finished fit. Each estimator's subclass adds what it alone has.

    Attributes
    ----------
    problem : Problem
        The one that was solved: the setup's, unless the rows were reweighted.
    root : array
        ``root @ root.T`` is the working coefficients' covariance.
    df : float
        The degrees of freedom of t and F tests.
    dependence : Dependence, optional
        With clusters or subjects, unless the covariance trusts the model.
    format1 : bool
        Whether it was saved in format 1, and keeps the tests and bands of that.
    """

    setup: Setup
    problem: Problem
    fit: Fit
    scale: float
    root: Array
    df: float
    method: str
    cov_type: str
    dependence: Dependence | None = None
    format1: bool = False
    findings: Findings = Findings()

    @property
    def design(self) -> Design:
        return self.setup.design

    @property
    def coordinates(self) -> Coordinates:
        return self.problem.coordinates

    @cached_property
    def coef(self) -> Array:
        """The working coefficients."""
        return self.fit.coef + self.problem.shift

    @property
    def local_coef(self) -> Array:
        """Those of the design's local columns."""
        return self.coordinates.to_local @ self.coef

    @property
    def given(self) -> Array:
        """The curves' variance ratios, with NaN for those that were estimated."""
        given = self.fit.theta.copy()
        given[self.fit.estimated] = np.nan
        return given

    @property
    def bends(self) -> Array:
        """Each curve's largest variance ratio."""
        return self.coordinates.largest(self.fit.theta)

    @property
    def estimated_curves(self) -> list[int]:
        """The curves whose smoothing was estimated."""
        owners = self.coordinates.owners[self.fit.estimated]
        return sorted(set(owners[owners >= 0].tolist()))

    @cached_property
    def in_fit(self) -> Array:
        """Flag the working columns that no infinite penalty holds at zero."""
        return (
            scaling_and_ridge(len(self.coef), self.problem.blocks, self.fit.theta)[0]
            > 0
        )

    @cached_property
    def vanished(self) -> list[str]:
        """The terms that selection has dropped."""
        terms = self.setup.layout.terms if self.coordinates.optional else {}
        own = {name: at[self.coordinates.level[at] == 0] for name, at in terms.items()}
        return [n for n, at in own.items() if len(at) and not self.in_fit[at].any()]

    @property
    def working_scale(self) -> float:
        """The error variance of ``problem``."""
        return self.scale

    @property
    def noise(self) -> Array:
        """The error variance that each curve was smoothed against."""
        noise = self.working_scale if self.dependence is None else self.dependence.noise
        return np.broadcast_to(noise, len(self.fit.theta))

    @property
    def edf(self) -> float:
        return float(self.fit.edf.sum() + self.fit.area_edf)

    @property
    def counted(self) -> float:
        """The rows, with any frequencies."""
        return self.problem.data.nobs

    @property
    def lack_of_fit(self) -> float:
        return self.fit.rss

    def linear(self, rows: Rows) -> Array:
        """Return the linear predictor, without any area effects or offset."""
        return rows.times(self.local_coef)

    def variance(self, rows: Rows) -> Array:
        """Return the variance of `linear`."""
        local = self.coordinates.to_local @ self.root
        if rows.count < CHUNK:
            return rows.squared_norms(local)
        return rows.quadratic(local @ local.T).clip(0)

    def fitted(self) -> Array:
        return self.linear(self.setup.kept.rows)

    def eta(self) -> Array:
        """Return the sample's whole linear predictor."""
        return self.fitted()

    def response(self, eta: Array) -> tuple[Array, Array]:
        """Return the means at a linear predictor, and their derivatives in it."""
        return eta, np.ones(len(eta))

    def predictions(self, frame: pd.DataFrame) -> Predictions:
        new = self.setup.locate(frame)
        eta = new.spread(self.linear(new.rows))
        return Predictions(new, eta, np.empty((0, new.rows.count), np.intp))

    def absorbs(self, column: Array) -> bool:
        """Tell whether fixed effects take up all of a sample's column."""
        return False

    def within_places(
        self, gradient: Array, sides: list[Predictions], rows: list[Array], slopes: Any
    ) -> tuple[Array, Array]:
        """Return a difference's gradient, and the variance that effects leave in it."""
        first, second = (s.places[:, at] for s, at in zip(sides, rows, strict=True))
        if not np.array_equal(first, second):
            raise ValueError(
                "a and b must have the same area, subgroup or absorbed level in each "
                "row, or both lack those columns. To compare areas, use compare_areas."
            )
        return gradient, np.zeros(len(gradient))

    def standardized(self) -> Array:
        """Return the residuals on a unit scale."""
        return (self.setup.kept.y - self.fitted()) / np.sqrt(self.scale)

    def units_of_rows(self) -> Array | None:
        """Return codes that are equal for rows whose errors may be correlated."""
        groups = self.setup.kept.sides.get("groups")
        return None if groups is None else groups.values

    def curve(self, j: int) -> FittedCurve:
        spline, noise = self.design.curves[j][1].spline, self.noise[j]
        errors = noise, self.root, self.format1
        return FittedCurve(self.problem, self.fit, j, spline, *errors)

    def readable(self) -> Array:
        """Flag the coefficients that mean what their names suggest.

        A bent smooth's polynomial ones do not: they would pass for its slope.
        """
        shown = np.ones(len(self.coef), bool)
        for j, curve in enumerate(self.coordinates.curves):
            shown[curve.penalized] = False
            if self.bends[j] > 0 and curve.penalized.stop > curve.penalized.start:
                centred = self.design.curves[j][1].centred
                shown[curve.null] = centred & (curve.monomials == 0)
        for name in self.vanished:
            at = self.setup.layout.terms[name]
            shown[at] &= self.coordinates.level[at].any()  # it may hold the constant
        return shown

    @property
    def robust(self) -> bool:
        """Whether the curves need `robust_test`, as the likelihood does not hold."""
        return COVARIANCES[self.cov_type].robust

    def robust_test(self, hypothesis: Hypothesis, gram: Array) -> tuple[float, float]:
        """Return the statistic and its p-value, under a robust covariance."""
        raise NotImplementedError

    def evidence(
        self, null: Callable[[Problem], Hypothesis], gram: Array, j: int
    ) -> Spectrum:
        """Return the components that the likelihood tests curve j on."""
        return null(self.problem).decompose(gram)

    def _test(self, j: int, least: int, gram: Array) -> tuple[float, float]:
        """Test curve j against its own polynomial part below the degree ``least``."""
        spline = self.design.curves[j][1].spline
        if spline.penalty.powers.sum(axis=1).max() < least - 1:
            return np.nan, np.nan

        def null(problem: Problem) -> Hypothesis:
            return below_degree(problem, self.fit, self.noise, j, spline, least)

        if self.robust:
            return self.robust_test(null(self.problem), gram)
        return likelihood_ratio(self.evidence(null, gram, j), self.format1)

    @finding
    def tests(self) -> Array:
        """For each curve: the statistic, and the p-values of "none" and "linear"."""
        gram = self.problem.data.eliminate(self.fit.psi).gram
        found = [
            [*self._test(j, int(term.centred), gram), self._test(j, 2, gram)[1]]
            for j, (_, term) in enumerate(self.design.curves)
        ]
        return np.array(found).reshape(-1, 3)

    @finding
    def short_of_knots(self) -> list[str]:
        """The curves that seem to need more knots."""
        if not self.estimated_curves:
            return []
        sample, found = self.setup.kept, []
        residuals, units = self.residuals, self.units_of_rows()
        for j in self.estimated_curves:
            (name, term), rows = self.design.curves[j], sample.curve_rows(j)
            scores = residuals * (1 if term.centred else sample.values[term.by or 0])
            x = term.covariates(sample.values, rows)
            edf = self.fit.edf[self.coordinates.curves[j].penalized]
            size = term.spline.penalty.span.shape[1]
            own = None if units is None else units[rows]
            if too_few_knots(x, edf, size, scores[rows], own):
                found.append(name)
        return found

    @cached_property
    def residuals(self) -> Array:
        """`standardized`, for the findings to share."""
        return self.standardized()

    def suspects(self) -> list[Array]:
        """Return each kind of residual that could show a gross outlier."""
        return [self.residuals]

    @finding
    def outliers(self) -> pd.Series:
        """The largest gross residuals, by a scale that they do not inflate."""
        sample = self.setup.sample
        for values in [] if sample is None else self.suspects():
            sizes = np.abs(values[values != 0])
            if sample is None or len(sizes) < 15:
                break
            unit = np.quantile(sizes, 0.9, method="lower") / 1.645
            at = np.flatnonzero(np.abs(values) > _GROSS * max(unit, 1e-6))
            if len(at):
                at = at[np.argsort(-np.abs(values[at]), kind="stable")[:LISTED]]
                return pd.Series(values[at] / unit, sample.index[at])
        return pd.Series([], pd.RangeIndex(0), float)

    @property
    @abstractmethod
    def efficiency(self) -> pd.Series:
        """The variance under the estimator's own baseline, over the variance here."""

    def term_variances(self, root: Array) -> dict[str, Array]:
        """Return each term's variance under a covariance."""
        terms = self.setup.layout.terms
        found = term_variances(self.coordinates, list(terms.values()), root)
        return dict(zip(terms, found, strict=True))

    def over(self, baseline: dict[str, Array], root: Array) -> pd.Series:
        """Divide each term's variance in a baseline by that under ``root``."""
        here = self.term_variances(root).items()
        return pd.Series({n: ratio(baseline.get(n, np.nan), v).mean() for n, v in here})

    def settled(self: F) -> F:
        """Return the record with all its findings made."""
        found = {f.name: getattr(self, f.name, None) for f in fields(Findings)}
        return replace(self, findings=Findings(**found))

    def without_rows(self: F) -> F:
        return replace(self.settled(), setup=self.setup.without_rows())

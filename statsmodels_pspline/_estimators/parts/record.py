"""The record of a fit: all that results read, and all that a saved file holds."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from statsmodels.genmod.families import Gaussian

from ..._design.matrix.design import Design
from ..._engine.core.coordinate_systems import Coordinates
from ..._engine.core.crossproducts import group_sums
from ..._engine.core.fit import Fit
from ..._engine.core.problem import Problem
from ..._engine.core.spectrum import Spectrum
from ..._engine.core.system import scaling_and_ridge
from ..._engine.errors.shared_errors import SharedErrorSummary
from ..._inference.bands.curves import FittedCurve
from ..._inference.efficiency import ratio_or_nan, term_variances
from ..._inference.hypotheses.hypothesis import Hypothesis, below_degree
from ..._inference.hypotheses.knot_check import too_few_knots
from ..._typing import Array
from .cached_statistics import CachedStatistics, cached_statistic
from .conventions import CURRENT_CONVENTIONS, Conventions
from .family.response import unit_precision
from .linear_predictor import NO_ROW_EFFECTS, Coefficients, LinearPredictor, RowEffects
from .outliers import gross_outliers, no_outliers
from .selection import NO_SELECTION, Selection
from .setup import Setup

R = TypeVar("R", bound="FitRecord")

# States a hypothesis about one curve, in the terms of any problem of the same columns.
NullHypothesis = Callable[[Problem], Hypothesis]


@dataclass(frozen=True, kw_only=True)
class FitRecord(ABC):
    """A finished fit. Each of the five estimators has one concrete record.

    An option is a part that the record or its setup holds, and never a subclass.

    Attributes
    ----------
    problem : Problem
        The one that was solved: the setup's, unless the rows were reweighted.
    scale : float
        The error variance.
    covariance_root : array
        Times its transpose, the covariance of the working coefficients.
    df : float
        The degrees of freedom of t and F tests.
    dependence : SharedErrorSummary, optional
        What the smoothing allowed for, if it did not take the rows for independent.
    selection : Selection
        The fence, if that chose the model.
    conventions : Conventions
        The methods behind its tests and bands: those of the release that made it.
    cached : CachedStatistics
        What was computed from rows that are gone.
    """

    setup: Setup
    problem: Problem
    fit: Fit
    scale: float
    covariance_root: Array
    df: float
    method: str
    cov_type: str
    dependence: SharedErrorSummary | None = None
    selection: Selection[Any] = NO_SELECTION
    conventions: Conventions = CURRENT_CONVENTIONS
    cached: CachedStatistics = field(default_factory=CachedStatistics)

    # The coefficients and the smoothing.

    @property
    def design(self) -> Design:
        """The frozen design, which turns data into the model's columns."""
        return self.setup.design

    @property
    def coordinates(self) -> Coordinates:
        """The maps between the local, the working and the reported coefficients."""
        return self.problem.coordinates

    @cached_property
    def coefficients(self) -> Coefficients:
        """The coefficients, with their covariance."""
        return Coefficients(
            coordinates=self.coordinates,
            working=self.fit.coef + self.problem.preliminary_coef,
            root=self.covariance_root,
        )

    @property
    def fixed_ratios(self) -> Array:
        """The penalties' variance ratios, with NaN for those that were estimated."""
        ratios = self.fit.theta.copy()
        ratios[self.fit.estimated] = np.nan
        return ratios

    @property
    def curve_ratios(self) -> Array:
        """Each curve's largest variance ratio; zero if it is a polynomial."""
        return self.coordinates.max_by_curve(self.fit.theta)

    @property
    def estimated_curves(self) -> list[int]:
        """The curves whose smoothing was estimated."""
        curves = self.coordinates.curve_of_block[self.fit.estimated]
        return sorted(set(curves[curves >= 0].tolist()))

    @cached_property
    def dropped_terms(self) -> list[str]:
        """The terms that ``select=True`` has shrunk to nothing."""
        if not self.coordinates.optional:
            return []
        size = len(self.fit.coef)
        in_fit = scaling_and_ridge(size, self.problem.blocks, self.fit.theta)[0] > 0

        dropped = []
        for name, columns in self.setup.layout.terms.items():
            not_constant = columns[self.coordinates.level[columns] == 0]
            if len(not_constant) and not in_fit[not_constant].any():
                dropped.append(name)
        return dropped

    def interpretable(self) -> Array:
        """Flag the coefficients that mean what their names suggest.

        A bending smooth's polynomial ones do not: they would pass for its slope.
        """
        flags = np.ones(len(self.fit.coef), bool)
        for j, curve in enumerate(self.coordinates.curves):
            flags[curve.penalized] = False
            has_knots = curve.penalized.stop > curve.penalized.start
            if self.curve_ratios[j] > 0 and has_knots:
                centred = self.design.curves[j][1].centred
                flags[curve.null] = centred & (curve.monomials == 0)

        for name in self.dropped_terms:
            columns = self.setup.layout.terms[name]
            flags[columns] &= self.coordinates.level[columns].any()  # the constant's
        return flags

    # Measures of the fit.

    @property
    def working_scale(self) -> float:
        """The error variance of ``problem``."""
        return self.scale

    @property
    def smoothing_variances(self) -> Array:
        """For each penalty, the error variance that its curve was smoothed against."""
        if self.dependence is None:
            return np.broadcast_to(self.working_scale, len(self.fit.theta))
        return np.broadcast_to(self.dependence.noise, len(self.fit.theta))

    @property
    def edf(self) -> float:
        """The effective degrees of freedom, those of any effects included."""
        return float(self.fit.edf.sum() + self.fit.area_edf)

    @property
    def total_frequency(self) -> float:
        """The number of rows, each counted as often as any frequency weight says."""
        return self.problem.data.nobs

    @property
    def lack_of_fit(self) -> float:
        """The residual sum of squares, or the deviance, that Cp and GCV use."""
        return self.fit.rss

    # Fitted values and residuals.

    @property
    def row_effects(self) -> RowEffects:
        """The area effects or the absorbed effects that rows have."""
        return NO_ROW_EFFECTS

    @property
    def linear_predictor(self) -> LinearPredictor:
        """What predicts for any rows."""
        return LinearPredictor(
            setup=self.setup,
            coefficients=self.coefficients,
            effects=self.row_effects,
        )

    def fixed_part(self) -> Array:
        """Return the sample's linear predictor, without any effects or offset."""
        return self.coefficients.value(self.setup.sample.rows)

    def eta(self) -> Array:
        """Return the sample's whole linear predictor."""
        return self.linear_predictor.in_sample()

    def fitted(self) -> Array:
        """Return the sample's fitted means."""
        return self.setup.response_scale.fitted(self.eta())

    def pearson_residuals(self) -> Array:
        """Return the residuals over the root of any family's variance function."""
        sample = self.setup.sample
        mu = self.fitted()
        if not self.setup.response_scale.is_linked:
            return sample.y - mu
        variance = self.setup.link.family.variance(mu)
        return (sample.y - mu) * np.sqrt(unit_precision(sample) / variance)

    def standardized_residuals(self) -> Array:
        """Return the residuals over their errors' standard deviations."""
        return self.pearson_residuals() / np.sqrt(self.scale)

    @cached_property
    def residuals(self) -> Array:
        """The standardized residuals, kept for the checks that share them."""
        return self.standardized_residuals()

    def averaging_weights(self) -> Array:
        """Return the share of the population that each row stands for."""
        sample = self.setup.sample
        weights = sample.frequencies * sample.trials
        if sample.sampling is not None:
            weights = weights * sample.sampling.weights
        elif self.design.pi is not None:
            weights = weights / sample.values[self.design.pi]
        weights = weights * (sample.weights > 0)
        return weights / weights.sum()

    @cached_statistic
    def average_rows(self) -> Array | None:
        """For each curve, the mean working columns of the rows that it applies to.

        Only a model with a link needs them, to draw its curves as means.
        """
        if not self.setup.response_scale.is_linked:
            return None
        sample = self.setup.sample
        weights = self.averaging_weights()

        averages = []
        for j in range(len(self.design.curves)):
            applies = np.zeros(len(sample.y), np.intp)
            applies[sample.curve_rows(j)] = 1
            sums = group_sums(sample.rows, applies, 2, weights)[1]
            averages.append(sums @ self.coordinates.to_local / sums[0])
        return np.array(averages)

    # The curves, and their tests.

    def curve(self, j: int) -> FittedCurve:
        """Return curve j, which can be evaluated with its errors and bands."""
        return self.conventions.curve_class(
            problem=self.problem,
            fit=self.fit,
            j=j,
            spline=self.design.curves[j][1].spline,
            noise=self.smoothing_variances[j],
            root=self.covariance_root,
        )

    @property
    @abstractmethod
    def needs_robust_test(self) -> bool:
        """Whether the likelihood does not hold, so that `robust_test` tests curves."""

    @abstractmethod
    def robust_test(self, hypothesis: Hypothesis, gram: Array) -> tuple[float, float]:
        """Return a curve's statistic and p-value under the robust covariance."""

    def test_spectrum(self, null: NullHypothesis, gram: Array, j: int) -> Spectrum:
        """Return the independent components that curve j's likelihood ratio is of."""
        return null(self.problem).decompose(gram)

    def _test_polynomial(self, j: int, degree: int, gram: Array) -> tuple[float, float]:
        """Test that curve j is a polynomial of lower degree than ``degree``.

        Return the statistic and its p-value, or NaNs if the smooth's unpenalized part
        does not hold such polynomials.
        """
        spline = self.design.curves[j][1].spline
        if spline.penalty.powers.sum(axis=1).max() < degree - 1:
            return np.nan, np.nan

        def null(problem: Problem) -> Hypothesis:
            variances = self.smoothing_variances
            return below_degree(problem, self.fit, variances, j, spline, degree)

        if self.needs_robust_test:
            return self.robust_test(null(self.problem), gram)
        spectrum = self.test_spectrum(null, gram, j)
        return self.conventions.likelihood_ratio_test(spectrum)

    @cached_statistic
    def tests(self) -> Array:
        """For each curve: the statistic, and the p-values of "none" and "linear"."""
        after_selection = self.selection.curve_tests(self)
        if after_selection is not None:
            return after_selection

        gram = self.problem.data.eliminate(self.fit.psi).gram
        table = np.empty((len(self.design.curves), 3))
        for j, (_, term) in enumerate(self.design.curves):
            # A centred curve has no effect if it is constant; any other, if it is zero.
            no_effect = 1 if term.centred else 0
            table[j, :2] = self._test_polynomial(j, no_effect, gram)
            table[j, 2] = self._test_polynomial(j, 2, gram)[1]
        return table

    # Checks of the residuals.

    @property
    def has_serial_errors(self) -> bool:
        """Whether the errors' correlation could pass for a pattern in a covariate."""
        return False

    def cluster_codes(self) -> Array | None:
        """Return codes that are equal for rows whose errors may be correlated."""
        groups = self.setup.sample.arguments.groups
        return None if groups is None else groups.values

    @cached_statistic
    def short_of_knots(self) -> list[str]:
        """The names of the curves that seem to need more knots."""
        if self.has_serial_errors or not self.estimated_curves:
            return []
        sample = self.setup.sample
        clusters = self.cluster_codes()

        names = []
        for j in self.estimated_curves:
            name, term = self.design.curves[j]
            rows = sample.curve_rows(j)
            multiplier = 1 if term.centred else sample.values[term.by or 0]
            if too_few_knots(
                term.covariates(sample.values, rows),
                self.fit.edf[self.coordinates.curves[j].penalized],
                term.spline.penalty.span.shape[1],
                (self.residuals * multiplier)[rows],
                None if clusters is None else clusters[rows],
            ):
                names.append(name)
        return names

    def outlier_residuals(self) -> list[Array]:
        """Return each kind of residual that could show a gross outlier."""
        linked = self.setup.response_scale.is_linked
        if linked and not isinstance(self.setup.link.family, Gaussian):
            return []  # a rare event has a large residual, and is no outlier
        return [self.residuals]

    @cached_statistic
    def outliers(self) -> pd.Series:
        """The largest gross residuals in standard deviations, by row label."""
        if not self.setup.has_rows:
            return no_outliers()
        return gross_outliers(self.outlier_residuals(), self.setup.sample.index)

    # Relative efficiency.

    @abstractmethod
    def efficiency_over_baseline(self) -> pd.Series:
        """Return the variance under the estimator's own baseline, over that here."""

    @cached_statistic
    def efficiency(self) -> pd.Series:
        """The relative efficiency that the summary shows."""
        after_selection = self.selection.efficiency(self)
        if after_selection is not None:
            return after_selection
        return self.efficiency_over_baseline()

    def term_variances(self, covariance_root: Array) -> dict[str, Array]:
        """Return each term's variance under a covariance of the coefficients."""
        terms = self.setup.layout.terms
        columns = list(terms.values())
        variances = term_variances(self.coordinates, columns, covariance_root)
        return dict(zip(terms, variances, strict=True))

    def efficiency_by_term(
        self,
        baseline: dict[str, Array],
        covariance_root: Array,
    ) -> pd.Series:
        """Divide each term's variance in a ``baseline`` by that under a covariance."""
        return pd.Series(
            {
                name: ratio_or_nan(baseline.get(name, np.nan), variance).mean()
                for name, variance in self.term_variances(covariance_root).items()
            }
        )

    # Dropping the rows.

    def with_cached_statistics(self: R) -> R:
        """Return the record with every statistic stored that needs the rows."""
        statistics = {
            entry.name: getattr(self, entry.name, None)
            for entry in fields(CachedStatistics)
        }
        return replace(self, cached=CachedStatistics(**statistics))

    def without_rows(self: R) -> R:
        """Return the record without anything that has a value for each row."""
        return replace(
            self.with_cached_statistics(),
            setup=self.setup.without_rows(),
            selection=self.selection.without_rows(),
        )

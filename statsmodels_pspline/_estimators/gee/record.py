"""The record of a fit by generalized estimating equations."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._engine.core.crossproducts import weighted_gram
from ..._engine.irls.gee.scoring import independence_fit
from ..._engine.irls.gee.selector_search import SelectorSearch
from ..._inference.covariance.base import sandwich
from ..._inference.dependence.subjects import PanelRows, SubjectErrors
from ..._inference.hypotheses.hypothesis import Hypothesis
from ..._typing import Array, CovStruct
from ..parts.cached_statistics import cached_statistic
from ..parts.record import FitRecord
from .setup import GEESetup
from .smoothing import available_selectors, fit_by_reml


@dataclass(frozen=True, kw_only=True)
class GEERecord(FitRecord):
    """A fit by generalized estimating equations.

    Attributes
    ----------
    structure : CovStruct
        A copy of the user's, which holds the estimated working correlation.
    correlations : Series
        Those estimates, by name.
    subjects : tuple
        The number of subjects, and the least and the most rows that one has.
    last_step : PanelRows or None
        Where the iteration ended. It is never saved, so the statistics that need it
        are stored first.
    """

    setup: GEESetup
    deviance: float
    structure: CovStruct
    correlations: pd.Series
    subjects: tuple[int, int, int]
    last_step: PanelRows | None = None

    @property
    def rows(self) -> PanelRows:
        """The rows of the last working model, by subject."""
        assert self.last_step is not None
        return self.last_step

    @property
    def errors(self) -> SubjectErrors:
        """How the covariance treats the errors of one subject."""
        return SubjectErrors.of(self.cov_type)

    @property
    def lack_of_fit(self) -> float:
        return self.deviance

    @property
    def needs_robust_test(self) -> bool:
        return self.errors.robust

    def robust_test(self, hypothesis: Hypothesis, gram: Array) -> tuple[float, float]:
        return self.errors.test(self.rows, hypothesis, gram)

    @cached_statistic
    def qic_trace(self) -> float:
        """The trace of the covariance times the information of independent rows."""
        weights = self.rows.state.working.slope**2
        rows = self.rows.equations.rows
        information = weighted_gram(rows, weights, self.coordinates.to_local)
        root = self.covariance_root
        return float(np.sum(information @ root * root))

    def efficiency_over_baseline(self) -> pd.Series:
        """The baseline is working independence, with the same edf in every curve."""
        equations = self.rows.equations
        state = independence_fit(equations, self.rows.state)
        independent = PanelRows(equations.independent(), state, self.fixed_ratios)

        baseline_root = sandwich(independent.fit, self.errors.meat_root(independent))
        root = sandwich(self.rows.fit, self.errors.meat_root(self.rows))
        return self.efficiency_by_term(self.term_variances(baseline_root), root)

    def selector_search(self) -> SelectorSearch:
        """Prepare to refit along the smoothing parameters."""
        setup = self.setup
        fixed_ratios = self.fixed_ratios
        if not len(fixed_ratios):
            raise ValueError("The model has no smooth to select.")
        if not np.isnan(fixed_ratios).any():
            # A fit at fixed lam is still worth comparing with what each would choose.
            all_free = np.full(len(fixed_ratios), np.nan)
            fixed_ratios = setup.without_spanned_curves(all_free)

        robust = self.errors.robust and self.conventions.smooths_by_subject
        reml = fit_by_reml(setup, fixed_ratios, robust)
        names = available_selectors(setup, reml)
        return SelectorSearch(setup.equations, reml, fixed_ratios, names, setup.control)

    def without_rows(self) -> GEERecord:
        return replace(super().without_rows(), last_step=None)

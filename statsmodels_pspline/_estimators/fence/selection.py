"""The part of a record that says how the fence selected its model."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._engine.fence.adaptive import FenceChoice, best_fitting
from ..._engine.fence.selector import FenceRefitter
from ..._smallarea.parts.model import FittedModel
from ..._smallarea.parts.mse_formulas import no_shared_errors
from ..._smallarea.predictor import AreaPredictor
from ..._smallarea.uncertainty.resampling import NormalResampling
from ..._typing import Array
from ..parts.record import FitRecord
from ..parts.selection import Selection
from .candidates import CandidateSearch

# Replicates behind each bootstrap replicate's own choice of the fence's width.
_INNER_REPS = 200


@dataclass(frozen=True, kw_only=True)
class FenceOutcome:
    """What the fence chose.

    Attributes
    ----------
    pairs : array
        Each candidate's degree and number of knots.
    curve, lam
        The selected term's position among the curves, and its smoothing parameter on
        the unweighted residual sum of squares.
    rule, reps
        The arguments of the fit.
    """

    pairs: Array
    choice: FenceChoice
    curve: int
    lam: float
    rule: str
    reps: int


@dataclass(frozen=True, kw_only=True)
class FenceSelection(Selection[FitRecord]):
    """The ``outcome`` is None if the model had no term to select."""

    search: CandidateSearch
    outcome: FenceOutcome | None

    def curve_tests(self, record: FitRecord) -> Array | None:
        """Tests on the selected knots would reject too often, so use the usual ones."""
        if self.outcome is None:
            return None
        ordinary = self.search.fit_design(self.search.field.designs.ordinary(), None)
        return replace(ordinary, conventions=record.conventions).tests

    def efficiency(self, record: FitRecord) -> pd.Series:
        """The baseline is the best-fitting candidate, without a penalty."""
        if self.outcome is None:
            return pd.Series(1.0, list(record.setup.layout.terms))
        best = best_fitting(self.outcome.choice.lack_of_fit)
        baseline = self.search.fit_design(
            self.search.field.designs.candidate(best), 0.0
        )
        variances = baseline.term_variances(baseline.covariance_root)
        return record.efficiency_by_term(variances, record.covariance_root)

    def _refitter(self, record: FitRecord, outcome: FenceOutcome) -> FenceRefitter:
        """Return what repeats the fence on a bootstrap replicate, and fits it."""
        fence = self.search.field.fence
        choice = outcome.choice
        best = choice.lack_of_fit.argmin()
        inner_reps = min(outcome.reps, _INNER_REPS)
        return FenceRefitter(
            fence,
            fence.draw_errors(inner_reps, np.random.default_rng(0)),
            outcome.rule,
            choice.c if choice.reason == "fixed" else None,
            self.search.base.fixed_ratios(None),
            record.fit,
            choice.lack_of_fit[best] / fence.candidates.df[best],
            record.conventions.fence_screening,
        )

    def for_bootstrap(
        self, record: FitRecord, predictor: AreaPredictor
    ) -> AreaPredictor:
        """Work in the fine columns, which span whatever a replicate may select."""
        if self.outcome is None:
            return predictor
        selected = predictor.model
        designs = self.search.field.designs
        base = self.search.base.problem
        to_fine = designs.to_fine(designs.spline_of(record.design)) @ selected.to_local
        preliminary_coef = (
            designs.to_fine() @ base.coordinates.to_local @ base.preliminary_coef
        )
        coef = to_fine @ record.coefficients.working - preliminary_coef
        fine = FittedModel(
            design=designs.fine,
            data=self.search.field.fence.data,
            to_local=np.eye(len(preliminary_coef)),
            preliminary_coef=preliminary_coef,
            fit=replace(selected.fit, coef=coef),
            nonlinear=selected.nonlinear,
        )

        assert isinstance(predictor.resampling, NormalResampling)
        refit = self._refitter(record, self.outcome)
        return replace(
            predictor,
            model=fine,
            mse=replace(predictor.mse, shared_errors=no_shared_errors),
            resampling=replace(predictor.resampling, refit=refit),
        )

    def without_rows(self) -> FenceSelection:
        return replace(self, search=self.search.without_rows())


def fence_search(record: FitRecord) -> CandidateSearch | None:
    """Return the candidates that a fit was selected from; None without the fence."""
    selection = record.selection
    return selection.search if isinstance(selection, FenceSelection) else None

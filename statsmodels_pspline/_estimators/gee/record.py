"""Fitting a GEE, and the record of that."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._engine.core.crossproducts import weighted_gram
from ..._engine.irls.gee.scoring import (
    independence_fit,
    with_separation,
)
from ..._engine.irls.gee.selector_search import SelectorSearch
from ..._engine.irls.gee.selectors import CANONICAL_ONLY, SELECTORS
from ..._engine.irls.reweighting import Reweighted, reweight
from ..._engine.numerics.linalg import one_thread
from ..._inference.covariance.base import CovarianceType, sandwich
from ..._inference.dependence.subjects import PanelRows, SubjectErrors
from ..._inference.hypotheses.hypothesis import Hypothesis
from ..._typing import Array
from ..families import is_canonical
from ..linked import LinkedRecord, warn_unsettled
from ..record import finding
from . import structures
from .setup import GEESetup


def _reml(setup: GEESetup, given: Array, robust: bool) -> Reweighted:
    """Fit by REML; unless ``robust``, trust the working correlation in doing so."""
    setup.check_determined(setup.problem, given)
    chooser = SubjectErrors(robust).chooser(setup.equations, given)
    return reweight(setup.equations, chooser)


def _selectors(setup: GEESetup, state: Reweighted) -> list[str]:
    canonical = is_canonical(setup.family, state.working.mu)
    return [name for name in SELECTORS if canonical or name not in CANONICAL_ONLY]


@dataclass(frozen=True, kw_only=True)
class GEERecord(LinkedRecord):
    """``structure`` is the user's with the estimate, which ``correlations`` names.

    ``subjects`` holds their number, and their least and most rows. ``scoring`` is
    where the iteration ended; it is never saved, so the findings are made first.
    """

    setup: GEESetup
    structure: Any
    correlations: pd.Series
    subjects: tuple[int, int, int]
    scoring: PanelRows | None = None

    @property
    def rows(self) -> PanelRows:
        assert self.scoring is not None
        return self.scoring

    @property
    def errors(self) -> SubjectErrors:
        return SubjectErrors.of(self.cov_type)

    def robust_test(self, hypothesis: Hypothesis, gram: Array) -> tuple[float, float]:
        return self.errors.test(self.rows, hypothesis, gram)

    @finding
    def qic_trace(self) -> float:
        """The covariance times the information of independent rows, times the scale."""
        weights, to_local = self.rows.state.working.slope**2, self.coordinates.to_local
        gram = weighted_gram(self.rows.equations.rows, weights, to_local)
        return float(np.sum(gram @ self.root * self.root))

    @finding
    def efficiency(self) -> pd.Series:
        equations, meat_root = self.rows.equations, self.errors.meat_root
        plain = independence_fit(equations, self.rows.state)
        both = PanelRows(equations.independent(), plain, self.given), self.rows
        baseline, here = (sandwich(rows.fit, meat_root(rows)) for rows in both)
        return self.over(self.term_variances(baseline), here)

    def selector_search(self) -> SelectorSearch:
        """Prepare to refit along the smoothing parameters."""
        setup, given = self.setup, self.given
        if not len(given):
            raise ValueError("The model has no smooth to select.")
        if not np.isnan(given).any():  # a fit at fixed lam is still worth comparing
            given = setup.spanned_out(np.full(len(given), np.nan))
        robust = self.errors.robust and not self.format1
        reml = _reml(setup, given, robust)
        return SelectorSearch(setup.equations, reml, given, _selectors(setup, reml))

    def without_rows(self) -> GEERecord:
        return replace(super().without_rows(), scoring=None)


def _select(setup: GEESetup, method: str, given: Array, robust: bool) -> Reweighted:
    state = _reml(setup, given, robust and method == "reml")
    state = with_separation(setup.equations, state)
    if method != "reml" and np.isnan(given).any() and not state.separated:
        if method not in _selectors(setup, state):
            raise ValueError(
                f"method={method!r} is defined for the canonical links of the normal, "
                "binomial and Poisson families only. Choose another."
            )
        state = SelectorSearch(setup.equations, state, given, [method]).best(method)
    warn_unsettled(state, "try a simpler cov_struct, or a fixed lam")
    return state


def fit(
    setup: GEESetup, method: str, lam: Any, covariance: CovarianceType
) -> GEERecord:
    """Choose the smoothing, and solve the penalized estimating equations."""
    given, equations = setup.ratios(lam), setup.equations
    errors = SubjectErrors.of(covariance.name)
    with one_thread(len(setup.problem.shift)):
        state = _select(setup, method, given, errors.robust)
        rows, scale = PanelRows(equations, state, given), equations.scale(state)
        root = errors.covariance_root(rows)
        dependence = errors.curve_noise(rows)
    correlation, time = equations.correlation, setup.kept.sides.get("time")
    sizes, names = correlation.panel.sizes, time.axis.restore if time else np.asarray
    return GEERecord(
        setup=setup,
        problem=state.problem,
        fit=state.fit,
        scale=scale,
        root=root,
        df=errors.df(rows),
        method=method,
        cov_type=covariance.name,
        dependence=dependence,
        deviance=equations.deviance(state),
        structure=structures.fitted_structure(
            setup.cov_struct, correlation, state.params
        ),
        correlations=structures.describe(correlation, state.params, names),
        subjects=(len(sizes), int(sizes.min()), int(sizes.max())),
        scoring=rows,
    )

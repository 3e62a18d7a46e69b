"""Fitting a GEE, and the record of that."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._engine.core.crossproducts import weighted_gram
from ..._engine.irls.gee.scoring import (
    by_shared_reml,
    independence_fit,
    with_separation,
)
from ..._engine.irls.gee.selector_search import SelectorSearch
from ..._engine.irls.gee.selectors import CANONICAL_ONLY, SELECTORS
from ..._engine.irls.reweighting import Reweighted, by_reml, reweight
from ..._engine.numerics.linalg import one_thread
from ..._inference.covariance.base import COVARIANCES, Covariance, sandwich
from ..._inference.dependence.rows import PanelRows
from ..._inference.hypotheses.hypothesis import Hypothesis
from ..._inference.hypotheses.wild_bootstrap import wild_test
from ..._typing import Array
from ..families import is_canonical
from ..linked import LinkedRecord, warn_unsettled
from ..record import finding
from . import structures
from .setup import GEESetup


def _reml(setup: GEESetup, given: Array, robust: bool) -> Reweighted:
    """Fit by REML; unless ``robust``, trust the working correlation in doing so."""
    setup.check_determined(setup.problem, given)
    equations = setup.equations
    if robust and np.isnan(given).any():
        return reweight(equations, by_shared_reml(equations, given))
    return reweight(equations, by_reml(given, equations.dispersion))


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

    def robust_test(self, hypothesis: Hypothesis, gram: Array) -> tuple[float, float]:
        return wild_test(self.rows.units, gram, hypothesis, self.dependence)

    @finding
    def qic_trace(self) -> float:
        """The covariance times the information of independent rows, times the scale."""
        weights, to_local = self.rows.state.working.slope**2, self.coordinates.to_local
        gram = weighted_gram(self.rows.equations.rows, weights, to_local)
        return float(np.sum(gram @ self.root * self.root))

    @finding
    def efficiency(self) -> pd.Series:
        equations, filling = self.rows.equations, COVARIANCES[self.cov_type].filling
        plain = independence_fit(equations, self.rows.state)
        both = PanelRows.of(equations.independent(), plain, self.given), self.rows
        baseline, here = (sandwich(rows.fit, filling(rows)) for rows in both)
        return self.over(self.term_variances(baseline), here)

    def selector_search(self) -> SelectorSearch:
        """Prepare to refit along the smoothing parameters."""
        setup, given = self.setup, self.given
        if not len(given):
            raise ValueError("The model has no smooth to select.")
        if not np.isnan(given).any():  # a fit at fixed lam is still worth comparing
            given = setup.spanned_out(np.full(len(given), np.nan))
        robust = COVARIANCES[self.cov_type].robust and not self.format1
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
    setup: GEESetup, method: str, lam: Any, covariance: Covariance[PanelRows]
) -> GEERecord:
    """Choose the smoothing, and solve the penalized estimating equations."""
    given, equations = setup.ratios(lam), setup.equations
    with one_thread(len(setup.problem.shift)):
        state = _select(setup, method, given, covariance.robust)
        rows, scale = PanelRows.of(equations, state, given), equations.scale(state)
        root, dependence = np.sqrt(scale) * state.fit.root, None
        if covariance.robust:
            root = covariance.root(rows, covariance.filling(rows))
            dependence = rows.dependence
    correlation, time = equations.correlation, setup.kept.sides.get("time")
    sizes, names = correlation.panel.sizes, time.axis.restore if time else np.asarray
    return GEERecord(
        setup=setup,
        problem=state.problem,
        fit=state.fit,
        scale=scale,
        root=root,
        df=covariance.df(rows),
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

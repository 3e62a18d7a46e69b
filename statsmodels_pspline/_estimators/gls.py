"""Penalized generalized least squares."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._checks import listing, warn
from .._design import columns, doubts
from .._design.frames import side
from .._design.specification import Specification
from .._design.weights import check_sign, rank_codes, sigma_factor
from .._engine.linalg import one_thread
from .._engine.problem import refitted
from .._engine.whitening.base import IDENTITY, Whitening
from .._engine.whitening.matrix import CovarianceMatrix
from .._engine.whitening.weights import Weights, balancing_weights
from .._inference.covariance.base import COVARIANCES, Covariance
from .._inference.covariance.ranked_set import efficiencies
from .._inference.hypothesis import Hypothesis
from .._inference.rows import WeightedRows
from .._inference.sign_flips import sign_flips
from .._survey.design import SurveyDesign
from .._survey.reading import build_surveyed
from .._typing import Array
from ..exceptions import SamplingWarning
from .independent import RowsRecord, cluster_codes, smooth_rows
from .record import finding
from .setup import Setup, extended, set_up
from .surveyed import surveyed


@dataclass(frozen=True, kw_only=True)
class GLSSetup(Setup):
    """``weight_column`` holds the argument that weights the rows, and its column."""

    weight_column: tuple[str, Any] | None
    ranks: Array | None
    rank_counts: Array | None
    ranked_on: str | None

    def without_rows(self) -> GLSSetup:
        return replace(super().without_rows(), ranks=None)

    def repeated_ranks(self, what: str) -> Array:
        if self.ranks is None:
            raise ValueError(f"{what} needs the model's ranks=.")
        single = np.flatnonzero(np.bincount(self.ranks) < 2) + 1
        if len(single):
            raise ValueError(
                f"{what} needs two units of each rank, and rank {listing(single)} has "
                "one. With one cycle, use cov_type='HC3'."
            )
        return self.ranks


def prepare(
    spec: Specification,
    missing: str,
    sigma: Any = None,
    weights: Any = None,
    ranks: Any = None,
    ranked_on: str | None = None,
    design: SurveyDesign | None = None,
) -> GLSSetup:
    """Read the rows with their weights, ranks and design."""
    matrix = np.ndim(sigma) == 2 and np.shape(sigma)[1] > 1
    if matrix and ranks is not None:
        raise ValueError(
            "With ranks the rows are independent, so sigma must be a vector."
        )
    if design is not None and (matrix or ranks is not None):
        raise ValueError(
            f"design does not go with {'a matrix sigma' if matrix else 'ranks'}: each "
            "says how the rows depend on one another."
        )
    column: tuple[str, Any] | None = None
    if isinstance(sigma, numbers.Real):
        column, sigma = ("constant", float(sigma)), np.full(len(spec.frame), sigma)
    given = {"sigma": None if matrix else sigma, "weights": weights, "ranks": ranks}
    sides = {name: (value, "number") for name, value in given.items()}
    sample, survey = build_surveyed(spec, sides, missing, design)
    whitening, precision, counts = IDENTITY, np.ones(len(sample.y)), None
    for name in {"sigma", "weights"} & set(sample.sides):
        found = sample.sides[name]
        zero = name == "weights" and ranks is None and design is None
        check_sign(found.values, sample.index, name, zero)
        precision = found.values if name == "weights" else 1 / found.values
        whitening = Weights(precision)
        doubts.check_spread(whitening.variances, sample.index, name, "rows")
        column = column or (name, found.label)
    if matrix:
        factor = sigma_factor(sigma, spec.frame.index, sample.positions)
        whitening, column = CovarianceMatrix(factor), ("sigma", "sigma")
    if ranks is not None:
        ranks = rank_codes(sample.sides["ranks"].values, sample.index)
        counts, ranked_on = np.bincount(ranks), ranked_on or "response"
        if ranked_on == "response" and np.ptp(counts):
            whitening = Weights(precision, balancing_weights(ranks))
    if sample.sampling is not None:
        own = sample.sampling.weights
        whitening = Weights(precision, own / own.mean())
    setup = replace(set_up(spec, sample, whitening), survey=survey)
    frame = spec.frame.copy(deep=False)
    ranking = {"ranks": ranks, "rank_counts": counts, "ranked_on": ranked_on}
    return extended(setup, GLSSetup, frame=frame, weight_column=column, **ranking)


@dataclass(frozen=True, kw_only=True)
class GLSRecord(RowsRecord):
    """``whitening`` includes any ``rank_variances``, and has that ``logdet``."""

    setup: GLSSetup
    whitening: Whitening
    logdet: float
    rank_variances: Array | None

    @cached_property
    def rows(self) -> WeightedRows:
        given = self.setup.kept.rows, self.setup.kept.y, self.whitening
        if self.setup.kept.sampling is not None:
            return surveyed(self.problem, self.fit, given, self.setup.kept.sampling)
        strata = self.setup.ranks if COVARIANCES[self.cov_type].stratified else None
        fit = self.problem, self.fit, self.scale
        return WeightedRows(*fit, given, self.clusters, strata)

    @property
    def llf(self) -> float:
        if self.setup.survey is not None:  # weights of any scale have no likelihood
            return np.nan
        n, rss = self.problem.data.nobs, max(self.fit.rss, 1e-300)
        return -(n * (np.log(2 * np.pi * rss / n) + 1) + self.logdet) / 2

    def standardized(self) -> Array:
        rows = self.rows
        weights = (
            rows.weights if self.setup.survey is None else rows.weights / rows.balance
        )
        return np.sqrt(weights / self.scale) * rows.residuals()

    def units_of_rows(self) -> Array | None:
        return self.rows.clusters

    def robust_test(self, hypothesis: Hypothesis, gram: Array) -> tuple[float, float]:
        if self.format1:
            return sign_flips(self.rows, hypothesis.decompose(gram))
        return super().robust_test(hypothesis, gram)

    @finding
    def ranked_efficiency(self) -> Array:
        """Over simple random sampling: of each coefficient, then of the whole curve."""
        counts = self.setup.rank_counts
        if counts is None or counts.min() < 2:
            return np.full(len(self.coef) + 1, np.nan)
        return efficiencies(self.rows, self.setup.repeated_ranks("The efficiency"))

    @finding
    def efficiency(self) -> pd.Series:
        if self.setup.ranked_on is not None:
            return pd.Series(self.ranked_efficiency[:-1], self.setup.layout.names)
        return self.over_unpenalized()

    def relative_variance(self, exog: Any, weights: Any, index: pd.Index) -> Array:
        """Return new observations' variances over the scale; NaN if unknown."""
        if weights is None and exog is None and self.whitening.variances is not None:
            return self.whitening.variances
        exog = pd.DataFrame(index=index) if exog is None else exog
        frame = self.setup.new_frame(exog)
        name, given = self.setup.weight_column or ("constant", 1.0)
        if isinstance(weights, numbers.Real):
            name, given = "weights", np.full(len(index), weights)
        elif weights is not None:
            name, given = "weights", weights
        elif self.rank_variances is None and name == "constant":
            return np.full(len(index), given)
        elif self.rank_variances is not None or given not in frame.columns:
            return np.full(len(index), np.nan)
        values = columns.numeric(side(frame, given, name), name)[0]
        if len(values):
            check_sign(np.where(values == 0, np.nan, values), index, name, zero=False)
        with np.errstate(divide="ignore"):
            return 1 / values if name == "weights" else values

    def without_rows(self) -> GLSRecord:
        return replace(super().without_rows(), whitening=IDENTITY, clusters=None)


def _smoothed(
    setup: GLSSetup,
    method: str,
    given: Array,
    clusters: Array | None,
    strata: Array | None,
) -> WeightedRows:
    own = setup.kept.rows, setup.kept.y, setup.whitening
    found = smooth_rows(setup, setup.problem, own, method, given, clusters)
    return found if strata is None else replace(found, strata=strata)


def _by_rank(setup: GLSSetup, first: WeightedRows) -> tuple[GLSSetup, Array]:
    """Weight the rows for the second step of feasible GLS; return the variances too."""
    ranks, sample = setup.repeated_ranks("rank_variances"), setup.kept
    if setup.ranked_on == "response":
        warn(
            "Per-rank variances bias the fit when the ranking saw the response, as the "
            "weights then depend on it. If it did not, pass ranked_on='covariate'.",
            SamplingWarning,
        )
    precision = first.weights / (1 if first.balance is None else first.balance)
    squares = np.bincount(ranks, precision * first.residuals() ** 2)
    variances = squares / np.bincount(ranks, 1 - first.leverage)
    relative = 1 / np.maximum(variances, 1e-12 * variances.max() + 1e-300)[ranks]
    whitening = Weights(precision * relative / relative.mean(), first.balance)
    problem = refitted(setup.problem, sample.rows, sample.y, whitening)
    return replace(setup, problem=problem, whitening=whitening), variances


def fit(
    setup: GLSSetup,
    method: str = "reml",
    lam: Any = None,
    covariance: Covariance[WeightedRows] = COVARIANCES["bayes"],
    cov_kwds: Mapping[str, Any] | None = None,
    by_rank: bool = False,
) -> GLSRecord:
    """Choose the smoothing, and estimate the coefficients and their covariance."""
    clusters = strata = variances = None
    if "groups" in covariance.keywords:
        clusters = cluster_codes(setup, cov_kwds or {})
    if covariance.stratified:
        strata = setup.repeated_ranks(f"cov_type={covariance.name!r}")
    given, weighted = setup.ratios(lam), setup
    with one_thread(len(setup.problem.shift)):
        rows = _smoothed(setup, method, given, clusters, strata)
        if by_rank:
            weighted, variances = _by_rank(setup, rows)
            rows = _smoothed(weighted, method, given, clusters, strata)
        filling = covariance.filling(rows)
        return GLSRecord(
            setup=setup,
            problem=rows.problem,
            fit=rows.fit,
            scale=rows.scale,
            root=covariance.root(rows, filling),
            df=covariance.df(rows),
            method=method,
            cov_type=covariance.name,
            dependence=rows.dependence,
            whitening=weighted.whitening,
            logdet=weighted.whitening.logdet,
            clusters=clusters,
            filling=filling,
            rank_variances=variances,
        )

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
from .._design import columns, doubts, ids
from .._design.frames import side
from .._design.specification import Specification
from .._design.weights import check_sign, rank_codes, sigma_factor
from .._engine.criteria import prediction_criterion
from .._engine.fit import Fit
from .._engine.likelihood import likelihood_of
from .._engine.linalg import one_thread
from .._engine.problem import Problem, fixed_count, refitted
from .._engine.shared_errors import fit_smoothed, shared_errors
from .._engine.units import independent_units
from .._engine.whitening.base import IDENTITY, Whitening
from .._engine.whitening.matrix import CovarianceMatrix
from .._engine.whitening.weights import Weights, balancing_weights
from .._inference.covariance.base import COVARIANCES, Covariance
from .._inference.covariance.ranked_set import efficiencies
from .._inference.efficiency import unpenalized_root
from .._inference.hypothesis import Hypothesis
from .._inference.rows import WeightedRows, whitened
from .._inference.sign_flips import sign_flips
from .._survey.design import SurveyDesign
from .._survey.reading import build_surveyed
from .._typing import Array
from ..exceptions import SamplingWarning
from .record import FitRecord, finding
from .setup import Setup, extended, set_up
from .surveyed import residual_scale, smoothed, surveyed


@dataclass(frozen=True, kw_only=True)
class GLSSetup(Setup):
    """``weight_column`` holds the argument that weights the rows, and its column."""

    weight_column: tuple[str, Any] | None
    ranks: Array | None
    rank_counts: Array | None
    ranked_on: str | None

    def without_rows(self) -> GLSSetup:
        return replace(super().without_rows(), ranks=None)

    def cluster_codes(self, cov_kwds: Mapping[str, Any]) -> Array:
        if "groups" not in cov_kwds:
            raise ValueError("cov_type='cluster' needs cov_kwds={'groups': ...}.")
        sample, groups = self.kept, cov_kwds["groups"]
        of_sample = np.ndim(groups) and len(groups) == len(sample.y)
        if self.frame is None or (of_sample and len(groups) != len(self.frame)):
            given = side(pd.DataFrame(index=sample.index), groups, "groups")
        else:
            given = side(self.frame, groups, "groups")
            given = given if sample.positions is None else given.iloc[sample.positions]
        codes, levels = ids.codes(given, "groups")
        if (codes < 0).any():
            raise ValueError(
                f"groups is missing in rows {listing(sample.index[codes < 0], 5)}. "
                "Leave them out of the model, with subset=."
            )
        codes, levels = columns.used(codes, levels)
        ids.warn_spellings(levels, "groups")
        if len(levels) < 2:
            raise ValueError(
                "cov_type='cluster' needs at least two clusters in groups."
            )
        return codes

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
class GLSRecord(FitRecord):
    """``whitening`` includes any ``rank_variances``, and has that ``logdet``."""

    setup: GLSSetup
    whitening: Whitening
    logdet: float
    clusters: Array | None
    filling: Array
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
        covariance = COVARIANCES[self.cov_type]
        return covariance.test(self.rows, gram, hypothesis, self.dependence)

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
        gram = self.problem.data.within[:-1, :-1]
        root, unique = unpenalized_root(gram, self.filling)
        found = self.over(self.term_variances(root), self.root)
        return found.where(unique | found.index.isin(self.design.curve_names))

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


def _select(setup: Setup, problem: Problem, method: str, given: Array) -> Fit:
    if method in ("reml", "ml") or not np.isnan(given).any():
        return setup.solve(problem, given, likelihood_of(problem.coordinates, method))
    sizes = problem.data.nobs, len(problem.shift), fixed_count(problem, given)
    return setup.solve(problem, given, prediction_criterion(method, *sizes))


def _smoothed(
    setup: GLSSetup,
    method: str,
    given: Array,
    clusters: Array | None,
    strata: Array | None,
) -> WeightedRows:
    """Fit; with clusters, allow for the error that their rows share."""
    problem, errors = setup.problem, None
    own = setup.kept.rows, setup.kept.y, setup.whitening
    if setup.kept.sampling is not None:
        setup.check_determined(problem, given)
        return smoothed(problem, own, setup.kept.sampling, method, given)
    if clusters is None:
        fit = _select(setup, problem, method, given)
    else:
        setup.check_determined(problem, given)
        rows, y, weights = whitened(*own, problem)
        to_local, zero = problem.coordinates.to_local, 0 * problem.shift
        units = independent_units(rows, to_local, weights, zero, y, clusters)
        errors = shared_errors(units.with_intercepts(problem), given)
        chosen = _select(setup, replace(problem, data=errors.whitened()), method, given)
        fit = fit_smoothed(errors, given, chosen)
    scale = residual_scale(problem, fit)
    return WeightedRows(problem, fit, scale, own, clusters, strata, errors)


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
        clusters = setup.cluster_codes(cov_kwds or {})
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

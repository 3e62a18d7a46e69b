"""Penalized generalized least squares."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd

from .._checks import listing, refuse_given, warn
from .._design.data import column_checks as doubts
from .._design.data import columns
from .._design.data.absorb import AbsorbedFactors
from .._design.data.frames import has, side
from .._design.data.times import timeline_of
from .._design.data.weights import check_sign, rank_codes, sigma_factor
from .._design.formula.specification import Specification
from .._engine.core.problem import Problem, refitted
from .._engine.core.spectrum import Spectrum
from .._engine.errors.whitening.absorbed import Absorbed
from .._engine.errors.whitening.base import IDENTITY, Whitening
from .._engine.errors.whitening.matrix import CovarianceMatrix
from .._engine.errors.whitening.weights import Weights, balancing_weights
from .._engine.numerics.linalg import one_thread
from .._inference.covariance.base import COVARIANCES, CovarianceType
from .._inference.covariance.ranked_set import efficiencies
from .._inference.dependence.autoregression import AutoregressiveModel
from .._inference.dependence.base import ErrorDependence, Smoothed
from .._inference.dependence.independent import IndependentErrors
from .._inference.dependence.rows import LinearModel, WeightedRows
from .._inference.dependence.solver import Solver
from .._inference.hypotheses.hypothesis import Hypothesis
from .._inference.hypotheses.sign_flips import sign_flips
from .._survey.design import SurveyDesign
from .._survey.reading import build_surveyed
from .._typing import Array
from ..exceptions import SamplingWarning
from . import panels
from .independent import RowsRecord
from .parts.covariance_arguments import read_errors
from .record import Predictions, finding
from .setup import CompleteRows, Setup, extended


@dataclass(frozen=True, kw_only=True)
class GLSSetup(Setup):
    """``weight_column`` holds the argument that weights the rows, and its column.

    ``step`` describes one in time. With absorbed ``factors``, ``total`` is the
    response's whole sum of squares.
    """

    weight_column: tuple[str, Any] | None
    ranks: Array | None
    rank_counts: Array | None
    ranked_on: str | None
    factors: AbsorbedFactors | None = None
    errors: str | None = None
    step: str | None = None
    total: float | None = None

    @property
    def nobs(self) -> int:
        return super().nobs + (self.factors.df if self.factors else 0)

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
    panel: dict[str, Any] | None = None,
) -> GLSSetup:
    """Read the rows with their weights, ranks and design.

    ``panel`` holds the arguments absorb, errors, time and groups.
    """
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
    panel = panel or {}
    others = {
        "a matrix sigma": sigma if matrix else None,
        "ranks": ranks,
        "design": design,
    }
    for name in (name for name, value in others.items() if value is not None):
        refuse_given(panel, f"does not go with {name}")
    column: tuple[str, Any] | None = None
    if isinstance(sigma, numbers.Real):
        column, sigma = ("constant", float(sigma)), np.full(len(spec.frame), sigma)
    given = {"sigma": None if matrix else sigma, "weights": weights, "ranks": ranks}
    sides = {name: (value, "number") for name, value in given.items()}
    sample, survey = build_surveyed(
        spec, sides | panels.sides(spec, panel), missing, design
    )
    whitening, precision, counts = IDENTITY, np.ones(len(sample.y)), None
    for name in {"sigma", "weights"} & set(sample.sides):
        found = sample.sides[name]
        zero = name == "weights" and ranks is None and design is None
        zero &= panel.get("absorb") is None and panel.get("errors") is None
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
    plain, more = panels.set_up_panel(spec, sample, whitening, panel.get("errors"))
    setup = replace(plain, survey=survey)
    frame = spec.frame.copy(deep=False)
    ranking = {"ranks": ranks, "rank_counts": counts, "ranked_on": ranked_on}
    return extended(
        setup, GLSSetup, frame=frame, weight_column=column, **ranking, **more
    )


@dataclass(frozen=True, kw_only=True)
class GLSRecord(RowsRecord):
    """``whitening`` includes any ``rank_variances``, and has that ``logdet``."""

    setup: GLSSetup
    whitening: Whitening
    logdet: float
    rank_variances: Array | None
    rho: float | None = None

    @property
    def _absorbed_df(self) -> int:
        return self.setup.factors.df if self.setup.factors else 0

    @property
    def edf(self) -> float:
        return super().edf + self._absorbed_df

    @property
    def counted(self) -> float:
        return super().counted + self._absorbed_df

    @finding
    def total_squares(self) -> float:
        """The response's whitened sum of squares about its mean, before absorbing."""
        if self.rho is None:
            return self.setup.total or self.problem.total_squares()
        absorbed = self.whitening.absorbed_effects
        if absorbed is None:
            return self.problem.total_squares()
        y = self.setup.kept.y
        y, one = map(
            cast(Absorbed, absorbed).inner.multiply, (y - y.mean(), np.ones(len(y)))
        )
        return float(y @ y - (y @ one) ** 2 / (one @ one))

    @finding
    def fixed_effects(self) -> Array | None:
        """Those of the absorbed levels; each factor's average zero over the rows."""
        absorbed = self.whitening.absorbed_effects
        if absorbed is None:
            return None
        sample = self.setup.kept
        return panels.centred(
            cast(Absorbed, absorbed), sample.y - self.linear(sample.rows)
        )

    def locate(self, new: Any) -> tuple[CompleteRows, Array | None]:
        """Return the complete rows, and their levels of any absorbed factors."""
        setup, factors = self.setup, self.setup.factors
        if factors is None:
            return setup.locate(new), None
        if new is None:
            return setup.locate(None), np.array(
                [s.values for s in factors.sides(setup.kept)]
            )
        codes = factors.read(frame := setup.new_frame(new))
        found = setup.locate(frame, codes.min(axis=0) >= 0)
        return found, codes[:, found.known]

    def mean(self, new: CompleteRows, codes: Array | None) -> Array:
        found, factors, effects = (
            self.linear(new.rows),
            self.setup.factors,
            self.fixed_effects,
        )
        if codes is not None and factors is not None and effects is not None:
            found += effects[codes + factors.starts[:-1, None]].sum(axis=0)
        return new.spread(found)

    def mean_variance(self, new: CompleteRows, codes: Array | None) -> Array:
        if codes is None:
            return new.spread(self.variance(new.rows))
        rows, absorbed = self.setup.kept.rows, self.whitening.absorbed_effects
        assert absorbed is not None
        own = self.scale * absorbed.variance(codes, "get_prediction")
        return new.spread(own + self.variance(absorbed.within(rows, new.rows, codes)))

    def predictions(self, frame: pd.DataFrame) -> Predictions:
        """Absorbed effects cancel in a difference, so their columns may be left out."""
        factors = self.setup.factors
        if factors is None:
            return super().predictions(frame)
        if not all(has(frame, label) for label in factors.labels):
            found = super().predictions(frame)
            return replace(found, places=factors.given(frame)[:, found.new.known])
        new, codes = self.locate(frame)
        assert codes is not None
        return Predictions(new, self.mean(new, codes), codes)

    def absorbs(self, column: Array) -> bool:
        absorbed = self.whitening.absorbed_effects
        return absorbed is not None and absorbed.spans(column)

    def fitted(self) -> Array:
        return self.mean(*self.locate(None))

    @cached_property
    def rows(self) -> WeightedRows:
        model = _linear_model(self.setup, self.problem, self.whitening)
        return self.errors.rows(model, self.fit, self.scale)

    @property
    def llf(self) -> float:
        if self.setup.survey is not None:  # weights of any scale have no likelihood
            return np.nan
        n, rss = self.counted, max(self.fit.rss, 1e-300)
        return -(n * (np.log(2 * np.pi * rss / n) + 1) + self.logdet) / 2

    def standardized(self) -> Array:
        rows = self.rows
        weights = (
            rows.weights if self.setup.survey is None else rows.weights / rows.balance
        )
        return np.sqrt(weights / self.scale) * rows.residuals()

    def evidence(
        self, null: Callable[[Problem], Hypothesis], gram: Array, j: int
    ) -> Spectrum:
        if self.rho is None or not self.bends[j] or self.setup.sample is None:
            return super().evidence(null, gram, j)
        model = _serial(self.setup, self.given, self.method)
        problem = model.halfway(
            self.fit, self.rho, self.coordinates.owners == j
        ).problem
        return null(problem).decompose(problem.data.within)

    def robust_test(self, hypothesis: Hypothesis, gram: Array) -> tuple[float, float]:
        if self.format1:
            stratified = COVARIANCES[self.cov_type].stratified
            strata = self.setup.ranks if stratified else None
            spectrum = hypothesis.decompose(gram)
            return sign_flips(self.rows, spectrum, self.errors.unit_codes, strata)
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
        return replace(
            super().without_rows(), whitening=IDENTITY, errors=IndependentErrors()
        )


def _linear_model(setup: Setup, problem: Problem, whitening: Whitening) -> LinearModel:
    sample = setup.kept
    return LinearModel(
        problem=problem, rows=sample.rows, y=sample.y, whitening=whitening
    )


def _serial(setup: GLSSetup, given: Array, method: str) -> AutoregressiveModel:
    return AutoregressiveModel(
        model=_linear_model(setup, setup.problem, setup.whitening),
        timeline=timeline_of(setup.kept)[0],
        fixed_ratios=given,
        method=method,
        solver=Solver(setup.solve),
    )


def _smoothed(
    setup: GLSSetup, method: str, given: Array, errors: ErrorDependence[Any]
) -> Smoothed[Any]:
    setup.check_determined(setup.problem, given)
    model = _linear_model(setup, setup.problem, setup.whitening)
    return errors.smooth(model, method, given, Solver(setup.solve))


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
    covariance: CovarianceType = COVARIANCES["bayes"],
    cov_kwds: Mapping[str, Any] | None = None,
    by_rank: bool = False,
) -> GLSRecord:
    """Choose the smoothing, and estimate the coefficients and their covariance."""
    strata = variances = serial = best = None
    if covariance.stratified:
        strata = setup.repeated_ranks(f"cov_type={covariance.name!r}")
    errors = read_errors(setup, covariance, cov_kwds, strata)
    matrix_sigma = isinstance(setup.whitening, CovarianceMatrix)
    if matrix_sigma and not errors.has_independent_units:
        raise ValueError(
            "A matrix sigma does not go with HAC or with two-way clusters."
        )
    given, weighted = setup.ratios(lam), setup
    with one_thread(len(setup.problem.shift)):
        if setup.errors is not None:
            setup.check_determined(setup.problem, given)
            serial = _serial(setup, given, method)
            best = serial.best()
            weighted = replace(setup, problem=best.problem, whitening=best.whitening)
        smoothed = _smoothed(weighted, method, given, errors)
        if by_rank:
            weighted, variances = _by_rank(setup, smoothed.rows)
            smoothed = _smoothed(weighted, method, given, errors)
        rows = smoothed.rows
        estimate = smoothed.errors.covariance(rows)
        root = estimate.root
        if serial and best and covariance.name == "bayes" and len(rows.fit.estimated):
            # A higher rho and a smoother curve fit nearly as well.
            root = serial.averaged_root(best)
        found = GLSRecord(
            setup=setup,
            problem=rows.problem,
            fit=rows.fit,
            scale=rows.scale,
            root=root,
            df=estimate.df,
            method=method,
            cov_type=covariance.name,
            dependence=estimate.dependence,
            whitening=weighted.whitening,
            logdet=weighted.whitening.logdet,
            errors=smoothed.errors.for_record(),
            rho=best.rho if best else None,
            meat_root=estimate.meat_root,
            rank_variances=variances,
        )
    found.rows.inherit_low_leverage(rows)
    return found

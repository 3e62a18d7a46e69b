"""Generalized linear models of independent rows, clusters or a survey."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._design.data.weights import check_sign, repeated
from .._design.formula.specification import Specification
from .._engine.errors.whitening.base import IDENTITY
from .._engine.errors.whitening.weights import Weights
from .._engine.irls.glm.laplace import GeneralizedModel
from .._engine.irls.glm.laplace_search import maximize
from .._engine.irls.reweighting import Reweighted, at_ratios, reweight
from .._engine.numerics.linalg import one_thread
from .._inference.covariance.base import COVARIANCES, CovarianceType
from .._inference.dependence.base import ErrorDependence, Smoothed
from .._inference.dependence.independent import IndependentErrors
from .._inference.dependence.rows import LinearModel, WeightedRows
from .._inference.dependence.solver import Solver
from .._survey.design import SurveyDesign
from .._survey.reading import build_surveyed
from .._typing import Array
from .generalized import GeneralizedRecord, measures, working_model
from .independent import RowsRecord
from .linked import LinkedSetup, checked, offset_columns, warn_unsettled
from .parts.covariance_arguments import read_errors
from .record import finding
from .setup import extended, set_up

_ROUNDS, _SETTLED = 6, 0.01  # of choosing the smoothing anew; a change in the edf


@dataclass(frozen=True, kw_only=True)
class GLMSetup(LinkedSetup):
    @property
    def model(self) -> GeneralizedModel:
        balance = self.whitening.balance
        return working_model(self, 1.0 if balance is None else balance)

    def linear_model(self, state: Reweighted, robust: bool) -> LinearModel:
        """Return the working linear model; a ``robust`` one has a row for each unit."""
        sample, at, balance = self.kept, state.working, self.whitening.balance
        rows, y = sample.rows, at.eta - self.offset + at.pearson / at.slope
        weights = at.slope**2 * (sample.side("weights", 1.0) > 0)
        order = None
        if robust and "freq_weights" in sample.sides:
            times = sample.sides["freq_weights"].values
            order = repeated(times, sample.index, "freq_weights", "A robust cov_type")
            rows, y, weights = (
                rows.taken(order),
                y[order],
                weights[order] / times[order],
            )
        if balance is None:
            whitening = Weights(weights)
        else:
            whitening = Weights(weights / balance, balance)
        return LinearModel(
            problem=state.problem, rows=rows, y=y, whitening=whitening, origin=order
        )


def prepare(
    spec: Specification,
    missing: str,
    family: Any,
    given: dict[str, Any],
    design: SurveyDesign | None,
) -> GLMSetup:
    """Read the rows with the offsets and weights in ``given``."""
    if design is not None and given["freq_weights"] is not None:
        raise ValueError("design does not go with freq_weights: it has the weights.")
    given = given | {"failures": spec.failures}
    sides = {name: (value, "number") for name, value in given.items()}
    sample, survey = build_surveyed(spec, sides, missing, design)
    sample, whitening = checked(sample, family, spec.response.label), IDENTITY
    weights = sample.side("weights", 1.0)
    check_sign(weights, sample.index, "weights, with a design,", zero=design is None)
    if sample.sampling is not None:
        own = sample.sampling.weights
        whitening = Weights(weights, own / own.mean())
    elif "weights" in sample.sides:
        whitening = Weights(weights)
    setup = replace(set_up(spec, sample, whitening), survey=survey)
    more = {"family": family, "offset_columns": offset_columns(sample)}
    return extended(setup, GLMSetup, frame=spec.frame.copy(deep=False), **more)


@dataclass(frozen=True, kw_only=True)
class GLMRecord(GeneralizedRecord, RowsRecord):
    setup: GLMSetup

    def working_rows(self, robust: bool) -> WeightedRows:
        model = self.setup.linear_model(self.state(self.setup.model), robust)
        return self.errors.rows(model, self.fit, self.scale)

    @cached_property
    def rows(self) -> WeightedRows:
        return self.working_rows(self.robust)

    @finding
    def efficiency(self) -> pd.Series:
        return self.over_unpenalized()

    def without_rows(self) -> GLMRecord:
        return replace(super().without_rows(), errors=IndependentErrors())


def _dependent(
    setup: GLMSetup, method: str, given: Array, errors: ErrorDependence[Any]
) -> tuple[Reweighted, Smoothed[Any]]:
    """Smooth the working model as GLS would its clusters or design, and reweight."""
    model, free = setup.model, np.flatnonzero(np.isnan(given))
    state = reweight(model, at_ratios(np.nan_to_num(given, posinf=np.inf), free))
    if state.separated:  # there is no noise to smooth against
        given, free = state.fit.theta, free[:0]
    solver = Solver(setup.solve)
    for _ in range(_ROUNDS):
        working = setup.linear_model(state, robust=True)
        setup.check_determined(state.problem, given)
        smoothed = errors.smooth(working, method, given, solver)
        chosen, scale = smoothed.rows.fit, smoothed.rows.scale
        fitted_errors = smoothed.errors
        del working, smoothed  # their arrays are as long as the sample
        if not len(free):
            break
        last, choose = state.edf, at_ratios(chosen.theta, chosen.estimated)
        state = reweight(model, choose, state if state.fit.converged else None)
        if abs(state.edf - last) < _SETTLED:
            break
    rows = fitted_errors.rows(setup.linear_model(state, robust=True), state.fit, scale)
    return state, Smoothed(rows=rows, errors=fitted_errors)


def fit(
    setup: GLMSetup,
    method: str,
    lam: Any,
    dispersion: float | None,
    covariance: CovarianceType = COVARIANCES["bayes"],
    cov_kwds: Mapping[str, Any] | None = None,
) -> GLMRecord:
    """Choose the smoothing, and estimate the coefficients and their covariance."""
    given, model = setup.ratios(lam), setup.model
    errors = read_errors(setup, covariance, cov_kwds)
    setup.check_determined(setup.problem, given)
    if not errors.has_independent_units and "freq_weights" in setup.kept.sides:
        raise ValueError("freq_weights does not go with HAC or with two-way clusters.")
    with one_thread(len(setup.problem.shift)):
        if errors.adjusts_smoothing:
            state, smoothed = _dependent(setup, method, given, errors)
            rows, errors = smoothed.rows, smoothed.errors
            scale = dispersion or state.pearson_scale
        else:
            state = maximize(model, method, given, dispersion)
            scale = dispersion or state.pearson_scale
            working = setup.linear_model(state, covariance.robust)
            rows = errors.rows(working, state.fit, scale)
        warn_unsettled(state, "try fewer knots, or a fixed lam")
        estimate = errors.covariance(rows)
        return GLMRecord(
            setup=setup,
            problem=state.problem,
            fit=state.fit,
            scale=scale,
            root=estimate.root,
            df=estimate.df,
            method=method,
            cov_type=covariance.name,
            dependence=estimate.dependence,
            errors=errors.for_record(),
            meat_root=estimate.meat_root,
            dispersion=dispersion,
            **measures(model, setup, state, scale),
        )

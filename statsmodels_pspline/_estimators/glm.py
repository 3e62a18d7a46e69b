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
from .._inference.covariance.base import COVARIANCES, Covariance
from .._inference.dependence.rows import WeightedRows
from .._survey.design import SurveyDesign
from .._survey.reading import build_surveyed
from .._typing import Array
from .generalized import GeneralizedRecord, measures, working_model
from .independent import Links, RowsRecord, read_links, smooth_rows
from .linked import LinkedSetup, checked, offset_columns, warn_unsettled
from .record import finding
from .setup import extended, set_up
from .surveyed import surveyed

_ROUNDS, _SETTLED = 6, 0.01  # of choosing the smoothing anew; a change in the edf


@dataclass(frozen=True, kw_only=True)
class GLMSetup(LinkedSetup):
    @property
    def model(self) -> GeneralizedModel:
        balance = self.whitening.balance
        return working_model(self, 1.0 if balance is None else balance)

    def working_rows(
        self, state: Reweighted, scale: float, clusters: Array | None, robust: bool
    ) -> WeightedRows:
        """Return the working linear model; a ``robust`` one has a row for each unit."""
        sample, at, balance = self.kept, state.working, self.whitening.balance
        rows, y = sample.rows, at.eta - self.offset + at.pearson / at.slope
        weights = at.slope**2 * (sample.side("weights", 1.0) > 0)
        if robust and "freq_weights" in sample.sides:
            times = sample.sides["freq_weights"].values
            order = repeated(times, sample.index, "freq_weights", "A robust cov_type")
            rows, y, weights = (
                rows.taken(order),
                y[order],
                weights[order] / times[order],
            )
            clusters = None if clusters is None else clusters[order]
        if balance is None or sample.sampling is None:
            own = rows, y, Weights(weights)
            return WeightedRows(state.problem, state.fit, scale, own, clusters)
        own = rows, y, Weights(weights / balance, balance)
        return surveyed(state.problem, state.fit, own, sample.sampling)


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
        state = self.state(self.setup.model)
        return self.setup.working_rows(state, self.scale, self.clusters, robust)

    @cached_property
    def rows(self) -> WeightedRows:
        return replace(self.working_rows(self.robust), pairs=self.pairs)

    def units_of_rows(self) -> Array | None:
        return self.clusters if self.setup.survey is None else self.rows.clusters

    @finding
    def efficiency(self) -> pd.Series:
        return self.over_unpenalized()

    def without_rows(self) -> GLMRecord:
        return replace(super().without_rows(), clusters=None, pairs=None)


def _dependent(
    setup: GLMSetup, method: str, given: Array, links: Links
) -> tuple[Reweighted, WeightedRows]:
    """Smooth the working model as GLS would its clusters or design, and reweight."""
    model, free, clusters = setup.model, np.flatnonzero(np.isnan(given)), links.clusters
    state = reweight(model, at_ratios(np.nan_to_num(given, posinf=np.inf), free))
    if state.separated:  # there is no noise to smooth against
        given, free = state.fit.theta, free[:0]
    for _ in range(_ROUNDS):
        rows = setup.working_rows(state, 1.0, clusters, True)
        rows = smooth_rows(
            setup,
            state.problem,
            rows.given,
            method,
            given,
            replace(links, clusters=rows.clusters),
        )
        if not len(free):
            break
        last, choose = state.edf, at_ratios(rows.fit.theta, rows.fit.estimated)
        state = reweight(model, choose, state if state.fit.converged else None)
        if abs(state.edf - last) < _SETTLED:
            break
    return state, setup.working_rows(state, rows.scale, clusters, True).smoothed_as(
        rows
    )


def fit(
    setup: GLMSetup,
    method: str,
    lam: Any,
    dispersion: float | None,
    covariance: Covariance[WeightedRows] = COVARIANCES["bayes"],
    cov_kwds: Mapping[str, Any] | None = None,
) -> GLMRecord:
    """Choose the smoothing, and estimate the coefficients and their covariance."""
    given, model, links = (
        setup.ratios(lam),
        setup.model,
        read_links(setup, covariance, cov_kwds),
    )
    setup.check_determined(setup.problem, given)
    if links.pairs is not None and "freq_weights" in setup.kept.sides:
        raise ValueError("freq_weights does not go with HAC or with two-way clusters.")
    with one_thread(len(setup.problem.shift)):
        if links.any or setup.survey is not None:
            state, rows = _dependent(setup, method, given, links)
            scale = dispersion or state.pearson_scale
        else:
            state = maximize(model, method, given, dispersion)
            scale = dispersion or state.pearson_scale
            rows = setup.working_rows(state, scale, None, covariance.robust)
        warn_unsettled(state, "try fewer knots, or a fixed lam")
        filling = covariance.filling(kept := rows.with_all_kept())
        return GLMRecord(
            setup=setup,
            problem=state.problem,
            fit=state.fit,
            scale=scale,
            root=covariance.root(kept, filling),
            df=covariance.df(rows),
            method=method,
            cov_type=covariance.name,
            dependence=rows.dependence,
            clusters=links.clusters,
            pairs=rows.pairs,
            filling=filling,
            dispersion=dispersion,
            **measures(model, setup, state, scale),
        )

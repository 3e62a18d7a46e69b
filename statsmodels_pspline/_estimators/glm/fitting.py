"""Choosing the smoothing of a generalized linear model, and fitting it."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..._engine.control import GLM_SMOOTHING
from ..._engine.irls.glm.laplace_search import maximize_laplace
from ..._engine.irls.reweighting import Reweighted, at_ratios, reweight
from ..._engine.numerics.linalg import one_thread
from ..._inference.covariance.base import COVARIANCES, CovarianceType
from ..._inference.dependence.base import (
    AnyDependence,
    AnySmoothed,
    Smoothed,
)
from ..._typing import Array, Lam
from ..parts.covariance_arguments import read_errors
from ..parts.family.likelihood import family_measures, warn_unless_converged
from .record import GLMRecord
from .setup import GLMSetup


def _fit_with_dependent_errors(
    setup: GLMSetup,
    method: str,
    fixed_ratios: Array,
    errors: AnyDependence,
) -> tuple[Reweighted, AnySmoothed]:
    """Fit a GLM whose errors are clustered, serial or from a survey.

    Starting from polynomial curves, this alternates between choosing the smoothing of
    the working linear model as GLS would, and reweighting at that smoothing.
    """
    model = setup.model
    control = setup.control
    estimated = np.flatnonzero(np.isnan(fixed_ratios))
    polynomials = at_ratios(np.nan_to_num(fixed_ratios, posinf=np.inf), estimated)
    state = reweight(model, polynomials, control=control)
    if state.separated:  # there is no noise to smooth against
        fixed_ratios = state.fit.theta
        estimated = estimated[:0]

    solver = setup.solver(control)
    rule = control.applied_to(GLM_SMOOTHING)
    for _ in range(rule.maxiter):
        working = setup.linear_model(state, robust=True)
        setup.check_determined(state.problem, fixed_ratios)
        smoothed = errors.smooth(working, method, fixed_ratios, solver)
        choose = at_ratios(smoothed.rows.fit.theta, smoothed.rows.fit.estimated)
        scale = smoothed.rows.scale
        fitted_errors = smoothed.errors
        del working, smoothed  # their arrays are as long as the sample
        if not len(estimated):
            break

        previous_edf = state.edf
        start = state if state.fit.converged else None
        state = reweight(model, choose, start, control=control)
        if abs(state.edf - previous_edf) < rule.tol:
            break
    else:
        solver.note_unconverged()

    if solver.cut_short:
        state = state.unconverged(separated=state.separated, cut_short=True)

    rows = fitted_errors.rows(setup.linear_model(state, robust=True), state.fit, scale)
    return state, Smoothed(rows=rows, errors=fitted_errors)


def fit(
    setup: GLMSetup,
    method: str,
    lam: Lam,
    dispersion: float | None,
    cov_type: CovarianceType = COVARIANCES["bayes"],
    cov_kwds: Mapping[str, object] | None = None,
) -> GLMRecord:
    """Choose the smoothing, and estimate the coefficients and their covariance.

    ``dispersion`` is the scale, or None to estimate it.
    """
    fixed_ratios = setup.fixed_ratios(lam)
    model = setup.model
    errors = read_errors(setup, cov_type, cov_kwds)
    setup.check_determined(setup.problem, fixed_ratios)
    has_frequencies = setup.sample.arguments.freq_weights is not None
    if has_frequencies and not errors.has_independent_units:
        raise ValueError("freq_weights does not go with HAC or with two-way clusters.")

    with one_thread(len(setup.problem.preliminary_coef)):
        if errors.adjusts_smoothing:
            state, smoothed = _fit_with_dependent_errors(
                setup, method, fixed_ratios, errors
            )
            scale = dispersion or state.pearson_scale
            rows = smoothed.rows
            errors = smoothed.errors
        else:
            state = maximize_laplace(
                model, method, fixed_ratios, dispersion, control=setup.control
            )
            scale = dispersion or state.pearson_scale
            working = setup.linear_model(state, cov_type.robust)
            rows = errors.rows(working, state.fit, scale)
        warn_unless_converged(state, "try fewer knots, or a fixed lam")

        covariance = errors.covariance(rows)
        return GLMRecord(
            setup=setup,
            problem=state.problem,
            fit=state.fit,
            scale=scale,
            covariance_root=covariance.root,
            df=covariance.df,
            method=method,
            cov_type=cov_type.name,
            dependence=covariance.dependence,
            errors=errors.for_record(),
            meat_root=covariance.meat_root,
            measures=family_measures(model, setup, state, dispersion),
        )

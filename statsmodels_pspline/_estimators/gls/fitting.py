"""Choosing the smoothing of a GLS fit, and estimating its covariance."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..._checks import warn
from ..._engine.core.problem import recompute_products
from ..._engine.errors.whitening.matrix import CovarianceMatrix
from ..._engine.errors.whitening.weights import Weights
from ..._engine.numerics.linalg import one_thread
from ..._inference.covariance.base import COVARIANCES, CovarianceType
from ..._inference.dependence.base import (
    AnyDependence,
    AnySmoothed,
)
from ..._inference.dependence.rows import WeightedRows
from ..._inference.dependence.solver import Solver
from ..._typing import Array, Lam
from ...exceptions import SamplingWarning
from ..parts.covariance_arguments import read_errors
from .record import GLSRecord
from .setup import GLSSetup


def _error_dependence(
    setup: GLSSetup,
    cov_type: CovarianceType,
    cov_kwds: Mapping[str, object] | None,
) -> AnyDependence:
    """Return the dependence between the errors that a covariance type allows for."""
    strata = None
    if cov_type.stratified:
        strata = setup.repeated_ranks(f"cov_type={cov_type.name!r}")
    errors = read_errors(setup, cov_type, cov_kwds, strata)

    matrix_sigma = isinstance(setup.whitening, CovarianceMatrix)
    if matrix_sigma and not errors.has_independent_units:
        raise ValueError(
            "A matrix sigma does not go with HAC or with two-way clusters."
        )
    return errors


def _smooth(
    setup: GLSSetup,
    method: str,
    fixed_ratios: Array,
    errors: AnyDependence,
    solver: Solver,
) -> AnySmoothed:
    """Fit the setup's linear model, with the smoothing that suits its errors."""
    setup.check_determined(setup.problem, fixed_ratios)
    return errors.smooth(setup.linear_model, method, fixed_ratios, solver)


def _weighted_by_rank(setup: GLSSetup, first: WeightedRows) -> tuple[GLSSetup, Array]:
    """Estimate each rank's error variance from a ``first`` fit, for feasible GLS.

    Return the setup whose rows are weighted by those variances, and the variances.
    """
    ranks = setup.repeated_ranks("rank_variances")
    if setup.ranked_on == "response":
        warn(
            "Per-rank variances bias the fit when the ranking saw the response, as the "
            "weights then depend on it. If it did not, pass ranked_on='covariate'.",
            SamplingWarning,
        )

    precision = (
        first.weights if first.balance is None else first.weights / first.balance
    )
    residual_squares = np.bincount(ranks, precision * first.residuals() ** 2)
    variances = residual_squares / np.bincount(ranks, 1 - first.leverage)
    weights = 1 / np.maximum(variances, 1e-12 * variances.max() + 1e-300)[ranks]

    whitening = Weights(precision * weights / weights.mean(), first.balance)
    problem = recompute_products(
        setup.problem, setup.sample.rows, setup.sample.y, whitening
    )
    return replace(setup, problem=problem, whitening=whitening), variances


def fit(
    setup: GLSSetup,
    method: str = "reml",
    lam: Lam = None,
    cov_type: CovarianceType = COVARIANCES["bayes"],
    cov_kwds: Mapping[str, object] | None = None,
    by_rank: bool = False,
) -> GLSRecord:
    """Choose the smoothing, and estimate the coefficients and their covariance."""
    errors = _error_dependence(setup, cov_type, cov_kwds)
    fixed_ratios = setup.fixed_ratios(lam)
    solver = setup.solver(setup.control)
    whitened = setup
    autoregression = None
    rank_variances = None

    with one_thread(len(setup.problem.preliminary_coef)):
        if setup.errors is not None:
            setup.check_determined(setup.problem, fixed_ratios)
            serial_model = setup.autoregressive_model(fixed_ratios, method, solver)
            autoregression = serial_model.best()
            whitened = replace(
                setup,
                problem=autoregression.problem,
                whitening=autoregression.whitening,
            )

        smoothed = _smooth(whitened, method, fixed_ratios, errors, solver)
        if by_rank:
            whitened, rank_variances = _weighted_by_rank(setup, smoothed.rows)
            smoothed = _smooth(whitened, method, fixed_ratios, errors, solver)
        rows = smoothed.rows

        covariance = smoothed.errors.covariance(rows)
        covariance_root = covariance.root
        model_based = cov_type.name == "bayes"
        if autoregression is not None and model_based and len(rows.fit.estimated):
            # A higher rho and a smoother curve fit nearly as well.
            covariance_root = serial_model.averaged_root(autoregression)

        final_fit = rows.fit
        if solver.cut_short:
            final_fit = replace(final_fit, converged=False)
            solver.warn(final_fit)

        record = GLSRecord(
            setup=setup,
            problem=rows.problem,
            fit=final_fit,
            scale=rows.scale,
            covariance_root=covariance_root,
            df=covariance.df,
            method=method,
            cov_type=cov_type.name,
            dependence=covariance.dependence,
            errors=smoothed.errors.for_record(),
            meat_root=covariance.meat_root,
            whitening=whitened.whitening,
            logdet=whitened.whitening.logdet,
            rank_variances=rank_variances,
            rho=None if autoregression is None else autoregression.rho,
        )
    record.rows.inherit_low_leverage(rows)
    return record

"""Solving the penalized estimating equations, and estimating their covariance."""

import numpy as np

from ..._engine.numerics.linalg import one_thread
from ..._inference.covariance.base import CovarianceType
from ..._inference.dependence.subjects import PanelRows, SubjectErrors
from ..._typing import Lam
from . import structures
from .record import GEERecord
from .setup import GEESetup
from .smoothing import fit_by_method


def fit(setup: GEESetup, method: str, lam: Lam, cov_type: CovarianceType) -> GEERecord:
    """Choose the smoothing, and solve the penalized estimating equations."""
    fixed_ratios = setup.fixed_ratios(lam)
    equations = setup.equations
    errors = SubjectErrors.of(cov_type.name)
    with one_thread(len(setup.problem.preliminary_coef)):
        state = fit_by_method(setup, method, fixed_ratios, errors.robust)
        rows = PanelRows(equations, state, fixed_ratios)
        scale = equations.scale(state)
        covariance_root = errors.covariance_root(rows)
        dependence = errors.curve_noise(rows)

    correlation = equations.correlation
    sizes = correlation.panel.sizes
    time = setup.sample.arguments.time
    as_given = np.asarray if time is None else time.axis.restore
    return GEERecord(
        setup=setup,
        problem=state.problem,
        fit=state.fit,
        scale=scale,
        covariance_root=covariance_root,
        df=errors.df(rows),
        method=method,
        cov_type=cov_type.name,
        dependence=dependence,
        deviance=equations.deviance(state),
        structure=structures.fitted_structure(
            setup.cov_struct, correlation, state.params
        ),
        correlations=structures.describe(correlation, state.params, as_given),
        subjects=(len(sizes), int(sizes.min()), int(sizes.max())),
        last_step=rows,
    )

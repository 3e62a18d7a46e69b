"""Fitting the nested-error model with an error variance that depends on covariates.

A weighted fit alternates with a gamma regression of its squared residuals, each divided
by one less its leverage. Where they settle, both solve REML's equations (Smyth 2002).
"""

from dataclasses import replace

import numpy as np

from ..._checks import listing, warn
from ..._engine.control import SCALE_MODEL
from ..._engine.core import fit as fitting
from ..._engine.core.fit import Fit
from ..._engine.core.likelihood import likelihood_of
from ..._engine.core.problem import recompute_products
from ..._engine.errors.whitening.weights import Weights
from ..._engine.numerics.linalg import one_thread
from ..._typing import Array, Lam
from ...exceptions import DataWarning
from ..parts.areas.normal_errors import NORMAL_ERRORS
from ..parts.setup import warn_unless_search_converged
from .error_models import ModelledVariances
from .record import UnitLevelRecord
from .setup import UnitLevelSetup
from .transform_search import with_best_transform
from .variance_regression import VarianceRegression

# A transform is costly to choose, and follows the weights only slowly. So it is chosen
# anew only once some row's log variance has moved this far.
_TRANSFORM_LAG = 0.02
# An alternation that runs out of turns has converged if no log variance moves further.
_NEARLY_SETTLED = 0.01


def _largest_log_ratio(new: Array, old: Array) -> float:
    """Return the largest change in any row's log variance."""
    return np.abs(np.log(new / old)).max()


def _weighted_fit(
    setup: UnitLevelSetup,
    method: str,
    lam: Lam,
    relative: Array,
    start: Fit | None,
) -> UnitLevelRecord:
    """Fit the mixed model at known ``relative`` error variances of the rows."""
    sample = setup.sample
    fixed_ratios = setup.fixed_ratios(lam)
    whitening = Weights(1 / relative)
    problem = recompute_products(
        setup.problem, sample.rows, sample.y, whitening, setup.groups
    )
    setup.check_determined(problem, fixed_ratios)

    likelihood = likelihood_of(problem.coordinates, method)
    fit = fitting.fit(
        problem.data, problem.blocks, fixed_ratios, likelihood, start, setup.control
    )
    weighted_setup = replace(setup, problem=problem)
    return UnitLevelRecord.of_fit(weighted_setup, method, fit, NORMAL_ERRORS)


def fit_with_variances(
    setup: UnitLevelSetup,
    method: str,
    lam: Lam,
    select: bool,
) -> UnitLevelRecord:
    """Estimate the variance components, the error variances and any free transform."""
    regression = VarianceRegression(setup.sample)
    rule = setup.control.applied_to(SCALE_MODEL)
    count = len(setup.sample.y)
    relative = np.ones(count)

    with one_thread(len(setup.problem.preliminary_coef)):
        setup = with_best_transform(setup, method, lam, 1 / relative).selecting(select)
        relative_at_transform = relative
        record = _weighted_fit(setup, method, lam, relative, None)

        for _ in range(max(rule.maxiter - 1, 1)):
            error_scale = regression.fit(record, relative)
            previous = relative
            relative = error_scale.relative(setup.design, setup.sample.values, count)
            change = _largest_log_ratio(relative, previous)

            start: Fit | None = record.fit
            if _largest_log_ratio(relative, relative_at_transform) > _TRANSFORM_LAG:
                setup = with_best_transform(setup, method, lam, 1 / relative)
                setup = setup.selecting(select)
                relative_at_transform = relative
                start = None
            record = _weighted_fit(setup, method, lam, relative, start)
            if change < rule.tol:
                break

    if regression.undetermined.any():
        warn(
            f"Rows {listing(setup.sample.index[regression.undetermined], 5)} have a "
            "coefficient to themselves, so the data cannot show the variance that "
            "scale_formula gives their kind. It is taken to be the common one.",
            DataWarning,
        )
    cut_short = setup.control.shortens(SCALE_MODEL)
    settled = change < rule.tol or (change < _NEARLY_SETTLED and not cut_short)
    converged = record.fit.converged and regression.state.fit.converged and settled
    fit = replace(record.fit, converged=bool(converged))
    warn_unless_search_converged(fit)

    errors = ModelledVariances(
        error_scale=error_scale,
        terms=regression.terms(record.scale, relative),
        unweighted_products=record.problem.data if setup.weighting.enters_fit else None,
    )
    return replace(record, setup=setup, fit=fit, error_model=errors)

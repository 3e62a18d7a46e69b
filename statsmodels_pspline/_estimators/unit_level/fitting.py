"""Fitting the nested-error model, by the method that its options call for."""

from ..._engine.core.likelihood import likelihood_of
from ..._engine.numerics.linalg import one_thread
from ..._typing import Lam
from ..parts.areas.normal_errors import NORMAL_ERRORS
from .family_fitting import fit_with_family
from .record import UnitLevelRecord
from .setup import UnitLevelSetup
from .transform_search import with_best_transform
from .variance_fitting import fit_with_variances


def _fit_normal(
    setup: UnitLevelSetup,
    method: str,
    lam: Lam,
    select: bool,
) -> UnitLevelRecord:
    """Fit the mixed model with normal errors of one variance, by REML or ML."""
    setup = with_best_transform(setup, method, lam).selecting(select)
    likelihood = likelihood_of(setup.problem.coordinates, method)
    fit = setup.solve(setup.problem, setup.fixed_ratios(lam), likelihood)
    return UnitLevelRecord.of_fit(setup, method, fit, NORMAL_ERRORS)


def _with_survey_weights(record: UnitLevelRecord) -> UnitLevelRecord:
    """Solve the mixed-model equations with any survey weights: the pseudo-EBLUP."""
    if not record.setup.weighting.enters_fit:
        return record
    with one_thread():
        sample = record.setup.sample
        problem, fit = record.weighting.solve(record.problem, record.fit, sample)
        return record.with_solution(problem=problem, fit=fit)


def fit(
    setup: UnitLevelSetup,
    method: str = "reml",
    lam: Lam = None,
    select: bool = False,
) -> UnitLevelRecord:
    """Estimate the variances, the curves, the effects and any free transform."""
    setup.require_rows()  # the search could do without them, but not the results
    if setup.response_scale.is_linked:
        return fit_with_family(setup.selecting(select), method, lam)
    if setup.design.variance is not None:
        return _with_survey_weights(fit_with_variances(setup, method, lam, select))
    return _with_survey_weights(_fit_normal(setup, method, lam, select))

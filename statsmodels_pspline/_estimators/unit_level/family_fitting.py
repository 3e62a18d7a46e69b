"""Fitting the nested model to a binary or a count response."""

from dataclasses import replace

from ..._engine.core.term_selection import with_unselected_covariance
from ..._engine.irls.glm.laplace_search import maximize_laplace
from ..._engine.irls.reweighting import Reweighted
from ..._engine.numerics.linalg import one_thread
from ..._typing import Lam
from ..parts.areas.laplace_errors import posterior_effects
from ..parts.family.likelihood import family_measures, warn_unless_converged
from .error_models import FamilyErrors
from .record import UnitLevelRecord
from .setup import UnitLevelSetup


def _unweighted_errors(
    setup: UnitLevelSetup,
    state: Reweighted,
    method: str,
) -> FamilyErrors:
    """Return the family's measures of fit and Laplace likelihood, without weights."""
    fitter = setup.family_fitter
    measures = family_measures(fitter.model, replace(setup, survey=None), state, 1.0)
    return FamilyErrors.of(
        measures, measures.loglike + fitter.laplace_term(state, method)
    )


def fit_with_family(setup: UnitLevelSetup, method: str, lam: Lam) -> UnitLevelRecord:
    """Estimate the variances by the Laplace approximation, and then use any weights."""
    fixed_ratios = setup.fixed_ratios(lam)
    fitter = setup.family_fitter
    setup.check_determined(setup.problem, fixed_ratios)

    with one_thread(len(setup.problem.preliminary_coef)):
        state = maximize_laplace(
            fitter.model, method, fixed_ratios, 1.0, control=setup.control
        )
        warn_unless_converged(state, "try fewer knots, or a fixed lam")
        errors = _unweighted_errors(setup, state, method)
        record = UnitLevelRecord(
            setup=setup,
            problem=state.problem,
            fit=state.fit,
            scale=1.0,
            covariance_root=with_unselected_covariance(state.problem, state.fit).root,
            df=fitter.model.nobs - state.edf,
            method=method,
            cov_type="bayes",
            error_model=errors,
        )
        if not setup.weighting.enters_fit:
            return record

        weighted = fitter.weighted_mode(posterior_effects(record).mode)
        measures = family_measures(fitter.model, setup, weighted, 1.0)
        return record.with_solution(
            problem=weighted.problem,
            fit=weighted.fit,
            error_model=FamilyErrors.of(measures, errors.marginal_llf),
        )

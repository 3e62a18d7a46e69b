"""Fitting an area-level model, with independent or spatial effects."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from ..._engine.core import fit as fitting
from ..._engine.core.fit import Fit
from ..._engine.core.likelihood import likelihood_of
from ..._engine.core.problem import fixed_count
from ..._engine.irls.glm.area_fitter import AreaFitter
from ..._engine.irls.glm.laplace import GeneralizedModel
from ..._engine.irls.glm.laplace_search import maximize_laplace
from ..._engine.irls.reweighting import Reweighted, at_ratios, reweight
from ..._engine.numerics.linalg import one_thread
from ..._engine.random.spatial import spatial_psi
from ..._typing import Array, Lam
from ..parts.areas.laplace_errors import LaplaceErrors
from ..parts.areas.normal_errors import NORMAL_ERRORS
from ..parts.family.likelihood import warn_unless_converged
from ..parts.setup import warn_unless_search_converged
from .record import AreaLevelRecord
from .setup import AreaLevelSetup, area_groups

T = TypeVar("T")

_RHO_STARTS = (0.3, 0.9, -0.6)
# After a likelihood ratio this large over independent effects, no other start is tried.
_CLEAR_RATIO = 4.0
# The adjusted likelihood needs this many more areas than unpenalized columns.
_ADJUSTED_SPARE_AREAS = 3


@dataclass(frozen=True, kw_only=True)
class _LocalOptimum(Generic[T]):
    """Where a search ended: its ``solution``, deviance and area variance."""

    solution: T
    deviance: float
    area_variance: float


def _area_variance(setup: AreaLevelSetup, fit: Fit) -> float:
    """Return a fit's variance of the area effects, or of their spatial innovations."""
    return setup.problem.data.by_area().random.components(fit.psi).area_variance


def _best_spatial(
    setup: AreaLevelSetup,
    independent: _LocalOptimum[T],
    descend: Callable[[Array], _LocalOptimum[T]],
) -> tuple[float, T | None]:
    """Search for spatial area effects from several values of rho.

    Return their likelihood ratio over the ``independent`` ones, and the best solution,
    or None if none is better. ``descend`` searches from given parameters.
    """
    # At an area variance of zero rho would not move, so the starts are off that.
    typical_variance = 1 / np.mean(1 / setup.sampling_variances)
    marginal_variance = max(independent.area_variance, typical_variance / 3)

    best = None
    statistic = 0.0
    for rho in _RHO_STARTS:
        optimum = descend(spatial_psi(marginal_variance * (1 - rho**2), rho))
        ratio = independent.deviance - optimum.deviance
        if ratio > statistic + 1e-9 and optimum.area_variance > 0:
            best = optimum.solution
            statistic = ratio
        if statistic > _CLEAR_RATIO:
            break
    return statistic, best


def _fit_spatial(
    setup: AreaLevelSetup,
    method: str,
    fixed_ratios: Array,
) -> AreaLevelRecord:
    """Fit normal direct estimates with area effects that follow their neighbours'."""
    problem = setup.problem
    likelihood = likelihood_of(problem.coordinates, method, 1.0)

    def optimum_of(fit: Fit) -> _LocalOptimum[Fit]:
        return _LocalOptimum(
            solution=fit,
            deviance=fit.history[-1],
            area_variance=_area_variance(setup, fit),
        )

    without_neighbours = replace(problem, data=problem.data.by_area())
    setup.check_determined(without_neighbours, fixed_ratios)
    plain = fitting.fit(
        without_neighbours.data,
        problem.blocks,
        fixed_ratios,
        likelihood,
        control=setup.control,
    )
    independent = optimum_of(plain)

    def descend(psi: Array) -> _LocalOptimum[Fit]:
        start = replace(plain, psi=psi)
        fit = fitting.fit(
            problem.data, problem.blocks, fixed_ratios, likelihood, start, setup.control
        )
        return optimum_of(fit)

    statistic, best = _best_spatial(setup, independent, descend)
    if best is None:
        best = fitting.solve_at_ratios(
            problem.data,
            problem.blocks,
            plain.theta,
            plain.estimated,
            spatial_psi(independent.area_variance, 0.0),
            plain.history,
            plain.converged,
        )
    # The test of rho rests on both fits.
    warn_unless_search_converged(plain if best.converged else best)
    record = AreaLevelRecord.of_fit(setup, method, best, NORMAL_ERRORS)
    return replace(record, rho_statistic=statistic)


def _laplace_deviance(model: GeneralizedModel, state: Reweighted, method: str) -> float:
    """Return minus twice the Laplace log-likelihood, less a saturated model's."""
    return model.deviance(state) - 2 * AreaFitter(model, None).laplace_term(
        state, method
    )


def _fit_binomial(
    setup: AreaLevelSetup,
    method: str,
    fixed_ratios: Array,
) -> AreaLevelRecord:
    """Fit direct rates as binomial shares of their effective sizes, under the logit."""
    setup.check_determined(setup.problem, fixed_ratios)
    model = setup.family_fitter.model
    without_neighbours = replace(model, groups=area_groups(setup.sample, graph=None))
    plain = maximize_laplace(
        without_neighbours, method, fixed_ratios, 1.0, control=setup.control
    )

    def optimum_of(
        fitted: GeneralizedModel,
        state: Reweighted,
    ) -> _LocalOptimum[Reweighted]:
        variance = _area_variance(setup, state.fit)
        adjustment = 2 * np.log(variance) if method == "adjusted" else 0.0
        return _LocalOptimum(
            solution=state,
            deviance=_laplace_deviance(fitted, state, method) - adjustment,
            area_variance=variance,
        )

    def mode_at(psi: Array) -> Reweighted:
        choose = at_ratios(plain.fit.theta, plain.fit.estimated, psi)
        return reweight(model, choose, control=setup.control)

    def descend(psi: Array) -> _LocalOptimum[Reweighted]:
        state = maximize_laplace(
            model, method, fixed_ratios, 1.0, mode_at(psi), control=setup.control
        )
        return optimum_of(model, state)

    state = plain
    statistic = None
    if setup.has_neighbours:
        independent = optimum_of(without_neighbours, plain)
        statistic, best = _best_spatial(setup, independent, descend)
        state = best or mode_at(spatial_psi(independent.area_variance, 0.0))
    warn_unless_converged(state, "try fewer knots, or a fixed lam")

    errors = LaplaceErrors(
        deviance=model.deviance(state),
        marginal_llf=-_laplace_deviance(model, state, method) / 2,
    )
    record = AreaLevelRecord.of_fit(setup, method, state.fit, errors)
    return replace(record, problem=state.problem, rho_statistic=statistic)


def fit(
    setup: AreaLevelSetup, method: str = "reml", lam: Lam = None
) -> AreaLevelRecord:
    """Estimate the area variance, the curves and the area effects."""
    problem = setup.problem
    fixed_ratios = setup.fixed_ratios(lam)
    fewest_areas = fixed_count(problem, fixed_ratios) + _ADJUSTED_SPARE_AREAS
    if method == "adjusted" and problem.data.nobs < fewest_areas:
        raise ValueError(
            f"method='adjusted' needs {fewest_areas} areas here; there are "
            f"{problem.data.nobs}."
        )

    with one_thread(len(problem.preliminary_coef)):
        if setup.transform == "logit":
            return _fit_binomial(setup, method, fixed_ratios)
        if setup.has_neighbours:
            return _fit_spatial(setup, method, fixed_ratios)

    likelihood = likelihood_of(problem.coordinates, method, 1.0)
    solution = setup.solve(problem, fixed_ratios, likelihood)
    return AreaLevelRecord.of_fit(setup, method, solution, NORMAL_ERRORS)

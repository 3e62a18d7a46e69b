"""Fitting an area-level model, with independent or spatial effects."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ..._engine.core import fit as fitting
from ..._engine.core.fit import Fit
from ..._engine.core.likelihood import likelihood_of
from ..._engine.core.problem import fixed_count
from ..._engine.irls.glm.area_fitter import AreaFitter
from ..._engine.irls.glm.laplace import GeneralizedModel
from ..._engine.irls.glm.laplace_search import maximize
from ..._engine.irls.reweighting import Reweighted, at_ratios, reweight
from ..._engine.numerics.linalg import one_thread
from ..._engine.random.spatial import spatial_psi
from ..._typing import Array
from ..linked import warn_unsettled
from ..setup import extended
from .binomial import BinomialRecord, binomial_model
from .record import FayHerriotRecord
from .setup import FayHerriotSetup

T = TypeVar("T")
_CLEAR = 4.0  # a likelihood ratio after which no other start is tried


def _best_spatial(
    setup: FayHerriotSetup,
    plain: Fit,
    least: float,
    descend: Callable[[Fit], tuple[float, Fit, T]],
) -> tuple[float, T | None]:
    """Return the likelihood ratio over the ``plain`` fit, and any better one.

    At a variance of zero, rho would not move, so the starts are off that.
    """
    best, gain, unit = None, 0.0, 1 / np.mean(1 / setup.variances)
    for rho in (0.3, 0.9, -0.6):
        variance = max(plain.psi[0, 0], unit / 3) * (1 - rho**2)
        value, fit, found = descend(replace(plain, psi=spatial_psi(variance, rho)))
        if least - value > gain + 1e-9 and fit.psi[0, 0] > 0:
            best, gain = found, least - value
        if gain > _CLEAR:
            break
    return gain, best


def _spatial(setup: FayHerriotSetup, method: str, given: Array) -> FayHerriotRecord:
    problem, likelihood = (
        setup.problem,
        likelihood_of(setup.problem.coordinates, method, 1.0),
    )
    data, blocks = problem.data, problem.blocks
    plain = setup.solve(replace(problem, data=data.by_area()), given, likelihood)

    def descend(start: Fit) -> tuple[float, Fit, Fit]:
        found = fitting.fit(data, blocks, given, likelihood, start)
        return found.history[-1], found, found

    gain, best = _best_spatial(setup, plain, plain.history[-1], descend)
    ratios = plain.theta, plain.estimated, spatial_psi(plain.psi[0, 0], 0.0)
    best = best or fitting.solved(data, blocks, *ratios, plain.history, plain.converged)
    return replace(
        FayHerriotRecord.of(setup, method, setup.settled(best)), rho_statistic=gain
    )


def _binomial(setup: FayHerriotSetup, method: str, given: Array) -> BinomialRecord:
    setup.check_determined(setup.problem, given)
    model, gain = binomial_model(setup), None
    apart = replace(model, groups=replace(setup.groups, graph=None))
    state = maximize(apart, method, given, 1.0)

    def criterion(model: GeneralizedModel, state: Reweighted) -> float:
        return model.deviance(state) - 2 * AreaFitter(model, None).integrated(
            state, method
        )

    def objective(model: GeneralizedModel, state: Reweighted) -> float:
        adjustment = 2 * np.log(state.fit.psi[0, 0]) if method == "adjusted" else 0.0
        return criterion(model, state) - adjustment

    def solved(psi: Array) -> Reweighted:
        return reweight(model, at_ratios(state.fit.theta, state.fit.estimated, psi))

    def descend(start: Fit) -> tuple[float, Fit, Reweighted]:
        found = maximize(model, method, given, 1.0, solved(start.psi))
        return objective(model, found), found.fit, found

    if setup.graph is not None:
        gain, best = _best_spatial(setup, state.fit, objective(apart, state), descend)
        state = best or solved(spatial_psi(state.fit.psi[0, 0], 0.0))
    warn_unsettled(state, "try fewer knots, or a fixed lam")
    record = FayHerriotRecord.of(setup, method, state.fit)
    more = {"problem": state.problem, "deviance": model.deviance(state)}
    more |= {"criterion": criterion(model, state), "rho_statistic": gain}
    return extended(record, BinomialRecord, **more)


def fit(
    setup: FayHerriotSetup, method: str = "reml", lam: Any = None
) -> FayHerriotRecord:
    """Estimate the variances. With neighbours, independent effects are fitted first."""
    given, count = setup.ratios(lam), setup.problem.data.nobs
    least = fixed_count(setup.problem, given) + 3
    if method == "adjusted" and count < least:
        raise ValueError(
            f"method='adjusted' needs {least} areas here; there are {count}."
        )
    with one_thread(len(setup.problem.shift)):
        if setup.transform == "logit":
            return _binomial(setup, method, given)
        if setup.graph is not None:
            return _spatial(setup, method, given)
    return FayHerriotRecord.estimate(setup, method, given)

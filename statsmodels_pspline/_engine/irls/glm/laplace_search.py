"""The ratios that maximize the Laplace approximation.

A few steps that each minimize the tilted criterion are enough for most data. Where rows
say little, those creep or circle, and Newton's method on the exact one takes over.
"""

from dataclasses import replace

import numpy as np

from ...._typing import Array
from ...control import DEFAULT_CONTROL, LAPLACE_REWEIGHTING, Control, StoppingRule
from ...core import fit as fitting
from ...core.fit import Fit
from ...core.likelihood import Likelihood, likelihood_of
from ...core.search import CriterionSurface
from ...core.system import Solution
from ...numerics.newton import minimize
from ..reweighting import Chooser, Reweighted, Step, at_ratios, reweight
from .laplace import GeneralizedModel

_TURNS = LAPLACE_REWEIGHTING.maxiter
LARGEST = 400.0  # variance of an effect: beyond it, every area has a rate of 0 or 1


def by_laplace(
    given: Array, start: Fit | None = None, control: Control = DEFAULT_CONTROL
) -> Chooser:
    """Return the chooser; from a ``start``, it looks for no other optimum."""
    made: list[Fit] = []

    def choose(step: Step, near: Fit | None) -> Fit:
        (data, criterion), blocks = step.params, step.problem.blocks
        near = made[0] if len(made) == 1 else near or start
        theta, free, psi, best = fitting.optimum(
            data, blocks, given, criterion, near, control
        )
        found = theta, free, np.minimum(psi, LARGEST), best.history, best.converged
        made.append(fitting.solved(step.problem.data, blocks, *found))
        return made[-1]

    return choose


class _Exact:
    """Solves the equations at each point. Secants mend the tilted Hessian."""

    def __init__(
        self,
        model: GeneralizedModel,
        likelihood: Likelihood,
        given: Array,
        near: Reweighted,
    ) -> None:
        self._inner, self._outer = map(model.for_criterion, (None, likelihood))
        self._likelihood, self.state = likelihood, near
        data, blocks = near.problem.data, near.problem.blocks
        self.surface = CriterionSurface(data, blocks, given, likelihood, near.fit.psi)
        most = np.full(len(given), np.inf), LARGEST * np.eye(len(near.fit.psi))
        self.lower, self.upper = self.surface.lower, self.surface.position(*most)
        self._last: tuple[Array, Array, Array] | None = None
        self._correction = np.zeros((len(self.lower),) * 2)

    def solved(self, x: Array, tolerance: float = 1e-8) -> Reweighted:
        surface = self.surface
        choose = at_ratios(surface.theta(x), surface.free, surface.psi(x))
        return reweight(self._inner, choose, self.state, 30, tolerance)

    def value(self, x: Array) -> float:
        try:
            state = self.solved(x)
        except np.linalg.LinAlgError:
            return np.inf
        if not state.fit.converged:
            return np.inf
        step = self._outer.step(state.working, state.problem.shift, state)
        self._tried, fit, data = (state, step), state.fit, step.problem.data
        eliminated = data.eliminate(fit.psi)
        solution = Solution(eliminated.gram, step.problem.blocks, fit.theta)
        rss = data.residual_sum(fit.coef, fit.effects)
        found = self._likelihood.value(solution, eliminated, fit.theta)
        return found + (self._inner.deviance(state) - rss) / (
            self._likelihood.scale or 1
        )

    def derivatives(self, x: Array) -> tuple[Array, Array]:
        self.state, step = (
            self._tried
        )  # the search asks at the last point that it tried
        data, criterion = step.params
        gradient, hessian = self.surface.moved(data, criterion, x).derivatives(x)
        if self._last is not None and (move := x - self._last[0]) @ move > 1e-10:
            expected = (self._correction + (hessian + self._last[2]) / 2) @ move
            miss, unit = gradient - self._last[1] - expected, move / (move @ move)
            self._correction += np.outer(miss, unit) + np.outer(unit, miss)
            self._correction -= (miss @ move) * np.outer(unit, unit)
        self._last = x, gradient, hessian
        return gradient, hessian + self._correction


def _descend(
    model: GeneralizedModel,
    likelihood: Likelihood,
    given: Array,
    state: Reweighted,
    tolerance: float,
    control: Control,
) -> Reweighted:
    for _ in range(20):
        scale = likelihood.scale or state.pearson_scale
        exact = _Exact(model, replace(likelihood, scale=scale), given, state)
        x = exact.surface.position(state.fit.theta, state.fit.psi)
        first = exact.solved(x)
        if not first.fit.converged:
            return first
        exact.state = first
        best = minimize(exact, x, max(tolerance, 1e-9), 5, control)
        state = exact.solved(best.x, tolerance)
        settled = best.converged and state.fit.converged
        state = replace(
            state, fit=replace(state.fit, history=best.history, converged=settled)
        )
        if best.cut_short:
            return replace(state, cut_short=True)
        if not settled:
            return replace(
                state, separated=model.runaway(np.zeros(1), state.working)[1]
            )
        if likelihood.scale or abs(state.pearson_scale / scale - 1) < 1e-6:
            break
    return state


def maximize(
    model: GeneralizedModel,
    method: str,
    given: Array,
    scale: float | None,
    near: Reweighted | None = None,
    tolerance: float = LAPLACE_REWEIGHTING.tol,
    control: Control = DEFAULT_CONTROL,
) -> Reweighted:
    """Estimate the ratios. The result has the expected information, as GLMs do."""
    if model.groups is None and not np.isnan(given).any():
        choose = at_ratios(given, np.empty(0, np.intp))
        return reweight(model, choose, near, tolerance=tolerance, control=control)
    likelihood = likelihood_of(model.coordinates, method, scale)
    own, choose = (
        model.for_criterion(likelihood),
        by_laplace(given, near.fit if near else None, control),
    )
    # A step's squared length adds up over all the effects.
    rule = StoppingRule(_TURNS, tolerance)
    tolerance = control.applied_to(rule).tol
    tolerance *= 1 + (model.groups.count if model.groups else 0) // 10
    limit = Control(maxiter=control.maxiter)
    opening = limit if control.shortens(rule) else DEFAULT_CONTROL
    state = reweight(own, choose, near, _TURNS, tolerance, opening)
    if not state.fit.converged and not state.cut_short:
        state = _descend(model, likelihood, given, state, tolerance, limit)
    if not state.fit.converged and not state.cut_short:
        # The tilt holds nearby only, and can lead far astray. So start from no bends.
        none = (
            np.nan_to_num(given, posinf=np.inf),
            state.fit.estimated,
            0 * state.fit.psi,
        )
        plain = reweight(model, at_ratios(*none))
        if plain.fit.converged:
            plain = _descend(model, likelihood, given, plain, tolerance, limit)
        if (
            plain.fit.converged
            or not model.deviance(state) <= model.deviance(plain) + 1
        ):
            state = plain
    if state.fit.psi.max(initial=0) > 0.999 * LARGEST:
        state = replace(state, fit=replace(state.fit, converged=False), separated=True)
    if not own.observed:
        return state
    fit = state.fit
    found = reweight(model, at_ratios(fit.theta, fit.estimated, fit.psi), state, 1)
    kept = replace(found.fit, history=fit.history, converged=fit.converged)
    return replace(
        found, fit=kept, separated=state.separated, cut_short=state.cut_short
    )

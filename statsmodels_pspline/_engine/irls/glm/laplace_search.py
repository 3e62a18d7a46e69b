"""The variance ratios that maximize the Laplace approximation.

A few steps of reweighting that each minimize the corrected criterion are enough for
most data. Where rows say little, those creep or circle, and Newton's method on the
exact criterion takes over.
"""

from dataclasses import replace

import numpy as np

from ...._typing import Array
from ...control import (
    DEFAULT_CONTROL,
    LAPLACE_HALVINGS,
    LAPLACE_MODE,
    LAPLACE_NEWTON_TOL,
    LAPLACE_REWEIGHTING,
    LAPLACE_SCALE,
    Control,
    StoppingRule,
)
from ...core import fit as fitting
from ...core.fit import Fit
from ...core.likelihood import Likelihood, likelihood_of
from ...core.search import CriterionSurface
from ...core.system import Solution
from ...numerics.newton import minimize
from ..reweighting import Chooser, Reweighted, Step, at_ratios, reweight
from .laplace import GeneralizedModel

# The largest variance of an effect: beyond it, every area has a rate of 0 or 1.
LARGEST_VARIANCE = 400.0

# A step's squared length adds up over all the effects, so the tolerance grows by its
# own size with every so many of them.
_EFFECTS_PER_TOLERANCE = 10

# If neither search converges, the first is kept unless its deviance exceeds the
# second's by more than this.
_RESTART_DEVIANCE = 1


def _by_laplace(fixed_ratios: Array, start: Fit | None, control: Control) -> Chooser:
    """Return the chooser that minimizes each step's corrected Laplace criterion.

    From a ``start``, it looks for no other optimum.
    """
    fits: list[Fit] = []

    def choose(step: Step, previous: Fit | None) -> Fit:
        """Fit a working model at the ratios that minimize its Laplace criterion."""
        if len(fits) == 1:  # the second step descends from the first
            previous = fits[0]
        data, criterion = step.params
        blocks = step.problem.blocks
        theta, estimated, psi, best = fitting.optimal_ratios(
            data, blocks, fixed_ratios, criterion, previous or start, control
        )
        fit = fitting.solve_at_ratios(
            step.problem.data,
            blocks,
            theta=theta,
            estimated=estimated,
            psi=np.minimum(psi, LARGEST_VARIANCE),
            history=best.history,
            converged=best.converged,
        )
        fits.append(fit)
        return fit

    return choose


class _ExactLaplace:
    """The exact Laplace criterion, as an objective for Newton's method.

    Each value finds the mode of the coefficients and effects anew. The gradient of the
    corrected working criterion is exact there, and secants mend its Hessian.

    Attributes
    ----------
    state : Reweighted
        The mode at the last accepted point, from which the next is sought.
    """

    def __init__(
        self,
        model: GeneralizedModel,
        likelihood: Likelihood,
        fixed_ratios: Array,
        start: Reweighted,
    ) -> None:
        self._mode_model = model.for_criterion(None)
        self._criterion_model = model.for_criterion(likelihood)
        self._likelihood = likelihood
        self.state = start

        problem = start.problem
        self.surface = CriterionSurface(
            problem.data, problem.blocks, fixed_ratios, likelihood, start.fit.psi
        )
        self.lower = self.surface.lower
        self.upper = self.surface.position(
            theta=np.full(len(fixed_ratios), np.inf),
            psi=LARGEST_VARIANCE * np.eye(len(start.fit.psi)),
        )

        # The point, gradient and unmended Hessian of the previous Newton step.
        self._previous: tuple[Array, Array, Array] | None = None
        self._secant_term = np.zeros((len(self.lower), len(self.lower)))

    def mode(self, x: Array, tol: float = LAPLACE_MODE.tol) -> Reweighted:
        """Return the penalized GLM's fit at the variance ratios of the point ``x``."""
        surface = self.surface
        choose = at_ratios(surface.theta(x), surface.free, surface.psi(x))
        return reweight(self._mode_model, choose, self.state, LAPLACE_MODE.maxiter, tol)

    def value(self, x: Array) -> float:
        """Return the Laplace criterion at ``x``, or infinity if no mode is found.

        It is the working model's criterion at the mode, with the deviance in place of
        the residual sum of squares.
        """
        try:
            mode = self.mode(x)
        except np.linalg.LinAlgError:
            return np.inf
        if not mode.fit.converged:
            return np.inf

        step = self._criterion_model.step(
            mode.working, mode.problem.preliminary_coef, mode
        )
        self._last_tried = (mode, step)

        fit = mode.fit
        data = step.problem.data
        eliminated = data.eliminate(fit.psi)
        solution = Solution(eliminated.gram, step.problem.blocks, fit.theta)
        working_criterion = self._likelihood.value(solution, eliminated, fit.theta)
        rss = data.residual_sum(fit.coef, fit.effects)
        scale = self._likelihood.scale or 1
        return working_criterion + (self._mode_model.deviance(mode) - rss) / scale

    def derivatives(self, x: Array) -> tuple[Array, Array]:
        """Return the Laplace criterion's gradient and approximate Hessian at ``x``."""
        # The search asks at the last point that it tried.
        self.state, step = self._last_tried
        data, criterion = step.params
        gradient, hessian = self.surface.with_data(data, criterion, x).derivatives(x)

        self._update_secant_term(x, gradient, hessian)
        self._previous = (x, gradient, hessian)
        return gradient, hessian + self._secant_term

    def _update_secant_term(self, x: Array, gradient: Array, hessian: Array) -> None:
        """Update what is added to the Hessian, so that it explains the last step.

        Powell's symmetric update makes the sum predict the change in the gradient
        between the previous point and ``x``.
        """
        if self._previous is None:
            return
        previous_x, previous_gradient, previous_hessian = self._previous
        move = x - previous_x
        if not move @ move > 1e-10:
            return

        predicted = (self._secant_term + (hessian + previous_hessian) / 2) @ move
        miss = gradient - previous_gradient - predicted
        direction = move / (move @ move)
        self._secant_term += np.outer(miss, direction) + np.outer(direction, miss)
        self._secant_term -= (miss @ move) * np.outer(direction, direction)


def _newton_search(
    model: GeneralizedModel,
    likelihood: Likelihood,
    fixed_ratios: Array,
    state: Reweighted,
    tol: float,
    control: Control,
) -> Reweighted:
    """Minimize the exact Laplace criterion by Newton's method, from ``state``.

    An unknown scale is held at Pearson's estimate, and the search is repeated until
    that settles.
    """
    for _ in range(LAPLACE_SCALE.maxiter):
        scale = likelihood.scale or state.pearson_scale
        at_scale = replace(likelihood, scale=scale)
        exact = _ExactLaplace(model, at_scale, fixed_ratios, state)
        x = exact.surface.position(state.fit.theta, state.fit.psi)
        first_mode = exact.mode(x)
        if not first_mode.fit.converged:
            return first_mode
        exact.state = first_mode

        newton_tol = max(tol, LAPLACE_NEWTON_TOL)
        best = minimize(exact, x, newton_tol, LAPLACE_HALVINGS, control)
        state = exact.mode(best.x, tol)
        state = replace(state, fit=replace(state.fit, history=best.history))
        if best.cut_short:
            return state.unconverged(separated=False, cut_short=True)
        if not (best.converged and state.fit.converged):
            return state.unconverged(separated=model.has_means_at_bound(state.working))

        if likelihood.scale or abs(state.pearson_scale / scale - 1) < LAPLACE_SCALE.tol:
            break
    return state


def _search_from_zero(
    model: GeneralizedModel,
    likelihood: Likelihood,
    fixed_ratios: Array,
    failed: Reweighted,
    tol: float,
    control: Control,
) -> Reweighted:
    """Repeat a ``failed`` Laplace search from variance ratios of zero.

    The gradient correction holds nearby only, and can lead far astray. The failed fit
    is returned if the new one neither converges nor has a clearly lower deviance.
    """
    theta = np.nan_to_num(fixed_ratios, posinf=np.inf)
    state = reweight(model, at_ratios(theta, failed.fit.estimated, 0 * failed.fit.psi))
    if state.fit.converged:
        state = _newton_search(model, likelihood, fixed_ratios, state, tol, control)

    if state.fit.converged:
        return state
    if model.deviance(failed) <= model.deviance(state) + _RESTART_DEVIANCE:
        return failed
    return state


def _with_expected_information(
    model: GeneralizedModel, state: Reweighted
) -> Reweighted:
    """Solve a fitted GLM once more with Fisher's weights, for its covariance and edf.

    The variance ratios, and the record of how the search ended, stay as in ``state``.
    """
    fit = state.fit
    expected = reweight(model, at_ratios(fit.theta, fit.estimated, fit.psi), state, 1)
    return replace(
        expected,
        fit=replace(expected.fit, history=fit.history, converged=fit.converged),
        separated=state.separated,
        cut_short=state.cut_short,
    )


def maximize_laplace(
    model: GeneralizedModel,
    method: str,
    fixed_ratios: Array,
    scale: float | None,
    start: Reweighted | None = None,
    tolerance: float = LAPLACE_REWEIGHTING.tol,
    control: Control = DEFAULT_CONTROL,
) -> Reweighted:
    """Fit a GLM or GLMM at the variance ratios that maximize the Laplace criterion.

    ``method`` names the likelihood, and ``scale`` is None if it is unknown. From an
    earlier state, no other optimum is sought. The result has the expected information,
    as GLMs do.
    """
    if model.groups is None and not np.isnan(fixed_ratios).any():
        choose = at_ratios(fixed_ratios, np.empty(0, np.intp))
        return reweight(model, choose, start, tolerance=tolerance, control=control)

    opening_rule = StoppingRule(maxiter=LAPLACE_REWEIGHTING.maxiter, tol=tolerance)
    widening = 1
    if model.groups is not None:
        widening += model.groups.count // _EFFECTS_PER_TOLERANCE
    tol = control.applied_to(opening_rule).tol * widening
    # A higher limit is for Newton's method alone, which gets its tolerance separately.
    limit = Control(maxiter=control.maxiter)
    opening_control = Control(
        maxiter=control.maxiter if control.shortens(opening_rule) else None,
        tol=tol,
    )

    likelihood = likelihood_of(model.coordinates, method, scale)
    criterion_model = model.for_criterion(likelihood)
    choose = _by_laplace(fixed_ratios, start.fit if start else None, control)
    state = reweight(
        criterion_model,
        choose,
        start,
        maxiter=opening_rule.maxiter,
        tolerance=opening_rule.tol * widening,
        control=opening_control,
    )
    if not (state.fit.converged or state.cut_short):
        state = _newton_search(model, likelihood, fixed_ratios, state, tol, limit)
    if not (state.fit.converged or state.cut_short):
        state = _search_from_zero(model, likelihood, fixed_ratios, state, tol, limit)

    if state.fit.psi.max(initial=0) > 0.999 * LARGEST_VARIANCE:
        state = state.unconverged(separated=True)
    if criterion_model.observed:
        return _with_expected_information(model, state)
    return state

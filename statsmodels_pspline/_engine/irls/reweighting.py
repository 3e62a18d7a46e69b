"""Iteratively reweighted fitting: each step solves a penalized working linear model.

A `WorkingModel` supplies the weights and the working response, and a `Chooser` fits
each working model, which is where the smoothing is chosen. eta is the linear predictor.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from ..._typing import Array
from ..control import (
    DEFAULT_CONTROL,
    REWEIGHTING,
    REWEIGHTING_HALVINGS,
    Control,
    StoppingRule,
)
from ..core import fit as fitting
from ..core.coordinate_systems import Coordinates
from ..core.fit import Fit
from ..core.likelihood import Likelihood
from ..core.problem import Problem
from .step_length import StepLength

# The first steps search for the variance ratios afresh. After them the weights have
# settled, and the optimum moves only a little.
_GLOBAL_SEARCH_STEPS = 3

# Means at the edge of their range that still move by whole units never stop. A step
# counts as such a drift if it moves eta by more than this.
_DRIFT_STEP = 0.3

# After more drifting steps in a row than this, the data are taken to be separated.
_MOST_DRIFTING_STEPS = 8

# What a model estimates between steps, such as a correlation. Each has its own type.
StepParams: TypeAlias = Any


@dataclass(frozen=True)
class Linearized:
    """A model, linearized about the linear predictor ``eta``.

    Attributes
    ----------
    mu : array
        The means.
    slope : array
        The root of each row's working weight, with the sign of d mu / d eta. Scaling
        the rows by it gives them unit variance.
    pearson : array
        The Pearson residuals.
    """

    eta: Array
    mu: Array
    slope: Array
    pearson: Array


@dataclass(frozen=True)
class Step:
    """A working linear model: its cross-products, and the response that they are of."""

    problem: Problem
    working: Linearized
    params: StepParams
    y: Array


class WorkingModel(ABC):
    """Gives the weights and the working response of each step of reweighting."""

    coordinates: Coordinates

    # The most that a step may be stretched, where steps run straight on.
    longest_stretch = 1.0

    @abstractmethod
    def predictor(self, coef: Array, effects: Array | None = None) -> Array:
        """Return the linear predictor of working coefficients and random effects."""

    @abstractmethod
    def linearize(self, eta: Array) -> Linearized | None:
        """Return the model about ``eta``, or None if its means are impossible."""

    @abstractmethod
    def start(self) -> tuple[Linearized, Array]:
        """Return a first linearization, and unpenalized coefficients near it."""

    @abstractmethod
    def step(
        self, working: Linearized, preliminary_coef: Array, last: Reweighted | None
    ) -> Step:
        """Pass over the rows, and return the working linear model.

        Its response lacks the fit of the preliminary coefficients. ``last`` is the
        previous step's result, if there is one.
        """

    def drift(self, move: Array) -> float:
        """Return the largest move in eta if the means are bounded, and else zero."""
        return 0.0

    def has_means_at_bound(self, working: Linearized) -> bool:
        """Tell whether some means are at the edge of their range."""
        return False

    def overshoots(
        self, working: Linearized, moved: Linearized, fraction: float
    ) -> bool:
        """Tell whether that fraction of a step may have made the fit worse."""
        return False


@dataclass(frozen=True)
class Reweighted:
    """Where reweighting ended: the last working problem, its fit, and the residuals.

    Attributes
    ----------
    params : object
        The last step's, such as a working correlation.
    separated : bool
        Whether means were still drifting at the edge of their range.
    cut_short : bool
        Whether the iteration used up a ``maxiter`` below its default limit.
    """

    problem: Problem
    fit: Fit
    params: StepParams
    working: Linearized
    separated: bool = False
    cut_short: bool = False

    @property
    def edf(self) -> float:
        """The effective degrees of freedom, with those of the random effects."""
        return float(self.fit.edf.sum() + self.fit.area_edf)

    @property
    def pearson_scale(self) -> float:
        """Pearson's estimate of the scale: chi-square over the residual df."""
        residuals = self.working.pearson
        df_resid = max(self.problem.data.nobs - self.edf, 1)
        return float(residuals @ residuals) / df_resid + 1e-300

    def unconverged(self, separated: bool, cut_short: bool = False) -> Reweighted:
        """Return this state marked as not converged, with the reason if any."""
        return replace(
            self,
            fit=replace(self.fit, converged=False),
            separated=separated,
            cut_short=cut_short,
        )


# Fits a step's working model. It may descend from the fit that it is given.
Chooser = Callable[[Step, Fit | None], Fit]


def at_ratios(theta: Array, estimated: Array, psi: Array = fitting.NO_PSI) -> Chooser:
    """Return the chooser that keeps the variance ratios fixed."""

    def choose(step: Step, start: Fit | None) -> Fit:
        """Solve a working model at the fixed variance ratios."""
        problem = step.problem
        return fitting.solve_at_ratios(
            problem.data, problem.blocks, theta, estimated, psi
        )

    return choose


def by_reml(
    fixed_ratios: Array, dispersion: float | None, control: Control = DEFAULT_CONTROL
) -> Chooser:
    """Return the chooser that maximizes each working model's REML."""
    reml = Likelihood(scale=dispersion)

    def choose(step: Step, start: Fit | None) -> Fit:
        """Fit a working model, with its free variance ratios estimated by REML."""
        problem = step.problem
        return fitting.fit(
            problem.data, problem.blocks, fixed_ratios, reml, start, control
        )

    return choose


def _unpenalized_part(state: Reweighted, blocks: tuple[slice, ...]) -> Array:
    """Return a fit's whole coefficients, with those of the penalized blocks zero."""
    coef = state.fit.coef + state.problem.preliminary_coef
    for block in blocks:
        coef[block] = 0.0
    return coef


def _move_toward(
    model: WorkingModel, working: Linearized, eta: Array, fraction: float
) -> tuple[Linearized, float]:
    """Move the linear predictor a fraction of the way to ``eta``, and linearize there.

    The step is halved while its means are impossible or it overshoots. The fraction
    that was taken is returned too, and is zero if no step would do.
    """
    for _ in range(REWEIGHTING_HALVINGS):
        target = eta if fraction == 1 else working.eta + fraction * (eta - working.eta)
        moved = model.linearize(target)
        if moved is not None and not model.overshoots(working, moved, fraction):
            return moved, fraction
        fraction /= 2
    return working, 0.0


def _is_negligible(squared_length: float, state: Reweighted, tol: float) -> bool:
    """Tell whether a step of reweighting, which ended at ``state``, was short enough.

    Its weighted ``squared_length`` must be within ``tol`` of the scale, or rounding
    error.
    """
    rounding = np.sum((1e-14 * state.working.eta * state.working.slope) ** 2)
    return bool(squared_length <= tol * state.pearson_scale + rounding)


def _has_settled(drift: float, eta: Array, tol: float) -> bool:
    """Tell whether ``drift``, a step's largest move in the linear predictor, is small.

    Means near a bound have hardly any weight. Under separation they drift on while the
    step's weighted length vanishes.
    """
    return drift < max(1e-3, tol**0.5) * max(1, np.abs(eta).max())


def reweight(
    model: WorkingModel,
    choose: Chooser,
    start: Reweighted | None = None,
    maxiter: int = REWEIGHTING.maxiter,
    tolerance: float = REWEIGHTING.tol,
    control: Control = DEFAULT_CONTROL,
) -> Reweighted:
    """Fit working linear models until the linear predictor settles.

    The iteration goes on from an earlier state if one is given. The tolerance is on a
    step's squared length, in standard errors. ``control`` replaces it and the limit.
    """
    default_rule = StoppingRule(maxiter=maxiter, tol=tolerance)
    rule = control.applied_to(default_rule)
    drift_tol = min(rule.tol, default_rule.tol)  # a loose tol must not hide separation
    step_length = StepLength(longest=model.longest_stretch)
    drifting_steps = 0

    state = start
    if state is None:
        working, preliminary_coef = model.start()
    else:
        working = state.working

    for iteration in range(rule.maxiter):
        # Fit the working model.
        previous_fit = None
        if state is not None:
            preliminary_coef = _unpenalized_part(state, model.coordinates.blocks)
            if iteration >= _GLOBAL_SEARCH_STEPS:
                previous_fit = state.fit
        try:
            step = model.step(working, preliminary_coef, state)
            fit = choose(step, previous_fit)
        except np.linalg.LinAlgError:
            if state is None:
                raise
            break

        # Move toward its linear predictor.
        eta = model.predictor(fit.coef + preliminary_coef, fit.effects)
        move = eta - working.eta
        squared_length = float(np.sum((move * working.slope) ** 2))
        proposed = step_length.propose(iteration, move * working.slope, squared_length)
        working, taken = _move_toward(model, working, eta, proposed)
        may_stop = state is not None and taken == proposed
        state = Reweighted(
            problem=step.problem, fit=fit, params=step.params, working=working
        )

        # Stop on convergence, or on separation.
        drift = model.drift(move)
        if (
            may_stop
            and _is_negligible(squared_length, state, rule.tol)
            and _has_settled(drift, eta, drift_tol)
        ):
            return replace(state, working=model.linearize(eta) or working)
        if drift > _DRIFT_STEP and model.has_means_at_bound(working):
            drifting_steps += 1
        else:
            drifting_steps = 0
        if drifting_steps > _MOST_DRIFTING_STEPS or taken == 0:
            break
    else:
        if state is not None and control.shortens(default_rule):
            return state.unconverged(separated=False, cut_short=True)

    assert state is not None
    return state.unconverged(separated=drifting_steps > 0)

"""Iteratively reweighted fitting: each step solves a penalized working linear model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._typing import Array
from ..control import DEFAULT_CONTROL, REWEIGHTING, Control, StoppingRule
from ..core import fit as fitting
from ..core.coordinates import Coordinates
from ..core.fit import Fit
from ..core.likelihood import Likelihood
from ..core.problem import Problem


@dataclass(frozen=True)
class Linearized:
    """The linearized model: scaling the rows by ``slope`` gives them unit variance."""

    eta: Array
    mu: Array
    slope: Array
    pearson: Array


@dataclass(frozen=True)
class Step:
    """A working linear model: its cross-products, and the response that they are of.

    ``params`` is what the model estimates between steps, such as a correlation.
    """

    problem: Problem
    working: Linearized
    params: Any
    y: Array


class WorkingModel(ABC):
    """Gives the weights and the working response; ``eta`` is the linear predictor."""

    coordinates: Coordinates
    leap = 1.0  # the most that a step may be stretched, where steps run straight on

    @abstractmethod
    def predictor(self, coef: Array, effects: Array | None = None) -> Array:
        """Return eta."""

    @abstractmethod
    def linearize(self, eta: Array) -> Linearized | None:
        """Return the model about ``eta``, or None if its means are impossible."""

    @abstractmethod
    def start(self) -> tuple[Linearized, Array]:
        """Return a first linearization, and unpenalized coefficients near it."""

    @abstractmethod
    def step(self, working: Linearized, shift: Array, last: Reweighted | None) -> Step:
        """Pass over the rows, with the fit ``shift`` taken out of the response."""

    @abstractmethod
    def runaway(self, move: Array, working: Linearized) -> tuple[float, bool]:
        """Return how far bounded means moved in eta, and if some are at a bound."""

    def overshoots(self, working: Linearized, moved: Linearized, share: float) -> bool:
        """Tell whether that share of a step may have made the fit worse."""
        return False


@dataclass(frozen=True)
class Reweighted:
    """Where the iteration ended: the last working problem, and the fit's residuals."""

    problem: Problem
    fit: Fit
    params: Any
    working: Linearized
    separated: bool = False
    cut_short: bool = False

    @property
    def edf(self) -> float:
        return float(self.fit.edf.sum() + self.fit.area_edf)

    @property
    def pearson_scale(self) -> float:
        r = self.working.pearson
        return float(r @ r) / max(self.problem.data.nobs - self.edf, 1) + 1e-300


# Fits a step's problem; it may descend from a fit that is near.
Chooser = Callable[[Step, Fit | None], Fit]


def at_ratios(theta: Array, estimated: Array, psi: Array = fitting.NO_PSI) -> Chooser:
    """Return the chooser that keeps the smoothing fixed."""
    return lambda step, near: fitting.solved(
        step.problem.data, step.problem.blocks, theta, estimated, psi
    )


def by_reml(
    given: Array, dispersion: float | None, control: Control = DEFAULT_CONTROL
) -> Chooser:
    """Return the chooser that maximizes the working model's REML."""
    reml = Likelihood(None, dispersion)
    return lambda step, near: fitting.fit(
        step.problem.data, step.problem.blocks, given, reml, near, control
    )


def _move(
    model: WorkingModel, working: Linearized, eta: Array, share: float
) -> tuple[Linearized, float]:
    """Go that share of the way to ``eta``, or less if that is too far."""
    for _ in range(30):
        target = eta if share == 1 else working.eta + share * (eta - working.eta)
        moved = model.linearize(target)
        if moved is not None and not model.overshoots(working, moved, share):
            return moved, share
        share /= 2
    return working, 0.0


@dataclass
class _Pace:
    """Shortens steps that circle the solution, and stretches those that creep."""

    most: float
    share: float = 1.0
    last: tuple[Array, float] | None = None
    leapt: Array | None = None

    def __call__(self, turn: int, move: Array, length: float) -> float:
        before, self.last = self.last, (move, length)
        if before is None or not length * before[1]:
            return self.share
        rate = np.sqrt(length / before[1])
        cosine = move @ before[0] / (rate * before[1])
        if turn > 8 and rate**2 > 0.95 and cosine < 0.9:
            self.share = max(self.share / 2, 0.125)
        if self.most <= 1 or cosine < 0.99 or rate < 0.5:
            return self.share
        if self.leapt is not None and move @ self.leapt < 0:
            self.most = max(self.most / 2, 1.0)
        self.last, self.leapt = None, move
        return self.share / max(1 - rate, 1 / self.most)


def reweight(
    model: WorkingModel,
    choose: Chooser,
    near: Reweighted | None = None,
    turns: int = REWEIGHTING.maxiter,
    tolerance: float = REWEIGHTING.tol,
    control: Control = DEFAULT_CONTROL,
) -> Reweighted:
    """Fit working models until the linear predictor settles."""
    default = StoppingRule(turns, tolerance)
    turns, tolerance = control.applied_to(default)
    cut_short = False
    state, drifting, pace = near, 0, _Pace(model.leap)
    working, shift = model.start() if near is None else (near.working, near.fit.coef)
    for turn in range(turns):
        if state is not None:
            shift = state.fit.coef + state.problem.shift
            for block in model.coordinates.blocks:
                shift[block] = 0.0
        try:
            step = model.step(working, shift, state)
            # Once the weights have settled, the optimum moves only a little.
            fit = choose(step, state.fit if state is not None and turn > 2 else None)
        except np.linalg.LinAlgError:
            if state is None:
                raise
            break
        eta = model.predictor(fit.coef + shift, fit.effects)
        move = eta - working.eta
        length = float(np.sum((move * working.slope) ** 2))
        stride = pace(turn, move * working.slope, length)
        working, taken = _move(model, working, eta, stride)
        settled = state is not None and taken == stride
        state = Reweighted(step.problem, fit, step.params, working)
        noise = np.sum((1e-14 * working.eta * working.slope) ** 2)
        reach, at_bound = model.runaway(move, working)
        short = length <= tolerance * state.pearson_scale + noise
        if (
            settled
            and short
            and reach < max(1e-3, tolerance**0.5) * max(1, np.abs(eta).max())
        ):
            return replace(state, working=model.linearize(eta) or working)
        # Means at the edge of their range that still move by whole units never stop.
        drifting = drifting + 1 if reach > 0.3 and at_bound else 0
        if drifting > 8 or taken == 0:
            break
    else:
        cut_short = control.shortens(default)
    assert state is not None
    failed = replace(state.fit, converged=False)
    return replace(
        state, fit=failed, separated=drifting > 0 and not cut_short, cut_short=cut_short
    )

"""The coefficients and variances of Sinha and Rao (2009), by reweighting.

Their equations are the plain ones for a working response: the curves, plus each row's
residual from them, cut off at a multiple of its standard deviation. Divided by Huber's
mean slope, that residual also has the variance that smoothing and tests must allow for.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...._typing import Array
from ...core.coordinates import Coordinates
from ...core.fit import Fit
from ...core.likelihood import Likelihood
from ...core.problem import Problem
from ...core.responses import Responses
from ..reweighting import Linearized, Reweighted, Step, WorkingModel
from .huber import Huber, huber_weights

_GLANCE = 20_000  # rows that give a rough scale


def _typical(values: Array) -> float:
    return float(np.median(np.abs(values[:: 1 + len(values) // _GLANCE])))


@dataclass(frozen=True)
class HuberModel(WorkingModel):
    """A step's ``params`` are the rows' variances about the curves.

    Attributes
    ----------
    relative : array or float
        The errors' variances, over the scale.
    likelihood : Likelihood or None
        That of the working response; None keeps the rows' variances as they were.
    wary : bool
        Whether a blunder's pull falls to zero, at twice the distance that makes it one.
    """

    responses: Responses
    coordinates: Coordinates
    y: Array
    relative: Array | float
    huber: Huber
    likelihood: Likelihood | None
    wary: bool = False

    leap = 20.0  # a row that is cut off holds the curve where it was

    def predictor(self, coef: Array, effects: Array | None = None) -> Array:
        return self.responses.rows.times(self.coordinates.to_local @ coef)

    def linearize(self, eta: Array) -> Linearized:
        slope = self.relative**-0.5
        typical = _typical((self.y - eta) * slope)
        return Linearized(
            eta, eta, *(np.broadcast_to(v, len(eta)) for v in (slope, typical))
        )

    def start(self) -> tuple[Linearized, Array]:
        raise NotImplementedError("it starts from the plain fit")

    def runaway(self, move: Array, working: Linearized) -> tuple[float, bool]:
        return 0.0, False

    def scale(self, state: Reweighted) -> float:
        """Return the errors' own variance."""
        assert self.likelihood is not None
        problem, fit = state.problem, state.fit
        found = self.likelihood.estimate_scale(problem, fit.theta, fit.prss)
        return found / self.huber.loss

    def _variances(self, residuals: Array, last: Reweighted) -> Array | float:
        if self.likelihood is None:
            return last.params
        found = self.scale(last) * (self.relative + last.fit.psi.trace())
        if last.params is not None and np.abs(found / last.params - 1).max() < 0.3:
            # Newton's step: the rows that are cut off follow the variance.
            squares = self.huber.constant**2
            rate = squares * np.mean(residuals**2 > squares * found) / self.huber.square
            found = last.params + (found - last.params) / (1 - min(rate, 0.6))
        # Far from the solution, all rows could be cut off alike, and show no variance.
        return found * max(1.0, 0.7 * _typical(residuals / np.sqrt(found))) ** 2

    def step(self, working: Linearized, shift: Array, last: Reweighted | None) -> Step:
        assert last is not None
        residuals = self.y - working.eta
        variances = self._variances(residuals, last)
        bound = self.huber.constant * np.sqrt(variances)
        y = np.clip(residuals, -bound, bound) / self.huber.slope
        if self.wary:
            far = self.huber.farthest * np.sqrt(variances)
            y *= np.clip(2 - np.abs(residuals) / far, 0, 1)
        y += working.eta - self.predictor(shift)
        problem = Problem(self.coordinates, self.responses(y), shift)
        return Step(problem, working, variances, y)

    def near(self, problem: Problem, fit: Fit) -> Reweighted:
        """Return a fit of any response as a start for this one."""
        eta = self.predictor(fit.coef + problem.shift)
        return Reweighted(problem, fit, None, self.linearize(eta))

    def leverage(self, fit: Fit) -> Array:
        """Return each row's on the curves, as if the rows were independent."""
        local = self.coordinates.to_local @ fit.root
        found = self.responses.rows.quadratic(local @ local.T)
        return found / (self.relative + fit.psi.trace())

    def misfit(self, state: Reweighted) -> float:
        """Return the working criterion, and what is cut off as t on 3 df would."""
        kept = huber_weights(
            (self.y - state.working.eta) / np.sqrt(state.params), self.huber.constant
        )
        return state.fit.history[-1] - 8 * float(np.log(kept).sum())

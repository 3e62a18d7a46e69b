"""The coefficients and variances of Sinha and Rao (2009), by reweighting.

Their equations are the plain ones for a working response: the curves, plus each row's
residual from them, cut off at a multiple of its standard deviation. Divided by Huber's
mean slope, that residual also has the variance that smoothing and tests must allow for.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...._typing import Array
from ...core.coordinate_systems import Coordinates
from ...core.fit import Fit
from ...core.likelihood import Likelihood
from ...core.problem import Problem
from ...core.responses import ResponseProducts
from ..reweighting import Linearized, Reweighted, Step, WorkingModel
from .huber import Huber, huber_weights

# So many rows give a rough scale.
_SUBSAMPLE_ROWS = 20_000

# Once no row's variance changes by this share in a step, Newton's step is taken.
_NEWTON_CHANGE = 0.3

# That step is the plain one over 1 - rate, with the rate at most this.
_LARGEST_RATE = 0.6

# A row's standard deviation is at least this share of the median absolute residual. Far
# from the solution, all rows could else be cut off alike, and show no variance.
_LEAST_SD_SHARE = 0.7

# The deviance of Student's t on 3 df grows in its tails by this times log |z|.
_T3_TAIL_DEVIANCE = 8


def _median_absolute(values: Array) -> float:
    """Return the median absolute value, from a regular subsample if there are many."""
    return float(np.median(np.abs(values[:: 1 + len(values) // _SUBSAMPLE_ROWS])))


@dataclass(frozen=True)
class HuberModel(WorkingModel):
    """A linear mixed model whose marginal residuals are cut off by Huber's function.

    A step's ``params`` are the rows' variances about the curves.

    Attributes
    ----------
    relative_variance : array or float
        The errors' variances, over the scale.
    likelihood : Likelihood or None
        That of the working response; None keeps the rows' variances as they were.
    redescending : bool
        Whether a blunder's pull falls to zero, at twice the distance that makes it one.
    """

    responses: ResponseProducts
    coordinates: Coordinates
    y: Array
    relative_variance: Array | float
    huber: Huber
    likelihood: Likelihood | None
    redescending: bool = False

    # A row that is cut off holds the curve where it was, so the steps creep.
    longest_stretch = 20.0

    def predictor(self, coef: Array, effects: Array | None = None) -> Array:
        """Return the marginal mean X coef, which has no random effects."""
        return self.responses.rows.times(self.coordinates.to_local @ coef)

    def linearize(self, eta: Array) -> Linearized:
        """Return the weights and a robust scale, by which a step's length is judged.

        The median absolute residual stands in for every Pearson residual.
        """
        slope = self.relative_variance**-0.5
        typical_residual = _median_absolute((self.y - eta) * slope)
        return Linearized(
            eta=eta,
            mu=eta,
            slope=np.broadcast_to(slope, len(eta)),
            pearson=np.broadcast_to(typical_residual, len(eta)),
        )

    def start(self) -> tuple[Linearized, Array]:
        """Refuse to start without a fit; see `state_at`."""
        raise NotImplementedError("it starts from the plain fit")

    def state_at(self, problem: Problem, fit: Fit) -> Reweighted:
        """Return a fit of any response as a state that reweighting can start from."""
        eta = self.predictor(fit.coef + problem.preliminary_coef)
        working = self.linearize(eta)
        return Reweighted(problem=problem, fit=fit, params=None, working=working)

    def scale(self, state: Reweighted) -> float:
        """Return the errors' own variance, from that of the working response."""
        assert self.likelihood is not None
        fit = state.fit
        working = self.likelihood.estimate_scale(state.problem, fit.theta, fit.prss)
        return working / self.huber.variance_inflation

    def _marginal_variances(self, residuals: Array, last: Reweighted) -> Array | float:
        """Return each row's variance about the curves: its error's and its effects'.

        They come from the last robust fit, and set where ``residuals`` are cut off.
        """
        previous = last.params
        if self.likelihood is None:
            return previous

        variances = self.scale(last) * (self.relative_variance + last.fit.psi.trace())
        if (
            previous is not None
            and np.abs(variances / previous - 1).max() < _NEWTON_CHANGE
        ):
            # Newton's step: the rows that are cut off follow the variance.
            c2 = self.huber.constant**2
            rate = c2 * np.mean(residuals**2 > c2 * variances) / self.huber.mean_square
            change = (variances - previous) / (1 - min(rate, _LARGEST_RATE))
            variances = previous + change

        typical = _median_absolute(residuals / np.sqrt(variances))
        return variances * max(1.0, _LEAST_SD_SHARE * typical) ** 2

    def step(
        self, working: Linearized, preliminary_coef: Array, last: Reweighted | None
    ) -> Step:
        """Return the linear model for the working response X b + s H(r / s) / E H'.

        Here r is a row's residual from the curves, s its standard deviation, and H
        Huber's function. The preliminary fit is taken out of that response.
        """
        assert last is not None
        residuals = self.y - working.eta
        variances = self._marginal_variances(residuals, last)

        bound = self.huber.constant * np.sqrt(variances)
        y = np.clip(residuals, -bound, bound) / self.huber.mean_slope
        if self.redescending:
            blunder_bound = self.huber.blunder_distance * np.sqrt(variances)
            y *= np.clip(2 - np.abs(residuals) / blunder_bound, 0, 1)
        y += working.eta - self.predictor(preliminary_coef)

        data = self.responses(y)
        problem = Problem(
            coordinates=self.coordinates, data=data, preliminary_coef=preliminary_coef
        )
        return Step(problem=problem, working=working, params=variances, y=y)

    def leverage(self, fit: Fit) -> Array:
        """Return each row's leverage on the curves, as if the rows were independent."""
        local_root = self.coordinates.to_local @ fit.root
        variances = self.responses.rows.quadratic(local_root @ local_root.T)
        return variances / (self.relative_variance + fit.psi.trace())

    def robust_deviance(self, state: Reweighted) -> float:
        """Return a deviance by which two robust fits can be compared.

        It is the working model's criterion, plus a charge for what was cut off the
        residuals, as Student's t on 3 df would make it.
        """
        z = (self.y - state.working.eta) / np.sqrt(state.params)
        log_weights = np.log(huber_weights(z, self.huber.constant))
        return state.fit.history[-1] - _T3_TAIL_DEVIANCE * float(log_weights.sum())

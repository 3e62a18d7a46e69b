"""The Laplace approximation to REML (Wood 2011), by reweighting.

It is the working model's criterion, except that the determinant moves with the weights.
To first order that adds -z'Py, for a second response z, the *tilt*. Each step minimizes
the sum, so where the steps settle the exact criterion is stationary.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..._typing import Array
from .. import fit as fitting
from ..crossproducts import CrossProducts, Groups, accumulate
from ..fit import Fit
from ..likelihood import Likelihood, likelihood_of, quadratics
from ..problem import Problem, augmented
from ..random.structure import Eliminated
from ..reweighting import (
    TOLERANCE,
    Chooser,
    Linearized,
    Reweighted,
    Step,
    at_ratios,
    reweight,
)
from ..system import Solution
from .family import FamilyModel, names_of

_CANONICAL = {("Binomial", "Logit"), ("Poisson", "Log"), ("Gaussian", "Identity")}
# Other pairs whose observed information is positive, so that it can be the weights.
_CONCAVE = {("Binomial", link) for link in ("Probit", "CLogLog", "LogLog")}
_CONCAVE |= {("Gamma", "Log"), ("NegativeBinomial", "Log"), ("Poisson", "Sqrt")}
_STEP = 1e-4  # of a central difference in eta


@dataclass(frozen=True)
class Tilted(Likelihood):
    """The criterion less z'Py, for cross-products of y less ``half`` of scale * z."""

    half: CrossProducts | None = None
    _last: list[Eliminated] = field(default_factory=list)

    def _other(self, solution: Solution, psi: Array, theta: Array) -> Solution:
        assert self.half is not None
        if not self._last or self._last[0].psi.tobytes() != psi.tobytes():
            self._last[:] = [self.half.eliminate(psi)]
        return Solution(self._last[0].gram, solution.blocks, theta)

    def value(self, solution: Solution, state: Eliminated, theta: Array) -> float:
        other = self._other(solution, state.psi, theta).prss / (self.scale or 1)
        return super().value(solution, state, theta) - other

    def derivatives(
        self, solution: Solution, state: Eliminated, theta: Array, free: Array
    ) -> tuple[Array, Array]:
        gradient, hessian = super().derivatives(solution, state, theta, free)
        other, scale = self._other(solution, state.psi, theta), self.scale or 1
        first, second = quadratics(other, free, self._last[0])
        return gradient + first / scale, hessian - 2 * second / scale


# The cross-products that a step's criterion is minimized on, and that criterion.
Surrogate = tuple[CrossProducts, Likelihood]


@dataclass(frozen=True)
class GeneralizedModel(FamilyModel):
    """Independent rows, given any random intercepts.

    Attributes
    ----------
    nobs : float
        The rows, counted with their frequencies.
    likelihood : Likelihood, optional
        The one to maximize; its scale is Pearson's if it has none. Without it, a step
        is plain Fisher scoring.
    """

    nobs: float
    groups: Groups | None = None
    likelihood: Likelihood | None = None

    @cached_property
    def _pairs(self) -> set[tuple[str, str]]:
        link = type(self.family.link).__name__
        return {(name, link) for name in names_of(self.family)}

    @property
    def observed(self) -> bool:
        """Tell whether the criterion has other weights than Fisher's."""
        return bool(self._pairs & _CONCAVE)

    def predictor(self, coef: Array, effects: Array | None = None) -> Array:
        eta = super().predictor(coef)
        if self.groups is None or effects is None:
            return eta
        return eta + self.groups.of_rows(effects)

    def _information(self, at: Linearized) -> Array:
        """Return the weights of the criterion's determinant."""
        if not self.observed:
            return at.slope**2
        link, variance = self.family.link, self.family.variance
        with np.errstate(all="ignore"):
            bend = variance.deriv(at.mu) / variance(at.mu)
            bend += link.deriv2(at.mu) / link.deriv(at.mu)
            ratio = np.nan_to_num(1 + (self.y - at.mu) * bend, nan=1.0)
        return at.slope**2 * np.clip(ratio, 1e-4, 1e4)

    def _growth(self, at: Linearized) -> Array | float:
        """Return the derivative of those weights' logarithm in eta."""
        if self._pairs & _CANONICAL:
            return self.family.variance.deriv(at.mu)
        step = _STEP * (1 if "Power" not in names_of(self.family.link) else at.eta)
        down, up = self.linearize(at.eta - step), self.linearize(at.eta + step)
        if down is None or up is None:
            return 0.0
        return np.log(self._information(up) / self._information(down)) / (2 * step)

    def _variances(self, last: Reweighted) -> Array:
        """Return each row's x'Ax, for the A whose determinant the criterion has."""
        assert self.likelihood is not None
        problem, fit, to_local = last.problem, last.fit, self.coordinates.to_local
        state = problem.data.eliminate(fit.psi)
        solution = Solution(state.gram, problem.blocks, fit.theta)
        system, columns = self.likelihood.determinant(solution, state, fit.theta)
        root = (system.root * system.scaling).T
        root = root if columns is None else columns @ root
        local = to_local @ root
        found = self.rows.quadratic(local @ local.T)
        if self.groups is None:
            return found
        moved = self.groups.intercepts(state.column_effects())[:, :-1] @ root
        own = self.groups.variances(problem.data.random.conditional(fit.psi))
        found -= 2 * self.rows.paired(moved @ local.T, self.groups.codes)
        return found + (own + (moved**2).sum(axis=1))[self.groups.codes]

    def _products(self, y: Array, weights: Array) -> CrossProducts:
        found = accumulate(self.rows, y, weights, self.groups)
        return replace(found, nobs=self.nobs)  # type: ignore[arg-type]

    def step(self, working: Linearized, shift: Array, last: Reweighted | None) -> Step:
        likelihood, matrix = self.likelihood, augmented(self.coordinates.to_local)
        weights = working.slope**2 if likelihood is None else self._information(working)
        weights = np.maximum(weights, 1e-200)
        y = working.slope * working.pearson / weights
        y += working.eta - self.predictor(shift)
        if likelihood is None or last is None:
            data = self._products(y, weights).in_columns(matrix)
            problem = Problem(self.coordinates, data, shift)
            return Step(problem, working, (data, likelihood), y)
        scale = likelihood.scale or last.pearson_scale
        half = scale / 2 * self._variances(last) * self._growth(working)
        both = self._products(np.array([y, half]), weights)
        columns = np.vstack([matrix, np.zeros(matrix.shape[1])])

        def of(first: float, second: float) -> CrossProducts:
            columns[-2:, -1] = first, second
            return both.in_columns(columns)

        tilted = Tilted(likelihood.random, scale, half=of(0, 1))
        problem = Problem(self.coordinates, of(1, 0), shift)
        return Step(problem, working, (of(1, -1), tilted), y)


def by_laplace(given: Array, start: Fit | None = None) -> Chooser:
    """Return the chooser; from a ``start``, it looks for no other optimum."""

    def choose(step: Step, near: Fit | None) -> Fit:
        (data, criterion), blocks = step.params, step.problem.blocks
        best = fitting.fit(data, blocks, given, criterion, near or start)
        found = best.theta, best.estimated, best.psi, best.history, best.converged
        return fitting.solved(step.problem.data, blocks, *found)

    return choose


def maximize(
    model: GeneralizedModel,
    method: str,
    given: Array,
    scale: float | None,
    near: Reweighted | None = None,
    tolerance: float = TOLERANCE,
) -> Reweighted:
    """Estimate the ratios. The result has the expected information, as GLMs do."""
    if model.groups is None and not np.isnan(given).any():
        choose = at_ratios(given, np.empty(0, np.intp))
        return reweight(model, choose, near, tolerance=tolerance)
    own = replace(model, likelihood=likelihood_of(model.coordinates, method, scale))
    choose = by_laplace(given, near.fit if near else None)
    state = reweight(own, choose, near, tolerance=tolerance)
    if not model.observed:
        return state
    fit = state.fit
    found = reweight(model, at_ratios(fit.theta, fit.estimated, fit.psi), state, 1)
    kept = replace(found.fit, history=fit.history, converged=fit.converged)
    return replace(found, fit=kept, separated=state.separated)

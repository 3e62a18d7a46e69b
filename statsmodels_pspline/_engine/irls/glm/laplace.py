"""The Laplace approximation to REML (Wood 2011), by reweighting.

It is the working model's criterion, except that the determinant moves with the weights.
To first order that adds -z'Py, for a second response z, the *tilt*. Each step minimizes
the sum, so where the steps settle the exact criterion is stationary.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...._typing import Array
from ...core.crossproducts import CrossProducts, Groups, accumulate
from ...core.likelihood import Likelihood, quadratics
from ...core.problem import Problem, augmented
from ...core.system import Solution
from ...random.structure import Eliminated
from ..reweighting import Linearized, Reweighted, Step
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


@dataclass(frozen=True)
class GeneralizedModel(FamilyModel):
    """Independent rows, given any random intercepts.

    Attributes
    ----------
    nobs : float
        The rows, counted with their frequencies.
    likelihood : Likelihood, optional
        With it, a step's ``params`` are the cross-products and the criterion to
        minimize. Its scale is Pearson's if it has none.
    observed : bool
        Whether the weights are the observed information, and not Fisher's.
    """

    nobs: float
    groups: Groups | None = None
    likelihood: Likelihood | None = None
    observed: bool = False

    @cached_property
    def _pairs(self) -> set[tuple[str, str]]:
        link = type(self.family.link).__name__
        return {(name, link) for name in names_of(self.family)}

    def for_criterion(self, likelihood: Likelihood | None) -> GeneralizedModel:
        """Return the model with the weights of the criterion's determinant."""
        return replace(
            self, likelihood=likelihood, observed=bool(self._pairs & _CONCAVE)
        )

    def predictor(self, coef: Array, effects: Array | None = None) -> Array:
        eta = super().predictor(coef)
        if self.groups is None or effects is None:
            return eta
        return eta + self.groups.of_rows(effects)

    def _information(self, at: Linearized) -> Array:
        if not self.observed:
            return at.slope**2
        link, variance = self.family.link, self.family.variance
        with np.errstate(all="ignore"):
            bend = variance.deriv(at.mu) / variance(at.mu)
            bend += link.deriv2(at.mu) / link.deriv(at.mu)
            ratio = np.nan_to_num(1 + (self.y - at.mu) * bend, nan=1.0)
        return at.slope**2 * np.clip(ratio, 1e-4, 1e4)

    def overshoots(self, working: Linearized, moved: Linearized, share: float) -> bool:
        """The penalized deviance falls if its curvature is under twice the model's."""
        move = moved.eta - working.eta
        if np.abs(move).max() < 1 or share > 1:
            return False
        rise = self.deviances(moved.mu).sum() - self.deviances(working.mu).sum()
        rise += 2 * (working.pearson * working.slope) @ move
        return not rise * share <= 1.8 * self._information(working) @ move**2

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
        weights = np.maximum(self._information(working), 1e-200)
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

        tilted = Tilted(likelihood.random, scale, likelihood.adjusted, half=of(0, 1))
        problem = Problem(self.coordinates, of(1, 0), shift)
        return Step(problem, working, (of(1, -1), tilted), y)

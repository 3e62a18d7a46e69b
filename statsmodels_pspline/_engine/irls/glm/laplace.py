"""The Laplace approximation to REML (Wood 2011), by reweighting.

It is the working model's criterion, except that the determinant moves with the weights.
To first order that adds -z'Py, the *gradient correction*, for a second response

    z_i = q_i d log(w_i) / d eta_i,

where w_i is row i's weight and q_i the variance of its eta over the scale. Each step
minimizes the sum, so where the steps settle the exact criterion is stationary.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...._typing import Array
from ...core.crossproducts import CrossProducts, accumulate
from ...core.groups import Groups
from ...core.likelihood import Likelihood, quadratics
from ...core.problem import Problem, with_response_column
from ...core.system import Solution
from ...random.structure import Eliminated
from ..reweighting import Linearized, Reweighted, Step
from .family import FamilyModel, class_names

# Families with their canonical links.
_CANONICAL = {("Binomial", "Logit"), ("Poisson", "Log"), ("Gaussian", "Identity")}

# Other pairs whose observed information is positive, so that it can be the weights.
_CONCAVE = {
    ("Binomial", "Probit"),
    ("Binomial", "CLogLog"),
    ("Binomial", "LogLog"),
    ("Gamma", "Log"),
    ("NegativeBinomial", "Log"),
    ("Poisson", "Sqrt"),
}

# The step of a central difference in eta.
_DIFFERENCE_STEP = 1e-4

# A step overshoots if the deviance's curvature along it is more than this multiple of
# the working model's. Below 2, the penalized deviance falls.
_MOST_CURVATURE = 1.8


@dataclass(frozen=True)
class CorrectedLikelihood(Likelihood):
    """A working model's criterion less z'Py, the Laplace gradient correction.

    With h = scale * z / 2, the term (y'Py - 2 h'Py) / scale is the difference of two
    penalized sums of squares. So this criterion is evaluated on the cross-products of
    y - h, and ``correction`` holds those of h.
    """

    correction: CrossProducts | None = None
    # The latest elimination of ``correction``, in a list as the record is frozen.
    _eliminated: list[Eliminated] = field(default_factory=list)

    def _solve_correction(
        self, blocks: tuple[slice, ...], psi: Array, theta: Array
    ) -> tuple[Solution, Eliminated]:
        """Solve the penalized equations with the gradient correction as response."""
        assert self.correction is not None
        if not self._eliminated or self._eliminated[0].psi.tobytes() != psi.tobytes():
            self._eliminated[:] = [self.correction.eliminate(psi)]
        state = self._eliminated[0]
        return Solution(state.gram, blocks, theta), state

    def value(self, solution: Solution, state: Eliminated, theta: Array) -> float:
        """Return the likelihood criterion of y - h, less h'Ph / scale."""
        correction, _ = self._solve_correction(solution.blocks, state.psi, theta)
        scale = self.scale or 1
        return super().value(solution, state, theta) - correction.prss / scale

    def derivatives(
        self, solution: Solution, state: Eliminated, theta: Array, free: Array
    ) -> tuple[Array, Array]:
        """Return the gradient and the Hessian of the corrected criterion."""
        gradient, hessian = super().derivatives(solution, state, theta, free)
        correction, eliminated = self._solve_correction(
            solution.blocks, state.psi, theta
        )
        q_a, q_ab = quadratics(correction, free, eliminated)
        scale = self.scale or 1
        return gradient + q_a / scale, hessian - 2 * q_ab / scale


class StepCriterion(NamedTuple):
    """What a step minimizes over the variance ratios: a criterion, and its data."""

    data: CrossProducts
    likelihood: Likelihood | None


@dataclass(frozen=True)
class GeneralizedModel(FamilyModel):
    """A GLM whose rows are independent, given any random intercepts.

    A step's ``params`` are a `StepCriterion`.

    Attributes
    ----------
    nobs : float
        The rows, counted with their frequencies.
    likelihood : Likelihood, optional
        The criterion that a step corrects. Its scale is Pearson's if it has none.
    observed : bool
        Whether the weights are the observed information, and not Fisher's.
    """

    nobs: float
    groups: Groups | None = None
    likelihood: Likelihood | None = None
    observed: bool = False

    @cached_property
    def _family_link_names(self) -> set[tuple[str, str]]:
        """The name of each of the family's classes, paired with that of its link."""
        link = type(self.family.link).__name__
        return {(name, link) for name in class_names(self.family)}

    def for_criterion(self, likelihood: Likelihood | None) -> GeneralizedModel:
        """Return the model with the weights of the Laplace criterion's determinant.

        They are the observed information wherever that is sure to be positive.
        """
        observed = bool(self._family_link_names & _CONCAVE)
        return replace(self, likelihood=likelihood, observed=observed)

    def predictor(self, coef: Array, effects: Array | None = None) -> Array:
        """Return the linear predictor X coef + offset + Z effects."""
        eta = super().predictor(coef)
        if self.groups is None or effects is None:
            return eta
        return eta + self.groups.row_effects(effects)

    def _information(self, working: Linearized) -> Array:
        """Return each row's working weight: Fisher's information, or the observed.

        The latter is the former times 1 + (y - mu) (V'/V + g''/g'), for the variance
        function V and the link g.
        """
        if not self.observed:
            return working.slope**2

        link = self.family.link
        variance = self.family.variance
        mu = working.mu
        with np.errstate(all="ignore"):
            curvature = variance.deriv(mu) / variance(mu)
            curvature += link.deriv2(mu) / link.deriv(mu)
            ratio = np.nan_to_num(1 + (self.y - mu) * curvature, nan=1.0)
        return working.slope**2 * np.clip(ratio, 1e-4, 1e4)

    def overshoots(
        self, working: Linearized, moved: Linearized, fraction: float
    ) -> bool:
        """Tell whether that fraction of a step may have raised the penalized deviance.

        It has not if the deviance's curvature along the step is under twice the working
        model's. Short steps and stretched ones are not checked.
        """
        move = moved.eta - working.eta
        if np.abs(move).max() < 1 or fraction > 1:
            return False

        # The change in the deviance, less its linear part.
        rise = self.deviances(moved.mu).sum() - self.deviances(working.mu).sum()
        rise += 2 * (working.pearson * working.slope) @ move
        allowed = _MOST_CURVATURE * self._information(working) @ move**2
        return not rise * fraction <= allowed

    def _log_weight_slope(self, working: Linearized) -> Array | float:
        """Return d log(w) / d eta for each row's working weight w.

        It is V'(mu) under a canonical link, and otherwise a central difference.
        """
        if self._family_link_names & _CANONICAL:
            return self.family.variance.deriv(working.mu)

        step: Array | float = _DIFFERENCE_STEP
        if "Power" in class_names(self.family.link):  # eta has the response's units
            step = _DIFFERENCE_STEP * working.eta
        below = self.linearize(working.eta - step)
        above = self.linearize(working.eta + step)
        if below is None or above is None:
            return 0.0
        return np.log(self._information(above) / self._information(below)) / (2 * step)

    def _predictor_variances(self, last: Reweighted) -> Array:
        """Return the variance of each row's linear predictor, over the scale.

        It is x'Ax for the inverse A of the equations whose determinant the criterion
        has, where x includes the row's random intercepts.
        """
        assert self.likelihood is not None
        problem = last.problem
        fit = last.fit
        state = problem.data.eliminate(fit.psi)
        solution = Solution(state.gram, problem.blocks, fit.theta)
        system, columns = self.likelihood.determinant_system(solution, state, fit.theta)

        root = (system.root * system.scaling).T
        if columns is not None:
            root = columns @ root
        local_root = self.coordinates.to_local @ root
        variances = self.rows.quadratic(local_root @ local_root.T)
        if self.groups is None:
            return variances

        # An error in the coefficients moves each group's intercept the other way.
        codes = self.groups.codes
        effect_root = self.groups.intercepts(state.column_effects())[:, :-1] @ root
        conditional = self.groups.intercept_error_variances(
            problem.data.random.conditional_variances(fit.psi)
        )
        variances -= 2 * self.rows.dot_by_code(effect_root @ local_root.T, codes)
        return variances + (conditional + (effect_root**2).sum(axis=1))[codes]

    def _local_products(self, y: Array, weights: Array) -> CrossProducts:
        """Return the weighted cross-products of the local columns and responses ``y``.

        Their number of observations counts each row with its frequency.
        """
        data = accumulate(self.rows, y, weights, self.groups)
        return replace(data, nobs=self.nobs)  # type: ignore[arg-type]

    def step(
        self, working: Linearized, preliminary_coef: Array, last: Reweighted | None
    ) -> Step:
        """Return the working linear model, with the criterion for its smoothing.

        The weights w are the information, and the response is eta + score / w, less the
        preliminary fit. From the second step on, the criterion has the gradient
        correction.
        """
        weights = np.maximum(self._information(working), 1e-200)
        y = working.slope * working.pearson / weights
        y += working.eta - self.predictor(preliminary_coef)

        if self.likelihood is None or last is None:
            to_working = with_response_column(self.coordinates.to_local)
            data = self._local_products(y, weights).in_columns(to_working)
            criterion = StepCriterion(data=data, likelihood=self.likelihood)
        else:
            data, criterion = self._corrected_products(y, weights, working, last)
        problem = Problem(
            coordinates=self.coordinates, data=data, preliminary_coef=preliminary_coef
        )
        return Step(problem=problem, working=working, params=criterion, y=y)

    def _corrected_products(
        self, y: Array, weights: Array, working: Linearized, last: Reweighted
    ) -> tuple[CrossProducts, StepCriterion]:
        """Return a working response's cross-products, and the corrected criterion.

        One pass over the rows serves both ``y`` and the Laplace gradient correction,
        h = scale * var(eta) * (d log w / d eta) / 2, with var(eta) from the last fit.
        """
        assert self.likelihood is not None
        scale = self.likelihood.scale or last.pearson_scale
        h = scale / 2 * self._predictor_variances(last)
        h *= self._log_weight_slope(working)
        stacked = self._local_products(np.array([y, h]), weights)
        to_working = with_response_column(self.coordinates.to_local)
        columns = np.vstack([to_working, np.zeros(to_working.shape[1])])

        def combined(y_factor: float, h_factor: float) -> CrossProducts:
            """Return the cross-products of the response y_factor y + h_factor h."""
            columns[-2:, -1] = y_factor, h_factor
            return stacked.in_columns(columns)

        corrected = CorrectedLikelihood(
            random_columns=self.likelihood.random_columns,
            scale=scale,
            adjusted=self.likelihood.adjusted,
            correction=combined(0, 1),
        )
        return combined(1, 0), StepCriterion(data=combined(1, -1), likelihood=corrected)

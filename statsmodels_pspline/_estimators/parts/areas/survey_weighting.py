"""Whether survey weights enter an area model's equations, as in the pseudo-EBLUP."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...._design.data.sample import Sample
from ...._engine.core.crossproducts import CrossProducts
from ...._engine.core.fit import Fit
from ...._engine.core.problem import Problem
from ...._engine.core.pseudo_equations import PseudoEquations
from ...._engine.core.term_selection import with_unselected_covariance
from ...._inference.bias import bias_root
from ...._inference.covariance.base import sandwich
from ...._typing import Array


@dataclass(frozen=True)
class SurveyWeighting:
    """No survey weights enter the fit.

    ``equations`` are the weighted ones, where there are weights and rows to weigh.
    """

    equations: PseudoEquations | None = None

    enters_fit = False
    cov_type = "bayes"

    def with_variances(self, relative: Array | float) -> SurveyWeighting:
        """Return the weighting of rows whose errors have those relative variances."""
        return self

    def solve(self, problem: Problem, fit: Fit, sample: Sample) -> tuple[Problem, Fit]:
        """Return the weighted problem, and its solution at the variances of ``fit``."""
        return problem, fit

    def covariance_root(
        self,
        problem: Problem,
        fit: Fit,
        sample: Sample,
        score_factors: Array | float,
    ) -> Array:
        """Return a root of the coefficients' covariance, over the scale.

        A row's score has the variance of its squared weight times ``score_factors``.
        """
        return with_unselected_covariance(problem, fit).root

    def residual_sum(self, unweighted: CrossProducts, fit: Fit) -> float:
        """Return the residual sum of squares, without survey weights."""
        return fit.rss


UNWEIGHTED = SurveyWeighting()


@dataclass(frozen=True)
class PseudoLikelihood(SurveyWeighting):
    """The variances come from the unweighted fit, and all else from weighted equations.

    The covariance is then a sandwich (You and Rao 2002).
    """

    enters_fit = True
    cov_type = "pseudo"

    def with_variances(self, relative: Array | float) -> SurveyWeighting:
        if self.equations is None or np.isscalar(relative):
            return self
        weights = self.equations.weights / relative
        return PseudoLikelihood(replace(self.equations, weights=weights))

    def solve(self, problem: Problem, fit: Fit, sample: Sample) -> tuple[Problem, Fit]:
        assert self.equations is not None
        preliminary_fit = sample.rows.times(
            self.equations.to_local @ problem.preliminary_coef
        )
        products = self.equations.products(sample.rows, sample.y - preliminary_fit)
        return replace(problem, data=products), self.equations.solve(products, fit)

    def covariance_root(
        self,
        problem: Problem,
        fit: Fit,
        sample: Sample,
        score_factors: Array | float,
    ) -> Array:
        assert self.equations is not None
        meat_root = self.equations.meat_root(
            sample.rows, problem.data, fit.psi, score_factors
        )
        fit = with_unselected_covariance(problem, fit)
        return sandwich(fit, meat_root, bias_root(fit, problem.blocks, 1.0))

    def residual_sum(self, unweighted: CrossProducts, fit: Fit) -> float:
        return unweighted.residual_sum(fit.coef, fit.effects)

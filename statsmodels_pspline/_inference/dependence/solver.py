"""How a smoothing method reaches the search for the variance ratios."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._engine.control import DEFAULT_CONTROL, Control
from ..._engine.core import fit as fitting
from ..._engine.core.fit import Fit
from ..._engine.core.likelihood import likelihood_of
from ..._engine.core.prediction_criteria import prediction_criterion
from ..._engine.core.problem import Problem, fixed_count
from ..._engine.core.search import Criterion
from ..._typing import Array


@dataclass(frozen=True)
class Solver:
    """The ways to minimize a criterion over the variance ratios that are NaN.

    Attributes
    ----------
    solve : callable
        For a search whose result is reported. It takes a problem, the fixed ratios and
        the criterion. It checks that the fit is determined, and warns if it fails.
    control : Control
        The iteration limit and tolerance of the other searches, and of outer loops.
    """

    solve: Callable[[Problem, Array, Criterion], Fit]
    control: Control = DEFAULT_CONTROL

    def search(
        self,
        problem: Problem,
        fixed_ratios: Array,
        criterion: Criterion,
        start: Fit | None = None,
    ) -> Fit:
        """Minimize a criterion without checks or warnings, inside an outer loop."""
        return fitting.fit(
            problem.data, problem.blocks, fixed_ratios, criterion, start, self.control
        )

    def by_method(
        self, problem: Problem, method: str, fixed_ratios: Array, absorbed_df: int
    ) -> Fit:
        """Choose the smoothing of independent rows by the criterion ``method``."""
        if method in ("reml", "ml") or not np.isnan(fixed_ratios).any():
            likelihood = likelihood_of(problem.coordinates, method)
            return self.solve(problem, fixed_ratios, likelihood)

        criterion = prediction_criterion(
            method,
            problem.data.nobs,
            len(problem.preliminary_coef),
            fixed_count(problem, fixed_ratios),
        )
        criterion = replace(criterion, absorbed=absorbed_df)
        return self.solve(problem, fixed_ratios, criterion)

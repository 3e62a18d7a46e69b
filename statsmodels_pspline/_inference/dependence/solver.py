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


@dataclass(kw_only=True)
class Solver:
    """The searches of one fit, which minimize a criterion over the NaN variance ratios.

    Attributes
    ----------
    check : callable
        Refuses a problem that its fixed ratios leave undetermined.
    warn : callable
        Warns if a fit has not converged.
    control : Control
        The iteration limit and tolerance of the searches, and of the loops around them.
    cut_short : bool
        Whether any of those has failed to converge within the control's ``maxiter``.
        The estimator then marks its fit as unconverged, and warns once.
    """

    check: Callable[[Problem, Array], None]
    warn: Callable[[Fit], None]
    control: Control = DEFAULT_CONTROL
    cut_short: bool = False

    def note_unconverged(self) -> None:
        """Record that a search or a loop did not converge, if ``maxiter`` is set."""
        if self.control.sets_limit:
            self.cut_short = True

    def search(
        self,
        problem: Problem,
        fixed_ratios: Array,
        criterion: Criterion,
        start: Fit | None = None,
    ) -> Fit:
        """Minimize a criterion without checks or warnings, inside an outer loop."""
        fit = fitting.fit(
            problem.data, problem.blocks, fixed_ratios, criterion, start, self.control
        )
        if not fit.converged:
            self.note_unconverged()
        return fit

    def solve(self, problem: Problem, fixed_ratios: Array, criterion: Criterion) -> Fit:
        """Minimize a criterion for a fit that is reported, and warn if that fails."""
        self.check(problem, fixed_ratios)
        fit = self.search(problem, fixed_ratios, criterion)
        if not self.cut_short:
            self.warn(fit)
        return fit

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

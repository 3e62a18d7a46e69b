"""A model and its data, reduced to cross-products but not yet fitted."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ..._checks import warn
from ..._design.data.frames import as_frame
from ..._design.data.response import original
from ..._design.data.sample import Sample
from ..._design.formula.arrays import as_columns
from ..._design.formula.specification import Specification
from ..._design.matrix.design import Design
from ..._design.matrix.layout import Layout, layout, optional_terms
from ..._design.matrix.lookup import variance_ratios
from ..._engine.control import DEFAULT_CONTROL, Control
from ..._engine.core import fit as fitting
from ..._engine.core.fit import Fit
from ..._engine.core.groups import Groups
from ..._engine.core.problem import Problem, fixed_count
from ..._engine.core.search import Criterion
from ..._engine.core.term_selection import with_selection_penalties
from ..._engine.errors.whitening.base import IDENTITY, Whitening
from ..._engine.numerics.linalg import one_thread
from ..._inference.dependence.solver import Solver
from ..._survey.reading import DesignFacts
from ..._typing import Array, Lam, NewData
from ...exceptions import ConvergenceWarning
from .knot_refinement import with_enough_knots
from .reduction import reduce_sample, warn_shared_lines, warn_spanned
from .response_scale import IDENTITY_SCALE, Link, ResponseScale

S = TypeVar("S", bound="Setup")


@dataclass(frozen=True, kw_only=True)
class Setup:
    """What every model knows before its smoothing is chosen.

    Attributes
    ----------
    response : str
        The name of the response, on the scale that the model is fitted on.
    labelled : bool
        Whether results come back as pandas objects.
    dropped : int
        The number of rows that had missing values.
    limits : array or None
        The least and the greatest value of the response as it was given.
    problem : Problem
        The sample's cross-products, after ``whitening``.
    stored_sample : Sample or None
        None once ``remove_data`` has dropped the rows.
    frame : DataFrame or None
        For the columns that later calls are given by name. It is never saved.
    survey : DesignFacts or None
        What a summary says of the survey's design, if the model has one.
    control : Control
        The ``maxiter`` and ``tol`` of the fit. They are never saved.
    """

    design: Design
    formula: str | None
    response: str
    labelled: bool
    dropped: int
    limits: Array | None
    problem: Problem
    stored_sample: Sample | None
    whitening: Whitening
    response_scale: ResponseScale = IDENTITY_SCALE
    frame: pd.DataFrame | None = None
    survey: DesignFacts | None = None
    control: Control = DEFAULT_CONTROL

    @property
    def has_rows(self) -> bool:
        """Whether the sample's rows are still there."""
        return self.stored_sample is not None

    def require_rows(self) -> Sample:
        """Return the sample, or refuse a model whose rows have been dropped."""
        if self.stored_sample is None:
            raise ValueError(
                "This needs the sample's rows, which remove_data() dropped."
            )
        return self.stored_sample

    @property
    def sample(self) -> Sample:
        """The sample, for what cannot do without its rows."""
        return self.require_rows()

    @property
    def link(self) -> Link:
        """The response's scale, in a model that must have a family."""
        assert isinstance(self.response_scale, Link)
        return self.response_scale

    @property
    def nobs(self) -> int:
        """The number of rows that the fit uses."""
        return self.problem.data.nobs

    @property
    def groups(self) -> Groups | None:
        """Which random effects each row has, if the model has any."""
        return None

    @cached_property
    def layout(self) -> Layout:
        """The names of the coefficients and of the terms."""
        return layout(self.design, self.problem.coordinates)

    def extended(self, kind: type[S], **own_fields: Any) -> S:
        """Return an estimator's own setup, with these fields added or changed."""
        shared = {entry.name: getattr(self, entry.name) for entry in fields(self)}
        return kind(**(shared | own_fields))

    def with_sample(self: S, sample: Sample) -> S:
        """Return the model of the same rows, with another design or response."""
        with one_thread():
            problem = reduce_sample(sample, self.whitening, self.groups)
        return replace(
            self,
            design=sample.design,
            stored_sample=sample,
            problem=problem,
        )

    def with_control(self: S, control: Control) -> S:
        """Return the model with those limits on its iterations."""
        return self if control == self.control else replace(self, control=control)

    def selecting(self: S, select: bool) -> S:
        """Return the model whose terms may shrink to nothing, or may not."""
        if select == bool(self.problem.coordinates.optional):
            return self

        coordinates = replace(self.problem.coordinates, optional=())
        problem = replace(self.problem, coordinates=coordinates)
        if select:
            problem = with_selection_penalties(
                problem, optional_terms(self.design, coordinates)
            )
        return replace(self, problem=problem)

    def without_rows(self: S) -> S:
        """Return the model without anything that has a value for each row."""
        return replace(self, stored_sample=None, whitening=IDENTITY, frame=None)

    def fixed_ratios(self, lam: Lam) -> Array:
        """Return each penalty's variance ratio 1 / lam; NaN if it is estimated."""
        of_curves = self.without_spanned_curves(variance_ratios(self.design, lam))
        of_selection = [np.nan] * len(self.problem.coordinates.optional)
        return np.append(of_curves, of_selection)

    def without_spanned_curves(self, fixed_ratios: Array) -> Array:
        """Fix at zero the variance ratio of each curve that other terms fit already.

        Its ``lam`` would be arbitrary.
        """
        coordinates = self.problem.coordinates
        by_curve = np.array([curve.spanned for curve in coordinates.curves], bool)
        spanned = by_curve[coordinates.curve_of_block[: len(fixed_ratios)]]
        return np.where(spanned & (fixed_ratios != np.inf), 0.0, fixed_ratios)

    def check_determined(self, problem: Problem, fixed_ratios: Array) -> None:
        """Refuse unpenalized curves that have more coefficients than the data fix."""
        advice = "Use fewer knots, or a positive lam."
        nobs = problem.data.nobs
        if fixed_count(problem, fixed_ratios) >= nobs:
            raise ValueError(
                f"With lam=0 the fit passes through all {nobs} rows, and leaves "
                f"nothing to estimate errors from. {advice}"
            )

        j = fitting.undetermined_curve(problem.data, problem.blocks, fixed_ratios)
        if j is not None:
            raise ValueError(
                f"{self.design.penalty_names[j]}: with lam=0 the data do not "
                f"determine all its coefficients. {advice}"
            )

    def solver(self, control: Control) -> Solver:
        """Return a new solver, for the searches of one fit under a ``control``."""
        return Solver(
            check=self.check_determined,
            warn=warn_unless_search_converged,
            control=control,
        )

    def solve(self, problem: Problem, fixed_ratios: Array, criterion: Criterion) -> Fit:
        """Minimize a criterion over the variance ratios, and warn if that fails."""
        self.check_determined(problem, fixed_ratios)
        with one_thread(len(problem.preliminary_coef)):
            fit = fitting.fit(
                problem.data,
                problem.blocks,
                fixed_ratios,
                criterion,
                control=self.control,
            )
        warn_unless_search_converged(fit)
        return fit

    def new_frame(self, new: NewData) -> pd.DataFrame:
        """Return new data as a frame; arrays hold exog's columns, then the smooths'."""
        if self.formula is None:
            return as_columns(new, self.design)
        return as_frame(new, "The new data")


def warn_unless_search_converged(fit: Fit) -> None:
    """Warn if the search for the variance ratios stopped short of an optimum."""
    if not fit.converged:
        warn(
            "The search for the smoothing parameters and variances did not "
            "converge; the results are its last estimate.",
            ConvergenceWarning,
        )


def set_up(
    spec: Specification,
    sample: Sample,
    whitening: Whitening,
    groups: Groups | None = None,
    check: Callable[[Setup], None] | None = None,
) -> Setup:
    """Pass over the rows; and again, if the default knots prove too few.

    ``check`` may refuse the model before any warning, which it would make needless.
    """
    with one_thread():
        problem = reduce_sample(sample, whitening, groups)
        refined = with_enough_knots(sample, problem, spec.smooths)
        if refined is not None:
            sample = refined
            problem = reduce_sample(sample, whitening, groups)

    y = original(sample)
    setup = Setup(
        design=sample.design,
        formula=spec.formula,
        response=spec.response.label,
        labelled=spec.labelled,
        dropped=sample.dropped,
        limits=np.array([y.min(), y.max()]),
        problem=problem,
        stored_sample=sample,
        whitening=whitening,
    )
    if check is not None:
        check(setup)
    warn_spanned(sample, problem.coordinates)
    warn_shared_lines(sample.design, problem.coordinates)
    return setup

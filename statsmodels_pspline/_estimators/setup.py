"""A model and its data, reduced to cross-products but not yet fitted."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .._checks import warn
from .._design.data.frames import as_frame
from .._design.data.response import original
from .._design.data.sample import Sample
from .._design.formula.arrays import as_columns
from .._design.formula.specification import Specification
from .._design.matrix.design import Design
from .._design.matrix.layout import Layout, layout, optional_terms
from .._design.matrix.lookup import variance_ratios
from .._engine.core import fit as fitting
from .._engine.core.crossproducts import Groups
from .._engine.core.fit import Fit
from .._engine.core.problem import Problem, fixed_count
from .._engine.core.rows import Rows
from .._engine.core.search import Criterion
from .._engine.core.term_selection import with_optional
from .._engine.errors.whitening.base import IDENTITY, Whitening
from .._engine.numerics.linalg import one_thread
from .._survey.reading import DesignFacts
from .._typing import Array
from ..exceptions import ConvergenceWarning
from .reduction import reduce_sample, warn_shared_lines, warn_spanned
from .refine import with_enough_knots

T = TypeVar("T")
S = TypeVar("S", bound="Setup")


def extended(base: Any, kind: type[T], **more: Any) -> T:
    """Return a dataclass with the fields of ``base``, and more."""
    names = {f.name for f in fields(base)} & set(kind.__dataclass_fields__)  # type: ignore[attr-defined]
    return kind(**{name: getattr(base, name) for name in names} | more)


@dataclass(frozen=True)
class CompleteRows:
    """The complete rows of some data, and where they stand among all its rows."""

    rows: Rows
    values: list[Array]
    known: Array
    index: pd.Index

    def spread(self, values: Array) -> Array:
        """Return a value for every row, with NaN for the incomplete ones."""
        out = np.full(len(self.known), np.nan)
        out[self.known] = values
        return out


@dataclass(frozen=True, kw_only=True)
class Setup:
    """What every model knows before the smoothing is chosen.

    Attributes
    ----------
    labelled : bool
        Whether results come back as pandas objects.
    limits : array or None
        The response's least and greatest value.
    frame : DataFrame or None
        For the columns that later calls are given by name. It is never saved.
    """

    design: Design
    formula: str | None
    response: str
    labelled: bool
    dropped: int
    limits: Array | None
    problem: Problem
    sample: Sample | None
    whitening: Whitening
    frame: pd.DataFrame | None = None
    survey: DesignFacts | None = None

    @property
    def kept(self) -> Sample:
        """The sample, for what cannot do without its rows."""
        if self.sample is None:
            raise ValueError(
                "This needs the sample's rows, which remove_data() dropped."
            )
        return self.sample

    @property
    def nobs(self) -> int:
        return self.problem.data.nobs

    @property
    def groups(self) -> Groups | None:
        """The rows' random effects."""
        return None

    @cached_property
    def layout(self) -> Layout:
        return layout(self.design, self.problem.coordinates)

    def with_sample(self: S, sample: Sample) -> S:
        """Return the model of the same rows, with another design or response."""
        with one_thread():
            problem = reduce_sample(sample, self.whitening, self.groups)
        return replace(self, design=sample.design, sample=sample, problem=problem)

    def selecting(self: S, select: bool) -> S:
        """Return the model whose terms may vanish, or may not."""
        problem = self.problem
        if select == bool(problem.coordinates.optional):
            return self
        plain = replace(problem.coordinates, optional=())
        problem = replace(problem, coordinates=plain)
        if select:
            problem = with_optional(problem, optional_terms(self.design, plain))
        return replace(self, problem=problem)

    def without_rows(self: S) -> S:
        return replace(self, sample=None, whitening=IDENTITY, frame=None)

    def ratios(self, lam: Any) -> Array:
        """Return 1 / lam for each curve, NaN if it is to be estimated."""
        given = self.spanned_out(variance_ratios(self.design, lam))
        return np.append(given, [np.nan] * len(self.problem.coordinates.optional))

    def spanned_out(self, given: Array) -> Array:
        """Leave out the bends that other terms fit already: lam would be arbitrary."""
        spanned = np.array([c.spanned for c in self.problem.coordinates.curves], bool)
        spanned = spanned[self.problem.coordinates.owners[: len(given)]]
        return np.where(spanned & (given != np.inf), 0.0, given)

    def check_determined(self, problem: Problem, given: Array) -> None:
        advice, n = "Use fewer knots, or a positive lam.", problem.data.nobs
        if fixed_count(problem, given) >= n:
            raise ValueError(
                f"With lam=0 the fit passes through all {n} rows, and leaves nothing "
                f"to estimate errors from. {advice}"
            )
        j = fitting.undetermined(problem.data, problem.blocks, given)
        if j is not None:
            raise ValueError(
                f"{self.design.penalty_names[j]}: with lam=0 the data do not "
                f"determine all its coefficients. {advice}"
            )

    def solve(self, problem: Problem, given: Array, criterion: Criterion) -> Fit:
        """Minimize the criterion, and warn if that fails."""
        self.check_determined(problem, given)
        with one_thread(len(problem.shift)):
            return self.settled(
                fitting.fit(problem.data, problem.blocks, given, criterion)
            )

    @staticmethod
    def settled(found: Fit) -> Fit:
        if not found.converged:
            warn(
                "The search for the smoothing parameters and variances did not "
                "converge; the results are its last estimate.",
                ConvergenceWarning,
            )
        return found

    def new_frame(self, new: Any) -> pd.DataFrame:
        """Return new data as a frame; arrays hold exog's columns, then the smooths'."""
        if self.formula is None:
            return as_columns(new, self.design)
        return as_frame(new, "The new data")

    def locate(self, new: Any, known: Array | None = None) -> CompleteRows:
        """Return the local columns of the sample, or of new data's ``known`` rows."""
        if new is None:
            own = self.kept
            known = np.ones(len(own.y), bool)
            return CompleteRows(own.rows, own.values, known, own.index)
        frame = self.new_frame(new)
        known = np.ones(len(frame), bool) if known is None else known.copy()
        rows, found = self.design.new_rows(frame if known.all() else frame[known])
        known[known] = found.complete
        return CompleteRows(rows, found.values, known, frame.index)


def set_up(
    spec: Specification,
    sample: Sample,
    whitening: Whitening,
    groups: Groups | None = None,
    check: Callable[[Setup], None] | None = None,
) -> Setup:
    """Pass over the rows; again, if the default knots prove too few."""
    with one_thread():
        problem = reduce_sample(sample, whitening, groups)
        finer = with_enough_knots(sample, problem, spec.smooths)
        if finer is not None:
            sample, problem = finer, reduce_sample(finer, whitening, groups)
    setup = Setup(
        design=sample.design,
        formula=spec.formula,
        response=spec.response.label,
        labelled=spec.labelled,
        dropped=sample.dropped,
        limits=np.array([original(sample).min(), original(sample).max()]),
        problem=problem,
        sample=sample,
        whitening=whitening,
    )
    if check is not None:  # before the warnings, which it may make needless
        check(setup)
    warn_spanned(sample, problem.coordinates)
    warn_shared_lines(sample.design, problem.coordinates)
    return setup

"""What all the models share: the sample, its cross-products and their names."""

from __future__ import annotations

import copy
import inspect
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from statsmodels.base.model import Model

from .._checks import known_keywords, warn
from .._design import formula as formulas
from .._design.design import Design
from .._design.frames import as_frame
from .._design.layout import (
    Layout,
    layout,
    reduce_sample,
    warn_shared_lines,
    warn_spanned,
)
from .._design.refine import with_enough_knots
from .._design.response import original
from .._design.sample import Sample
from .._design.specification import Specification
from .._solvers import fit as fitting
from .._solvers.crossproducts import Groups
from .._solvers.linalg import one_thread
from .._solvers.problem import Problem, fixed_count
from .._solvers.rows import Rows
from .._solvers.search import Criterion
from .._typing import Array
from ..exceptions import ConvergenceWarning
from .labels import Labels
from .lookup import variance_ratios
from .refusals import unsupported
from .storage import Stored


@dataclass(frozen=True)
class Description:
    """What a model remembers of its data when the rows are gone."""

    design: Design
    formula: str | None
    response: str
    labelled: bool
    dropped: int
    limits: Array | None = None  # the response's least and greatest value


@dataclass(frozen=True)
class Located:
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


_NO_LIKELIHOOD = (
    "the coefficients are penalized, so they do not maximize a likelihood of their "
    "own. See the results' llf and cov_params()."
)


class SplineModel(Stored, Model):
    """A model of parametric terms and penalized splines."""

    _stored: ClassVar[tuple[str, ...]] = ("_about", "_sample", "_problem")
    _about: Description
    _sample: Sample | None
    _problem: Problem
    _frame: pd.DataFrame | None = None  # for columns that later calls are given by name

    def _describe(self, spec: Specification, sample: Sample) -> None:
        self._about = Description(
            sample.design,
            spec.formula,
            spec.response.label,
            spec.labelled,
            sample.dropped,
            np.array([original(sample).min(), original(sample).max()]),
        )
        self._adopt(sample)
        finer = with_enough_knots(sample, self._problem, spec.smooths)
        if finer is not None:
            sample, self._about = finer, replace(self._about, design=finer.design)
            self._adopt(sample)
        warn_spanned(sample, self._problem.coordinates)
        warn_shared_lines(sample.design, self._problem.coordinates)

    def _adopt(self, sample: Sample) -> None:
        self._sample = sample
        with one_thread():
            self._prepare(sample)

    def _with_sample(self, sample: Sample) -> Any:
        """Return this model for the same rows, with another design or response."""
        twin = copy.copy(self)
        twin._about = replace(self._about, design=sample.design)
        twin._frame = self._frame
        twin._adopt(sample)
        return twin

    def _weights_and_groups(self, sample: Sample) -> tuple[Array | None, Groups | None]:
        raise NotImplementedError

    def _prepare(self, sample: Sample) -> None:
        """Compute all that the model derives from its sample."""
        self._problem = reduce_sample(sample, *self._weights_and_groups(sample))

    @classmethod
    def _from_formula(
        cls, formula: str, data: Any, kwargs: dict[str, Any], **sides: Any
    ) -> Any:
        """Parse a formula, and pass the options on to the constructor."""
        own = list(inspect.signature(cls.__init__).parameters)[4:]
        known_keywords(
            f"{cls.__name__}.from_formula", kwargs, [*own, "subset", "eval_env"]
        )
        subset, eval_env = kwargs.pop("subset", None), kwargs.pop("eval_env", None)
        return cls(formulas.parse(formula, data, subset, eval_env), **sides, **kwargs)

    @property
    def _rows(self) -> Sample:
        if self._sample is None:
            raise ValueError(
                "This needs the sample's rows, which remove_data() dropped."
            )
        return self._sample

    @cached_property
    def _layout(self) -> Layout:
        return layout(self._about.design, self._problem.coordinates)

    def _without_data(self) -> Any:
        """Return a copy without the rows; other results may still need them."""
        bare = copy.copy(self)
        bare._drop_rows()
        bare._sample = None
        return bare

    def _ratios(self, lam: Any) -> Array:
        """Return 1 / lam for each curve, NaN if it is to be estimated."""
        return self._spanned_out(variance_ratios(self._about.design, lam))

    def _spanned_out(self, given: Array) -> Array:
        """Leave out the bends that other terms fit already: lam would be arbitrary."""
        spanned = np.array([c.spanned for c in self._problem.coordinates.curves], bool)
        return np.where(spanned & (given != np.inf), 0.0, given)

    def _check_determined(self, problem: Problem, given: Array) -> None:
        if fixed_count(problem, given) >= self.nobs:
            raise ValueError(
                f"With lam=0 the fit passes through all {self.nobs} rows, and leaves "
                "nothing to estimate errors from. Use fewer knots, or a positive lam."
            )
        try:
            fitting.check_determined(problem.data, problem.coordinates.blocks, given)
        except fitting.UndeterminedError as error:
            name = self._about.design.curves[error.curve][0]
            raise ValueError(
                f"{name}: with lam=0 the data do not determine all its coefficients. "
                "Use fewer knots, or a positive lam."
            ) from None

    def _fit(self, problem: Problem, given: Array, criterion: Criterion) -> fitting.Fit:
        self._check_determined(problem, given)
        with one_thread(len(problem.shift)):
            found = fitting.fit(
                problem.data, problem.coordinates.blocks, given, criterion
            )
        if not found.converged:
            warn(
                "The search for the smoothing parameters and variances did not "
                "converge; the results are its last estimate.",
                ConvergenceWarning,
            )
        return found

    def _new_frame(self, new: Any) -> pd.DataFrame:
        """Return new data as a frame; arrays hold exog's columns, then the smooths'."""
        if self._about.formula is None and isinstance(new, np.ndarray | list):
            names, new = self._about.design.columns, np.asarray(new)
            if new.ndim < 2:
                new = new.reshape(-1, 1) if len(names) == 1 else new.reshape(1, -1)
            if new.shape[1] != len(names):
                raise ValueError(
                    f"exog has {new.shape[1]} columns, but needs {len(names)}: {names}."
                )
            return pd.DataFrame(new, columns=names)
        frame = as_frame(new, "The new data")
        if self._about.formula is None:  # a constant need not be supplied again
            design = self._about.design
            constants = zip(
                design.parametric.names, design.centre, design.scale, strict=True
            )
            absent = {n: c for n, c, s in constants if s == np.inf and n not in frame}
            frame = frame.rename(columns=str).assign(**absent)
        return frame

    def _new_rows(self, new: Any, known: Array | None = None) -> Located:
        """Return the local columns of the sample, or of new data's ``known`` rows."""
        if new is None:
            sample = self._rows
            return Located(
                sample.rows, sample.values, np.ones(len(sample.y), bool), sample.index
            )
        frame = self._new_frame(new)
        known = np.ones(len(frame), bool) if known is None else known.copy()
        rows, found = self._about.design.new_rows(
            frame if known.all() else frame[known]
        )
        known[known] = found.complete
        return Located(rows, found.values, known, frame.index)

    @cached_property
    def data(self) -> Labels:
        """The names of the rows and columns."""
        index = None if self._sample is None else self._sample.index
        return Labels(
            self._layout.names, self._about.response, index, self._about.labelled
        )

    @property
    def formula(self) -> str | None:
        """The formula, or None for a model of arrays."""
        return self._about.formula

    @property
    def nobs(self) -> int:
        """The number of rows that the fit uses."""
        return self._problem.data.nobs

    @property
    def k_constant(self) -> int:
        """1 if the columns span a constant, and otherwise 0."""
        return int(self._problem.coordinates.level.any())

    @property
    def endog(self) -> Array | None:
        """The response."""
        return None if self._sample is None else self._sample.y.copy()

    @cached_property
    def exog(self) -> Array | None:
        """The dense design matrix that ``params`` multiplies, built on request."""
        if self._sample is None:
            return None
        coordinates = self._problem.coordinates
        return self._sample.rows.dense(coordinates.to_local @ coordinates.from_params)

    def predict(self, params: Any, exog: Any = None) -> Array:
        """Multiply rows of the design matrix by ``params``.

        Parameters
        ----------
        params : array_like
        exog : array_like, optional
            Laid out as ``model.exog``, which is the default. For a data frame,
            use the results' ``predict``.

        Returns
        -------
        ndarray
            The linear predictor, without area effects.
        """
        if exog is not None:
            return np.asarray(exog, float) @ np.asarray(params, float)
        coordinates = self._problem.coordinates
        working = coordinates.from_params @ np.asarray(params, float)
        return self._rows.rows.times(coordinates.to_local @ working)

    loglike = unsupported("loglike", _NO_LIKELIHOOD)
    score = unsupported("score", _NO_LIKELIHOOD)
    hessian = unsupported("hessian", _NO_LIKELIHOOD)
    information = unsupported("information", _NO_LIKELIHOOD)
    initialize = unsupported("initialize", "a model does not change; make a new one.")

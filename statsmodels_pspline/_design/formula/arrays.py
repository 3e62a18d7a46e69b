"""The array interface: ``endog``, ``exog`` and the smooths, gathered into a frame."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import cast

import numpy as np
import pandas as pd

from ..._typing import Array, ArrayLike, NewData
from ..data.frames import aligned, as_frame
from ..data.series import as_series
from ..matrix.design import Design
from .array_terms import ArrayTerm, Spline, term_of
from .expressions import Expression, of_column
from .specification import Specification


class _FrameBuilder:
    """Collects arrays as the named columns of one frame."""

    def __init__(self, index: pd.Index) -> None:
        self.index = index
        self.columns: dict[str, pd.Series] = {}

    def add(self, values: ArrayLike, default_name: str) -> Expression:
        """Add an array as a column, and return the expression that reads it.

        A Series keeps its name. The same values may be added twice under one name.
        """
        series_name = getattr(values, "name", None)
        name = default_name if series_name is None else str(series_name)
        column = aligned(values, self.index, name)
        if not self.columns.setdefault(name, column).equals(column):
            raise ValueError(
                f"Two different arrays are both named {name!r}. Rename one, so that "
                "new data can tell them apart."
            )
        return of_column(name)

    def frame(self) -> pd.DataFrame:
        """Return the frame of all the arrays that were added."""
        arrays = {name: column.array for name, column in self.columns.items()}
        return pd.DataFrame(arrays, self.index)


def gather(
    endog: ArrayLike | Specification,
    exog: ArrayLike | None,
    smooths: Sequence[Spline] | None,
) -> Specification:
    """Return the specification of a model that is given as arrays."""
    if isinstance(endog, Specification):  # from_formula has done the work
        return endog

    terms = _array_terms(smooths)
    arrays = [endog, exog, *(x for term in terms for x in term.inputs)]
    indexes = [
        array.index for array in arrays if isinstance(array, pd.Series | pd.DataFrame)
    ]
    y = as_series(endog, "endog")
    if indexes and len(indexes[0]) == len(y):
        builder = _FrameBuilder(indexes[0])
    else:
        builder = _FrameBuilder(y.index)

    # An index that as_series made up must not be compared with the others'.
    has_labels = y is endog or y.name is not None
    response = builder.add(y if has_labels else y.array, "y")
    spec = Specification(
        frame=pd.DataFrame(), response=response, labelled=bool(indexes)
    )
    _add_exog(spec, builder, exog)
    _add_smooths(spec, builder, terms)
    spec.frame = builder.frame()
    return spec


def gather_paired(
    endog: ArrayLike | Specification,
    exog: ArrayLike | None,
    smooths: Sequence[Spline] | None,
) -> Specification:
    """Do as `gather` does, where ``endog`` may hold successes and failures."""
    if isinstance(endog, Specification) or np.shape(endog)[1:] != (2,):
        return gather(endog, exog, smooths)

    if isinstance(endog, pd.DataFrame):
        successes, failures = (column for _, column in endog.items())
    else:
        successes, failures = np.transpose(endog)
    spec = gather(successes, exog, smooths)
    spec.failures = aligned(failures, spec.frame.index, "failures")
    return spec


def add_slope_arrays(spec: Specification, exog_re: ArrayLike | None) -> None:
    """Add columns that have a random coefficient; a constant one is implied."""
    builder = _FrameBuilder(spec.frame.index)
    builder.columns = dict(spec.frame.items())
    for values, default_name in _exog_columns(exog_re):
        if pd.Series(values).nunique() > 1:
            expression = builder.add(values, default_name.replace("x", "z"))
            spec.slopes.append((spec.variable(expression, "number"),))
    spec.frame = builder.frame()


def as_columns(new: NewData, design: Design) -> pd.DataFrame:
    """Return new data as a frame, for a model that was given as arrays.

    A matrix must have all the model's columns, in order. A frame may leave out those
    that were constant in the sample.
    """
    if isinstance(new, np.ndarray | list):
        names = design.columns
        matrix = np.asarray(new)
        if matrix.ndim < 2:
            matrix = matrix.reshape((-1, 1) if len(names) == 1 else (1, -1))
        if matrix.shape[1] != len(names):
            raise ValueError(
                f"exog has {matrix.shape[1]} columns, but needs {len(names)}: {names}."
            )
        return pd.DataFrame(matrix, columns=names)

    frame = as_frame(new, "The new data")
    parametric = zip(design.parametric.names, design.centre, design.scale, strict=True)
    constants = {
        name: centre
        for name, centre, scale in parametric
        if scale == np.inf and name not in frame
    }
    return frame.rename(columns=str).assign(**constants)


def _array_terms(smooths: object) -> list[ArrayTerm]:
    """Return the terms in the argument ``smooths``: None, a `Spline`, or several."""
    if smooths is None:
        return []
    splines = (
        list(cast(Iterable[Spline], smooths)) if np.iterable(smooths) else [smooths]
    )

    terms = [term_of(spline) for spline in splines if isinstance(spline, Spline)]
    if len(terms) < len(splines):
        raise TypeError(
            "smooths must be a list of Spline objects, as [Spline(x)]. Give sigma, "
            "groups and the other arguments by keyword."
        )
    return terms


def _exog_columns(exog: ArrayLike | None) -> list[tuple[Array | pd.Series, str]]:
    """Split a matrix into its columns, each with the name to use if it has none.

    As in statsmodels, the first constant is "const", and the others "x1", "x2"...
    """
    if exog is None:
        return []
    if isinstance(exog, pd.DataFrame):
        return [(exog.iloc[:, j], "") for j in range(exog.shape[1])]
    if isinstance(exog, pd.Series):
        return [(exog, "x1")]

    matrix = np.asanyarray(exog)
    if matrix.ndim not in (1, 2):
        raise ValueError(f"exog must have one or two dimensions; it has {matrix.ndim}.")

    columns = []
    has_constant = False
    count = 0
    for values in matrix.reshape(len(matrix), -1).T:
        is_constant = len(pd.Series(values).dropna().unique()) == 1
        if is_constant and not has_constant:
            has_constant = True
            columns.append((values, "const"))
        else:
            count += 1
            columns.append((values, f"x{count}"))
    return columns


def _add_exog(
    spec: Specification, builder: _FrameBuilder, exog: ArrayLike | None
) -> None:
    """Add each column of ``exog`` to a model as a linear term."""
    count = len(builder.index)
    for values, default_name in _exog_columns(exog):
        if len(values) != count:
            raise ValueError(f"exog has {len(values)} rows, but endog has {count}.")
        expression = builder.add(values, default_name)
        spec.terms.append((spec.variable(expression, "number"),))

    if len(set(spec.terms)) < len(spec.terms):
        raise ValueError("exog holds the same column twice, so it is collinear.")


def _add_smooths(
    spec: Specification, builder: _FrameBuilder, terms: list[ArrayTerm]
) -> None:
    """Add smooths that were given as arrays to a model, named as in a formula.

    Unnamed covariates are "s1", "s2"... and the k-th term's unnamed ``by`` is "by<k>".
    """
    covariate_count = 0
    for k, term in enumerate(terms, 1):
        inputs = []
        for x in term.inputs:
            covariate_count += 1
            is_pi = term.function == "pi_spline"
            inputs.append(builder.add(x, "pi" if is_pi else f"s{covariate_count}"))

        by = None if term.by is None else builder.add(term.by, f"by{k}")
        rate = None
        if np.isscalar(term.rate):
            rate = Expression(code=repr(float(str(term.rate))), columns=())
        elif term.rate is not None:
            rate = builder.add(term.rate, "rate")

        arguments = [expression.label for expression in inputs]
        if by is not None:
            arguments.append(f"by={by.label}")
        name = f"{term.function}({', '.join(arguments)})"
        if any(smooth.name == name for smooth in spec.smooths):
            name += f" {k}"
        spec.add_smooth(name, term.function, inputs, by, rate, term.options)

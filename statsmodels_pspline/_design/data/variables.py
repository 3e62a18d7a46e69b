"""Expressions read as numbers or as factors, on the sample and on new data.

An expression's role says how it is read:

- "number": as numbers.
- "constant": as numbers, or as one number for all rows.
- "axis": as numbers, dates or durations.
- "factor": as the codes of levels.
- "matrix": as several columns of numbers.
- "term": as a number, a factor or a matrix, whichever its values suggest.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from patsy.categorical import _CategoricalBox

from ..._checks import listing, warn
from ..._typing import Array, ArrayLike
from ...exceptions import FormulaWarning
from ..formula.contrasts import PatsyContrast
from ..formula.expressions import Expression
from . import columns, frames
from .codes import drop_unused_levels, factorize, label_index, positions_in
from .columns import Axis

# An expression's behaviour is probed on evenly spaced rows of the data: on so many to
# see whether rows affect each other, and on so many pairs to see whether it is linear.
_ROWWISE_PROBE_ROWS = 64
_LINEAR_PROBE_PAIRS = 16
_EXTREME_ROWS = 8  # at each end of a column, which are evaluated by themselves


@dataclass(frozen=True)
class ColumnValues:
    """An expression's values: floats with NaN, or codes with -1 into ``levels``.

    ``declared`` says that the user listed the levels, so that their positions count.
    """

    values: Array
    levels: pd.Index | None = None
    axis: Axis = field(default_factory=Axis)
    contrast: PatsyContrast = None
    declared: bool = False

    @property
    def missing(self) -> Array:
        """Whether each row lacks a value."""
        return missing_rows(self.values, self.levels)


@dataclass(frozen=True)
class Variable:
    """An expression with what the sample taught about it.

    Attributes
    ----------
    expression : Expression
    role : str
        How it is read; never "term", as the sample has settled that.
    levels : Index, optional
        A factor's levels that occur in the sample.
    axis : Axis
        Whether its numbers stand for dates or durations.
    rowwise : bool
        False if a row's value depends on the other rows.
    linear : bool
        Whether the mean of its values is its value at the columns' means.
    extent : array, optional
        A number's least value, mean and greatest value.
    """

    expression: Expression
    role: str
    levels: pd.Index | None = None
    axis: Axis = field(default_factory=Axis)
    rowwise: bool = True
    linear: bool = True
    extent: Array | None = None

    def evaluate(self, frame: pd.DataFrame) -> Array:
        """Return floats with NaN, or the sample's codes with -1, for new rows."""
        name = self.expression.label
        if not len(frame):  # some functions cannot be run on no rows
            for label in self.expression.columns:
                frames.column(frame, label, "The model")  # raises if it is absent
            return np.empty(0, float if self.levels is None else np.intp)
        if not self.rowwise:
            warn(
                f"{name} depends on rows other than its own, so it is computed anew "
                "from these rows, not as in the sample. Use center() or "
                "standardize(), or store it as a column of both frames.",
                FormulaWarning,
            )

        reading = read(self.expression, frame, self.role, self.axis.kind)
        if reading.levels is not None and self.levels is not None:
            return _recode(reading.values, reading.levels, self.levels, name)
        if reading.axis.kind != self.axis.kind and not reading.missing.all():
            raise ValueError(
                f"{name} held a {self.axis.kind} in the sample, but holds a "
                f"{reading.axis.kind} here."
            )
        return reading.values


def missing_rows(values: Array, levels: pd.Index | None) -> Array:
    """Flag the rows with the code -1 if there are ``levels``, or else with a NaN."""
    if levels is not None:
        return values < 0
    is_nan = np.isnan(values)
    return is_nan if is_nan.ndim == 1 else np.asarray(is_nan.any(axis=1))


def missing_inputs(expression: Expression, frame: pd.DataFrame) -> Array:
    """Flag the rows where a column that the expression reads is missing.

    None is flagged if the expression deals with missing values itself, as by fillna().
    """
    missing = np.zeros(len(frame), bool)
    if not expression.handles_missing:
        for name in expression.columns:
            missing |= frames.column(frame, name, expression.code).isna().to_numpy()
    return missing


def read(
    expression: Expression, frame: pd.DataFrame, role: str, expected: str = "number"
) -> ColumnValues:
    """Evaluate an expression on a frame, and read the result as its role says.

    ``expected`` is the kind of value that an "axis" had in the sample.
    """
    name = expression.label
    value = expression.evaluate(frame)
    box = None  # what patsy's C() returns: the values, their levels and a contrast
    if isinstance(value, _CategoricalBox):
        if role not in ("term", "factor"):
            raise ValueError(f"{name} is categorical, but must be numeric here.")
        box = value
        value = box.data
        role = "factor"
    elif role == "constant" and np.ndim(value) == 0:
        value = np.full(len(frame), value)

    if role in ("term", "matrix") and np.ndim(value) == 2 and value.shape[1] > 1:
        return _read_matrix(value, frame.index, name)

    column = value if expression.bare else frames.aligned(value, frame.index, name)
    if role == "factor" or (role == "term" and columns.is_categorical(column, name)):
        reading = _read_factor(column, box, name)
    else:
        numbers, axis = columns.numeric(column, name, role == "axis", expected)
        reading = ColumnValues(values=numbers, axis=axis)

    if not expression.bare and column.dtype.kind != "f":
        # A comparison turns a missing value into False.
        lacks_input = missing_inputs(expression, frame)
        blank = np.nan if reading.levels is None else -1
        reading = replace(reading, values=np.where(lacks_input, blank, reading.values))
    return reading


def _read_matrix(matrix: ArrayLike, index: pd.Index, name: str) -> ColumnValues:
    """Read the value of a term that has several columns, such as bs(x), as floats."""
    table = pd.DataFrame(matrix)
    parts = [frames.aligned(np.asarray(table[label]), index, name) for label in table]
    numbers = [columns.numeric(part, name)[0] for part in parts]
    return ColumnValues(values=np.column_stack(numbers))


def _read_factor(
    column: pd.Series, box: _CategoricalBox | None, name: str
) -> ColumnValues:
    """Read a column as a factor, with any levels and contrast in patsy's C() box."""
    codes, levels = factorize(column, name)
    declared = isinstance(column.dtype, pd.CategoricalDtype)
    if box is not None and box.levels is not None:
        listed = label_index(box.levels)
        codes = _recode(codes, levels, listed, name)
        levels = listed
        declared = True
    return ColumnValues(
        values=codes,
        levels=levels,
        contrast=getattr(box, "contrast", None),
        declared=declared,
    )


def _recode(codes: Array, levels: pd.Index, known: pd.Index, name: str) -> Array:
    """Turn a factor's codes into ``levels`` into codes into the ``known`` levels.

    The code -1, for a missing value, stays. A row of an unknown level is refused.
    """
    new_code = positions_in(known, levels)
    present = np.bincount(codes + 1, minlength=len(levels) + 1)[1:] > 0
    unseen = levels[present & (new_code < 0)]
    if len(unseen):
        raise ValueError(
            f"{name} has the level {listing(unseen)}, which the model has not seen. "
            f"Its levels are {listing(known)}."
        )
    return np.append(new_code, -1)[codes]


def learn(
    expression: Expression,
    role: str,
    reading: ColumnValues,
    rows: Array | slice,
    frame: pd.DataFrame,
) -> tuple[Variable, Array]:
    """Return the variable that some ``rows`` make of an expression, and its values.

    ``reading`` holds the expression's values on the whole ``frame``.
    """
    values = reading.values[rows]
    levels = reading.levels
    if levels is not None:
        role = "factor"
        values, levels = drop_unused_levels(values, levels)
        kinds = {frame[name].dtype.kind for name in expression.columns}
        if levels.dtype.kind == "f" and kinds <= set("iu") and not (levels % 1).any():
            levels = levels.astype(np.int64)  # they were floats only to hold NaN
    else:
        if values.ndim == 2:
            role = "matrix"
        elif role == "term":
            role = "number"
        if isinstance(rows, slice):  # a view could be of the user's own data
            values = values.copy()

    rowwise = _is_rowwise(expression, frame, role)
    linear = False
    extent = None
    if levels is None and values.ndim == 1:
        linear = _is_linear(expression, frame, role)
        extent = np.array([values.min(), values.mean(), values.max()])

    variable = Variable(
        expression=expression,
        role=role,
        levels=levels,
        axis=reading.axis,
        rowwise=rowwise,
        linear=linear,
        extent=extent,
    )
    return variable, values


def _is_rowwise(expression: Expression, frame: pd.DataFrame, role: str) -> bool:
    """Test whether an expression gives rows the same values alone as among others.

    ``np.log(x)`` does, and ``x - x.mean()`` does not.
    """
    if expression.bare or len(frame) < 4:
        return True

    spaced = np.linspace(0, len(frame) - 1, _ROWWISE_PROBE_ROWS).astype(np.intp)
    probe = frame[list(expression.columns)].iloc[np.unique(spaced)]
    subsets = [np.arange(1, 3)]
    # A column's extremes move its mean and its quantiles the most.
    for _, column in probe.items():
        codes, _ = factorize(column, expression.label)
        order = np.argsort(codes, kind="stable")
        subsets += [order[:_EXTREME_ROWS], order[-_EXTREME_ROWS:]]

    try:
        with np.errstate(all="ignore"):
            together = _decoded(read(expression, probe, role))[np.concatenate(subsets)]
            alone = np.concatenate(
                [_decoded(read(expression, probe.iloc[rows], role)) for rows in subsets]
            )
    except ValueError:
        return False
    if together.dtype == object:
        return bool((together == alone).all())
    return np.allclose(together, alone, rtol=1e-9, atol=0, equal_nan=True)


def _decoded(reading: ColumnValues) -> Array:
    """Return an expression's numbers, or else each row's level, with "" if missing."""
    if reading.levels is None:
        return reading.values
    return np.append(reading.levels.to_numpy(object), "")[reading.values]


def _is_linear(expression: Expression, frame: pd.DataFrame, role: str) -> bool:
    """Test whether an expression f is linear in the columns that it reads.

    It is if f((a + b) / 2) = (f(a) + f(b)) / 2 for some pairs of rows a and b.
    """
    if expression.bare or not expression.columns:
        return True

    names = list(expression.columns)
    rows = np.linspace(0, len(frame) - 1, 2 * _LINEAR_PROBE_PAIRS).astype(np.intp)
    try:
        a, b = np.split(frame[names].iloc[rows].to_numpy(float), 2)
        probe = pd.DataFrame(np.vstack([a, b, (a + b) / 2]), columns=names)
        with np.errstate(all="ignore"):
            at_a, at_b, at_middle = np.split(read(expression, probe, role).values, 3)
    except (TypeError, ValueError):
        return False

    tolerance = 1e-6 * np.abs(at_a - at_b) + 1e-12 * np.abs(at_middle)
    return not (np.abs(at_a + at_b - 2 * at_middle) > tolerance).any()

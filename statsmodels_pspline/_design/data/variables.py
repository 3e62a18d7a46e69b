"""Expressions read as numbers or as factors, on the sample and on new data."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from patsy.categorical import _CategoricalBox

from ..._checks import listing, warn
from ..._typing import Array
from ...exceptions import FormulaWarning
from ..formula.expressions import Expression
from . import columns
from .columns import Axis
from .frames import aligned, column

# Roles: "term" is numeric or a factor, as the values suggest; "number" and
# "constant" are numeric, and the latter may be a scalar; "axis" may be a date.


@dataclass(frozen=True)
class ColumnValues:
    """An expression's values: floats with NaN, or codes with -1 into ``levels``.

    ``declared`` says that the user listed the levels, so that their positions count.
    """

    values: Array
    levels: pd.Index | None = None
    axis: Axis = field(default_factory=Axis)
    contrast: Any = None
    declared: bool = False

    @property
    def missing(self) -> Array:
        if self.levels is not None:
            return self.values < 0
        missing = np.isnan(self.values)
        return missing if missing.ndim == 1 else np.asarray(missing.any(axis=1))


def missing_inputs(expression: Expression, frame: pd.DataFrame) -> Array:
    """Flag the rows where a column that the expression reads is missing."""
    missing = np.zeros(len(frame), bool)
    if not expression.handles_missing:
        for name in expression.columns:
            missing |= column(frame, name, expression.code).isna().to_numpy()
    return missing


def _factor(values: pd.Series, box: Any, name: str) -> ColumnValues:
    found, levels = columns.codes(values, name)
    declared = isinstance(values.dtype, pd.CategoricalDtype)
    if box is not None and box.levels is not None:
        listed = columns.labels(box.levels)
        found = _recode(found, levels, listed, name)
        levels, declared = listed, True
    contrast = getattr(box, "contrast", None)
    return ColumnValues(found, levels, contrast=contrast, declared=declared)


def _recode(found: Array, levels: pd.Index, known: pd.Index, name: str) -> Array:
    places = columns.positions(known, levels)
    present = np.bincount(found + 1, minlength=len(levels) + 1)[1:] > 0
    unseen = levels[present & (places < 0)]
    if len(unseen):
        raise ValueError(
            f"{name} has the level {listing(unseen)}, which the model has not seen. "
            f"Its levels are {listing(known)}."
        )
    return np.append(places, -1)[found]


def read(
    expression: Expression, frame: pd.DataFrame, role: str, expected: str = "number"
) -> ColumnValues:
    """Evaluate an expression in a role, or as a "factor" or "matrix".

    ``expected`` is the kind of value that an "axis" had in the sample.
    """
    name, value = expression.label, expression.evaluate(frame)
    box = value if isinstance(value, _CategoricalBox) else None
    if box is not None:
        if role not in ("term", "factor"):
            raise ValueError(f"{name} is categorical, but must be numeric here.")
        value, role = box.data, "factor"
    elif role == "constant" and np.ndim(value) == 0:
        value = np.full(len(frame), value)
    if role in ("term", "matrix") and np.ndim(value) == 2 and value.shape[1] > 1:
        table = pd.DataFrame(value)
        parts = [aligned(np.asarray(table[c]), frame.index, name) for c in table]
        matrix = np.column_stack([columns.numeric(part, name)[0] for part in parts])
        return ColumnValues(matrix)
    values = value if expression.bare else aligned(value, frame.index, name)
    if role == "factor" or (role == "term" and columns.is_categorical(values, name)):
        reading = _factor(values, box, name)
    else:
        numbers, axis = columns.numeric(values, name, role == "axis", expected)
        reading = ColumnValues(numbers, axis=axis)
    if not expression.bare and values.dtype.kind != "f":
        # A comparison turns a missing value into False.
        lost = missing_inputs(expression, frame)
        blank = np.nan if reading.levels is None else -1
        reading = replace(reading, values=np.where(lost, blank, reading.values))
    return reading


@dataclass(frozen=True)
class Variable:
    """An expression with what the sample taught about it.

    Attributes
    ----------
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
            for needed in self.expression.columns:
                column(frame, needed, "The model")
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


def _shown(reading: ColumnValues) -> Array:
    if reading.levels is None:
        return reading.values
    return np.append(reading.levels.to_numpy(object), "")[reading.values]


def _is_rowwise(expression: Expression, frame: pd.DataFrame, role: str) -> bool:
    """Test whether some rows give the same values alone as among others."""
    if expression.bare or len(frame) < 4:
        return True
    rows = np.unique(np.linspace(0, len(frame) - 1, 64).astype(np.intp))
    some = frame[list(expression.columns)].iloc[rows]
    parts = [np.arange(1, 3)]
    # A column's extremes move its mean and its quantiles the most.
    for _, values in some.items():
        order = np.argsort(columns.codes(values, expression.label)[0], kind="stable")
        parts += [order[:8], order[-8:]]
    try:
        with np.errstate(all="ignore"):
            whole = _shown(read(expression, some, role))[np.concatenate(parts)]
            each = [_shown(read(expression, some.iloc[p], role)) for p in parts]
            alone = np.concatenate(each)
    except ValueError:
        return False
    if whole.dtype == object:
        return bool((whole == alone).all())
    return np.allclose(whole, alone, rtol=1e-9, atol=0, equal_nan=True)


def _is_linear(expression: Expression, frame: pd.DataFrame, role: str) -> bool:
    """Test whether the values halfway between some rows are halfway between theirs."""
    if expression.bare or not expression.columns:
        return True
    rows = np.linspace(0, len(frame) - 1, 32).astype(np.intp)
    try:
        ends = frame[list(expression.columns)].iloc[rows].to_numpy(float)
        points = np.vstack([ends, (ends[:16] + ends[16:]) / 2])
        some = pd.DataFrame(points, columns=list(expression.columns))
        with np.errstate(all="ignore"):
            first, second, middle = np.split(read(expression, some, role).values, 3)
    except (TypeError, ValueError):
        return False
    allowed = 1e-6 * np.abs(first - second) + 1e-12 * np.abs(middle)
    return not (np.abs(first + second - 2 * middle) > allowed).any()


def learn(
    expression: Expression,
    role: str,
    reading: ColumnValues,
    keep: Array | slice,
    frame: pd.DataFrame,
) -> tuple[Variable, Array]:
    """Freeze a variable on the rows that are kept; return it and its values."""
    values, levels = reading.values[keep], reading.levels
    if levels is None:
        role = "matrix" if values.ndim == 2 else "number" if role == "term" else role
        values = values.copy() if isinstance(keep, slice) else values
    else:
        role = "factor"
        values, levels = columns.used(values, levels)
        kinds = {frame[name].dtype.kind for name in expression.columns}
        if levels.dtype.kind == "f" and kinds <= set("iu") and not (levels % 1).any():
            levels = levels.astype(np.int64)  # they were floats only to hold NaN
    rowwise = _is_rowwise(expression, frame, role)
    linear, extent = False, None
    if levels is None and values.ndim == 1:
        linear = _is_linear(expression, frame, role)
        extent = np.array([values.min(), values.mean(), values.max()])
    found = Variable(expression, role, levels, reading.axis, rowwise, linear, extent)
    return found, values

"""Building the sample: one missing-value mask for all, then the design is learnt."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import MissingDataError

from ..._checks import listing, option
from ..._typing import Array, Label, RowValues
from ..formula import contrasts
from ..formula.expressions import Expression
from ..formula.specification import Specification
from ..matrix.design import Design
from ..matrix.learning import learn_design
from . import column_checks, columns, frames, ids, variables
from .codes import drop_unused_levels
from .row_arguments import RowArgument, RowArguments, holds_ids
from .sample import Sample
from .series import in_numpy_dtype
from .variables import ColumnValues, Variable


def build_sample(
    spec: Specification, row_arguments: Mapping[str, RowValues], missing: str
) -> Sample:
    """Drop the incomplete rows of the data, and learn the design from the others.

    ``row_arguments`` maps names that `RowArguments.from_names` takes to what the user
    gave: a column's name, a value for each row, or None. Those that `holds_ids` tells
    are read as ids, "time" may hold dates, and the others are numbers.
    """
    option("missing", missing, ("drop", "raise", "none"))
    frame = spec.frame
    argument_columns = _argument_columns(frame, row_arguments)

    positions = None
    if spec.subset is not None:
        positions = frames.subset_rows(frame, spec.subset)
        frame = frame.iloc[positions]
        argument_columns = {
            name: column.iloc[positions] for name, column in argument_columns.items()
        }

    argument_readings = {
        name: _read_argument(column, name) for name, column in argument_columns.items()
    }
    expressions = [*spec.variables, (spec.response, "number")]
    stateless, missing_in_variables = _read_stateless(expressions, frame)
    missing_in_arguments = {
        name: reading.missing for name, reading in argument_readings.items()
    }
    complete = _complete_rows(
        missing_in_arguments | missing_in_variables, len(frame), missing
    )

    learnt, values, readings = _learn_variables(expressions, stateless, frame, complete)
    learnt.pop()  # the response
    y = values.pop()

    arguments = {
        name: _row_argument(name, argument_columns[name], reading, frame, complete)
        for name, reading in argument_readings.items()
    }
    factor_contrasts = [
        _checked_contrast(variable, readings[i], frame)
        for i, variable in enumerate(learnt)
    ]
    knot_rows = _rows_with_weight(arguments, len(y))
    design = learn_design(spec, learnt, values, factor_contrasts, len(y), knot_rows)

    if not isinstance(complete, slice):
        positions = complete if positions is None else positions[complete]
    return Sample(
        design=design,
        y=y,
        values=values,
        arguments=RowArguments.from_names(arguments),
        index=frame.index[complete],
        positions=positions,
        dropped=len(frame) - len(y),
        sources=_source_columns(design, frame, complete),
    )


def _argument_columns(
    frame: pd.DataFrame, row_arguments: Mapping[str, RowValues]
) -> dict[str, pd.Series]:
    """Return each per-row argument that is not None as a Series on the data's index."""
    argument_columns = {}
    for name, value in row_arguments.items():
        if value is not None:
            resolve = frames.id_column if holds_ids(name) else frames.argument_column
            argument_columns[name] = resolve(frame, value, name)
    return argument_columns


def _read_argument(column: pd.Series, name: str) -> ColumnValues:
    """Read a per-row argument as the codes of its ids, or else as floats.

    Only ``time`` may hold dates, durations or ordered words.
    """
    shown = name if column.name in (None, name) else f"{name} ({column.name!r})"
    if holds_ids(name):
        codes, levels = ids.codes(column, shown)
        return ColumnValues(values=codes, levels=levels)

    is_time = name == "time"
    if is_time and _is_ordered_words(column):
        column = column.cat.codes.where(column.notna())
    numbers, axis = columns.numeric(column, shown, times=is_time)
    return ColumnValues(values=numbers, axis=axis)


def _is_ordered_words(column: pd.Series) -> bool:
    """Tell whether a column has ordered categories that are not numbers or times."""
    if not isinstance(column.dtype, pd.CategoricalDtype) or not column.cat.ordered:
        return False
    try:
        columns.numeric(column.cat.categories, "", times=True)
    except (TypeError, ValueError):
        return True
    return False


def _read_stateless(
    expressions: list[tuple[Expression, str]], frame: pd.DataFrame
) -> tuple[list[ColumnValues | None], dict[str, Array]]:
    """Evaluate expressions in their roles, and flag by name the rows that each lacks.

    One with a stateful transform, such as ``center(x)``, must learn from the complete
    rows only. Its reading is None, and it lacks the rows where an input is missing.
    """
    readings: list[ColumnValues | None] = []
    missing_rows = {}
    for expression, role in expressions:
        if expression.stateful:
            readings.append(None)
            missing_rows[expression.label] = variables.missing_inputs(expression, frame)
        else:
            reading = variables.read(expression, frame, role)
            readings.append(reading)
            missing_rows[expression.label] = reading.missing
    return readings, missing_rows


def _complete_rows(
    missing_rows: dict[str, Array], count: int, missing: str
) -> slice | Array:
    """Select, of ``count`` rows, those that no column flags as missing.

    Raise an error if none is left, or if some are incomplete and the option ``missing``
    is not "drop". If all are complete, the result is a slice, which copies nothing.
    """
    complete = np.ones(count, bool)
    for is_missing in missing_rows.values():
        complete &= ~is_missing
    if count and complete.all():
        return slice(None)

    counts = ", ".join(
        f"{name} ({is_missing.sum()})"
        for name, is_missing in missing_rows.items()
        if is_missing.any()
    )
    if count and missing != "drop":
        raise MissingDataError(
            f"Values are missing in {counts}. Use missing='drop' to leave those "
            "rows out."
        )
    if not complete.any():
        why = f"values are missing in {counts}" if count else "the data are empty"
        raise ValueError(f"No rows are left to fit: {why}.")
    return np.flatnonzero(complete)


def _learn_variables(
    expressions: list[tuple[Expression, str]],
    stateless: list[ColumnValues | None],
    frame: pd.DataFrame,
    complete: slice | Array,
) -> tuple[list[Variable], list[Array], list[ColumnValues]]:
    """Learn each expression's levels, range and state from the complete rows.

    ``stateless`` holds the readings on all rows, with None for a stateful expression.
    Return the variables, their values on the complete rows, and every reading.
    """
    learnt = []
    values = []
    readings = []
    for (expression, role), reading in zip(expressions, stateless, strict=True):
        rows = complete
        source = frame
        if reading is None:
            rows = slice(None)
            source = frame.iloc[complete]
            expression = expression.learn(source)
            reading = variables.read(expression, source, role)
            if reading.missing.any():
                bad_rows = listing(source.index[reading.missing], 3)
                raise ValueError(f"{expression.code} gives NaN in rows {bad_rows}.")

        variable, its_values = variables.learn(expression, role, reading, rows, source)
        learnt.append(variable)
        values.append(its_values)
        readings.append(reading)
    return learnt, values, readings


def _row_argument(
    name: str,
    column: pd.Series,
    reading: ColumnValues,
    frame: pd.DataFrame,
    complete: slice | Array,
) -> RowArgument:
    """Return a per-row argument on the complete rows, with only their ids."""
    values = reading.values[complete].copy()
    levels = reading.levels
    if levels is not None:
        values, levels = drop_unused_levels(values, levels)
        ids.warn_spellings(levels, name)

    label = _label_in_new_data(frame, column, name, are_ids=levels is not None)
    return RowArgument(label=label, values=values, levels=levels, axis=reading.axis)


def _label_in_new_data(
    frame: pd.DataFrame, values: pd.Series, name: str, are_ids: bool
) -> Label:
    """Return the name of the column in which new data will hold a per-row argument.

    It is the Series' name or the argument's, unless the data have other values under
    it: pandas keeps a name through arithmetic, so the name alone proves nothing.
    """
    for label in (values.name, name):
        if frames.has_column(frame, label):
            column = frames.column_or_index_level(frame, label, name)
            if column.equals(values):
                return label
            if column.astype(object).equals(values.astype(object)):
                return label
        elif label == name or (are_ids and label is not None):
            return label
    return f"{name} as given"


def _checked_contrast(
    variable: Variable, reading: ColumnValues, frame: pd.DataFrame
) -> contrasts.PatsyContrast:
    """Warn of a factor's doubtful levels, and return its contrast; None for a number.

    A contrast that was written for declared levels is cut to those that have rows.
    """
    if variable.levels is None or reading.levels is None:
        return None

    expression = variable.expression
    column = expression.evaluate(frame) if expression.bare else None
    column_checks.check_factor(variable, reading.levels, column)
    if not reading.declared:
        return reading.contrast
    return contrasts.for_levels(
        reading.contrast,
        declared=reading.levels.tolist(),
        used=variable.levels.tolist(),
        name=expression.label,
    )


def _rows_with_weight(arguments: dict[str, RowArgument], count: int) -> slice | Array:
    """Select the rows in which no kind of weight is zero, or all if there are none."""
    zeros = [
        argument.values == 0
        for name, argument in arguments.items()
        if name.endswith("weights")
    ]
    if zeros:
        weightless = np.any(zeros, axis=0)
        if 0 < np.count_nonzero(weightless) < count:
            return np.flatnonzero(~weightless)
    return slice(None)


def _source_columns(
    design: Design, frame: pd.DataFrame, rows: slice | Array
) -> dict[Label, pd.Index]:
    """Copy the data's columns that the formula's code reads, as x in ``np.log(x)``.

    Marginal effects need them, to run that code again at other values.
    """
    sources = {}
    for i in design.needed:
        expression = design.variables[i].expression
        if expression.bare:
            continue
        for name in expression.columns:
            if name not in sources:
                column = in_numpy_dtype(frame[name]).iloc[rows]
                sources[name] = pd.Index(column, copy=True, tupleize_cols=False)
    return sources

"""The user's data frame: its columns, a subset of its rows, and per-row arguments."""

from collections.abc import Mapping
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from ..._checks import choices, listing
from ..._typing import Array, ArrayLike, Label
from .codes import distinct_rows, factorize, label_index
from .series import as_series

# A longer list of strings, whose first is no column, holds ids and not columns' names.
_MOST_ID_COLUMNS = 4


class IdColumns(tuple[Label, ...]):
    """The names of several columns that together identify an area or a subject."""

    def __str__(self) -> str:
        return ":".join(map(str, self))


def as_frame(data: Any, name: str) -> pd.DataFrame:
    """Return a frame of any library, a dict of columns or one row, as a DataFrame."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        data = data.to_dict()
    if isinstance(data, Mapping):
        is_one_row = all(np.ndim(value) == 0 for value in data.values())
        return pd.DataFrame(dict(data), index=[0] if is_one_row else None)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return pd.DataFrame(data)

    table = nw.from_native(data, pass_through=True)
    if isinstance(table, nw.DataFrame):
        columns = {
            label: as_series(table[label].to_native(), label) for label in table.columns
        }
        return pd.DataFrame(columns, copy=False)

    library = type(data).__module__.partition(".")[0]
    message = (
        f"{name} must be a DataFrame of pandas or Polars, an Arrow table or a dict of "
        f"columns; got {library}'s {type(data).__name__}."
    )
    if isinstance(table, nw.LazyFrame):
        message += " Bring it into memory first, by collect() or compute()."
    raise TypeError(message)


def column(frame: pd.DataFrame, label: Label, role: str) -> pd.Series:
    """Return the data's one column of this name; ``role`` says what needs it."""
    if label not in frame.columns:
        raise ValueError(
            f"{role} needs the column {label!r}, which the data do not have. "
            + choices(label, frame.columns)
        )
    selected = frame[label]
    if selected.ndim > 1:
        raise ValueError(f"The data have {selected.shape[1]} columns named {label!r}.")
    return as_series(selected, str(label))


def parts_of(label: Label) -> list[Label]:
    """Return the names of the columns that a label stands for: one, or several."""
    return list(label) if isinstance(label, IdColumns) else [label]


def has_column(frame: pd.DataFrame, label: Label) -> bool:
    """Tell whether the data have a label's columns, or such levels of their index."""
    names = [*frame.columns, *frame.index.names]
    return all(part is not None and part in names for part in parts_of(label))


def column_or_index_level(frame: pd.DataFrame, label: Label, role: str) -> pd.Series:
    """Return a column, a level of the index, or the combinations of several."""
    if isinstance(label, IdColumns):
        parts = [column_or_index_level(frame, part, role) for part in label]
        return pd.Series(_combinations(parts), frame.index, name=label)
    if label not in frame.columns and has_column(frame, label):
        return pd.Series(frame.index.get_level_values(label), frame.index, name=label)
    return column(frame, label, role)


def _combinations(parts: list[pd.Series]) -> pd.Categorical:
    """Return each row's tuple of values in several columns; missing if any value is."""
    factors = [factorize(part, str(part.name)) for part in parts]
    complete = np.flatnonzero(np.all([codes >= 0 for codes, _ in factors], axis=0))
    distinct, complete_codes = distinct_rows([codes[complete] for codes, _ in factors])

    distinct_values = [
        levels[codes].tolist()
        for (_, levels), codes in zip(factors, distinct.T, strict=True)
    ]
    tuples = label_index(zip(*distinct_values, strict=True))
    row_codes = np.full(len(parts[0]), -1)
    row_codes[complete] = complete_codes
    return pd.Categorical.from_codes(row_codes, tuples)


def aligned(values: object, index: pd.Index, name: str) -> pd.Series:
    """Return values as a Series on the data's index, refusing a doubtful pairing."""
    series = as_series(values, name)
    if len(series) != len(index):
        raise ValueError(
            f"{name} has {len(series)} values, but the data have {len(index)} rows. "
            "Give one value per row, or a column's name."
        )
    if isinstance(values, pd.Series | pd.DataFrame) and not series.index.equals(index):
        raise ValueError(
            f"{name} has a different index from the data, so its values could be "
            "paired with the wrong rows. Reindex it, or pass .to_numpy() to pair "
            "them by position."
        )
    return series.set_axis(index)


def argument_column(frame: pd.DataFrame, value: object, name: str) -> pd.Series:
    """Return a per-row argument, given as a column's name or an array, as a Series."""
    if isinstance(value, str) or (np.isscalar(value) and value in frame.columns):
        return column_or_index_level(frame, value, name)
    return aligned(value, frame.index, name)


def id_column(frame: pd.DataFrame, value: object, name: str) -> pd.Series:
    """Return an argument of ids as a Series.

    It is a column's name, an array, or a list of the columns that make up an id.
    """
    if isinstance(value, list | tuple) and _lists_column_names(frame, value):
        return column_or_index_level(
            frame, IdColumns(value) if len(value) > 1 else value[0], name
        )
    return argument_column(frame, value, name)


def _lists_column_names(
    frame: pd.DataFrame, items: list[Any] | tuple[Any, ...]
) -> bool:
    """Tell a list of the names of id columns from a list of each row's id.

    A short list of strings counts as names even if the data lack them, so that the
    error is about a column.
    """
    if not items or not all(isinstance(item, str) for item in items):
        return False
    if len(items) == len(frame) and not has_column(frame, IdColumns(items)):
        return False
    return len(items) <= _MOST_ID_COLUMNS or has_column(frame, items[0])


def subset_rows(frame: pd.DataFrame, subset: ArrayLike | slice) -> Array:
    """Return the positions of the rows that a boolean mask or index labels select."""
    positions = pd.Series(np.arange(len(frame)), frame.index)
    if isinstance(subset, slice):
        return positions.loc[subset].to_numpy()

    selection = as_series(subset, "subset")
    if pd.api.types.infer_dtype(selection, skipna=True) == "boolean":
        mask = aligned(subset, frame.index, "subset").astype("boolean")
        return np.flatnonzero(mask.fillna(False).to_numpy(bool))

    unknown = selection[~selection.isin(frame.index)]
    if len(unknown):
        raise ValueError(
            f"subset holds labels that are not in the index: {listing(unknown)}."
        )
    return positions.loc[selection.unique()].to_numpy()

"""The user's data frame: its columns, a subset of its rows, and side arguments."""

from collections.abc import Mapping
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from ..._checks import choices, listing
from ..._typing import Array
from .columns import as_series, codes, distinct_rows, labels


class IdColumns(tuple[Any, ...]):
    """The names of several columns that together identify an area or a subject."""

    def __str__(self) -> str:
        return ":".join(map(str, self))


def as_frame(data: Any, name: str) -> pd.DataFrame:
    """Accept a frame of any library, a mapping of columns, or a single row."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        data = data.to_dict()
    if isinstance(data, Mapping):
        single = all(np.ndim(value) == 0 for value in data.values())
        return pd.DataFrame(dict(data), index=[0] if single else None)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return pd.DataFrame(data)
    table = nw.from_native(data, pass_through=True)
    if isinstance(table, nw.DataFrame):
        parts = {n: as_series(table[n].to_native(), n) for n in table.columns}
        return pd.DataFrame(parts, copy=False)
    kind = type(data)
    lazy = isinstance(table, nw.LazyFrame)
    raise TypeError(
        f"{name} must be a DataFrame of pandas or Polars, an Arrow table or a dict of "
        f"columns; got {kind.__module__.partition('.')[0]}'s {kind.__name__}."
        + " Bring it into memory first, by collect() or compute()."
        * lazy
    )


def column(frame: pd.DataFrame, label: Any, role: str) -> pd.Series:
    """Return the column that ``role`` needs."""
    if label not in frame.columns:
        raise ValueError(
            f"{role} needs the column {label!r}, which the data do not have. "
            + choices(label, frame.columns)
        )
    found = frame[label]
    if found.ndim > 1:
        raise ValueError(f"The data have {found.shape[1]} columns named {label!r}.")
    return as_series(found, str(label))


def parts_of(label: Any) -> list[Any]:
    """Return the names that a side argument's label consists of."""
    return list(label) if isinstance(label, IdColumns) else [label]


def has(frame: pd.DataFrame, label: Any) -> bool:
    """Tell whether `named` will find this label."""
    names = [*frame.columns, *frame.index.names]
    return all(part is not None and part in names for part in parts_of(label))


def named(frame: pd.DataFrame, label: Any, role: str) -> pd.Series:
    """Return a column, a level of the index, or the combinations of several."""
    if isinstance(label, IdColumns):
        parts = [named(frame, part, role) for part in label]
        return pd.Series(_combinations(parts), frame.index, name=label)
    if label not in frame.columns and has(frame, label):
        return pd.Series(frame.index.get_level_values(label), frame.index, name=label)
    return column(frame, label, role)


def _combinations(parts: list[pd.Series]) -> pd.Categorical:
    """Return the rows' tuples of values, missing where any of the values is."""
    coded = [codes(part, str(part.name)) for part in parts]
    known = np.flatnonzero(np.all([found >= 0 for found, _ in coded], axis=0))
    distinct, places = distinct_rows([found[known] for found, _ in coded])
    pairs = zip(coded, distinct.T, strict=True)
    values = [levels[at].tolist() for (_, levels), at in pairs]
    combined = np.full(len(parts[0]), -1)
    combined[known] = places
    return pd.Categorical.from_codes(combined, labels(zip(*values, strict=True)))


def aligned(values: Any, index: pd.Index, name: str) -> pd.Series:
    """Return one value per row of the data, refusing a doubtful pairing."""
    found = as_series(values, name)
    if len(found) != len(index):
        raise ValueError(
            f"{name} has {len(found)} values, but the data have {len(index)} rows. "
            "Give one value per row, or a column's name."
        )
    if isinstance(values, pd.Series | pd.DataFrame) and not found.index.equals(index):
        raise ValueError(
            f"{name} has a different index from the data, so its values could be "
            "paired with the wrong rows. Reindex it, or pass .to_numpy() to pair "
            "them by position."
        )
    return found.set_axis(index)


def side(frame: pd.DataFrame, value: Any, name: str) -> pd.Series:
    """Resolve an argument that is a column's name or an array."""
    if isinstance(value, str) or (np.isscalar(value) and value in frame.columns):
        return named(frame, value, name)
    return aligned(value, frame.index, name)


def side_ids(frame: pd.DataFrame, value: Any, name: str) -> pd.Series:
    """Resolve ids as `side` does, or from a list of the columns that make them up."""
    if isinstance(value, list | tuple) and value:
        names = all(isinstance(part, str) for part in value)
        if names and (len(value) != len(frame) or has(frame, IdColumns(value))):
            if len(value) > 4 and not has(frame, value[0]):  # ids, not names
                return aligned(value, frame.index, name)
            return named(frame, IdColumns(value) if len(value) > 1 else value[0], name)
    return side(frame, value, name)


def subset_rows(frame: pd.DataFrame, subset: Any) -> Array:
    """Return the positions that a boolean mask or index labels select."""
    positions = pd.Series(np.arange(len(frame)), frame.index)
    if isinstance(subset, slice):
        return positions.loc[subset].to_numpy()
    given = as_series(subset, "subset")
    if pd.api.types.infer_dtype(given, skipna=True) == "boolean":
        mask = aligned(subset, frame.index, "subset").astype("boolean")
        return np.flatnonzero(mask.fillna(False).to_numpy(bool))
    unknown = given[~given.isin(frame.index)]
    if len(unknown):
        raise ValueError(
            f"subset holds labels that are not in the index: {listing(unknown)}."
        )
    return positions.loc[given.unique()].to_numpy()

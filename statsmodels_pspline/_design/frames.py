"""The user's data frame: its columns, a subset of its rows, and side arguments."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._checks import choices, listing
from .._typing import Array
from .columns import as_series


def as_frame(data: Any, name: str) -> pd.DataFrame:
    """Accept a frame, a mapping of columns, or a single row."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        data = data.to_dict()
    if isinstance(data, Mapping):
        single = all(np.ndim(value) == 0 for value in data.values())
        return pd.DataFrame(dict(data), index=[0] if single else None)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return pd.DataFrame(data)
    raise TypeError(
        f"{name} must be a pandas DataFrame or a dict of columns; "
        f"got {type(data).__name__}."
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
    return found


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
        return column(frame, value, name)
    return aligned(value, frame.index, name)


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

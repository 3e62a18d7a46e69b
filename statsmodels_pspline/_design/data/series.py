"""A column from any library and in any dtype, as a pandas Series."""

from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd
from pandas.api import types
from pandas.io.stata import StataMissingValue

# What pandas' infer_dtype calls a column of objects that are all numbers.
_INFERRED_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "empty")


def as_series(values: Any, name: str) -> pd.Series:
    """Return one column of values, from pandas, NumPy, Polars or Arrow, as a Series."""
    if isinstance(values, pd.Series):
        return _without_stata_codes(values)
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        return as_series(values.iloc[:, 0], name)
    if nw.dependencies.is_into_series(values) and not isinstance(values, pd.Index):
        return _from_narwhals(nw.from_native(values, series_only=True))

    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(object), np.nan)
    if np.ndim(values) == 2 and np.shape(values)[1] == 1:
        values = np.asarray(values)[:, 0]
    if np.ndim(values) != 1:
        raise ValueError(
            f"{name} must be one column of values; its shape is {np.shape(values)}."
        )
    return _without_stata_codes(pd.Series(values, copy=False))


def _from_narwhals(values: "nw.Series[Any]") -> pd.Series:
    """Convert a column of Polars or Arrow to a pandas Series."""
    if values.dtype in (nw.Int64, nw.UInt64) and values.null_count():
        # As floats, long ids would merge.
        integers = pd.arrays.IntegerArray(
            values.fill_null(0).to_numpy(), values.is_null().to_numpy()
        )
        return pd.Series(integers, name=values.name)

    try:
        column = values.to_pandas()
    except ImportError:  # Polars without pyarrow
        return pd.Series(values.to_list(), name=values.name)
    if values.dtype == nw.Categorical and not column.cat.ordered:
        # Its levels are in the order in which rows showed them.
        return column.cat.reorder_categories(sorted(column.cat.categories))
    return column


def _without_stata_codes(column: pd.Series) -> pd.Series:
    """Return a column with NaN in place of Stata's missing values, from . to .z."""
    if column.dtype != object:
        return column
    if types.infer_dtype(column) in ("string", *_INFERRED_NUMBERS):
        return column

    is_code = np.array(
        [isinstance(value, StataMissingValue) for value in column.values], bool
    )
    return column.mask(is_code) if is_code.any() else column


def is_arrow_dictionary(dtype: object) -> bool:
    """Tell whether a pandas dtype is Arrow's counterpart of a categorical."""
    return isinstance(dtype, pd.ArrowDtype) and "dictionary" in str(dtype)


def in_numpy_dtype(column: pd.Series) -> pd.Series:
    """Return a column's numbers or times in NumPy's dtypes, whatever held them.

    Integers and booleans become floats if any are missing. Text and categories stay.
    """
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype) or dtype in (np.float64, np.int64):
        return column
    if isinstance(dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    if isinstance(dtype, pd.ArrowDtype) and dtype.kind not in "iufb":
        column = column.astype(object)
        if is_arrow_dictionary(dtype):
            return column.astype("category")

    kind = column.dtype.kind
    if column.dtype == object:
        inferred = types.infer_dtype(column, skipna=True)
        if inferred in ("date", "datetime", "datetime64"):
            return pd.to_datetime(column.where(column.notna(), None))
        if inferred in ("timedelta", "timedelta64"):
            return pd.to_timedelta(column.where(column.notna(), None))
        if inferred == "boolean":
            kind = "b"
        elif inferred == "integer":
            kind = "i"
        elif inferred in _INFERRED_NUMBERS:
            kind = "f"

    if kind not in "iufb":
        return column
    if kind != "f" and not column.isna().any():
        return column.astype(bool if kind == "b" else np.int64)
    values = column.to_numpy(dtype=float, na_value=np.nan)
    return pd.Series(values, column.index, name=column.name)

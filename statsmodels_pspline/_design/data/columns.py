"""Columns in any dtype, as floats or as integer codes."""

from __future__ import annotations

import datetime as dt
import math
import threading
import unicodedata
from dataclasses import dataclass
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd
from pandas.api import types
from pandas.io.stata import StataMissingValue

from ..._checks import listing
from ..._typing import Array

_DAY = np.timedelta64(1, "D")
_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "empty")
# pandas 2 fills an index's hash table at its first look-up, and another of Dask's
# threads would read it half full.
_LOOKUP = threading.Lock()


@dataclass(frozen=True)
class Axis:
    """What a covariate's numbers stand for. Dates and durations count days."""

    kind: str = "number"
    zone: str | None = None

    def restore(self, values: Array) -> Any:
        """Turn numbers back into what the user gave."""
        if self.kind == "number":
            return values
        ticks = np.round(values * 86400e6)
        if self.kind == "duration":
            return pd.TimedeltaIndex(ticks.astype("timedelta64[us]"))
        dates = pd.DatetimeIndex(ticks.astype("datetime64[us]"))
        return dates.tz_localize("UTC").tz_convert(self.zone) if self.zone else dates


def as_series(values: Any, name: str) -> pd.Series:
    """Return one-dimensional values as a Series."""
    if isinstance(values, pd.Series):
        return _without_stata_codes(values)
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        return as_series(values.iloc[:, 0], name)
    if nw.dependencies.is_into_series(values) and not isinstance(values, pd.Index):
        return _foreign_series(nw.from_native(values, series_only=True))
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(object), np.nan)
    if np.ndim(values) == 2 and np.shape(values)[1] == 1:
        values = np.asarray(values)[:, 0]
    if np.ndim(values) != 1:
        raise ValueError(
            f"{name} must be one column of values; its shape is {np.shape(values)}."
        )
    return _without_stata_codes(pd.Series(values, copy=False))


def _foreign_series(values: nw.Series[Any]) -> pd.Series:
    """Convert a column of Polars or Arrow."""
    if values.dtype in (nw.Int64, nw.UInt64) and values.null_count():
        # As floats, long ids would merge.
        own = values.fill_null(0).to_numpy(), values.is_null().to_numpy()
        return pd.Series(pd.arrays.IntegerArray(*own), name=values.name)
    try:
        found = values.to_pandas()
    except ImportError:  # Polars without pyarrow
        return pd.Series(values.to_list(), name=values.name)
    if values.dtype == nw.Categorical and not found.cat.ordered:
        # Its levels are in the order in which rows showed them.
        return found.cat.reorder_categories(sorted(found.cat.categories))
    return found


def _without_stata_codes(column: pd.Series) -> pd.Series:
    """Make Stata's missing values, from . to .z, NaN."""
    if column.dtype != object or types.infer_dtype(column) in ("string", *_NUMBERS):
        return column
    coded = np.array([isinstance(v, StataMissingValue) for v in column.values], bool)
    return column.mask(coded) if coded.any() else column


def plain(column: pd.Series) -> pd.Series:
    """Return numbers and times in NumPy's dtypes, whatever held them."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype) or dtype in (np.float64, np.int64):
        return column
    if isinstance(dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    if isinstance(dtype, pd.ArrowDtype) and dtype.kind not in "iufb":
        if "dictionary" in str(dtype):
            return column.astype(object).astype("category")
        column = column.astype(object)
    kind = column.dtype.kind
    if column.dtype == object:
        inferred = types.infer_dtype(column, skipna=True)
        if inferred in ("date", "datetime", "datetime64"):
            return pd.to_datetime(column.where(column.notna(), None))
        if inferred in ("timedelta", "timedelta64"):
            return pd.to_timedelta(column.where(column.notna(), None))
        kind = {"boolean": "b", "integer": "i"}.get(inferred, "O")
        kind = "f" if kind == "O" and inferred in _NUMBERS else kind
    if kind not in "iufb":
        return column
    if kind != "f" and not column.isna().any():
        return column.astype(bool if kind == "b" else np.int64)
    values = column.to_numpy(dtype=float, na_value=np.nan)
    return pd.Series(values, column.index, name=column.name)


def _parse(column: pd.Series) -> tuple[Array, pd.Index]:
    """Read text as numbers; return them and the distinct values that are not."""
    codes, values = pd.factorize(column)
    numbers = pd.to_numeric(pd.Series(values, dtype=object), errors="coerce")
    numbers = numbers.to_numpy(dtype=float, na_value=np.nan)
    return np.append(numbers, np.nan)[codes], pd.Index(values)[np.isnan(numbers)]


def text_error(name: str, bad: Any) -> ValueError:
    """Describe text in a column that should hold numbers."""
    return ValueError(
        f"{name} must be numeric, but holds {listing(bad, 3)}. Convert it, with NaN "
        "for missing values, for example by pd.to_numeric."
    )


def numeric(
    values: Any, name: str, times: bool = False, expected: str = "number"
) -> tuple[Array, Axis]:
    """Return floats, with NaN where missing.

    ``times`` admits dates, and ``expected`` is the kind of value that the sample had.
    """
    column = as_series(values, name)
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    column, axis = plain(column), Axis()
    kind = column.dtype.kind
    if kind in "Mm":
        if not times:
            raise ValueError(
                f"{name} holds dates or durations, such as {column.iloc[0]}. Put it "
                "in a smooth, or convert it to numbers."
            )
        zone = getattr(column.dtype, "tz", None)
        axis = Axis("date" if kind == "M" else "duration", zone and zone_name(zone))
        stamps = (column.dt.tz_convert(None) if zone else column).to_numpy()
        out = (stamps - np.datetime64(0, "s") if kind == "M" else stamps) / _DAY
    elif kind in "iufb":
        out = column.to_numpy(dtype=float)
    elif kind == "c":
        raise text_error(name, column.iloc[:1])
    else:
        out, bad = _parse(column)
        if len(bad) and expected != "number":
            raise ValueError(
                f"{name} held a {expected} in the sample, but holds text here, such as "
                f"{bad[0]!r}. Convert it, by pd.to_datetime or pd.to_timedelta."
            )
        if len(bad):
            raise text_error(name, bad)
    infinite = np.isinf(out)
    if infinite.any():
        raise ValueError(
            f"{name} holds an infinite value: {out[infinite][0]} in row "
            f"{listing(column.index[infinite][:1])}. Remove it or make it NaN."
        )
    return out, axis


def zone_name(zone: dt.tzinfo) -> str:
    """Return a name by which pandas finds the time zone again."""
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    return name or str(dt.timezone(pd.Timestamp("2000-01-01", tz=zone).utcoffset()))


def is_categorical(column: pd.Series, name: str) -> bool:
    """Decide how a parametric term is read; refuse numbers spoilt by text."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype) or types.is_bool_dtype(dtype):
        return True
    if dtype.kind == "O" and types.infer_dtype(column, skipna=True) == "boolean":
        return True
    column = plain(column)
    if column.dtype.kind in "iufcMm":
        return False
    values = pd.Series(column.dropna().unique(), dtype=object)
    numbers, bad = _parse(values)
    decimal = values.astype(str).str.fullmatch(r"\s*[-+]?\d*[.,]\d+\s*")
    mixed = not values.map(type).eq(str).all() and np.isfinite(numbers).any()
    many = len(bad) > 0 and np.isfinite(numbers).sum() > max(2 * len(bad), 10)
    if mixed or many or decimal.sum() > len(values) / 2:
        error = text_error(name, bad if len(bad) else values)
        raise ValueError(f"{error} If these are categories, write C({name}).")
    return True


def _compact(column: pd.Series) -> tuple[Array, pd.Index] | None:
    """Let small integers be their own codes; some levels may then be unused."""
    integers = isinstance(column.dtype, np.dtype) and column.dtype.kind == "i"
    if not integers or column.empty:
        return None
    whole = column.to_numpy(np.intp)
    most = int(whole.view(np.uintp).max())  # a negative number looks huge
    return (whole, pd.Index(np.arange(most + 1))) if most < len(whole) // 4 else None


def codes(values: Any, name: str) -> tuple[Array, pd.Index]:
    """Number the values in order, with -1 where missing; see also `used`."""
    column = as_series(values, name)
    if isinstance(column.dtype, pd.CategoricalDtype):
        found, levels = column.cat.codes.to_numpy(np.intp), column.cat.categories
    elif isinstance(column.dtype, pd.ArrowDtype) and "dictionary" in str(column.dtype):
        return codes(plain(column), name)
    elif (numbered := _compact(column)) is not None:
        return numbered
    else:
        try:
            found, levels = pd.factorize(column, sort=True)
        except TypeError:  # values that have no order
            found, levels = pd.factorize(column)
    return unify(found, labels(levels))


def composed(label: Any) -> Any:
    """Return a label with its accents in Unicode's composed form."""
    if isinstance(label, tuple):
        return tuple(map(composed, label))
    return unicodedata.normalize("NFC", label) if isinstance(label, str) else label


def _composed(levels: pd.Index) -> pd.Index | None:
    """Return the labels composed, or None if they have no accents."""
    if levels.dtype.kind != "O" or str(levels.tolist()).isascii():
        return None
    return labels(map(composed, levels.tolist())).astype(object)


def unify(found: Array, levels: pd.Index) -> tuple[Array, pd.Index]:
    """Give one code to labels that are the same text in two Unicode forms."""
    same = _composed(levels)
    if same is None or same.is_unique:
        return found, levels
    return np.append(pd.factorize(same)[0], -1)[found], levels[~same.duplicated()]


def labels(values: Any) -> pd.Index:
    """Return labels in a NumPy dtype, so that equal values compare equal."""
    if isinstance(values, pd.Index) and isinstance(values.dtype, np.dtype):
        return values.rename(None) if values.dtype != object else labels(list(values))
    return pd.Index(list(values), tupleize_cols=False)


def used(found: Array, levels: pd.Index) -> tuple[Array, pd.Index]:
    """Drop the levels that no row has."""
    present = np.bincount(found, minlength=len(levels)) > 0
    if present.all():
        return found, levels
    return (np.cumsum(present) - 1)[found], levels[present]


def positions(levels: pd.Index, wanted: pd.Index) -> Array:
    """Find each of ``wanted`` among ``levels`` by value, or -1."""
    if levels.dtype != wanted.dtype:
        levels, wanted = levels.astype(object), wanted.astype(object)
    with _LOOKUP:
        found = levels.get_indexer(wanted)
    if (found < 0).any() and (same := _composed(levels)) is not None and same.is_unique:
        others = labels(map(composed, wanted[found < 0].tolist()))
        found[found < 0] = same.get_indexer(others.astype(object))
    return found


def _by_table(keys: list[Array]) -> tuple[Array, Array] | None:
    """Do `distinct_rows` without hashing, if the keys have few combinations."""
    if len(keys[0]) < 10_000 or any(key.dtype.kind != "i" for key in keys):
        return None
    lows = [int(key.min()) for key in keys]
    sizes = [int(key.max()) - low + 1 for key, low in zip(keys, lows, strict=True)]
    if math.prod(sizes) > 2 * len(keys[0]):
        return None
    flat = np.subtract(keys[0], lows[0], dtype=np.intp)
    for key, low, size in zip(keys[1:], lows[1:], sizes[1:], strict=True):
        flat *= size
        flat += key
        flat -= low
    seen = np.zeros(math.prod(sizes), bool)
    seen[flat] = True
    rows = np.column_stack(np.unravel_index(np.flatnonzero(seen), sizes)) + lows
    return rows, (np.cumsum(seen) - 1).take(flat, out=flat, mode="wrap")


def distinct_rows(keys: list[Array]) -> tuple[Array, Array]:
    """Return the distinct rows of integer columns in order, and each row's place."""
    if (found := _by_table(keys)) is not None:
        return found
    codes = keys[0]
    for key in keys[1:]:
        ranks, levels = pd.factorize(key, sort=True)
        codes = pd.factorize(codes, sort=True)[0] * len(levels) + ranks
    codes, levels = pd.factorize(codes, sort=True)
    example = np.empty(len(levels), np.intp)
    example[codes] = np.arange(len(codes))
    return np.column_stack([key[example] for key in keys]), codes

"""Reading a column as numbers, which may stand for dates or durations."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api import types

from ..._checks import listing
from ..._typing import Array, ArrayLike
from .series import as_series, in_numpy_dtype

_DAY = np.timedelta64(1, "D")
_MICROSECONDS_PER_DAY = 86400e6
_DECIMAL = r"\s*[-+]?\d*[.,]\d+\s*"
# Text is taken for numbers with stray words if its distinct numbers exceed this count,
# and are over twice as many as its distinct words.
_MOST_NUMBERS_AMONG_WORDS = 10


@dataclass(frozen=True)
class Axis:
    """What a covariate's numbers stand for.

    ``kind`` is "number", "date" or "duration". A duration counts days, and a date the
    days since 1970 in UTC. ``zone`` names the dates' time zone, if they have one.
    """

    kind: str = "number"
    zone: str | None = None

    def restore(self, values: Array) -> Array | pd.Index:
        """Turn numbers back into the dates or durations that they stand for, if any."""
        if self.kind == "number":
            return values

        microseconds = np.round(values * _MICROSECONDS_PER_DAY)
        if self.kind == "duration":
            return pd.TimedeltaIndex(microseconds.astype("timedelta64[us]"))
        dates = pd.DatetimeIndex(microseconds.astype("datetime64[us]"))
        return dates.tz_localize("UTC").tz_convert(self.zone) if self.zone else dates


def numeric(
    values: ArrayLike, name: str, times: bool = False, expected: str = "number"
) -> tuple[Array, Axis]:
    """Return a column as finite floats, with NaN where missing, and what they mean.

    ``times`` admits dates and durations. ``expected`` is the kind of value that the
    sample had, which an error then names.
    """
    column = as_series(values, name)
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    column = in_numpy_dtype(column)

    axis = Axis()
    kind = column.dtype.kind
    if kind in "Mm":
        if not times:
            raise ValueError(
                f"{name} holds dates or durations, such as {column.iloc[0]}. Put it "
                "in a smooth, or convert it to numbers."
            )
        numbers, axis = _in_days(column)
    elif kind in "iufb":
        numbers = column.to_numpy(dtype=float)
    elif kind == "c":
        raise _not_numeric(name, column.iloc[:1])
    else:
        numbers, words = _parse_text(column)
        if len(words) and expected != "number":
            raise ValueError(
                f"{name} held a {expected} in the sample, but holds text here, such as "
                f"{words[0]!r}. Convert it, by pd.to_datetime or pd.to_timedelta."
            )
        if len(words):
            raise _not_numeric(name, words)

    infinite = np.isinf(numbers)
    if infinite.any():
        raise ValueError(
            f"{name} holds an infinite value: {numbers[infinite][0]} in row "
            f"{listing(column.index[infinite][:1])}. Remove it or make it NaN."
        )
    return numbers, axis


def _in_days(column: pd.Series) -> tuple[Array, Axis]:
    """Return durations in days, or dates in days since 1970 in UTC, and their axis."""
    if column.dtype.kind == "m":
        return column.to_numpy() / _DAY, Axis(kind="duration")

    axis = Axis(kind="date")
    zone = getattr(column.dtype, "tz", None)
    if zone:
        axis = Axis(kind="date", zone=zone_name(zone))
        column = column.dt.tz_convert(None)
    return (column.to_numpy() - np.datetime64(0, "s")) / _DAY, axis


def zone_name(zone: dt.tzinfo) -> str:
    """Return a name by which pandas finds a time zone again, or else its offset."""
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    return name or str(dt.timezone(pd.Timestamp("2000-01-01", tz=zone).utcoffset()))


def _parse_text(column: pd.Series) -> tuple[Array, pd.Index]:
    """Return text read as floats or NaN, and its distinct values that are no number."""
    codes, distinct = pd.factorize(column)
    numbers = pd.to_numeric(pd.Series(distinct, dtype=object), errors="coerce")
    numbers = numbers.to_numpy(dtype=float, na_value=np.nan)
    words = pd.Index(distinct)[np.isnan(numbers)]
    return np.append(numbers, np.nan)[codes], words


def _not_numeric(name: str, examples: Iterable[object]) -> ValueError:
    """Return the error for a column that should hold numbers, and holds these."""
    return ValueError(
        f"{name} must be numeric, but holds {listing(examples, 3)}. Convert it, with "
        "NaN for missing values, for example by pd.to_numeric."
    )


def is_categorical(column: pd.Series, name: str) -> bool:
    """Tell whether a parametric term's column is a factor, rather than a number.

    Categories, booleans and text are factors. Text that seems to be meant as numbers is
    refused.
    """
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype) or types.is_bool_dtype(dtype):
        return True
    if dtype.kind == "O" and types.infer_dtype(column, skipna=True) == "boolean":
        return True

    column = in_numpy_dtype(column)
    if column.dtype.kind in "iufcMm":
        return False
    _refuse_numbers_as_text(column, name)
    return True


def _refuse_numbers_as_text(column: pd.Series, name: str) -> None:
    """Refuse a column of text or objects that seems to be numbers, and not a factor.

    It does if it mixes numbers with other types, if it has many numbers and few words,
    or if most of its distinct values are decimals, with a point or a comma.
    """
    distinct = pd.Series(column.dropna().unique(), dtype=object)
    numbers, words = _parse_text(distinct)
    number_count = np.isfinite(numbers).sum()

    mixes_types = number_count > 0 and not distinct.map(type).eq(str).all()
    most_numbers = max(2 * len(words), _MOST_NUMBERS_AMONG_WORDS)
    has_stray_words = len(words) > 0 and number_count > most_numbers
    decimal_count = distinct.astype(str).str.fullmatch(_DECIMAL).sum()
    if mixes_types or has_stray_words or decimal_count > len(distinct) / 2:
        error = _not_numeric(name, words if len(words) else distinct)
        raise ValueError(f"{error} If these are categories, write C({name}).")

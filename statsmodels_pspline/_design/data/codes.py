"""Labels as integer codes: numbering them, matching them, and combining them."""

import math
import threading
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..._typing import Array, ArrayLike, Label
from .series import as_series, in_numpy_dtype, is_arrow_dictionary

# pandas 2 fills an index's hash table at its first look-up, and another of Dask's
# threads would read it half full.
_LOOKUP_LOCK = threading.Lock()
_LEAST_ROWS_FOR_TABLE = 10_000  # in `distinct_rows`; fewer rows are hashed


def factorize(values: ArrayLike, name: str) -> tuple[Array, pd.Index]:
    """Return each value's code, or -1 if it is missing, and the levels.

    The levels are a categorical's own, or else are sorted if they can be. Some may have
    no row: `drop_unused_levels` drops those.
    """
    column = as_series(values, name)
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes = column.cat.codes.to_numpy(np.intp)
        return merge_unicode_forms(codes, label_index(column.cat.categories))
    if is_arrow_dictionary(column.dtype):
        return factorize(in_numpy_dtype(column), name)

    self_coded = _small_integers_as_codes(column)
    if self_coded is not None:
        return self_coded

    try:
        codes, levels = pd.factorize(column, sort=True)
    except TypeError:  # values that have no order
        codes, levels = pd.factorize(column)
    return merge_unicode_forms(codes, label_index(levels))


def _small_integers_as_codes(column: pd.Series) -> tuple[Array, pd.Index] | None:
    """Return a column as its own codes, with the levels 0, 1, ... up to its maximum.

    That saves hashing. Return None unless it holds integers from 0 to under a quarter
    of its length.
    """
    holds_integers = isinstance(column.dtype, np.dtype) and column.dtype.kind == "i"
    if not holds_integers or column.empty:
        return None

    codes = column.to_numpy(np.intp)
    largest = int(codes.view(np.uintp).max())  # a negative number looks huge
    if largest >= len(codes) // 4:
        return None
    return codes, pd.Index(np.arange(largest + 1))


def label_index(values: Iterable[Label]) -> pd.Index:
    """Return labels as an Index in a NumPy dtype, so that equal ones compare equal."""
    if (
        isinstance(values, pd.Index)
        and isinstance(values.dtype, np.dtype)
        and values.dtype.kind != "O"
    ):
        return values.rename(None)
    return pd.Index(list(values), tupleize_cols=False)


def composed(label: Label) -> Label:
    """Return a label with its accents in Unicode's composed form."""
    if isinstance(label, tuple):
        return tuple(map(composed, label))
    return unicodedata.normalize("NFC", label) if isinstance(label, str) else label


def _composed_levels(levels: pd.Index) -> pd.Index | None:
    """Return labels in Unicode's composed form, or None if all are numbers or ASCII."""
    if levels.dtype.kind != "O" or str(levels.tolist()).isascii():
        return None
    return label_index(map(composed, levels.tolist())).astype(object)


def merge_unicode_forms(codes: Array, levels: pd.Index) -> tuple[Array, pd.Index]:
    """Merge levels that are the same text in two Unicode forms, and recode the rows."""
    normalized = _composed_levels(levels)
    if normalized is None or normalized.is_unique:
        return codes, levels

    new_code, _ = pd.factorize(normalized)
    return np.append(new_code, -1)[codes], levels[~normalized.duplicated()]


def drop_unused_levels(codes: Array, levels: pd.Index) -> tuple[Array, pd.Index]:
    """Drop the levels that no row has, and recode the rows; none may be missing."""
    present = np.bincount(codes, minlength=len(levels)) > 0
    if present.all():
        return codes, levels
    new_code = np.cumsum(present) - 1
    return new_code[codes], levels[present]


def positions_in(levels: pd.Index, wanted: pd.Index) -> Array:
    """Return the position of each of ``wanted`` among ``levels``, or -1.

    Labels are compared by value, whatever their dtype and their Unicode form.
    """
    if levels.dtype != wanted.dtype:
        levels = levels.astype(object)
        wanted = wanted.astype(object)
    with _LOOKUP_LOCK:
        matches = levels.get_indexer(wanted)

    unmatched = matches < 0
    if unmatched.any():
        normalized = _composed_levels(levels)
        if normalized is not None and normalized.is_unique:
            retried = label_index(map(composed, wanted[unmatched].tolist()))
            matches[unmatched] = normalized.get_indexer(retried.astype(object))
    return matches


def distinct_rows(keys: list[Array]) -> tuple[Array, Array]:
    """Return the distinct rows of some integer columns, sorted, and each row's code."""
    by_table = _distinct_rows_by_table(keys)
    if by_table is not None:
        return by_table

    codes = keys[0]
    for key in keys[1:]:
        ranks, levels = pd.factorize(key, sort=True)
        codes = pd.factorize(codes, sort=True)[0] * len(levels) + ranks
    codes, levels = pd.factorize(codes, sort=True)

    example_row = np.empty(len(levels), np.intp)
    example_row[codes] = np.arange(len(codes))
    return np.column_stack([key[example_row] for key in keys]), codes


def _distinct_rows_by_table(keys: list[Array]) -> tuple[Array, Array] | None:
    """Return integer columns' distinct rows and each row's code, without hashing.

    Each row marks its cell in a table of all combinations. Return None if there are
    few rows, or if that table would have over twice as many cells as there are rows.
    """
    count = len(keys[0])
    if count < _LEAST_ROWS_FOR_TABLE or any(key.dtype.kind != "i" for key in keys):
        return None
    lows = [int(key.min()) for key in keys]
    sizes = [int(key.max()) - low + 1 for key, low in zip(keys, lows, strict=True)]
    if math.prod(sizes) > 2 * count:
        return None

    cell = np.subtract(keys[0], lows[0], dtype=np.intp)
    for key, low, size in zip(keys[1:], lows[1:], sizes[1:], strict=True):
        cell *= size
        cell += key
        cell -= low
    occupied = np.zeros(math.prod(sizes), bool)
    occupied[cell] = True

    rows = np.column_stack(np.unravel_index(np.flatnonzero(occupied), sizes)) + lows
    code_of_cell = np.cumsum(occupied) - 1
    return rows, code_of_cell.take(cell, out=cell, mode="wrap")

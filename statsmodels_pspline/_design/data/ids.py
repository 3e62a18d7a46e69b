"""The ids of areas, subjects and clusters: reading them, and matching them."""

import difflib
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import listing, warn
from ..._typing import Array
from ...exceptions import DataWarning
from . import columns
from .frames import IdColumns


def is_blank(label: Any) -> bool:
    """Tell text with nothing in it, which is how Stata and SPSS leave it missing."""
    if isinstance(label, tuple):
        return any(map(is_blank, label))
    return isinstance(label, str) and not label.strip()


def codes(values: Any, name: str) -> tuple[Array, pd.Index]:
    """Number the ids as `columns.codes` does, with a blank one as missing."""
    found, levels = columns.codes(values, name)
    if levels.dtype.kind != "O":
        return found, levels
    kept = np.array([not is_blank(label) for label in levels.tolist()], bool)
    if kept.all():
        return found, levels
    places = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)
    return places[found], columns.labels(levels[kept])


def labelled(ids: pd.Index, label: Any) -> pd.Index:
    """Return ids as a table's index, with a level for each column that they span."""
    if isinstance(label, IdColumns):
        return pd.MultiIndex.from_tuples(ids.tolist(), names=list(label))
    return ids.rename(label)


def _spelling(label: Any) -> Any:
    """Return what is left of an id without its type, case, spaces and zeros."""
    if isinstance(label, tuple):
        return tuple(map(_spelling, label))
    text = "".join(columns.composed(str(label)).split()).casefold()
    return text.removesuffix(".0").lstrip("0")


def warn_spellings(levels: pd.Index, name: str) -> None:
    """Warn of labels that look like one label written in two ways."""
    if levels.dtype.kind != "O":
        return
    first: dict[Any, Any] = {}
    pairs = [
        f"{first[key]!r} and {label!r}"
        for label in levels.tolist()
        if first.setdefault(key := _spelling(label), label) is not label
    ]
    if pairs:
        more = f", among {len(pairs)} such pairs" * (len(pairs) > 3)
        warn(
            f"{name} holds {'; '.join(pairs[:3])}{more}. They differ only by type, "
            "case, spaces or leading zeros, and are kept apart. If they are the same, "
            "write them the same way.",
            DataWarning,
        )


def unshared(sides: dict[str, pd.Index]) -> str:
    """List the ids that only one of two sources has, and those that nearly match."""
    parts = [
        f"Only in {k} ({len(v)}): {listing(v)}." for k, v in sides.items() if len(v)
    ]
    first, second = sides.values()
    theirs = {str(_spelling(label)): label for label in second[:1000].tolist()}
    near = [
        f"{label!r} and {theirs[key]!r}"
        for label in first[:20].tolist()
        for key in difflib.get_close_matches(str(_spelling(label)), theirs, 1, 0.75)
    ]
    return " ".join(parts + [f"Near matches: {'; '.join(near[:5])}."] * bool(near))


def match(sampled: pd.Index, others: pd.Index, source: str) -> Array:
    """Return each id's position among the sampled areas, or -1 for a new area.

    An id that looks like a sampled one is refused: taken for a new area, it would
    get a plausible estimate that ignores its own sample.
    """
    found = columns.positions(sampled, others)
    new = others[found < 0]
    if len(new):
        known = {_spelling(label): label for label in sampled}
        near = [(one, known[key]) for one in new if (key := _spelling(one)) in known]
        if near:
            theirs, ours = zip(*near, strict=True)
            raise ValueError(
                f"The area ids {listing(theirs, 5)} in {source} are not in the "
                f"sample, which has {listing(ours, 5)}. They differ only by type, "
                "case, spaces or leading zeros: write them the same way in both."
            )
        warn_spellings(new, f"The area id in {source}")
    return found.astype(np.intp)


def row_numbers(shapes: Any) -> bool:
    """Tell whether an index may be row numbers, also after filtering or sorting."""
    index = shapes.index
    if index.name is not None or not pd.api.types.is_integer_dtype(index):
        return False
    return isinstance(index, pd.RangeIndex) or len(getattr(shapes, "columns", ())) > 1

"""The ids of areas, subjects and clusters: reading them, and matching them."""

import difflib

import numpy as np
import pandas as pd

from ..._checks import listing, warn
from ..._typing import Array, ArrayLike, Label
from ...exceptions import DataWarning
from .codes import composed, factorize, label_index, positions_in
from .frames import IdColumns


def is_blank(label: Label) -> bool:
    """Tell text with nothing in it, which is how Stata and SPSS leave it missing."""
    if isinstance(label, tuple):
        return any(map(is_blank, label))
    return isinstance(label, str) and not label.strip()


def codes(values: ArrayLike, name: str) -> tuple[Array, pd.Index]:
    """Return each row's code, or -1 if its id is missing or blank, and the ids."""
    row_codes, levels = factorize(values, name)
    if levels.dtype.kind != "O":
        return row_codes, levels

    is_id = np.array([not is_blank(label) for label in levels.tolist()], bool)
    if is_id.all():
        return row_codes, levels
    new_code = np.where(is_id, np.cumsum(is_id) - 1, -1)
    return np.append(new_code, -1)[row_codes], label_index(levels[is_id])


def labelled(ids: pd.Index, label: Label) -> pd.Index:
    """Return ids as a table's index, with a level for each column that they span."""
    if isinstance(label, IdColumns):
        return pd.MultiIndex.from_tuples(ids.tolist(), names=list(label))
    return ids.rename(label)


def _normalized(label: Label) -> Label:
    """Return an id as text without case, spaces, leading zeros and a final ".0"."""
    if isinstance(label, tuple):
        return tuple(map(_normalized, label))
    text = "".join(str(composed(str(label))).split()).casefold()
    return text.removesuffix(".0").lstrip("0")


def warn_spellings(levels: pd.Index, name: str) -> None:
    """Warn of labels that look like one label written in two ways."""
    if levels.dtype.kind != "O":
        return

    first_spelling: dict[Label, Label] = {}
    pairs = []
    for label in levels.tolist():
        first = first_spelling.setdefault(_normalized(label), label)
        if first is not label:
            pairs.append(f"{first!r} and {label!r}")

    if pairs:
        more = f", among {len(pairs)} such pairs" if len(pairs) > 3 else ""
        warn(
            f"{name} holds {'; '.join(pairs[:3])}{more}. They differ only by type, "
            "case, spaces or leading zeros, and are kept apart. If they are the same, "
            "write them the same way.",
            DataWarning,
        )


def describe_unshared(ids_by_source: dict[str, pd.Index]) -> str:
    """Describe the ids that only one of two sources has, and those that nearly match.

    The argument maps each source's name to the ids that it alone has.
    """
    sentences = [
        f"Only in {source} ({len(only_here)}): {listing(only_here)}."
        for source, only_here in ids_by_source.items()
        if len(only_here)
    ]

    first, second = ids_by_source.values()
    # Comparing spellings is slow, so only the leading ids are tried.
    candidates = {str(_normalized(label)): label for label in second[:1000].tolist()}
    near_matches = []
    for label in first[:20].tolist():
        spelling = str(_normalized(label))
        for key in difflib.get_close_matches(spelling, candidates, n=1, cutoff=0.75):
            near_matches.append(f"{label!r} and {candidates[key]!r}")
    if near_matches:
        sentences.append(f"Near matches: {'; '.join(near_matches[:5])}.")
    return " ".join(sentences)


def match(sampled: pd.Index, others: pd.Index, source: str) -> Array:
    """Return each of the other ids' position among the sampled areas, or -1 if new.

    An id that looks like a sampled one is refused: taken for a new area, it would
    get a plausible estimate that ignores its own sample.
    """
    matches = positions_in(sampled, others)
    new_ids = others[matches < 0]
    if len(new_ids):
        _refuse_lookalikes(new_ids, sampled, source)
        warn_spellings(new_ids, f"The area id in {source}")
    return matches.astype(np.intp)


def _refuse_lookalikes(new_ids: pd.Index, sampled: pd.Index, source: str) -> None:
    """Refuse an area id that is a sampled one but for type, case, space or zeros."""
    by_spelling = {_normalized(label): label for label in sampled}
    lookalikes = [label for label in new_ids if _normalized(label) in by_spelling]
    if lookalikes:
        originals = [by_spelling[_normalized(label)] for label in lookalikes]
        raise ValueError(
            f"The area ids {listing(lookalikes, 5)} in {source} are not in the "
            f"sample, which has {listing(originals, 5)}. They differ only by type, "
            "case, spaces or leading zeros: write them the same way in both."
        )


def may_be_row_numbers(shapes: pd.DataFrame | pd.Series) -> bool:
    """Tell whether the index of some shapes may be row numbers, and not area ids.

    Filtering or sorting leaves row numbers as plain integers, so an unnamed index of
    integers is suspect too if another column could hold the ids.
    """
    index = shapes.index
    if index.name is not None or not pd.api.types.is_integer_dtype(index):
        return False
    return isinstance(index, pd.RangeIndex) or len(getattr(shapes, "columns", ())) > 1

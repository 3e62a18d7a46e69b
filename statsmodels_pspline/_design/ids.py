"""Matching area ids between the sample and other data."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._checks import listing
from .._typing import Array
from .columns import positions


def _spelling(label: Any) -> str:
    """Return what is left of an id without its type, case, spaces and zeros."""
    text = "".join(str(label).split()).casefold()
    return text.removesuffix(".0").lstrip("0")


def match(sampled: pd.Index, others: pd.Index, source: str) -> Array:
    """Return each id's position among the sampled areas, or -1 for a new area.

    An id that looks like a sampled one is refused: taken for a new area, it would
    get a plausible estimate that ignores its own sample.
    """
    found = positions(sampled, others)
    new = others[found < 0]
    if len(new):
        known = {_spelling(label): label for label in sampled}
        near = [
            (label, known[key]) for label in new if (key := _spelling(label)) in known
        ]
        if near:
            theirs, ours = zip(*near, strict=True)
            raise ValueError(
                f"The area ids {listing(theirs, 5)} in {source} are not in the "
                f"sample, which has {listing(ours, 5)}. They differ only by type, "
                "case, spaces or leading zeros: write them the same way in both."
            )
    return found.astype(np.intp)

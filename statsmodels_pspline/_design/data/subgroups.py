"""The sampled subgroups of areas, whose labels may repeat from one area to the next."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._engine.core.crossproducts import Groups
from ..._typing import Array
from . import columns
from .sample import Sample


@dataclass(frozen=True)
class Subgroups:
    """In order of ``area``, and then of ``code``, a position among the ``ids``.

    ``label`` names their column in other data, and ``n`` counts their rows.
    """

    label: Any
    ids: pd.Index
    area: Array
    code: Array
    n: Array

    @classmethod
    def of(cls, sample: Sample) -> tuple[Subgroups, Array]:
        """Return those of a sample, and each row's."""
        side = sample.arguments.subgroups
        assert side is not None
        keys, rows = columns.distinct_rows([sample.groups.values, side.values])
        area, code = keys.T.copy()
        return cls(side.label, side.ids, area, code, np.bincount(rows)), rows

    @property
    def typical(self) -> float:
        """The size of the average row's subgroup."""
        return float(self.n @ self.n / self.n.sum())

    def find(self, area: Array, codes: Array, levels: pd.Index) -> Array:
        """Return some rows' subgroups, or -1, from their sampled areas and labels."""
        code = np.append(columns.positions(self.ids, levels), -1)[codes]
        known, wanted = (a * len(self.ids) for a in (self.area, area))
        known, wanted = known + self.code, wanted + code
        at = np.minimum(np.searchsorted(known, wanted), len(known) - 1)
        return np.where((known[at] == wanted) & (code >= 0) & (area >= 0), at, -1)

    def names(self, areas: pd.Index) -> list[tuple[Any, Any]]:
        """Return each one's area and label."""
        pairs = areas[self.area].tolist(), self.ids[self.code].tolist()
        return list(zip(*pairs, strict=True))


def groups_of(sample: Sample) -> Groups:
    """Return the rows' random effects."""
    side, slopes = sample.groups, sample.design.slopes
    if sample.arguments.subgroups is not None:
        subgroups, rows = Subgroups.of(sample)
        return Groups(rows, len(subgroups.n), parent=subgroups.area)
    own = None if slopes is None else slopes.columns(sample.values, len(sample.y))
    return Groups(side.values, len(side.ids), own)

"""The sampled subgroups of areas, whose labels may repeat from one area to the next."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._engine.core.groups import Groups
from ..._typing import Array, Label
from .codes import distinct_rows, positions_in
from .sample import Sample


@dataclass(frozen=True)
class Subgroups:
    """The sample's subgroups, sorted by area and then by id.

    Attributes
    ----------
    label : hashable
        The name of their column in other data.
    ids : Index
        The distinct values of that column.
    area, code : array
        Each subgroup's position among the sampled areas, and among the ``ids``.
    n : array
        Each subgroup's number of rows.
    """

    label: Label
    ids: pd.Index
    area: Array
    code: Array
    n: Array

    @classmethod
    def of(cls, sample: Sample) -> tuple[Subgroups, Array]:
        """Return a sample's subgroups, and the position of each row's among them."""
        argument = sample.arguments.subgroups
        assert argument is not None
        pairs, row_codes = distinct_rows([sample.groups.values, argument.values])
        area, code = pairs.T.copy()
        subgroups = cls(
            label=argument.label,
            ids=argument.ids,
            area=area,
            code=code,
            n=np.bincount(row_codes),
        )
        return subgroups, row_codes

    @property
    def typical_size(self) -> float:
        """The mean over the rows of their subgroup's size, sum(n**2) / sum(n)."""
        return float(self.n @ self.n / self.n.sum())

    def find(self, area: Array, codes: Array, levels: pd.Index) -> Array:
        """Return the position of new rows' subgroups among the sampled ones, or -1.

        ``area`` is each row's position among the sampled areas, and ``codes`` that of
        its subgroup's id among ``levels``. Either may be -1.
        """
        code = np.append(positions_in(self.ids, levels), -1)[codes]
        sampled_keys = self.area * len(self.ids) + self.code
        keys = area * len(self.ids) + code

        nearest = np.minimum(np.searchsorted(sampled_keys, keys), len(sampled_keys) - 1)
        is_sampled = (sampled_keys[nearest] == keys) & (code >= 0) & (area >= 0)
        return np.where(is_sampled, nearest, -1)

    def names(self, areas: pd.Index) -> list[tuple[Label, Label]]:
        """Return each subgroup's area id and own id, given the sampled areas' ids."""
        area_ids = areas[self.area].tolist()
        subgroup_ids = self.ids[self.code].tolist()
        return list(zip(area_ids, subgroup_ids, strict=True))


def groups_of(sample: Sample) -> Groups:
    """Return the grouping of a sample's rows by their random effects.

    The groups are subgroups within areas, or else areas, with any random slopes.
    """
    if sample.arguments.subgroups is not None:
        subgroups, row_codes = Subgroups.of(sample)
        return Groups(row_codes, len(subgroups.n), parent=subgroups.area)

    areas = sample.groups
    slopes = sample.design.slopes
    columns = None if slopes is None else slopes.columns(sample.values, len(sample.y))
    return Groups(areas.values, len(areas.ids), columns)

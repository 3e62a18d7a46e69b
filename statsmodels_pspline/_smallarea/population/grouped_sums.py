"""Sums by labelled keys, which can be added across the partitions of a frame."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._design.data.codes import (
    distinct_rows,
    drop_unused_levels,
    label_index,
    merge_unicode_forms,
    positions_in,
)
from ..._typing import Array


def _union(indexes: list[pd.Index]) -> pd.Index:
    """Return the distinct labels of several indexes, sorted if they can be.

    If all the indexes are equal, they keep their order.
    """
    first = indexes[0]
    if all(index.equals(first) for index in indexes):
        return first

    labels = label_index(first.append(indexes[1:]).unique())
    with suppress(TypeError):  # ids that have no order
        labels = labels.sort_values()
    return merge_unicode_forms(np.arange(len(labels)), labels)[1]


@dataclass(frozen=True, kw_only=True)
class GroupedSums:
    """A row of whole-number ``keys`` and a row of ``sums`` for each group.

    The first keys are positions among their ``labels``.
    """

    labels: list[pd.Index]
    keys: Array
    sums: Array

    @classmethod
    def merge(cls, parts: list[GroupedSums]) -> GroupedSums:
        """Add up partial sums. The order of the groups depends on their keys alone."""
        key_columns = np.concatenate([part.keys for part in parts]).T
        labels = []
        for k in range(len(parts[0].labels)):
            union = _union([part.labels[k] for part in parts])
            recoded = [
                positions_in(union, part.labels[k])[part.keys[:, k]] for part in parts
            ]
            key_columns[k] = np.concatenate(recoded)
            labels.append(union)
        keys, codes = distinct_rows(list(key_columns))

        sums = np.zeros_like(parts[0].sums, shape=(len(keys), parts[0].sums.shape[1]))
        ends = np.cumsum([len(part.keys) for part in parts])
        for part, groups in zip(parts, np.split(codes, ends[:-1]), strict=True):
            if np.array_equal(groups, np.arange(len(keys))):
                sums += part.sums  # spares the copy that indexing would make
            else:
                sums[groups] += part.sums
        return cls(labels=labels, keys=keys, sums=sums)

    def trimmed(self) -> GroupedSums:
        """Return the same sums without the labels that no key has."""
        keys = self.keys.copy()
        labels = list(self.labels)
        for k, index in enumerate(self.labels):
            keys[:, k], labels[k] = drop_unused_levels(keys[:, k], index)
        return GroupedSums(labels=labels, keys=keys, sums=self.sums)

"""Rows grouped by subject, so that subjects of one size form a block."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..._typing import Array

_NEAREST = 40  # a row is paired with at most this many later ones


@dataclass(frozen=True)
class SubjectBatch:
    """Consecutive subjects with ``size`` rows each."""

    rows: slice
    subjects: slice
    size: int

    def shaped(self, values: Array) -> Array:
        """Split the first axis of the batch's values into subjects and visits."""
        return values.reshape(-1, self.size, *values.shape[1:])


def panel_order(subject: Array, time: Array | None) -> Array:
    """Return the order of rows that `Panel` needs: by size, subject and time."""
    keys = [subject, np.bincount(subject)[subject]]
    return np.lexsort(keys if time is None else [time, *keys])


class Panel:
    """The subjects and times of rows that are in `panel_order`."""

    def __init__(self, subject: Array, time: Array | None) -> None:
        self.first = np.append(True, subject[1:] != subject[:-1])
        self.subject = np.cumsum(self.first) - 1
        self.sizes = np.bincount(self.subject)
        self.starts = np.flatnonzero(self.first)
        visit = np.arange(len(subject)) - self.starts[self.subject]
        self.time = visit.astype(float) if time is None else time

    def totals(self, values: Array) -> Array:
        return np.add.reduceat(values, self.starts)

    def batches(self, width: int = 1) -> Iterator[SubjectBatch]:
        """Yield batches small enough to hold densely, ``width`` columns wide."""
        edges = [0, *(np.flatnonzero(np.diff(self.sizes)) + 1), len(self.sizes)]
        for low, high in pairwise(edges):
            size = int(self.sizes[low])
            step = max(2**18 // (size * max(width, min(size, 64))), 1)
            for first in range(low, high, step):
                last, start = min(first + step, high), int(self.starts[first])
                rows = slice(start, start + (last - first) * size)
                yield SubjectBatch(rows, slice(first, last), size)

    @cached_property
    def gaps(self) -> Array:
        """The time since each subject's previous row, for all rows but the first."""
        return np.diff(self.time)[~self.first[1:]]

    @cached_property
    def step(self) -> float:
        """The smallest gap if the others are multiples of it, and else the median."""
        if not len(self.gaps):
            return 1.0
        ratios = self.gaps / self.gaps.min()
        off = np.abs(ratios - np.round(ratios)).max()
        whole = off < 1e-4 and np.median(ratios) <= 4
        return float(self.gaps.min() if whole else np.median(self.gaps))

    def lags(self, spans: Array) -> Array:
        """Express spans of time in steps, without rounding error."""
        lags = spans / self.step
        whole = np.round(lags)
        return np.where((np.abs(lags - whole) < 1e-3) & (whole > 0), whole, lags)

    @cached_property
    def pairs(self) -> tuple[Array, Array, Array]:
        """The earlier and the later row of pairs within a subject, and their lags."""
        reach = range(1, min(self.sizes.max() - 1, _NEAREST) + 1)
        found = [np.flatnonzero(self.subject[k:] == self.subject[:-k]) for k in reach]
        earlier = np.concatenate([np.empty(0, np.intp), *found])
        later = earlier + np.repeat(np.array(reach, np.intp), [len(f) for f in found])
        return earlier, later, self.lags(self.time[later] - self.time[earlier])

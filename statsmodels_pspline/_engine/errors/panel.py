"""Rows grouped by subject, so that subjects of one size form a block."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..._typing import Array

_MAX_PARTNERS = 40  # a row is paired with at most this many later ones
_BATCH_VALUES = 2**18  # in a dense batch of subjects
_MAX_BATCH_WIDTH = 64  # the most columns that are allowed for a subject's square matrix
# Times lie on a grid if each gap is this near a multiple of the smallest gap,
_GRID_TOLERANCE = 1e-4
# and if the median gap is no more than this many times the smallest.
_MAX_MEDIAN_STEPS = 4
_LAG_TOLERANCE = 1e-3  # a lag this near a whole number of steps is rounded to it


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
    """Return the order of rows that `Panel` needs: by subject's size, subject, time."""
    subject_size = np.bincount(subject)[subject]
    if time is None:
        return np.lexsort([subject, subject_size])
    return np.lexsort([time, subject, subject_size])


class Panel:
    """The subjects and times of rows that are in `panel_order`.

    Attributes
    ----------
    first : array
        Flags each subject's first row.
    subject : array
        Each row's subject, numbered in order.
    sizes, starts : arrays
        Each subject's number of rows, and its first row.
    time : array
        Each row's time. Without times, a subject's rows are numbered from zero.
    """

    def __init__(self, subject: Array, time: Array | None) -> None:
        self.first = np.append(True, subject[1:] != subject[:-1])
        self.subject = np.cumsum(self.first) - 1
        self.sizes = np.bincount(self.subject)
        self.starts = np.flatnonzero(self.first)
        visit = np.arange(len(subject)) - self.starts[self.subject]
        self.time = visit.astype(float) if time is None else time

    def totals(self, values: Array) -> Array:
        """Sum the rows' values over each subject."""
        return np.add.reduceat(values, self.starts)

    def batches(self, width: int = 1) -> Iterator[SubjectBatch]:
        """Yield batches of subjects small enough to hold densely, ``width`` wide."""
        size_changes = np.flatnonzero(np.diff(self.sizes)) + 1
        for low, high in pairwise([0, *size_changes, len(self.sizes)]):
            size = int(self.sizes[low])
            values_per_subject = size * max(width, min(size, _MAX_BATCH_WIDTH))
            per_batch = max(_BATCH_VALUES // values_per_subject, 1)
            for first in range(low, high, per_batch):
                stop = min(first + per_batch, high)
                first_row = int(self.starts[first])
                yield SubjectBatch(
                    rows=slice(first_row, first_row + (stop - first) * size),
                    subjects=slice(first, stop),
                    size=size,
                )

    @cached_property
    def gaps(self) -> Array:
        """The time since the subject's previous row, for all but subjects' first."""
        return np.diff(self.time)[~self.first[1:]]

    @cached_property
    def step(self) -> float:
        """The unit of lags: the smallest gap on a grid of times, or else the median."""
        if not len(self.gaps):
            return 1.0
        ratios = self.gaps / self.gaps.min()
        are_multiples = np.abs(ratios - np.round(ratios)).max() < _GRID_TOLERANCE
        if are_multiples and np.median(ratios) <= _MAX_MEDIAN_STEPS:
            return float(self.gaps.min())
        return float(np.median(self.gaps))

    def lags(self, spans: Array) -> Array:
        """Express spans of time in units of `step`, without rounding error."""
        lags = spans / self.step
        whole = np.round(lags)
        is_whole = (np.abs(lags - whole) < _LAG_TOLERANCE) & (whole > 0)
        return np.where(is_whole, whole, lags)

    @cached_property
    def pairs(self) -> tuple[Array, Array, Array]:
        """The earlier and the later row of pairs within a subject, and their lags."""
        distances = np.arange(1, min(self.sizes.max() - 1, _MAX_PARTNERS) + 1)
        by_distance = [
            np.flatnonzero(self.subject[k:] == self.subject[:-k]) for k in distances
        ]
        earlier = np.concatenate([np.empty(0, np.intp), *by_distance])
        later = earlier + np.repeat(distances, [len(rows) for rows in by_distance])
        return earlier, later, self.lags(self.time[later] - self.time[earlier])

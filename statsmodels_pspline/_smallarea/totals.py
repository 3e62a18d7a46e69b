"""One pass over a population frame, whole or a partition at a time."""

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._checks import listing
from .._design import columns, ids
from .._design.design import Design
from .._design.frames import as_frame, named, parts_of, side
from .._typing import Array
from .plausibility import CovariateRanges

_FAN_IN = 8  # partial totals that one task merges


@dataclass(frozen=True)
class PopulationRows:
    """Some rows of a population: their variables, areas and multiplicities."""

    values: list[Array]
    codes: Array
    ids: pd.Index
    counts: Array | None


# Gives a row of whole-number keys for each group of units, the area's code first,
# and a row of sums.
Summer = Callable[[Design, PopulationRows], tuple[Array, Array]]


@dataclass(frozen=True)
class PopulationSums:
    """What a `Summer` found, with what the checks of the frame need.

    ``extremes`` holds the least and greatest of each smooth's covariates.
    """

    ids: pd.Index
    keys: Array
    sums: Array
    extremes: list[list[Array]]
    missing: dict[str, int]
    profile: CovariateRanges


def by_area(design: Design, units: PopulationRows) -> tuple[Array, Array]:
    """The `Summer` that linear means need."""
    size = np.bincount(units.codes, minlength=len(units.ids))
    seen = np.flatnonzero(size)
    codes = units.codes
    if len(seen) < len(size):
        codes = (np.cumsum(size > 0) - 1)[codes]
    known = size[seen] if units.counts is None else None
    sums = design.sums(units.values, codes, len(seen), units.counts, known)
    return seen[:, None], sums


def add_by(codes: Array, values: Array, count: int) -> Array:
    """Sum the rows of ``values`` that have the same code."""
    from scipy import sparse

    n = len(codes)
    return sparse.csc_array((np.ones(n), codes, np.arange(n + 1)), (count, n)) @ values


def merge(parts: list[PopulationSums]) -> PopulationSums:
    """Add up partial totals. The order of the groups depends on their keys alone."""
    missing = dict(sum((Counter(part.missing) for part in parts), Counter[str]()))
    parts = [part for part in parts if len(part.keys)] or parts[:1]
    every = parts[0].ids
    if not all(part.ids.equals(every) for part in parts):
        every = columns.labels(every.append([part.ids for part in parts[1:]]).unique())
        with suppress(TypeError):  # ids that have no order
            every = every.sort_values()
        every = columns.unify(np.arange(len(every)), every)[1]
    areas = [columns.positions(every, part.ids)[part.keys[:, 0]] for part in parts]
    others = np.concatenate([part.keys[:, 1:] for part in parts]).T
    keys, codes = columns.distinct_rows([np.concatenate(areas), *others])
    sums = np.zeros_like(parts[0].sums, shape=(len(keys), parts[0].sums.shape[1]))
    ends = np.cumsum([len(part.keys) for part in parts])
    for part, at in zip(parts, np.split(codes, ends[:-1]), strict=True):
        whole = np.array_equal(at, np.arange(len(keys)))
        sums[slice(None) if whole else at] += part.sums
    extremes = [
        [_ends(np.concatenate(x)) for x in zip(*term, strict=True)]
        for term in zip(*(part.extremes for part in parts), strict=True)
    ]
    profile = CovariateRanges.merge([part.profile for part in parts])
    return PopulationSums(every, keys, sums, extremes, missing, profile)


def _ends(x: Array) -> Array:
    return np.array([x.min(), x.max()]) if len(x) else x


def _counts(frame: pd.DataFrame, counts: Any) -> Array | None:
    if counts is None:
        return None
    values = columns.numeric(side(frame, counts, "counts"), "counts")[0]
    bad = ~(values >= 0)
    if bad.any():
        raise ValueError(
            "counts must not be negative or missing; rows "
            f"{listing(frame.index[bad], 5)} have {listing(values[bad], 5)}."
        )
    return values


class _Reducer:
    """Turns a pandas frame into totals; Dask sends it to each worker once."""

    def __init__(self, design: Design, label: Any, counts: Any, summer: Summer) -> None:
        self.design, self.label = design, label
        self.counts, self.summer = counts, summer

    def __call__(self, frame: pd.DataFrame) -> PopulationSums:
        design, name = self.design, str(self.label)
        codes, areas = ids.codes(named(frame, self.label, "The area id"), name)
        new, lost = design.read(frame), int(np.count_nonzero(codes < 0))
        missing = new.missing | ({name: lost} if lost else {})
        units = PopulationRows(new.values, codes, areas, _counts(frame, self.counts))
        if missing:  # only their count is still of use
            units = PopulationRows([v[:0] for v in new.values], codes[:0], areas, None)
        extremes = [
            [_ends(x) for x in term.covariates(units.values, slice(None))]
            for term in design.smooths
        ]
        rows = units.values, units.codes, areas, units.counts
        profile = CovariateRanges.of(design, *rows)
        keys, sums = self.summer(design, units)
        return PopulationSums(areas, keys, sums, extremes, missing, profile)


def _across_partitions(reducer: _Reducer, population: Any) -> PopulationSums:
    """Reduce a Dask frame on whichever scheduler is active."""
    import dask

    design, counts = reducer.design, reducer.counts
    if np.ndim(counts):
        raise TypeError("With a Dask population, counts must be a column's name.")
    for variable in (design.variables[i] for i in design.needed):
        if not variable.rowwise:
            raise ValueError(
                f"{variable.expression.label} depends on rows other than its own, so "
                "it would change with the partitions. Store it as a column."
            )
    needed = [*parts_of(reducer.label), *design.columns]
    needed += [counts] * (counts is not None)
    empty = pd.DataFrame(columns=population.columns).rename_axis(population.index.name)
    for name in needed:
        named(empty, name, "The model")
    needed = [name for name in needed if name in population.columns]
    task = dask.delayed(reducer, traverse=False)
    frames = population[list(dict.fromkeys(needed))].to_delayed()
    parts = [dask.delayed(_Reducer.__call__)(task, frame) for frame in frames]
    while len(parts) > 1:
        starts = range(0, len(parts), _FAN_IN)
        parts = [dask.delayed(merge)(parts[k : k + _FAN_IN]) for k in starts]
    return parts[0].compute()


def _pi_columns(design: Design) -> tuple[Any, ...]:
    if design.pi is None or design.pi_curve is None:
        return ()
    return design.variables[design.pi].expression.columns


def _refuse_missing(design: Design, missing: dict[str, int]) -> None:
    where = ", ".join(f"{name} ({count} rows)" for name, count in missing.items())
    message = (
        f"The population has missing values in {where}. Every unit counts toward "
        "its area, so fill them in or remove those units."
    )
    pi = None if design.pi is None else design.variables[design.pi].expression.label
    if pi in missing:
        message += " If pi is known for the sample only, pass pi_known=False."
    raise ValueError(message)


def reduce_frame(
    design: Design, label: Any, population: Any, counts: Any, summer: Summer
) -> PopulationSums:
    """Sum over a pandas or Dask frame, in which no value may be missing."""
    lazy = hasattr(population, "to_delayed") and hasattr(population, "columns")
    frame = population if lazy else as_frame(population, "population")
    for name in _pi_columns(design):
        if name not in frame.columns:
            raise ValueError(
                f"The population has no column {name!r}, which pi_spline needs for "
                "every unit. If inclusion probabilities are known for the sample "
                "only, pass pi_known=False."
            )
    reducer = _Reducer(design, label, counts, summer)
    found = _across_partitions(reducer, frame) if lazy else reducer(frame)
    if found.missing:
        _refuse_missing(design, found.missing)
    codes, areas = columns.used(found.keys[:, 0], found.ids)
    keys = np.column_stack([codes, found.keys[:, 1:]])
    return replace(found, ids=areas, keys=keys)

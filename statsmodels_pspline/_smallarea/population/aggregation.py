"""One pass over a population frame, whole or a partition at a time."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._design.data import columns, ids
from ..._design.data.frames import as_frame, has, named, parts_of, side
from ..._design.matrix.design import Design
from ..._typing import Array
from ..checks.plausibility import CovariateRanges
from ..predictor import SampledAreas
from .request import PopulationRows, Wanted, non_negative

_FAN_IN = 8  # partial totals that one task merges
_AREA = "The area id"
_WHOLE = pd.Index([0])  # the one part of every area, without by=

# Gives a row of whole-number keys for each group of units, and a row of sums. The first
# two keys are the area's code and the part's.
Summer = Callable[[Design, PopulationRows], tuple[Array, Array]]


def _union(labels: list[pd.Index]) -> pd.Index:
    every = labels[0]
    if all(own.equals(every) for own in labels):
        return every
    every = columns.labels(every.append(labels[1:]).unique())
    with suppress(TypeError):  # ids that have no order
        every = every.sort_values()
    return columns.unify(np.arange(len(every)), every)[1]


@dataclass(frozen=True)
class Tally:
    """Sums by key. The first keys are positions among their ``labels``."""

    labels: list[pd.Index]
    keys: Array
    sums: Array

    @classmethod
    def merge(cls, parts: list[Tally]) -> Tally:
        """Add them up. The order of the groups depends on their keys alone."""
        keys, labels = np.concatenate([part.keys for part in parts]).T, []
        for k, own in enumerate(zip(*(part.labels for part in parts), strict=True)):
            labels.append(_union(list(own)))
            places = (columns.positions(labels[k], index) for index in own)
            pairs = zip(places, parts, strict=True)
            keys[k] = np.concatenate([at[part.keys[:, k]] for at, part in pairs])
        keys, codes = columns.distinct_rows(list(keys))
        sums = np.zeros_like(parts[0].sums, shape=(len(keys), parts[0].sums.shape[1]))
        ends = np.cumsum([len(part.keys) for part in parts])
        for part, at in zip(parts, np.split(codes, ends[:-1]), strict=True):
            whole = np.array_equal(at, np.arange(len(keys)))
            sums[slice(None) if whole else at] += part.sums
        return cls(labels, keys, sums)

    def trimmed(self) -> Tally:
        """Drop the labels that no key has."""
        keys, labels = self.keys.copy(), list(self.labels)
        for k, own in enumerate(self.labels):
            keys[:, k], labels[k] = columns.used(keys[:, k], own)
        return Tally(labels, keys, self.sums)


@dataclass(frozen=True)
class PopulationSums:
    """The ``cells`` that a `Summer` found, with what the checks of the frame need.

    ``sizes`` has the units, their weights and their squared weights, by area and part;
    and then by any subgroup's label and its place in the sample. ``extremes`` holds the
    least and greatest of each smooth's covariates.
    """

    cells: Tally
    sizes: Tally
    extremes: list[list[Array]]
    missing: dict[str, int]
    profile: CovariateRanges
    regions: Tally | None = None  # by the table's row, and its value of benchmark_by


def pieces_of(units: PopulationRows) -> tuple[Array, Array, Array | None]:
    """Return the areas and parts that occur, each row's, and perhaps their rows."""
    if units.part is not None:
        return *columns.distinct_rows([units.codes, units.part]), None
    size = np.bincount(units.codes, minlength=len(units.ids))
    seen, codes = np.flatnonzero(size), units.codes
    if len(seen) < len(size):
        codes = (np.cumsum(size > 0) - 1)[codes]
    return np.column_stack([seen, 0 * seen]), codes, size[seen]


def by_piece(design: Design, units: PopulationRows) -> tuple[Array, Array]:
    """The `Summer` that linear means need."""
    (keys, codes, size), weights = pieces_of(units), units.counted()
    size = size if weights is None else None
    return keys, design.sums(units.values, codes, len(keys), weights, size)


def merge(parts: list[PopulationSums]) -> PopulationSums:
    """Add up partial totals."""
    missing = dict(sum((Counter(part.missing) for part in parts), Counter[str]()))
    parts = [part for part in parts if len(part.cells.keys)] or parts[:1]
    cells = Tally.merge([part.cells for part in parts])
    sizes = Tally.merge([part.sizes for part in parts])
    extremes = [
        [_ends(np.concatenate(x)) for x in zip(*term, strict=True)]
        for term in zip(*(part.extremes for part in parts), strict=True)
    ]
    profile = CovariateRanges.merge([part.profile for part in parts])
    own = [part.regions for part in parts if part.regions is not None]
    regions = Tally.merge(own) if own else None
    return PopulationSums(cells, sizes, extremes, missing, profile, regions)


def _ends(x: Array) -> Array:
    return np.array([x.min(), x.max()]) if len(x) else x


def _sizes(
    units: PopulationRows, cells: Tally, own: tuple[Array, pd.Index] | None
) -> Tally:
    """Count the units; ``own`` holds the codes and labels of their subgroups."""
    if units.weights is None and own is None:
        pieces, codes = columns.distinct_rows(list(cells.keys.T[:2]))
        size = np.bincount(codes, cells.sums[:, 0], len(pieces))
        return Tally(cells.labels, pieces, np.array([size, size, size], float).T)
    keys, labels = (
        [units.codes, 0 * units.codes if units.part is None else units.part],
        [],
    )
    if own is not None and units.subgroup is not None:
        keys, labels = [*keys, own[0], units.subgroup], [own[1]]
    distinct, codes = columns.distinct_rows(keys)
    sums = [np.bincount(codes, units.counted(k), len(distinct)) for k in range(3)]
    return Tally(cells.labels + labels, distinct, np.array(sums, float).T)


@dataclass(frozen=True)
class _Reducer:
    """Turns a pandas frame into totals; Dask sends it to each worker once.

    ``labels`` names the ids that are read: the area's, and any of "by", "subgroups"
    and "benchmark_by".
    """

    design: Design
    areas: SampledAreas
    labels: dict[str, Any]
    wanted: Wanted
    summer: Summer

    def __call__(self, frame: pd.DataFrame) -> PopulationSums:
        design, wanted = self.design, self.wanted
        found = {
            role: ids.codes(named(frame, label, role), str(label))
            for role, label in self.labels.items()
        }
        new = design.read(frame)
        lost = {str(self.labels[k]): int((v[0] < 0).sum()) for k, v in found.items()}
        missing, values = new.missing | {k: n for k, n in lost.items() if n}, new.values
        counts = wanted.counts
        if counts is not None:
            counts = non_negative(side(frame, counts, "counts"), "counts")
        if missing:  # only their count is still of use
            frame, values, counts = frame[:0], [v[:0] for v in values], None
            found = {role: (codes[:0], own) for role, (codes, own) in found.items()}
        (codes, areas), column = found[_AREA], partial(named, frame)
        (part, parts), subgroup = found.get("by", (None, _WHOLE)), None
        if "subgroups" in found and self.areas.subgroups is not None:
            sampled = columns.positions(self.areas.ids, areas)[codes]
            subgroup = self.areas.subgroups.find(sampled, *found["subgroups"])
        more = (
            wanted.read_weights(column),
            subgroup,
            wanted.line.of(column, codes, areas),
        )
        units = PopulationRows(values, codes, areas, counts, part, *more)
        extremes = [
            [_ends(x) for x in term.covariates(values, slice(None))]
            for term in design.smooths
        ]
        profile = CovariateRanges.of(design, values, codes, areas, counts)
        cells = Tally([areas, parts], *self.summer(design, units))
        sizes = _sizes(units, cells, found.get("subgroups"))
        regions = None
        if "benchmark_by" in found:
            rows, own = found.get("by", found[_AREA]), found["benchmark_by"]
            pairs = columns.distinct_rows([rows[0], own[0]])[0]
            regions = Tally([rows[1], own[1]], pairs, np.empty((len(pairs), 0)))
        return PopulationSums(cells, sizes, extremes, missing, profile, regions)


def _without_rows(population: Any) -> pd.DataFrame:
    if isinstance(population, pd.DataFrame):
        return population[:0]
    return pd.DataFrame(columns=population.columns).rename_axis(population.index.name)


def _across_partitions(reducer: _Reducer, population: Any) -> PopulationSums:
    """Reduce a Dask frame on whichever scheduler is active."""
    import dask

    design, wanted, counts = reducer.design, reducer.wanted, reducer.wanted.counts
    if np.ndim(counts):
        raise TypeError("With a Dask population, counts must be a column's name.")
    for variable in (design.variables[i] for i in design.needed):
        if not variable.rowwise:
            raise ValueError(
                f"{variable.expression.label} depends on rows other than its own, so "
                "it would change with the partitions. Store it as a column."
            )
    needed = [name for label in reducer.labels.values() for name in parts_of(label)]
    needed += [*design.columns, *wanted.line.names]
    needed += [name for name in (counts, wanted.weights) if name is not None]
    empty = _without_rows(population)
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
    design: Design, areas: SampledAreas, population: Any, wanted: Wanted, summer: Summer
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
    labels = {_AREA: areas.label}
    for role, label in (("by", wanted.by), ("benchmark_by", wanted.regions)):
        labels |= {} if label is None else {role: label}
    if areas.subgroups is not None and has(_without_rows(frame), areas.subgroups.label):
        labels["subgroups"] = areas.subgroups.label
    reducer = _Reducer(design, areas, labels, wanted, summer)
    found = _across_partitions(reducer, frame) if lazy else reducer(frame)
    if found.missing:
        _refuse_missing(design, found.missing)
    return replace(found, cells=found.cells.trimmed(), sizes=found.sizes.trimmed())

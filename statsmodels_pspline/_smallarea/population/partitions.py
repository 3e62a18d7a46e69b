"""Reducing a Dask frame, a partition at a time."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ..._design.data.frames import column_or_index_level, parts_of
from .frame_sums import FrameReducer, PopulationSums, merge

_FAN_IN = 8  # partial sums that one task merges


def is_partitioned(population: Any) -> bool:
    """Tell whether a population is a Dask frame, without importing Dask."""
    return hasattr(population, "to_delayed") and hasattr(population, "columns")


def without_rows(population: Any) -> pd.DataFrame:
    """Return an empty frame with the columns and index name of a pandas or Dask one."""
    if isinstance(population, pd.DataFrame):
        return population[:0]
    return pd.DataFrame(columns=population.columns).rename_axis(population.index.name)


def _check_rowwise(reducer: FrameReducer) -> None:
    """Refuse counts or variables that a Dask partition cannot supply by itself."""
    counts: Any = reducer.counts
    if np.ndim(counts):
        raise TypeError("With a Dask population, counts must be a column's name.")
    for i in reducer.design.needed:
        variable = reducer.design.variables[i]
        if not variable.rowwise:
            raise ValueError(
                f"{variable.expression.label} depends on rows other than its own, so "
                "it would change with the partitions. Store it as a column."
            )


def _needed_columns(reducer: FrameReducer, population: Any) -> list[Hashable]:
    """Return the columns of a Dask population that are read; refuse if one is absent.

    A name that is the frame's index is no column, and comes along anyway.
    """
    names: list[Any] = [
        name for label in reducer.id_columns.values() for name in parts_of(label)
    ]
    names += [
        *reducer.design.columns,
        *reducer.line.names,
        *reducer.offset_columns.values(),
    ]
    names += [
        name for name in (reducer.counts, reducer.pop_weights) if name is not None
    ]

    empty = without_rows(population)
    for name in names:
        column_or_index_level(empty, name, "The model")
    return [name for name in dict.fromkeys(names) if name in population.columns]


def reduce_partitions(reducer: FrameReducer, population: Any) -> PopulationSums:
    """Reduce a Dask frame on whichever scheduler is active."""
    import dask

    _check_rowwise(reducer)
    frames = population[_needed_columns(reducer, population)].to_delayed()
    task = dask.delayed(reducer, traverse=False)
    parts = [dask.delayed(FrameReducer.__call__)(task, frame) for frame in frames]
    while len(parts) > 1:
        starts = range(0, len(parts), _FAN_IN)
        parts = [dask.delayed(merge)(parts[k : k + _FAN_IN]) for k in starts]
    return parts[0].compute()

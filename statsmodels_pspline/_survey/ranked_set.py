"""Ranked set sampling (McIntyre 1952)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._checks import integer, listing, strict, warn
from .._design.data import columns
from .._design.data.frames import argument_column, as_frame
from .._engine.numerics.replicates import generator
from .._typing import Array, RowValues, Seed
from ..exceptions import SamplingWarning


def ranks_and_cycles(set_size: int, cycles: Any) -> tuple[int, Array, Array]:
    """Return the set size, and each measured unit's rank and cycle, from zero."""
    size = integer("set_size", set_size, 1)
    counts = [cycles] * size if np.ndim(cycles) == 0 else list(cycles)
    if len(counts) != size:
        raise ValueError(
            f"cycles has {len(counts)} counts, but set_size gives {size} ranks."
        )
    counts = [integer("cycles", count, 1) for count in counts]
    cycle, rank = np.nonzero(np.arange(max(counts))[:, None] < counts)
    return size, rank, cycle


def ranking_values(frame: pd.DataFrame, rank_by: RowValues) -> Array:
    """Read the values that order a set; none may be missing."""
    column = argument_column(frame, rank_by, "rank_by")
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        column = column.cat.codes.where(column.notna())
    values = columns.numeric(column, "rank_by", times=True)[0]
    if np.isnan(values).any():
        raise ValueError(
            f"rank_by is missing in rows {listing(frame.index[np.isnan(values)], 5)}, "
            "which cannot be ranked. Drop them from the population."
        )
    return values


def measured_units(sets: Array, values: Array, rank: Array) -> Array:
    """Return the unit to measure in each ranked set: the one that has its ``rank``.

    A row of ``sets`` holds positions in ``values``. It is in random order, so ties are
    fair.
    """
    order = np.argsort(values[sets], axis=1, kind="stable")
    set_numbers = np.arange(len(sets))
    return sets[set_numbers, order[set_numbers, rank]]


@strict
def ranked_set_sample(
    population: pd.DataFrame,
    set_size: int,
    cycles: int | Sequence[int] | Array,
    rank_by: RowValues,
    *,
    rng: Seed = None,
) -> pd.DataFrame:
    """Draw a ranked set sample.

    For each unit to be measured, a set is drawn at random and ranked, and the unit
    of one rank is kept. The sets do not overlap, unless the population is too small
    for that, which gives a warning.

    Parameters
    ----------
    population : DataFrame
    set_size : int
    cycles : int or sequence of int
        How many units of each rank to keep: one count, or one per rank.
    rank_by : str or array_like
        The response, a covariate, or a cheap stand-in for either.
    rng : int or Generator, optional

    Returns
    -------
    DataFrame
        The kept rows, with their ``rank`` and ``cycle``, both from 1.

    Examples
    --------
    >>> import statsmodels_pspline as sp
    >>> air = sp.datasets.load_airquality().dropna()
    >>> sp.ranked_set_sample(air, 3, 2, "ozone", rng=0)["rank"].tolist()
    [1, 2, 3, 1, 2, 3]
    """
    frame = as_frame(population, "population")
    random = generator(rng)
    size, rank, cycle = ranks_and_cycles(set_size, cycles)
    values = ranking_values(frame, rank_by)
    count = len(frame)
    clashes = [name for name in ("rank", "cycle") if name in frame.columns]
    if clashes:
        raise ValueError(
            f"The population already has a column {listing(clashes)}. Rename it."
        )
    if count < size:
        raise ValueError(f"set_size={size} exceeds the population's {count} units.")

    if count >= size * len(rank):
        sets = random.choice(count, (len(rank), size), replace=False)
    else:
        warn(
            f"Separate sets need {size * len(rank)} units and the population has "
            f"{count}, so the sets overlap and a unit may be drawn more than once.",
            SamplingWarning,
        )
        sets = np.array([random.choice(count, size, replace=False) for _ in rank])
    drawn = frame.iloc[measured_units(sets, values, rank)]
    return drawn.assign(rank=rank + 1, cycle=cycle + 1)

"""Sampling without replacement, with probabilities proportional to size."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._checks import listing, strict
from .._design.data import columns, ids
from .._design.data.codes import drop_unused_levels, label_index, positions_in
from .._design.data.frames import argument_column, as_frame, id_column
from .._engine.numerics.replicates import generator
from .._typing import Array, ArrayLike, RowValues, Seed

# One sample size for all the strata, or one for each: by label, or in order.
SampleSizes: TypeAlias = ArrayLike | Mapping[Any, float]

# A probability within this of 1 is a certainty.
_ROUNDING = 1e-12


def _strata(frame: pd.DataFrame, strata: RowValues | None) -> tuple[Array, pd.Index]:
    """Return each population row's stratum as a code, and the strata's labels."""
    if frame.empty:
        raise ValueError("The population has no rows.")
    if strata is None:
        return np.zeros(len(frame), np.intp), pd.Index(["all"])
    codes, levels = ids.codes(id_column(frame, strata, "strata"), "strata")
    if (codes < 0).any():
        raise ValueError(
            f"strata is missing in rows {listing(frame.index[codes < 0])}."
        )
    codes, levels = drop_unused_levels(codes, levels)
    ids.warn_spellings(levels, "strata")
    return codes, levels


def _read_bounded(
    frame: pd.DataFrame, column: RowValues, name: str, most: float
) -> Array:
    """Read sizes or probabilities, and refuse any outside the range 0 to ``most``."""
    values = columns.numeric(argument_column(frame, column, name), name)[0]
    bad = ~((values >= 0) & (values <= most))
    if bad.any():
        rule = (
            "must not be negative or missing"
            if np.isinf(most)
            else "must lie in [0, 1]"
        )
        hint = " A value above 1 looks like a weight." if (values > most).any() else ""
        raise ValueError(
            f"{name} {rule}; rows {listing(frame.index[bad], 5)} have "
            f"{listing(values[bad], 5)}.{hint}"
        )
    return values


def _sample_sizes(n: SampleSizes, levels: pd.Index) -> Array:
    """Read ``n`` as a whole sample size for each of the strata ``levels``."""
    if isinstance(n, Mapping | pd.Series):
        by_label = pd.Series(n)
        positions = positions_in(label_index(by_label.index), levels)
        if (positions < 0).any():
            raise ValueError(
                f"n has no entry for the strata {listing(levels[positions < 0])}."
            )
        extra = by_label.drop(by_label.index[positions])
        if (extra > 0).any():
            raise ValueError(
                f"n names strata with no units: {listing(extra.index[extra > 0])}."
            )
        counts = by_label.iloc[positions]
    elif np.ndim(n) == 0:
        counts = np.full(len(levels), n)
    else:
        counts = n

    sizes = columns.numeric(counts, "n")[0]
    if len(sizes) != len(levels):
        raise ValueError(
            f"n has {len(sizes)} values, but there are {len(levels)} strata."
        )
    bad = ~((sizes >= 0) & (sizes == np.round(sizes)))
    if bad.any():
        raise ValueError(
            f"n must be whole and not negative; got {listing(sizes[bad], 5)}."
        )
    return sizes


@strict
def inclusion_probabilities(
    population: pd.DataFrame,
    size: RowValues,
    n: SampleSizes,
    strata: RowValues | None = None,
) -> pd.Series:
    """Return inclusion probabilities proportional to size.

    A unit whose share would exceed 1 is taken with certainty, and the others in
    its stratum share what is left.

    Parameters
    ----------
    population : DataFrame
    size : str or array_like
        The size measure, not negative.
    n : int, Series, dict or sequence
        The sample size of every stratum, or one for each: by label, or in the
        sorted order of the strata.
    strata : str or array_like, optional

    Returns
    -------
    Series
        With the population's index. It sums to ``n`` in each stratum.

    Examples
    --------
    >>> import pandas as pd, statsmodels_pspline as sp
    >>> sp.inclusion_probabilities(pd.DataFrame({"a": [1, 3, 20]}), "a", 2).tolist()
    [0.25, 0.75, 1.0]
    """
    frame = as_frame(population, "population")
    codes, levels = _strata(frame, strata)
    sizes = _read_bounded(frame, size, "size", np.inf)
    sample_sizes = _sample_sizes(n, levels)
    available = np.bincount(codes, sizes > 0)
    short = sample_sizes > available
    if short.any():
        where = "" if strata is None else f" in strata {listing(levels[short], 5)}"
        raise ValueError(
            f"n = {listing(sample_sizes[short].astype(int), 5)} exceeds the "
            f"{listing(available[short].astype(int), 5)} units of positive size{where}."
        )

    certain = np.zeros(len(frame), bool)
    while True:
        remaining = sample_sizes - np.bincount(codes, certain)
        total = np.bincount(codes, sizes * ~certain)
        shares = sizes * (remaining / np.where(total > 0, total, 1))[codes]
        pi = np.where(certain, 1.0, shares)
        if (pi[~certain] < 1 - _ROUNDING).all():
            return pd.Series(pi, frame.index, name="pi")
        certain = pi >= 1 - _ROUNDING


@strict
def pps_sample(
    population: pd.DataFrame,
    pi: RowValues,
    strata: RowValues | None = None,
    *,
    rng: Seed = None,
) -> pd.DataFrame:
    """Draw a fixed-size sample with exactly the given inclusion probabilities.

    The method is systematic sampling from a list in random order.

    Parameters
    ----------
    population : DataFrame
    pi : str or array_like
        Probabilities that sum to a whole number in each stratum.
    strata : str or array_like, optional
    rng : int or Generator, optional

    Returns
    -------
    DataFrame
        A copy of the sampled rows, in the population's order.
    """
    frame = as_frame(population, "population")
    random = generator(rng)
    codes, levels = _strata(frame, strata)
    probabilities = _read_bounded(frame, pi, "pi", 1 + _ROUNDING)
    totals = np.bincount(codes, probabilities)
    fractional = np.abs(totals - np.round(totals)) > 1e-6 * np.maximum(totals, 1)
    if fractional.any():
        where = "" if strata is None else f" in strata {listing(levels[fractional], 5)}"
        raise ValueError(
            f"pi sums to {listing(totals[fractional].round(6), 5)}{where}, but a "
            "sample's size is a whole number. Compute pi with inclusion_probabilities."
        )

    # Certainties are taken, and the other units are shuffled within their strata.
    chosen = probabilities >= 1
    order = random.permutation(np.flatnonzero(~chosen & (probabilities > 0)))
    order = order[np.argsort(codes[order], kind="stable")]
    certainties = np.bincount(codes, chosen).astype(np.intp)
    remaining = np.round(totals).astype(np.intp) - certainties

    # Each unit gets a stretch of a line, and the points fall one apart along it.
    # Rescaling removes the rounding that could push a point into the next stratum.
    lengths = np.bincount(codes[order], probabilities[order], len(levels))
    rescaling = remaining / np.where(lengths > 0, lengths, 1)
    ends = np.cumsum(probabilities[order] * rescaling[codes[order]])
    starts = random.random(len(levels))
    points = np.arange(remaining.sum()) + np.repeat(starts, remaining)
    hits = np.minimum(np.searchsorted(ends, points, "right"), len(order) - 1)
    chosen[order[hits]] = True
    return frame[chosen].copy()

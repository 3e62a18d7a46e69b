"""Sampling without replacement, with probabilities proportional to size."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._checks import listing, strict
from .._design.data import columns, ids
from .._design.data.frames import as_frame, side, side_ids
from .._engine.numerics.replicates import generator
from .._typing import Array, Seed


def _strata(frame: pd.DataFrame, strata: Any) -> tuple[Array, pd.Index]:
    if frame.empty:
        raise ValueError("The population has no rows.")
    if strata is None:
        return np.zeros(len(frame), np.intp), pd.Index(["all"])
    codes, levels = ids.codes(side_ids(frame, strata, "strata"), "strata")
    if (codes < 0).any():
        raise ValueError(
            f"strata is missing in rows {listing(frame.index[codes < 0])}."
        )
    codes, levels = columns.used(codes, levels)
    ids.warn_spellings(levels, "strata")
    return codes, levels


def _bounded(frame: pd.DataFrame, given: Any, name: str, most: float) -> Array:
    values = columns.numeric(side(frame, given, name), name)[0]
    bad = ~((values >= 0) & (values <= most))
    if bad.any():
        rule = "must not be negative or missing" if most > 2 else "must lie in [0, 1]"
        hint = " A value above 1 looks like a weight." if (values > most).any() else ""
        raise ValueError(
            f"{name} {rule}; rows {listing(frame.index[bad], 5)} have "
            f"{listing(values[bad], 5)}.{hint}"
        )
    return values


def _sample_sizes(n: Any, levels: pd.Index) -> Array:
    if isinstance(n, Mapping | pd.Series):
        n = pd.Series(n)
        found = columns.positions(columns.labels(n.index), levels)
        if (found < 0).any():
            raise ValueError(
                f"n has no entry for the strata {listing(levels[found < 0])}."
            )
        extra = n.drop(n.index[found])
        if (extra > 0).any():
            raise ValueError(
                f"n names strata with no units: {listing(extra.index[extra > 0])}."
            )
        n = n.iloc[found]
    sizes = columns.numeric(np.full(len(levels), n) if np.ndim(n) == 0 else n, "n")[0]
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
    population: pd.DataFrame, size: Any, n: Any, strata: Any = None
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
    sizes, wanted = _bounded(frame, size, "size", np.inf), _sample_sizes(n, levels)
    available = np.bincount(codes, sizes > 0)
    short = wanted > available
    if short.any():
        raise ValueError(
            f"n = {listing(wanted[short].astype(int), 5)} exceeds the "
            f"{listing(available[short].astype(int), 5)} units of positive size"
            + ("." if strata is None else f" in strata {listing(levels[short], 5)}.")
        )
    certain = np.zeros(len(frame), bool)
    while True:
        left = wanted - np.bincount(codes, certain)
        total = np.bincount(codes, sizes * ~certain)
        shares = sizes * (left / np.where(total > 0, total, 1))[codes]
        pi = np.where(certain, 1.0, shares)
        if (pi[~certain] < 1 - 1e-12).all():
            return pd.Series(pi, frame.index, name="pi")
        certain = pi >= 1 - 1e-12


@strict
def pps_sample(
    population: pd.DataFrame, pi: Any, strata: Any = None, *, rng: Seed = None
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
    frame, random = as_frame(population, "population"), generator(rng)
    codes, levels = _strata(frame, strata)
    chances = _bounded(frame, pi, "pi", 1 + 1e-12)
    totals = np.bincount(codes, chances)
    odd = np.abs(totals - np.round(totals)) > 1e-6 * np.maximum(totals, 1)
    if odd.any():
        where = "" if strata is None else f" in strata {listing(levels[odd], 5)}"
        raise ValueError(
            f"pi sums to {listing(totals[odd].round(6), 5)}{where}, but a sample's "
            "size is a whole number. Compute pi with inclusion_probabilities."
        )
    chosen = chances >= 1
    order = random.permutation(np.flatnonzero(~chosen & (chances > 0)))
    order = order[np.argsort(codes[order], kind="stable")]
    left = np.round(totals).astype(np.intp) - np.bincount(codes, chosen).astype(np.intp)
    have = np.bincount(codes[order], chances[order], len(levels))
    # Rescaling removes the rounding that could push a point into the next stratum.
    stretch = left / np.where(have > 0, have, 1)
    ends = np.cumsum(chances[order] * stretch[codes[order]])
    points = np.arange(left.sum()) + np.repeat(random.random(len(levels)), left)
    chosen[
        order[np.minimum(np.searchsorted(ends, points, "right"), len(order) - 1)]
    ] = True
    return frame[chosen].copy()

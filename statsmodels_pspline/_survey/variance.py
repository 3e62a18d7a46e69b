"""The design's variance of each area's Hajek mean. Areas may cut across everything."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._engine.errors.panel import Panel, panel_order
from .._engine.errors.sampling import Sampling, Stage
from .._typing import Array


@dataclass(frozen=True)
class AreaRows:
    """Each row's ``area``, of which there are ``count``."""

    area: Array
    count: int

    def total(self, values: Array | None = None) -> Array:
        return np.bincount(self.area, values, self.count)


@dataclass(frozen=True)
class Spread:
    """By area: the variance and its degrees of freedom.

    ``single`` flags the areas in one PSU that was no certainty, and ``complete`` those
    whose strata were taken whole.
    """

    variance: Array
    df: Array
    single: Array
    complete: Array


def _cells(area: Array, codes: Array) -> tuple[Array, Array, Array]:
    """Return the pairs of an area and a code that occur, and each row's pair."""
    size = codes.max() + 1
    pair, found = pd.factorize(area * size + codes)
    return *np.divmod(found, size), pair


def _stage(rows: AreaRows, scores: Array, stage: Stage, lonely: str | None) -> Spread:
    area, unit, cell = _cells(rows.area, stage.unit)
    totals, units = np.bincount(cell, scores), np.bincount(area, minlength=rows.count)
    area, stratum, part = _cells(area, stage.stratum[unit])
    drawn, alone = stage.drawn[stratum], stage.lonely[stratum]
    mean = np.bincount(part, totals) * stage.centring(lonely)[stratum]
    # A unit without a row of the area has a total of zero.
    absent = (drawn - np.bincount(part)) * mean**2
    squares = np.bincount(part, (totals - mean[part]) ** 2) + absent
    factor = stage.factor[stratum]
    variance, strata, uncertain, lacking = (
        np.bincount(area, v, rows.count)
        for v in (factor * squares, None, factor, alone)
    )
    if lonely == "average":
        others = np.where(strata > lacking, strata - lacking, np.nan)
        variance = variance * strata / others
    return Spread(
        variance, units - strata, (units == 1) & (uncertain > 0), uncertain == 0
    )


def _linearized(rows: AreaRows, scores: Array, sampling: Sampling) -> Spread:
    """Add up the stages' variances of the totals of ``scores``."""
    first, *later = (_stage(rows, scores, s, sampling.lonely) for s in sampling.stages)
    for more in later:
        # Where the PSUs were all certainties, the next stage's units count.
        first = Spread(
            first.variance + more.variance,
            np.where(first.complete, more.df, first.df),
            np.where(first.complete, more.single, first.single),
            first.complete & more.complete,
        )
    return first


def _replicated(rows: AreaRows, errors: Array, weights: Array, scales: Array) -> Array:
    """Return the variance from a row of ``weights`` for each replicate.

    ``errors`` are the responses less their area's estimate. A replicate that leaves an
    area no weight adds nothing.
    """
    sizes = np.array([rows.total(own) for own in weights])
    moves = np.array([rows.total(own * errors) for own in weights])
    return scales @ (moves / np.where(sizes != 0, sizes, np.inf)) ** 2


def _replicate_patterns(rows: AreaRows, factors: Array) -> tuple[Array, Array]:
    """Return each area's df, and whether the replicates treat all its rows alike.

    ``factors`` are replicate weights over full ones. The df is their rank less one, as
    in R. Rounding and calibration blur them, so small differences do not count.
    """
    order, df = panel_order(rows.area, None), np.zeros(rows.count, np.intp)
    alike = np.zeros(rows.count, bool)
    for batch in Panel(rows.area[order], None).batches(len(factors)):
        at = order[batch.rows]
        part, areas = batch.shaped(factors[:, at].T), rows.area[at[:: batch.size]]
        least = np.abs(part - 1).max(axis=(1, 2)) / 4
        alike[areas] = np.ptp(part, axis=1).max(axis=1) <= least
        part = part.swapaxes(1, 2) if batch.size > len(factors) else part
        values = np.linalg.eigvalsh(part @ part.swapaxes(1, 2))
        df[areas] = (values > least[:, None] ** 2).sum(axis=1) - 1
    return df, alike


def _spread(
    rows: AreaRows, shares: Array, errors: Array, sampling: Sampling | None
) -> Spread:
    if sampling is None:
        n, none = rows.total(), np.zeros(rows.count, bool)
        variance = rows.total(shares * errors**2) / np.maximum(n - 1, 1)
        return Spread(variance, n - 1, n == 1, none)
    found = _linearized(rows, shares * errors, sampling)
    if sampling.replicates is None or sampling.scales is None:
        return found
    weights = sampling.replicates / sampling.weights
    df, alike = _replicate_patterns(rows, weights)
    weights *= shares
    if sampling.labelled:
        df = np.where(found.df > 0, np.minimum(found.df, len(weights) - 1), df)
    variance = _replicated(rows, errors, weights, sampling.scales)
    return Spread(variance, df, alike, found.complete)


@dataclass(frozen=True)
class WeightedMeans:
    """Hajek means, with each row's share of its area and its error about the mean."""

    estimate: Array
    spread: Spread
    shares: Array
    errors: Array


def weighted_means(
    rows: AreaRows, y: Array, weights: Array, sampling: Sampling | None
) -> WeightedMeans:
    """Return the means; a variance that the sample cannot show is NaN."""
    shares = weights / rows.total(weights)[rows.area]
    # Measured from one of its responses, an area of equal ones has errors of exactly 0.
    estimate = np.full(rows.count, np.nan)
    estimate[rows.area] = y
    estimate += rows.total(shares * (y - estimate[rows.area]))
    errors = y - estimate[rows.area]
    spread = _spread(rows, shares, errors, sampling)
    shown = (spread.variance > 1e-20 * rows.total(shares * errors**2)) & ~spread.single
    complete = spread.complete & (rows.total() > 0)
    variance = np.where(complete, 0.0, np.where(shown, spread.variance, np.nan))
    spread = replace(spread, variance=variance, complete=complete)
    return WeightedMeans(estimate, spread, shares, errors)

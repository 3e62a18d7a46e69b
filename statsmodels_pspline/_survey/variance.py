"""The design's variance of each area's Hajek mean. Areas may cut across everything."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._engine.errors.panel import Panel, panel_order
from .._engine.errors.sampling import Sampling, Stage
from .._typing import Array

# Replicate factors count as equal if they differ by less than this share of their
# largest distance from 1, since rounding and calibration blur them.
REPLICATE_FACTOR_TOLERANCE = 0.25


@dataclass(frozen=True)
class AreaRows:
    """Each row's ``area``, of which there are ``count``."""

    area: Array
    count: int

    def total(self, values: Array | None = None) -> Array:
        """Sum the rows' values by area, or without values count the rows."""
        return np.bincount(self.area, values, self.count)


@dataclass(frozen=True)
class DesignVariance:
    """The variance of each area's direct estimate, and its degrees of freedom.

    ``single`` flags the areas in one PSU that was no certainty, and ``complete`` those
    whose strata were taken whole.
    """

    variance: Array
    df: Array
    single: Array
    complete: Array


def _distinct_pairs(area: Array, codes: Array) -> tuple[Array, Array, Array]:
    """Return the area and the code of each pair that occurs, and each row's pair."""
    size = codes.max() + 1
    pair_of_row, keys = pd.factorize(area * size + codes)
    pair_area, pair_code = np.divmod(keys, size)
    return pair_area, pair_code, pair_of_row


def _stage_variance(
    rows: AreaRows, scores: Array, stage: Stage, lonely: str | None
) -> DesignVariance:
    """Return the variance that one stage of sampling gives each area's total score.

    It sums the squared deviations of the units' totals within strata. ``lonely`` is
    the rule for a stratum with one unit.
    """
    # Total the scores by area and unit, and then group those by area and stratum.
    unit_area, unit, cell_of_row = _distinct_pairs(rows.area, stage.unit)
    totals = np.bincount(cell_of_row, scores)
    area, stratum, group = _distinct_pairs(unit_area, stage.stratum[unit])
    mean = np.bincount(group, totals) * stage.centring(lonely)[stratum]

    # A unit without a row of the area has a total of zero.
    absent = (stage.sample_sizes[stratum] - np.bincount(group)) * mean**2
    squares = np.bincount(group, (totals - mean[group]) ** 2) + absent
    factor = stage.factor[stratum]
    variance = np.bincount(area, factor * squares, rows.count)

    strata = np.bincount(area, minlength=rows.count)
    if lonely == "average":
        lonely_strata = np.bincount(area, stage.lonely[stratum], rows.count)
        others = np.where(strata > lonely_strata, strata - lonely_strata, np.nan)
        variance = variance * strata / others

    units = np.bincount(unit_area, minlength=rows.count)
    total_factor = np.bincount(area, factor, rows.count)
    return DesignVariance(
        variance=variance,
        df=units - strata,
        single=(units == 1) & (total_factor > 0),
        complete=total_factor == 0,
    )


def _linearized(rows: AreaRows, scores: Array, sampling: Sampling) -> DesignVariance:
    """Return the variance of each area's total score, added over a survey's stages."""
    total = _stage_variance(rows, scores, sampling.stages[0], sampling.lonely)
    for stage in sampling.stages[1:]:
        added = _stage_variance(rows, scores, stage, sampling.lonely)
        # Where the PSUs were all certainties, the next stage's units count.
        total = DesignVariance(
            variance=total.variance + added.variance,
            df=np.where(total.complete, added.df, total.df),
            single=np.where(total.complete, added.single, total.single),
            complete=total.complete & added.complete,
        )
    return total


def _replicated(rows: AreaRows, errors: Array, weights: Array, scales: Array) -> Array:
    """Return the variance of each area's mean, from rows of replicate ``weights``.

    ``errors`` are the responses less their area's estimate. A replicate that leaves an
    area no weight adds nothing.
    """
    sizes = np.array([rows.total(replicate) for replicate in weights])
    changes = np.array([rows.total(replicate * errors) for replicate in weights])
    return scales @ (changes / np.where(sizes != 0, sizes, np.inf)) ** 2


def _replicate_patterns(rows: AreaRows, factors: Array) -> tuple[Array, Array]:
    """Return each area's df, and whether the replicates treat all its rows alike.

    ``factors`` are replicate weights over full ones. The df is their rank less one, as
    in R. Rounding and calibration blur them, so small differences do not count.
    """
    order = panel_order(rows.area, None)
    df = np.zeros(rows.count, np.intp)
    alike = np.zeros(rows.count, bool)
    for batch in Panel(rows.area[order], None).batches(len(factors)):
        positions = order[batch.rows]
        areas = rows.area[positions[:: batch.size]]
        blocks = batch.shaped(factors[:, positions].T)  # areas by rows by replicates
        tolerance = np.abs(blocks - 1).max(axis=(1, 2)) * REPLICATE_FACTOR_TOLERANCE
        alike[areas] = np.ptp(blocks, axis=1).max(axis=1) <= tolerance

        if batch.size > len(factors):  # the smaller Gram matrix has the same rank
            blocks = blocks.swapaxes(1, 2)
        eigenvalues = np.linalg.eigvalsh(blocks @ blocks.swapaxes(1, 2))
        df[areas] = (eigenvalues > tolerance[:, None] ** 2).sum(axis=1) - 1
    return df, alike


def _mean_variance(
    rows: AreaRows, shares: Array, errors: Array, sampling: Sampling | None
) -> DesignVariance:
    """Return the variance of each area's Hajek mean, by linearization or replicates.

    ``shares`` are the rows' weights, which sum to one in each area, and ``errors`` the
    responses less their area's mean. Without a design, each area has a simple random
    sample with replacement.
    """
    if sampling is None:
        n = rows.total()
        return DesignVariance(
            variance=rows.total(shares * errors**2) / np.maximum(n - 1, 1),
            df=n - 1,
            single=n == 1,
            complete=np.zeros(rows.count, bool),
        )

    linearized = _linearized(rows, shares * errors, sampling)
    if sampling.replicates is None or sampling.scales is None:
        return linearized

    weights = sampling.replicates / sampling.weights
    df, alike = _replicate_patterns(rows, weights)
    weights *= shares
    if sampling.labelled:
        design_df = np.minimum(linearized.df, len(weights) - 1)
        df = np.where(linearized.df > 0, design_df, df)
    return DesignVariance(
        variance=_replicated(rows, errors, weights, sampling.scales),
        df=df,
        single=alike,
        complete=linearized.complete,
    )


@dataclass(frozen=True)
class WeightedMeans:
    """Hajek means, with each row's share of its area and its error about the mean."""

    estimate: Array
    sampling_error: DesignVariance
    shares: Array
    errors: Array


def weighted_means(
    rows: AreaRows, y: Array, weights: Array, sampling: Sampling | None
) -> WeightedMeans:
    """Return each area's Hajek mean; a variance that the sample cannot show is NaN."""
    shares = weights / rows.total(weights)[rows.area]
    # Measured from one of its responses, an area of equal ones has errors of exactly 0.
    estimate = np.full(rows.count, np.nan)
    estimate[rows.area] = y
    estimate += rows.total(shares * (y - estimate[rows.area]))
    errors = y - estimate[rows.area]

    raw = _mean_variance(rows, shares, errors, sampling)
    estimable = (raw.variance > 1e-20 * rows.total(shares * errors**2)) & ~raw.single
    complete = raw.complete & (rows.total() > 0)
    variance = np.where(estimable, raw.variance, np.nan)
    variance[complete] = 0.0
    return WeightedMeans(
        estimate=estimate,
        sampling_error=replace(raw, variance=variance, complete=complete),
        shares=shares,
        errors=errors,
    )

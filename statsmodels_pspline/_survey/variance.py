"""The design's variance of each area's Hajek mean. Areas may cut across everything."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._engine.panel import Panel, panel_order
from .._typing import Array
from .design import Stage


@dataclass(frozen=True)
class AreaRows:
    """The rows that count: their ``positions`` in the data, and their ``area``."""

    positions: Array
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
    area, unit, cell = _cells(rows.area, stage.unit[rows.positions])
    totals, units = np.bincount(cell, scores), np.bincount(area, minlength=rows.count)
    area, stratum, part = _cells(area, stage.stratum[unit])
    drawn, alone = stage.drawn[stratum], stage.lonely[stratum]
    mean = np.bincount(part, totals) / drawn * ~(alone & (lonely == "adjust"))
    # A unit without a row of the area has a total of zero.
    absent = (drawn - np.bincount(part)) * mean**2
    squares = np.bincount(part, (totals - mean[part]) ** 2) + absent
    factor = (
        (stage.chance * stage.unsampled)[stratum] * drawn / np.maximum(drawn - 1, 1)
    )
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


def linearized(
    rows: AreaRows, scores: Array, stages: list[Stage], lonely: str | None
) -> Spread:
    """Add up the stages' variances of the totals of ``scores``."""
    first, *later = (_stage(rows, scores, stage, lonely) for stage in stages)
    for more in later:
        # Where the PSUs were all certainties, the next stage's units count.
        first = Spread(
            first.variance + more.variance,
            np.where(first.complete, more.df, first.df),
            np.where(first.complete, more.single, first.single),
            first.complete & more.complete,
        )
    return first


def replicated(rows: AreaRows, errors: Array, weights: Array, scales: Array) -> Array:
    """Return the variance from a row of ``weights`` for each replicate.

    ``errors`` are the responses less their area's estimate. A replicate that leaves an
    area no weight adds nothing.
    """
    sizes = np.array([rows.total(own) for own in weights])
    moves = np.array([rows.total(own * errors) for own in weights])
    return scales @ (moves / np.where(sizes != 0, sizes, np.inf)) ** 2


def replicate_patterns(rows: AreaRows, factors: Array) -> tuple[Array, Array]:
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

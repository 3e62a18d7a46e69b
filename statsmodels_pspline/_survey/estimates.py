"""The table of direct estimates for a survey's areas."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._checks import level, listing, strict, warn
from .._design import columns, ids
from .._design.frames import as_frame, side, side_ids
from .._inference.bands import critical
from .._inference.efficiency import ratio
from .._typing import Array
from ..exceptions import DataWarning
from .design import SurveyDesign, read_stages, read_weights
from .variance import AreaRows, Spread, linearized, replicate_patterns, replicated


def _areas(frame: pd.DataFrame, areas: Any) -> tuple[Array, pd.Index]:
    """Return each row's area, with -1 where it is missing, and the table's index."""
    if areas is None:
        return np.zeros(len(frame), np.intp), pd.Index(["all"])
    given = side_ids(frame, areas, "areas")
    codes, levels = ids.codes(given, "areas")
    known = codes >= 0
    if not known.all():
        warn(
            f"areas is missing in rows {listing(frame.index[~known], 5)}, which count "
            "in the design but in no area.",
            DataWarning,
        )
    codes = codes.copy()
    codes[known], levels = columns.used(codes[known], levels)
    ids.warn_spellings(levels, "areas")
    return codes, ids.labelled(levels, given.name)


def _replicate_weights(
    frame: pd.DataFrame, design: SurveyDesign, at: Array, full: Array
) -> Array:
    """Return those rows' replicate weights, on the scale of the ``full`` ones."""
    weights, mean = np.empty((len(design.replicates), len(at))), np.zeros(len(frame))
    for out, column in zip(weights, design.replicates, strict=True):
        values = read_weights(frame, column, "replicates", signed=True)
        out[:], mean = values[at], mean + values
    if not mean.sum() > 0:
        raise ValueError(f"replicates {listing(design.replicates, 3)} have no weight.")
    stretch = full.sum() / mean.sum()
    if (
        4 * np.var(stretch * mean)
        < np.var(stretch * mean - full)
        > 1e-4 * full.mean() ** 2
    ):
        warn(
            f"replicates {listing(design.replicates, 3)} do not follow the weights "
            f"({design.weights!r}). If they are factors, multiply them by those.",
            DataWarning,
        )
    weights *= stretch * len(weights)
    return weights


def _spread(
    frame: pd.DataFrame,
    design: SurveyDesign | None,
    rows: AreaRows,
    full: Array,
    errors: Array,
) -> Spread:
    own = full[rows.positions]
    scores = own * errors / rows.total(own)[rows.area]
    if design is None:
        n, none = rows.total(), np.zeros(rows.count, bool)
        return Spread(
            rows.total(scores * errors) / np.maximum(n - 1, 1), n - 1, n == 1, none
        )
    found = linearized(rows, scores, read_stages(design, frame), design.lonely_psu)
    if not design.replicates:
        return found
    weights = _replicate_weights(frame, design, rows.positions, full)
    variance = replicated(rows, errors, weights, np.array(design.replicate_scale))
    df, alike = replicate_patterns(rows, np.divide(weights, own, out=weights))
    if design.psu or design.strata:
        df = np.where(found.df > 0, np.minimum(found.df, len(weights) - 1), df)
    return Spread(variance, df, alike, found.complete)


def _effective_sizes(
    rows: AreaRows, shares: Array, errors: Array, spread: Spread
) -> Array:
    """Return the sizes of simple random samples that would be as precise."""
    n, kish = rows.total(), ratio(1.0, rows.total(shares**2))
    units = rows.total(shares * errors**2) * n / np.maximum(n - 1, 1)
    own = ratio(units, spread.variance)
    known = np.isfinite(own)
    weights = np.maximum(spread.df[known], 1)
    effect = np.average((kish / own)[known], weights=weights) if known.any() else 1.0
    return np.where(spread.variance == 0, np.inf, np.where(known, own, kish / effect))


def _rate_limits(rate: Array, half: Array, n_eff: Array, alpha: float) -> Array:
    """Return logit limits, and those of Clopper and Pearson for a rate of 0 or 1."""
    with np.errstate(all="ignore"):
        logits = special.logit(rate) + np.outer([-1, 1], half / (rate * (1 - rate)))
    edge = (alpha / 2) ** (1 / n_eff)
    exact = np.where(rate == 0, [rate, 1 - edge], [edge, rate])
    return np.where((rate == 0) | (rate == 1), exact, special.expit(logits))


@strict
def direct_estimates(
    data: Any,
    response: Any,
    areas: Any,
    design: SurveyDesign | None = None,
    alpha: float = 0.05,
) -> pd.DataFrame:
    """Estimate each area's mean from its own sample, with the design's variance.

    Areas are domains: they may cut across strata and PSUs. A row with a missing
    response or a weight of zero stays in the design, and out of the estimates.

    Parameters
    ----------
    data : DataFrame
        The whole sample.
    response : str or array_like
        Numbers; 0 and 1, or booleans, give a proportion.
    areas : str, list of str, array_like or None
        Each row's area, or the columns that identify it. None gives the overall mean.
    design : SurveyDesign, optional
        The default is a simple random sample, with replacement, in each area.
    alpha : float
        The level of the intervals.

    Returns
    -------
    DataFrame
        By area: ``n``, ``estimate``, ``variance``, ``cv``, ``lower``, ``upper`` and the
        effective size ``n_eff``. The variance is NaN where the sample cannot show it:
        in one PSU, or with equal responses. It is 0 for an area that was taken whole.

    Examples
    --------
    >>> import statsmodels_pspline as sp
    >>> data = {"y": [1, 3, 2, 6], "w": [1, 3, 2, 2], "area": ["a", "a", "b", "b"]}
    >>> table = sp.direct_estimates(data, "y", "area", sp.SurveyDesign("w"))
    >>> table["estimate"].tolist()
    [2.5, 4.0]
    """
    frame, alpha = as_frame(data, "data"), level(alpha)
    if not isinstance(design, SurveyDesign | None):
        raise TypeError(f"design must be a SurveyDesign; got {type(design).__name__}.")
    given = side(frame, response, "response")
    name = "response" if given.name is None else f"response ({given.name!r})"
    y, (area, index) = columns.numeric(given, name)[0], _areas(frame, areas)
    seen = ~np.isnan(y) & (area >= 0)
    if not seen.any():
        raise ValueError(f"No row has both a {name} and an area.")
    weights = np.ones(len(y))
    if design is not None:
        weights = read_weights(frame, design.weights, "weights")
        empty = np.bincount(area + 1, weights)[1:] == 0
        if empty.any():
            raise ValueError(
                f"weights ({design.weights!r}) is zero in all the rows of areas "
                f"{listing(index[empty], 5)}, which then have no mean."
            )
    at = np.flatnonzero(seen & (weights > 0))
    if not len(at):
        raise ValueError(f"No row has both a {name} and a positive weight.")
    rows, y = AreaRows(at, area[at], len(index)), y[at]
    n, shares = rows.total(), weights[at] / rows.total(weights[at])[rows.area]
    # Measured from one of its responses, an area of equal ones has errors of exactly 0.
    estimate = np.full(len(index), np.nan)
    estimate[rows.area] = y
    estimate += rows.total(shares * (y - estimate[rows.area]))
    errors = y - estimate[rows.area]
    spread = _spread(frame, design, rows, weights, errors)
    shown = spread.variance > 1e-20 * rows.total(shares * errors**2)
    complete = spread.complete & (n > 0)
    variance = np.where(
        complete, 0.0, np.where(shown & ~spread.single, spread.variance, np.nan)
    )
    n_eff = _effective_sizes(rows, shares, errors, replace(spread, variance=variance))
    half = critical(alpha, np.maximum(spread.df, 1)) * np.sqrt(variance)
    limits = np.array([estimate - half, estimate + half])
    if ((y == 0) | (y == 1)).all():
        rates = _rate_limits(estimate, half, n_eff, alpha)
        limits = np.where(complete | spread.single, limits, rates)
    table = {"n": n, "estimate": estimate, "variance": variance}
    table["cv"] = ratio(np.sqrt(variance), np.abs(estimate))
    table |= {"lower": limits[0], "upper": limits[1], "n_eff": n_eff}
    return pd.DataFrame(table, index)

"""The table of direct estimates for a survey's areas."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._checks import level, listing, strict, warn
from .._design.data import columns, ids
from .._design.data.frames import as_frame, side, side_ids
from .._engine.errors.sampling import Sampling
from .._inference.bands.critical_values import critical
from .._inference.efficiency import ratio
from .._typing import Array
from ..exceptions import DataWarning
from .design import SurveyDesign, check_design
from .reading import read_sampling, read_weights, refuse_weightless
from .variance import AreaRows, WeightedMeans, weighted_means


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


def _effective_sizes(
    rows: AreaRows, found: WeightedMeans, sampling: Sampling | None
) -> Array:
    """Return the sizes of simple random samples that would be as precise."""
    shares, errors, spread = found.shares, found.errors, found.spread
    # An area borrows the others' design effect, but has its own sampling fraction.
    unsure: Array | float = 1.0
    if sampling is not None:
        unsure = sum(
            (s.chance * s.unsampled)[s.stratum[s.unit]] for s in sampling.stages
        )
    n, kish = rows.total(), ratio(1.0, rows.total(shares**2 * unsure))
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
    check_design(design)
    given = side(frame, response, "response")
    name = "response" if given.name is None else f"response ({given.name!r})"
    y, (area, index) = columns.numeric(given, name)[0], _areas(frame, areas)
    seen = ~np.isnan(y) & (area >= 0)
    if not seen.any():
        raise ValueError(f"No row has both a {name} and an area.")
    weights = np.ones(len(y))
    if design is not None:
        weights = read_weights(frame, design.weights, "weights")
        refuse_weightless(design, weights, area, index)
    at = np.flatnonzero(seen & (weights > 0))
    if not len(at):
        raise ValueError(f"No row has both a {name} and a positive weight.")
    rows, y = AreaRows(area[at], len(index)), y[at]
    sampling = None if design is None else read_sampling(design, frame, weights, at)
    found = weighted_means(rows, y, weights[at], sampling)
    n, estimate, spread = rows.total(), found.estimate, found.spread
    variance, complete = spread.variance, spread.complete
    n_eff = _effective_sizes(rows, found, sampling)
    half = critical(alpha, np.maximum(spread.df, 1)) * np.sqrt(variance)
    limits = np.array([estimate - half, estimate + half])
    if ((y == 0) | (y == 1)).all():
        rates = _rate_limits(estimate, half, n_eff, alpha)
        limits = np.where(complete | spread.single, limits, rates)
    table = {"n": n, "estimate": estimate, "variance": variance}
    table["cv"] = ratio(np.sqrt(variance), np.abs(estimate))
    table |= {"lower": limits[0], "upper": limits[1], "n_eff": n_eff}
    return pd.DataFrame(table, index)

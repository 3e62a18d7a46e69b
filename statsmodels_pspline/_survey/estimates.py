"""The table of direct estimates for a survey's areas."""

import numpy as np
import pandas as pd
from scipy import special

from .._checks import listing, significance_level, strict, warn
from .._design.data import columns, ids
from .._design.data.codes import drop_unused_levels
from .._design.data.frames import argument_column, as_frame, id_column
from .._engine.errors.sampling import Sampling
from .._inference.bands.critical_values import critical_value
from .._inference.efficiency import ratio_or_nan
from .._typing import Array, Data, RowValues
from ..exceptions import DataWarning
from .design import SurveyDesign, check_design
from .reading import read_sampling, read_weights, refuse_weightless
from .variance import AreaRows, WeightedMeans, weighted_means


def _areas(frame: pd.DataFrame, areas: RowValues | None) -> tuple[Array, pd.Index]:
    """Return each row's area, with -1 where it is missing, and the table's index."""
    if areas is None:
        return np.zeros(len(frame), np.intp), pd.Index(["all"])
    column = id_column(frame, areas, "areas")
    codes, levels = ids.codes(column, "areas")
    known = codes >= 0
    if not known.all():
        warn(
            f"areas is missing in rows {listing(frame.index[~known], 5)}, which count "
            "in the design but in no area.",
            DataWarning,
        )
    codes = codes.copy()
    codes[known], levels = drop_unused_levels(codes[known], levels)
    ids.warn_spellings(levels, "areas")
    return codes, ids.labelled(levels, column.name)


def _effective_sizes(
    rows: AreaRows, means: WeightedMeans, sampling: Sampling | None
) -> Array:
    """Return the sizes of simple random samples as precise as the direct estimates.

    An area whose variance is unknown gets Kish's size, with its own sampling fraction,
    over the other areas' mean design effect.
    """
    variance = means.sampling_error.variance
    n = rows.total()
    unit_variance = (
        rows.total(means.shares * means.errors**2) * n / np.maximum(n - 1, 1)
    )
    n_eff = ratio_or_nan(unit_variance, variance)
    known = np.isfinite(n_eff)

    fpc: Array | float = 1.0
    if sampling is not None:
        fpc = sum(
            (stage.earlier_fraction * stage.fpc)[stage.stratum[stage.unit]]
            for stage in sampling.stages
        )
    kish = ratio_or_nan(1.0, rows.total(means.shares**2 * fpc))
    design_effect = 1.0
    if known.any():
        df = np.maximum(means.sampling_error.df[known], 1)
        design_effect = np.average((kish / n_eff)[known], weights=df)

    n_eff = np.where(known, n_eff, kish / design_effect)
    return np.where(variance == 0, np.inf, n_eff)


def _rate_limits(rate: Array, margin: Array, n_eff: Array, alpha: float) -> Array:
    """Return the confidence limits of proportions, the lower ones in the first row.

    The normal ``margin`` is carried to the logit scale. A rate of 0 or 1 gets the
    limits of Clopper and Pearson, at the effective sample size.
    """
    with np.errstate(all="ignore"):
        logits = special.logit(rate) + np.outer([-1, 1], margin / (rate * (1 - rate)))
    edge = (alpha / 2) ** (1 / n_eff)
    exact = np.where(rate == 0, [rate, 1 - edge], [edge, rate])
    return np.where((rate == 0) | (rate == 1), exact, special.expit(logits))


@strict
def direct_estimates(
    data: Data,
    response: RowValues,
    areas: RowValues | None,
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
    frame = as_frame(data, "data")
    alpha = significance_level(alpha)
    check_design(design)
    column = argument_column(frame, response, "response")
    name = "response" if column.name is None else f"response ({column.name!r})"
    y = columns.numeric(column, name)[0]
    area, index = _areas(frame, areas)
    seen = ~np.isnan(y) & (area >= 0)
    if not seen.any():
        raise ValueError(f"No row has both a {name} and an area.")

    weights = np.ones(len(y))
    if design is not None:
        weights = read_weights(frame, design.weights, "weights")
        refuse_weightless(design, weights, area, index)
    used = np.flatnonzero(seen & (weights > 0))
    if not len(used):
        raise ValueError(f"No row has both a {name} and a positive weight.")

    y = y[used]
    rows = AreaRows(area=area[used], count=len(index))
    sampling = None if design is None else read_sampling(design, frame, weights, used)
    means = weighted_means(rows, y, weights[used], sampling)
    estimate = means.estimate
    error = means.sampling_error
    n_eff = _effective_sizes(rows, means, sampling)

    margin = critical_value(alpha, np.maximum(error.df, 1)) * np.sqrt(error.variance)
    limits = np.array([estimate - margin, estimate + margin])
    if ((y == 0) | (y == 1)).all():
        rate_limits = _rate_limits(estimate, margin, n_eff, alpha)
        limits = np.where(error.complete | error.single, limits, rate_limits)

    return pd.DataFrame(
        {
            "n": rows.total(),
            "estimate": estimate,
            "variance": error.variance,
            "cv": ratio_or_nan(np.sqrt(error.variance), np.abs(estimate)),
            "lower": limits[0],
            "upper": limits[1],
            "n_eff": n_eff,
        },
        index=index,
    )

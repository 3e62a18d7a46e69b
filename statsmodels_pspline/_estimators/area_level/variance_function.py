"""A generalized variance function, for direct estimates from a few units each."""

import numpy as np
import pandas as pd
from statsmodels.genmod.families import Poisson

from ..._checks import require_table, strict
from ..._design.data import columns
from ..._design.formula.parsing import parse
from ..._typing import Array
from ..glm.fitting import fit
from ..glm.setup import prepare
from ..parts.response_scale import MODEL_OFFSETS

# An area that was taken whole gets this share of the median variance.
_NEGLIGIBLE_SHARE = 1e-7


def _at_end_of_range(estimate: Array) -> Array:
    """Flag the estimates that are a rate of 0 or 1, as fractions or as percentages."""
    if (estimate < 0).any():
        return np.zeros(len(estimate), bool)
    for whole in (1, 100):
        if not (estimate > whole).any():
            return np.isin(estimate, (0, whole))
    return estimate == 0


def _size_term(sizes: Array) -> str:
    """Return the term in x = log n that areas of these sample sizes can support.

    It is a constant, a line or a spline, as the areas and their distinct sizes grow.
    """
    distinct = len(np.unique(sizes))
    if distinct >= 8 and len(sizes) >= 20:
        return f"ps(x, knots={min(distinct // 4, 8)})"
    if distinct >= 3 and len(sizes) >= 8:
        return "x"
    return "1"


def _smoothed_variances(sizes: Array, unit_variances: Array, n: Array) -> Array:
    """Fit n times the variance to log n by quasi-likelihood, and predict the variances.

    The fit is to the areas of those ``sizes``, and is held constant beyond their range.
    """
    log_sizes = np.log(sizes)
    typical = unit_variances.mean()
    formula = f"y ~ {_size_term(sizes[unit_variances > 0])}"
    spec = parse(formula, {"y": unit_variances / typical, "x": log_sizes}, None, -1)
    setup = prepare(
        spec, "raise", Poisson(), offsets=MODEL_OFFSETS, var_weights=sizes - 1
    )
    record = fit(setup, "reml", lam=None, dispersion=None)

    n = np.where(n > 0, n, np.nan)
    new = {"x": np.clip(np.log(n), log_sizes.min(), log_sizes.max())}
    return np.exp(record.linear_predictor.at(new).eta) * typical / n


@strict
def smooth_variances(direct: pd.DataFrame) -> pd.Series:
    """Smooth the variances of direct estimates, as a function of the sample's size.

    A quasi-likelihood spline fits n times the variance to log n. A rate of 0 or 1
    counts with a variance of zero, as leaving it out would bias the rest upward. The
    area's own estimate is no covariate: weights that follow it would bias a model's
    fit.

    Parameters
    ----------
    direct : DataFrame
        From `direct_estimates`, or any with ``n``, ``estimate`` and ``variance``.

    Returns
    -------
    Series
        A positive variance for every area that has a sample, also where its own is
        NaN or zero. That of an area taken whole, with an infinite
        ``n_eff``, is negligible.

    Examples
    --------
    >>> import statsmodels_pspline as sp
    >>> sample = sp.datasets.load_schools().sample(300, random_state=0)
    >>> direct = sp.direct_estimates(sample, "score", "county")
    >>> bool(direct["variance"].isna().any())
    True
    >>> bool(sp.smooth_variances(direct).min() > 0)
    True
    """
    names = ["n", "estimate", "variance"]
    require_table(direct, names, "direct_estimates")
    n, estimate, variance = (columns.numeric(direct[name], name)[0] for name in names)
    if (variance < 0).any() or (n < 0).any():
        raise ValueError("direct must have no negative n or variance.")

    taken_whole = np.zeros(len(n), bool)
    if "n_eff" in direct:
        taken_whole = np.isinf(direct["n_eff"].to_numpy(float))
    counts_as_zero = _at_end_of_range(estimate) & ~taken_whole
    used = (n > 1) & ((variance > 0) | counts_as_zero)
    unit_variances = np.nan_to_num(variance[used]) * n[used]
    if np.count_nonzero(unit_variances) < 2:
        raise ValueError(
            "smooth_variances needs two areas with a positive variance; there are "
            f"{np.count_nonzero(unit_variances)}."
        )

    smoothed = _smoothed_variances(n[used], unit_variances, n)
    smoothed[taken_whole] = _NEGLIGIBLE_SHARE * np.nanmedian(smoothed)
    return pd.Series(smoothed, direct.index, name="variance")

"""A generalized variance function, for direct estimates from a few units each."""

import numpy as np
import pandas as pd
from statsmodels.genmod.families import Poisson

from .._checks import strict, table_with
from .._design.data import columns
from .._design.formula.parsing import parse
from . import glm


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
    table_with(direct, names, "direct_estimates")
    n, estimate, variance = (columns.numeric(direct[name], name)[0] for name in names)
    if (variance < 0).any() or (n < 0).any():
        raise ValueError("direct must have no negative n or variance.")
    # Rates come as fractions or as percentages.
    top = next((k for k in (1, 100) if not (estimate > k).any()), 0)
    edge = np.isin(estimate, (0, top)) & ~(estimate < 0).any()
    whole = np.zeros(len(n), bool)
    if "n_eff" in direct:
        whole = np.isinf(direct["n_eff"].to_numpy(float))
    used = (n > 1) & ((variance > 0) | (edge & ~whole))
    unit = np.nan_to_num(variance[used]) * n[used]
    if np.count_nonzero(unit) < 2:
        raise ValueError(
            "smooth_variances needs two areas with a positive variance; there are "
            f"{np.count_nonzero(unit)}."
        )
    x, distinct = np.log(n[used]), len(np.unique(n[used][unit > 0]))
    term = "1" if distinct < 3 or np.count_nonzero(unit) < 8 else "x"
    if distinct >= 8 and np.count_nonzero(unit) >= 20:
        term = f"ps(x, knots={min(distinct // 4, 8)})"
    spec = parse(f"y ~ {term}", {"y": unit / unit.mean(), "x": x}, None, -1)
    weights = {"var_weights": n[used] - 1, "freq_weights": None}
    record = glm.fit(
        glm.prepare(spec, "raise", Poisson(), weights, None), "reml", None, None
    )
    n = np.where(n > 0, n, np.nan)
    new = record.setup.locate({"x": np.clip(np.log(n), x.min(), x.max())})
    smoothed = np.exp(new.spread(record.linear(new.rows))) * unit.mean() / n
    smoothed[whole] = 1e-7 * np.nanmedian(smoothed)
    return pd.Series(smoothed, direct.index, name="variance")

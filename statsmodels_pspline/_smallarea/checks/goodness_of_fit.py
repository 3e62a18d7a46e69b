"""Whether model estimates agree with the direct ones."""

import numpy as np
import pandas as pd
from scipy import special

from ..._checks import require_table, strict


@strict
def direct_test(table: pd.DataFrame) -> pd.Series:
    """Test that the model and direct estimates differ by their errors only.

    The goodness-of-fit statistic of Brown, Chambers, Heady and Heasman (2001) sums
    ``(direct - estimate) ** 2 / (direct_var + mse)`` over the areas. It ignores
    that both estimates use the same sample, so the test is conservative.

    Parameters
    ----------
    table : DataFrame
        From ``area_means``, with an MSE. Areas without a direct variance, and
        those observed in full, are not counted.

    Returns
    -------
    Series
        ``statistic``, ``df`` (the areas counted), ``pvalue``, and the
        ``correlation`` of the two estimates.

    Examples
    --------
    >>> import statsmodels.formula.api as smf, statsmodels_pspline as sp
    >>> data = sp.datasets.load_hospitals()
    >>> res = smf.pspline_fh("failure_rate ~ ps(severity)", data, "variance").fit()
    >>> float(sp.direct_test(res.area_means())["df"])
    23.0
    """
    require_table(table, ["estimate", "mse", "direct", "direct_var"], "area_means")
    areas = table[table["direct_var"] + table["mse"] > 0]
    df = len(areas)
    if df < 2:
        raise ValueError(
            f"The test needs two areas with mse and direct_var; there are {df}."
        )

    squares = (areas["direct"] - areas["estimate"]) ** 2
    statistic = (squares / (areas["direct_var"] + areas["mse"])).sum()
    with np.errstate(invalid="ignore"):
        correlation = np.corrcoef(areas["direct"], areas["estimate"])[0, 1]
    return pd.Series(
        {
            "statistic": statistic,
            "df": df,
            "pvalue": special.chdtrc(df, statistic),
            "correlation": correlation,
        }
    )

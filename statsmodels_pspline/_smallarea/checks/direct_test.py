"""Whether model estimates agree with the direct ones."""

import numpy as np
import pandas as pd
from scipy import special

from ..._checks import strict, table_with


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
    table_with(table, ["estimate", "mse", "direct", "direct_var"], "area_means")
    used = table[table["direct_var"] + table["mse"] > 0]
    if len(used) < 2:
        raise ValueError(
            f"The test needs two areas with mse and direct_var; there are {len(used)}."
        )
    squares = (used["direct"] - used["estimate"]) ** 2
    statistic = (squares / (used["direct_var"] + used["mse"])).sum()
    with np.errstate(invalid="ignore"):
        correlation = np.corrcoef(used["direct"], used["estimate"])[0, 1]
    values = [statistic, len(used), special.chdtrc(len(used), statistic), correlation]
    return pd.Series(values, ["statistic", "df", "pvalue", "correlation"])

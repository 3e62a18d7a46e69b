"""A partition or new data without rows."""

import dask.dataframe as dd
import statsmodels.formula.api as smf

from ..support.compare import close
from ..support.simulated import survey


def test_no_rows_are_no_fault():
    """An empty partition changes no table, and empty new data give an empty one."""
    pop, sample = survey()
    formula = "y ~ cr(x, df=3, constraints='center') + C(z > 0)"
    res = smf.pspline_mixed(formula, sample, "area", re_formula="~ z").fit()
    lazy = dd.concat([dd.from_pandas(part, npartitions=1) for part in (pop[:0], pop)])
    options = {"indicators": "head_count", "threshold": 5, "reps": 2, "rng": 0}

    close(res.area_means(lazy), res.area_means(pop))
    close(res.area_indicators(lazy, **options), res.area_indicators(pop, **options))
    assert res.get_prediction(pop[:0]).summary_frame().empty

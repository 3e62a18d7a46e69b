"""Covariances clustered in one way or two, against statsmodels."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from ...support.compare import close
from ...support.simulated import firms


@pytest.mark.parametrize("ways", [["firm", "year"], ["sector", "shift"]])
def test_two_way_clusters_agree_with_statsmodels(ways):
    """They agree once statsmodels' negative eigenvalues are set to zero."""
    data = firms()
    formula = "y ~ z + x + w + I(x**2)"
    ols = smf.ols(formula, data).fit(
        cov_type="cluster", cov_kwds={"groups": data[ways].to_numpy()}
    )
    eigenvalues, vectors = np.linalg.eigh(ols.cov_params())
    expected = vectors * eigenvalues.clip(0) @ vectors.T
    if ways[0] != "firm":
        assert eigenvalues[0] < 0
    model = smf.pspline_gls(formula, data)

    for groups in (ways, data[ways], data[ways].to_numpy()):
        res = model.fit(cov_type="cluster", cov_kwds={"groups": groups})
        close(res.cov_params(), expected)

    assert res.df_resid_inference == data[ways].nunique().min() - 1
    assert res.cov_type == "cluster"


def test_a_curve_in_one_way_is_smoothed_as_under_that_way_alone():
    data = firms(years=25)
    data["macro"] = np.sin(data["year"])
    model = smf.pspline_gls("y ~ ps(x) + ps(macro)", data)

    two_way = model.fit(cov_type="cluster", cov_kwds={"groups": ["firm", "year"]})
    by_year = model.fit(cov_type="cluster", cov_kwds={"groups": "year"})

    close(two_way.edf["ps(macro)"], by_year.edf["ps(macro)"], 0.05)
    close(two_way.smooth(1)["se"], by_year.smooth(1)["se"], 0.1)
    assert two_way.smooth_table()["pvalue"].iloc[0] < 0.01
    close(pickle.loads(pickle.dumps(two_way)).smooth_table(), two_way.smooth_table())


def test_a_smoother_without_the_correction():
    """With next to no penalty, the uncorrected error is that of statsmodels."""
    data = firms()
    model = smf.pspline_gls("y ~ z + ps(x, knots=5)", data)
    firm_codes, _ = pd.factorize(data["firm"])

    res = model.fit(
        lam=1e-5,
        cov_type="cluster",
        cov_kwds={"groups": "firm", "use_correction": False},
    )
    expected = sm.OLS(data["y"], model.exog).fit(
        cov_type="cluster", cov_kwds={"groups": firm_codes, "use_correction": False}
    )

    close(res.bse["z"], expected.bse.iloc[1], 1e-3)

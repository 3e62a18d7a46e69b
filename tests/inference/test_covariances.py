"""Each covariance, its degrees of freedom and the bias, against dense twins."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import statsmodels_pspline as sp

from ..support.cases import clean
from ..support.compare import close, close_covariance

FORMULA = "y ~ z + ps(x, knots=5)"
# The penalty matrix: three free coefficients, and then those of the five knots.
D = np.diag([0, 0, 0, 1, 1, 1, 1, 1.0])


def smoother(res):
    """Return the design X, the bread A, and the smoothing bias per unit of noise."""
    X = res.model.exog
    lam = res.lam.iloc[0]
    A = np.linalg.inv(X.T @ X + lam * D)
    return X, A, lam * A @ D @ A


def variance_inflation(X, A):
    """Return the root mean square of the knots' estimated variance over its value."""
    F = (A @ X.T @ X)[3:, 3:]
    return np.sqrt(1 + 2 / np.trace(F @ F))


def assert_df(res, df):
    """Assert that the confidence limits are those of t with this df."""
    close(res.conf_int()[1], res.params + stats.t.ppf(0.975, df) * res.bse, 1e-9)


@pytest.mark.parametrize("n", [60, 600])
@pytest.mark.parametrize("cov_type", ["HC0", "HC1", "HC3"])
def test_a_parametric_fit_has_statsmodels_errors(cov_type, n):
    data = clean(n=n)

    res = smf.pspline_gls("y ~ g + z + x", data, weights="w").fit(cov_type=cov_type)

    wls = smf.wls("y ~ g + z + x", data, weights=data["w"])
    expected = wls.fit(cov_type=cov_type, use_t=True)
    close(res.cov_params(), expected.cov_params(), 1e-9)
    close(res.conf_int(), expected.conf_int(), 1e-9)


@pytest.mark.parametrize("cov_type", ["HC0", "HC1", "HC3"])
def test_a_smoother_has_the_sandwich_and_the_bias(cov_type):
    res = smf.pspline_gls(FORMULA, clean()).fit(cov_type=cov_type)

    X, A, bias = smoother(res)
    leverage = np.diag(X @ A @ X.T)
    df_resid = (1 - leverage).sum()
    factors = {"HC0": 1, "HC1": 120 / df_resid, "HC3": (1 - leverage) ** -2}
    meat = X.T * (factors[cov_type] * res.resid.to_numpy() ** 2) @ X

    close(res.cov_params(), A @ meat @ A + res.scale * bias)
    assert_df(res, df_resid)
    assert cov_type in str(res.summary())
    assert res.smooth_table()["pvalue"].max() < 0.01


def test_a_ranked_set_smoother():
    """Its covariance is the sandwich stratified by rank, plus the smoothing bias."""
    data = sp.ranked_set_sample(clean(n=128 * 4), 4, 20, "y", rng=0)
    data["y"] += np.sin(data["x"] / 2)

    res = smf.pspline_gls(FORMULA, data, ranks="rank").fit()

    X, A, bias = smoother(res)
    leverage = np.diag(X @ A @ X.T)
    scores = X * (res.resid.to_numpy() / np.sqrt(1 - leverage))[:, None]
    meat = sum(20 * np.cov(scores[data["rank"] == k].T) for k in range(1, 5))
    expected = A @ meat @ A + res.scale * bias * variance_inflation(X, A)

    assert res.lam.iloc[0] < np.inf
    close(res.cov_params(), expected)
    assert_df(res, (1 - leverage).sum() - 3)


def test_bias_reduced_allows_for_the_error_in_lam():
    data = clean()
    model = smf.pspline_gee(FORMULA, "area", data)

    robust = model.fit(cov_type="robust")
    reduced = model.fit(cov_type="bias_reduced")

    X, A, bias = smoother(robust)
    knot_variance = smf.pspline_mixed(FORMULA, data, "area").fit().vcomp.iloc[0]
    noise = knot_variance * robust.lam.iloc[0]
    expected = noise * bias * (variance_inflation(X, A) - 1)
    close(reduced.cov_params() - robust.cov_params(), expected, 1e-4)


@pytest.mark.parametrize("cov_type", ["robust", "bias_reduced", "cluster", "naive"])
def test_t_has_one_degree_of_freedom_less_than_the_units(cov_type):
    if cov_type == "cluster":
        by_area = {"cov_type": cov_type, "cov_kwds": {"groups": "area"}}
        res = smf.pspline_gls(FORMULA, clean()).fit(**by_area)
    else:
        res = smf.pspline_gee(FORMULA, "area", clean()).fit(cov_type=cov_type)

    assert_df(res, 1e15 if cov_type == "naive" else 14)


def test_a_simultaneous_band_is_stretched_against_the_bias():
    data = clean()
    res = smf.pspline_gls("y ~ ps(x, knots=5, degree=2)", data).fit()

    band = res.smooth(0, data["x"], simultaneous=True)

    X, A, _ = smoother(res)
    bias = 0
    for _ in range(3):
        bias = -res.lam.iloc[0] * A @ D @ (res.params.to_numpy() - bias)
    asymmetry = 2 * band["fit"] - band["lower"] - band["upper"]
    close(asymmetry, (X - X.mean(0)) @ bias)


def test_information_criteria_are_statsmodels():
    """With a smooth, the BIC counts the trace of the hat matrix."""
    data = clean()
    gls = smf.pspline_gls("y ~ z + x", data).fit()
    ols = smf.ols("y ~ z + x", data).fit()
    close([gls.aic, gls.bic], [ols.aic, ols.bic], 1e-5)

    mixed = smf.pspline_mixed("y ~ z + x", data, "area").fit(reml=False)
    mixedlm = smf.mixedlm("y ~ z + x", data, groups="area").fit(reml=False, method="nm")
    close([mixed.aic, mixed.bic], [mixedlm.aic, mixedlm.bic], 1e-5)

    res = smf.pspline_gls(FORMULA, data).fit()
    X, A, _ = smoother(res)
    assert res.bic == pytest.approx(np.log(120) * np.trace(X @ A @ X.T) - 2 * res.llf)


def test_a_curve_estimated_as_a_line_may_still_bend():
    """The bias allowed for is that of the largest bend that the noise would hide."""
    data = clean().assign(y=lambda d: d["z"] + d["x"] + np.cos(40 * d["x"]))

    res = smf.pspline_gls("y ~ z + ps(x, knots=5, degree=2)", data).fit()

    X = res.model.exog
    to_rows = X @ res._record.coordinates.to_params
    root = to_rows @ res._record.curve(0).undetected_bias_root

    fixed, knots = np.split(X, [4], axis=1)
    residual_knots = knots - fixed @ np.linalg.lstsq(fixed, knots, rcond=None)[0]
    variance = res.scale / np.linalg.norm(residual_knots, 2) ** 2
    assert res.lam.iloc[0] == np.inf
    close(root @ root.T, variance * residual_knots @ residual_knots.T)


def test_many_subjects_of_slight_leverage_are_left_out_too():
    """The covariance sums the squared changes from leaving out each subject."""
    data = clean(n=3000).assign(area=np.arange(3000) // 3)

    res = smf.pspline_gee("y ~ z + x", "area", data).fit(cov_type="bias_reduced")

    X = res.model.exog.reshape(1000, 3, 3)
    resid = res.resid.to_numpy().reshape(-1, 3, 1)
    A = np.linalg.inv(res.model.exog.T @ res.model.exog)
    hat_blocks = X @ A @ X.swapaxes(1, 2)
    deleted_resid = np.linalg.solve(np.eye(3) - hat_blocks, resid)
    changes = (A @ X.swapaxes(1, 2) @ deleted_resid)[:, :, 0]
    close_covariance(res.cov_params(), changes.T @ changes, 1e-6)

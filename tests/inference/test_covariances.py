"""Each covariance, its degrees of freedom and the bias, against dense twins."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import statsmodels_pspline as sp

from ..support.cases import clean
from ..support.compare import close, close_covariance

FORMULA = "y ~ z + ps(x, knots=5)"
D = np.diag([0, 0, 0, 1, 1, 1, 1, 1.0])


def smoother(res):
    """Return the design, the bread, and the smoothing bias per unit of noise."""
    X, lam = res.model.exog, res.lam.iloc[0]
    A = np.linalg.inv(X.T @ X + lam * D)
    return X, A, lam * A @ D @ A


def unsure(X, A):
    """The root mean square of an estimated variance over its value."""
    F = (A @ X.T @ X)[3:, 3:]
    return np.sqrt(1 + 2 / np.trace(F @ F))


def assert_df(res, df):
    close(res.conf_int()[1], res.params + stats.t.ppf(0.975, df) * res.bse, 1e-9)


@pytest.mark.parametrize("n", [60, 600])
@pytest.mark.parametrize("cov_type", ["HC0", "HC1", "HC3"])
def test_a_parametric_fit_has_statsmodels_errors(cov_type, n):
    data = clean(n=n)
    res = smf.pspline_gls("y ~ g + z + x", data, weights="w").fit(cov_type=cov_type)
    expected = smf.wls("y ~ g + z + x", data, weights=data["w"]).fit(
        cov_type=cov_type, use_t=True
    )
    close(res.cov_params(), expected.cov_params(), 1e-9)
    close(res.conf_int(), expected.conf_int(), 1e-9)


@pytest.mark.parametrize("cov_type", ["HC0", "HC1", "HC3"])
def test_a_smoother_has_the_sandwich_and_the_bias(cov_type):
    res = smf.pspline_gls(FORMULA, clean()).fit(cov_type=cov_type)
    X, A, bias = smoother(res)
    left = 1 - np.diag(X @ A @ X.T)
    factor = {"HC0": 1, "HC1": 120 / left.sum(), "HC3": left**-2}[cov_type]
    meat = X.T * (factor * res.resid.to_numpy() ** 2) @ X
    close(res.cov_params(), A @ meat @ A + res.scale * bias)
    assert_df(res, left.sum())
    assert cov_type in str(res.summary()) and res.smooth_table()["pvalue"].max() < 0.01


def test_a_ranked_set_smoother():
    data = sp.ranked_set_sample(clean(n=128 * 4), 4, 20, "y", rng=0)
    data["y"] += np.sin(data["x"] / 2)
    res = smf.pspline_gls(FORMULA, data, ranks="rank").fit()
    X, A, bias = smoother(res)
    left = 1 - np.diag(X @ A @ X.T)
    scores = X * (res.resid.to_numpy() / np.sqrt(left))[:, None]
    meat = sum(20 * np.cov(scores[data["rank"] == k].T) for k in range(1, 5))
    assert res.lam.iloc[0] < np.inf
    close(res.cov_params(), A @ meat @ A + res.scale * bias * unsure(X, A))
    assert_df(res, left.sum() - 3)


def test_bias_reduced_allows_for_the_error_in_lam():
    data = clean()
    model = smf.pspline_gee(FORMULA, "area", data)
    robust, reduced = (model.fit(cov_type=c) for c in ("robust", "bias_reduced"))
    X, A, bias = smoother(robust)
    knots = smf.pspline_mixed(FORMULA, data, "area").fit().vcomp.iloc[0]
    extra = knots * robust.lam.iloc[0] * bias * (unsure(X, A) - 1)
    close(reduced.cov_params() - robust.cov_params(), extra, 1e-4)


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
    (X, A, _), bias = smoother(res), 0
    for _ in range(3):
        bias = -res.lam.iloc[0] * A @ D @ (res.params.to_numpy() - bias)
    band = res.smooth(0, data["x"], simultaneous=True)
    close(2 * band["fit"] - band["lower"] - band["upper"], (X - X.mean(0)) @ bias)


def test_information_criteria_are_statsmodels():
    data = clean()
    pairs = [
        (smf.pspline_gls("y ~ z + x", data).fit(), smf.ols("y ~ z + x", data).fit()),
        (
            smf.pspline_mixed("y ~ z + x", data, "area").fit(reml=False),
            smf.mixedlm("y ~ z + x", data, groups="area").fit(reml=False, method="nm"),
        ),
    ]
    for res, expected in pairs:
        close([res.aic, res.bic], [expected.aic, expected.bic], 1e-5)
    res = smf.pspline_gls(FORMULA, data).fit()
    X, A, _ = smoother(res)
    assert res.bic == pytest.approx(np.log(120) * np.trace(X @ A @ X.T) - 2 * res.llf)


def test_a_curve_estimated_as_a_line_may_still_bend():
    data = clean().assign(y=lambda d: d["z"] + d["x"] + np.cos(40 * d["x"]))
    res = smf.pspline_gls("y ~ z + ps(x, knots=5, degree=2)", data).fit()
    X = res.model.exog
    fixed, knots = X[:, :4], X[:, 4:]
    missed = knots - fixed @ np.linalg.lstsq(fixed, knots, rcond=None)[0]
    variance = res.scale / np.linalg.norm(missed, 2) ** 2
    to_rows = X @ res._record.coordinates.to_params
    root = to_rows @ res._record.curve(0).undetected_bias_root
    assert res.lam.iloc[0] == np.inf
    close(root @ root.T, variance * missed @ missed.T)


def test_many_subjects_of_slight_leverage_are_left_out_too():
    data = clean(n=3000).assign(area=np.arange(3000) // 3)
    found = smf.pspline_gee("y ~ z + x", "area", data).fit(cov_type="bias_reduced")
    X, r = (
        found.model.exog.reshape(1000, 3, 3),
        found.resid.to_numpy().reshape(-1, 3, 1),
    )
    A = np.linalg.inv(found.model.exog.T @ found.model.exog)
    left = np.eye(3) - X @ A @ X.swapaxes(1, 2)
    moved = (A @ X.swapaxes(1, 2) @ np.linalg.solve(left, r))[:, :, 0]
    close_covariance(found.cov_params(), moved.T @ moved, 1e-6)

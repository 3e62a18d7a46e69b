"""Tests of curves, simultaneous bands and the note on too few knots."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

from statsmodels_pspline._inference.hypotheses import likelihood_ratio as curve_tests
from statsmodels_pspline._inference.hypotheses import wild_bootstrap as wild

from ..support import dense
from ..support.cases import clean, given_knots
from ..support.compare import close


def test_without_a_penalty_the_tests_are_f_tests():
    data = clean().assign(y=lambda d: d["y"] - 0.8 * np.sin(2 * d["x"]))
    res = smf.pspline_gls("y ~ z + ps(x, knots=3, degree=2, lam=0)", data).fit()
    full = sm.OLS(data["y"], res.model.exog).fit()
    expected = [
        full.compare_f_test(smf.ols(f, data).fit())[1] for f in ("y ~ z", "y ~ z + x")
    ]
    np.testing.assert_allclose(res.smooth_table().iloc[0, -2:], expected, 1e-6)


def test_linearity_is_the_restricted_likelihood_ratio_test():
    data = clean(3, n=40).assign(y=lambda d: d["y"] - d["z"] / 2)
    X = np.vander(data["x"], 2)
    Z = dense.truncated(data["x"], dense.knots(data["x"], 10))
    contrasts = np.linalg.svd(X)[0][:, 2:]
    power, turn = np.linalg.eigh(contrasts.T @ Z @ Z.T @ contrasts)

    def statistic(y):
        squares = (y @ contrasts @ turn) ** 2
        growth = np.outer(np.maximum(power, 0), np.r_[0, np.logspace(-3, 4, 300)])
        criterion = 38 * np.log(squares @ (1 / (1 + growth))) + np.log1p(growth).sum(0)
        return criterion[:, 0] - criterion.min(axis=1)

    null = statistic(np.random.default_rng(1).normal(size=(20_000, 40)))
    expected = np.mean(null >= statistic(data["y"].to_numpy()[None]))
    found = smf.pspline_gls("y ~ ps(x)", data).fit().smooth_table()
    assert 0.005 < expected < 0.4
    assert found["pvalue_nonlinear"].iloc[0] == pytest.approx(
        expected, abs=5 * np.sqrt(expected / 2e4)
    )


@pytest.mark.parametrize("cov_type", ["bayes", "HC3"])
def test_p_values_are_uniform_under_the_null(cov_type, monkeypatch):
    monkeypatch.setattr(curve_tests, "DRAWS", 2000)
    monkeypatch.setattr(wild, "FLIPS", 1000)
    rng, found = np.random.default_rng(0), []
    for _ in range(500):
        x = rng.random(60)
        noise = rng.normal(size=60) * (1 if cov_type == "bayes" else 0.1 + 4 * x**3)
        res = smf.pspline_gls("y ~ ps(x, knots=4)", {"x": x, "y": noise}).fit(
            cov_type=cov_type
        )
        found.append(res.smooth_table()["pvalue"].iloc[0])
    assert stats.kstest(found, "uniform").pvalue > 0.01


def test_a_fast_wave_is_detected():
    data = clean(n=400).assign(
        y=lambda d: d["y"] - np.sin(2 * d["x"]) + np.sin(4 * d["x"])
    )
    res = smf.pspline_gls("y ~ z + ps(x)", data).fit()
    assert res.smooth_table()["pvalue_nonlinear"].iloc[0] < 1e-20


def test_the_simultaneous_band_of_a_line_is_scheffes():
    res = smf.pspline_gls("y ~ ps(x, knots=0, by=z)", clean()).fit()
    with pytest.warns(UserWarning, match="Extrapolating"):
        band = res.smooth(0, np.sinh(np.linspace(-8, 8, 300)), simultaneous=True)
    width = (band["upper"] - band["fit"]) / band["se"]
    close(width, np.full(300, np.sqrt(2 * stats.f.ppf(0.95, 2, res.df_resid))), 0.015)


@given_knots
@pytest.mark.parametrize("deriv", [0, 1])
def test_simultaneous_bands_hold_the_posterior_curves(case, deriv):
    res = case.fit("y ~ z + ps(x, knots=6, degree=2)", clean())
    point, band = (res.smooth(0, deriv=deriv, simultaneous=s) for s in (False, True))
    assert (band["upper"] > point["upper"]).all()
    pd.testing.assert_frame_equal(band, res.smooth(0, deriv=deriv, simultaneous=True))
    x, (knots,) = band["x"].to_numpy()[:, None], res.knots.values()
    gaps = np.hstack([x, np.maximum(x - knots, 0)])
    columns = (
        np.hstack([x**0, 2 * gaps])
        if deriv
        else np.hstack([x, gaps**2]) - res.model.exog[:, 2:].mean(0)
    )
    draws = np.random.default_rng(1).multivariate_normal(
        np.zeros(8), res.cov_params().iloc[2:, 2:], 4000
    )
    if res.use_t:
        df = res.df_resid_inference
        draws /= np.sqrt(np.random.default_rng(2).chisquare(df, (4000, 1)) / df)
    narrow = np.minimum(band["upper"] - band["fit"], band["fit"] - band["lower"])
    assert (
        0.935 < (np.abs(draws @ columns.T) <= narrow.to_numpy()).all(1).mean() < 0.965
    )


@given_knots
def test_too_few_knots_are_noted(case):
    data = clean(n=480)
    assert "too few knots" in str(case.fit("y ~ z + ps(x, knots=3)", data).summary())
    assert "too few knots" not in str(
        case.fit("y ~ z + ps(x, knots=80)", data).summary()
    )

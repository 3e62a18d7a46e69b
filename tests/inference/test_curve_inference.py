"""Tests of curves, simultaneous bands and the note on too few knots."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

from statsmodels_pspline._inference.hypotheses import wild_bootstrap as wild

from ..support import dense
from ..support.cases import clean, given_knots
from ..support.compare import close


def test_without_a_penalty_the_tests_are_f_tests():
    data = clean().assign(y=lambda d: d["y"] - 0.8 * np.sin(2 * d["x"]))

    res = smf.pspline_gls("y ~ z + ps(x, knots=3, degree=2, lam=0)", data).fit()

    full = sm.OLS(data["y"], res.model.exog).fit()
    null_fits = [smf.ols(formula, data).fit() for formula in ("y ~ z", "y ~ z + x")]
    expected = [full.compare_f_test(null_fit)[1] for null_fit in null_fits]
    np.testing.assert_allclose(res.smooth_table().iloc[0, -2:], expected, 1e-6)


def test_linearity_is_the_restricted_likelihood_ratio_test():
    """Its p-value is that of a simulation from the null, with dense matrices."""
    data = clean(3, n=40).assign(y=lambda d: d["y"] - d["z"] / 2)
    X = np.vander(data["x"], 2)
    Z = dense.truncated(data["x"], dense.knots(data["x"], 10))
    contrasts = np.linalg.svd(X)[0][:, 2:]
    eigenvalues, eigenvectors = np.linalg.eigh(contrasts.T @ Z @ Z.T @ contrasts)
    variance_ratios = np.r_[0, np.logspace(-3, 4, 300)]
    signal = np.outer(np.maximum(eigenvalues, 0), variance_ratios)

    def statistic(y):
        """Return the restricted likelihood ratio statistic of each row of y."""
        squares = (y @ contrasts @ eigenvectors) ** 2
        criterion = 38 * np.log(squares @ (1 / (1 + signal))) + np.log1p(signal).sum(0)
        return criterion[:, 0] - criterion.min(axis=1)

    null = statistic(np.random.default_rng(1).normal(size=(20_000, 40)))
    expected = np.mean(null >= statistic(data["y"].to_numpy()[None]))

    table = smf.pspline_gls("y ~ ps(x)", data).fit().smooth_table()

    simulation_se = np.sqrt(expected / 2e4)
    actual = table["pvalue_nonlinear"].iloc[0]
    assert 0.005 < expected < 0.4
    assert actual == pytest.approx(expected, abs=5 * simulation_se)


@pytest.mark.parametrize("cov_type", ["bayes", "HC3"])
def test_p_values_are_uniform_under_the_null(cov_type, monkeypatch):
    monkeypatch.setattr(wild, "FLIPS", 1000)
    rng = np.random.default_rng(0)

    pvalues = []
    for _ in range(500):
        x = rng.random(60)
        sd = 1 if cov_type == "bayes" else 0.1 + 4 * x**3
        data = {"x": x, "y": rng.normal(size=60) * sd}
        res = smf.pspline_gls("y ~ ps(x, knots=4)", data).fit(cov_type=cov_type)
        pvalues.append(res.smooth_table()["pvalue"].iloc[0])

    assert stats.kstest(pvalues, "uniform").pvalue > 0.01


def test_a_fast_wave_is_detected():
    data = clean(n=400)
    data["y"] = data["y"] - np.sin(2 * data["x"]) + np.sin(4 * data["x"])

    res = smf.pspline_gls("y ~ z + ps(x)", data).fit()

    assert res.smooth_table()["pvalue_nonlinear"].iloc[0] < 1e-20


def test_the_simultaneous_band_of_a_line_is_scheffes():
    res = smf.pspline_gls("y ~ ps(x, knots=0, by=z)", clean()).fit()

    with pytest.warns(UserWarning, match="Extrapolating"):
        band = res.smooth(0, np.sinh(np.linspace(-8, 8, 300)), simultaneous=True)

    multiplier = (band["upper"] - band["fit"]) / band["se"]
    scheffe = np.sqrt(2 * stats.f.ppf(0.95, 2, res.df_resid))
    close(multiplier, np.full(300, scheffe), 0.015)


@given_knots
@pytest.mark.parametrize("deriv", [0, 1])
def test_simultaneous_bands_hold_the_posterior_curves(case, deriv):
    """About 95% of the curves drawn from the coefficients' covariance lie inside."""
    res = case.fit("y ~ z + ps(x, knots=6, degree=2)", clean())

    pointwise = res.smooth(0, deriv=deriv, simultaneous=False)
    band = res.smooth(0, deriv=deriv, simultaneous=True)

    assert (band["upper"] > pointwise["upper"]).all()
    pd.testing.assert_frame_equal(band, res.smooth(0, deriv=deriv, simultaneous=True))

    x = band["x"].to_numpy()[:, None]
    (knots,) = res.knots.values()
    ramps = np.hstack([x, np.maximum(x - knots, 0)])
    if deriv:
        basis = np.hstack([x**0, 2 * ramps])
    else:
        basis = np.hstack([x, ramps**2]) - res.model.exog[:, 2:].mean(0)

    cov = res.cov_params().iloc[2:, 2:]
    draws = np.random.default_rng(1).multivariate_normal(np.zeros(8), cov, 4000)
    if res.use_t:
        df = res.df_resid_inference
        draws /= np.sqrt(np.random.default_rng(2).chisquare(df, (4000, 1)) / df)

    half_width = np.minimum(band["upper"] - band["fit"], band["fit"] - band["lower"])
    inside = (np.abs(draws @ basis.T) <= half_width.to_numpy()).all(1)
    assert 0.935 < inside.mean() < 0.965


@given_knots
def test_too_few_knots_are_noted(case):
    data = clean(n=480)

    few = case.fit("y ~ z + ps(x, knots=3)", data)
    many = case.fit("y ~ z + ps(x, knots=80)", data)

    assert "too few knots" in str(few.summary())
    assert "too few knots" not in str(many.summary())

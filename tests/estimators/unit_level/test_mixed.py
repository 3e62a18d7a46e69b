"""PSplineMixedLM against mgcv, lme4 and a dense version."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.base.model import LikelihoodModel, Results

import statsmodels_pspline as sp
from statsmodels_pspline._engine.numerics import newton

from ...support import dense
from ...support.compare import close, close_on_scale
from ...support.reference import ROWS, from_r
from ...support.simulated import survey


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("method", ["reml", "ml"])
def test_agrees_with_mgcv(units, method, degree):
    formula = f"y ~ g + z + ps(x, knots=12, degree={degree}) + pi_spline(pi, knots=8)"
    res = smf.pspline_mixed(formula, units, groups="area").fit(reml=method == "reml")
    r = from_r("mixed")[f"{method}_{degree}"]
    close(res.fittedvalues.iloc[ROWS], r["fitted"], 1e-6)
    close_on_scale(res.params, r["params"], 1e-5)
    close(res.get_prediction().se_mean[ROWS], r["se"], 1e-5)
    np.testing.assert_allclose(res.edf.iloc[-3:], list(r["edf"].values()), 1e-5)
    # mgcv searches on the log scale, so it stops just short of a zero variance.
    np.testing.assert_allclose(
        [*res.vcomp, res.area_variance], r["variances"], 1e-4, 1e-8
    )
    assert res.scale == pytest.approx(r["scale"], 1e-6)


@pytest.mark.parametrize("method", ["reml", "ml"])
def test_without_smooths_agrees_with_lme4(units, method):
    res = smf.pspline_mixed("y ~ g + x + z", units, "area").fit(reml=method == "reml")
    r = from_r("mixed")[f"intercept_{method}"]
    close_on_scale(res.fittedvalues.iloc[ROWS], r["fitted"])
    close(res.fe_params, r["params"])
    close(res.bse, r["bse"])
    close_on_scale(pd.concat(res.random_effects), r["effects"])
    close([res.scale, res.area_variance], [r["scale"], r["cov_re"]])
    assert res.llf == pytest.approx(r["llf"], abs=1e-7)
    assert res.aic == pytest.approx(r["aic"] if method == "ml" else np.nan, nan_ok=True)


def textbook(data, count=6, degree=1):
    X = np.vander(data["x"], degree + 1, increasing=True)
    Z = dense.truncated(data["x"], dense.knots(data["x"], count), degree)
    return dense.Mixed(data["y"], X, [Z, dense.indicators(data["area"], range(12))])


@pytest.mark.parametrize("reml", [True, False])
@pytest.mark.parametrize("degree", [0, 1, 3])
def test_agrees_with_the_dense_version(degree, reml):
    _, data = survey()
    res = smf.pspline_mixed(f"y ~ ps(x, knots=6, degree={degree})", data, "area").fit(
        reml=reml
    )
    book = textbook(data, 6, degree)
    ours = np.array([*res.vcomp, res.area_variance, res.scale])
    assert res.llf == pytest.approx(book.loglike(ours, reml), abs=1e-7)
    assert res.llf >= book.loglike(book.maximize([1, 1, 1], reml), reml) - 1e-7
    hat = book.weights(ours, book.X, book.Zs)
    close(res.fittedvalues, hat @ book.y)
    close_on_scale(res.model.exog, np.hstack([book.X, book.Zs[0]]), 1e-9)
    close(res.get_prediction().var_pred_mean, book.mse(ours, book.X, book.Zs))
    edf, rss = np.trace(hat), ((book.y - hat @ book.y) ** 2).sum()
    assert res.edf.sum() == pytest.approx(edf)
    assert res.df_resid == pytest.approx(len(data) - edf)
    assert res.cp == pytest.approx(rss + 2 * res.scale * edf)
    assert res.gcv == pytest.approx(rss / (1 - edf / len(data)) ** 2)


def test_covariance_inverts_the_mixed_model_equations():
    _, data = survey()
    res = smf.pspline_mixed("y ~ ps(x, knots=6)", data, "area").fit()
    book = textbook(data)
    C = np.hstack([book.X, *book.Zs])
    ridge = np.repeat([0, res.lam.iloc[0], res.scale / res.area_variance], [2, 6, 12])
    inverse = np.linalg.inv(C.T @ C + np.diag(ridge))
    close(res.cov_params(), res.scale * inverse[:8, :8])
    close(res.params, (inverse @ C.T @ book.y)[:8])
    close(res.predict(data, include_re=False), res.model.exog @ res.params)
    close(res.model.predict(res.params), res.model.exog @ res.params)


def test_finds_the_highest_of_several_optima():
    # A weak slow wave and a weak fast one give the likelihood two modes.
    several = 0
    for seed in range(25):
        _, data = survey(seed)
        noise = np.random.default_rng(seed).normal(size=len(data))
        data["y"] = 0.3 * np.sin(2 * data["x"]) + 0.75 * np.sin(13 * data["x"]) + noise
        model = smf.pspline_mixed("y ~ ps(x, knots=24)", data, "area")
        grid = np.array([model.fit(lam=lam).llf for lam in np.logspace(-3, 5, 17)])
        rising = np.diff(grid) > 0
        several += (np.diff(rising.astype(int)) == 1).any()
        assert model.fit().llf >= grid.max() - 1e-6
    assert several >= 5


def test_fixed_lam_in_every_form():
    _, data = survey()
    model = smf.pspline_mixed("y ~ ps(x) + pi_spline(pi)", data, "area")
    expected = smf.pspline_mixed("y ~ ps(x, lam=2) + pi_spline(pi)", data, "area").fit()
    assert expected.lam.iloc[0] == 2
    for lam in ([2, None], {"x": 2}, {"ps(x)": 2}, pd.Series({"x": 2})):
        close(model.fit(lam=lam).fittedvalues, expected.fittedvalues)
    assert model.fit(lam=3).lam.tolist() == pytest.approx([3, 3])


def test_extreme_lam_gives_the_parametric_models():
    _, data = survey()
    model = smf.pspline_mixed("y ~ ps(x, knots=[1, 2])", data, "area")
    bends = " + np.maximum(x - 1, 0) + np.maximum(x - 2, 0)"
    for lam, formula in [(0, "y ~ x" + bends), (np.inf, "y ~ x"), (1e14, "y ~ x")]:
        plain, res = smf.pspline_mixed(formula, data, "area").fit(), model.fit(lam=lam)
        close(res.fittedvalues, plain.fittedvalues)
        assert res.llf == pytest.approx(plain.llf)


def test_zero_variances_are_answers():
    x = np.tile(np.linspace(0, 1, 12), 6)
    # Errors with no area means, and no smooth trend.
    noise = np.tile([1.0, -1.0], 36) * np.repeat([1, -1] * 3, 12)
    data = pd.DataFrame({"x": x, "y": 2 * x + noise, "area": np.repeat(range(6), 12)})
    res = smf.pspline_mixed("y ~ ps(x)", data, "area").fit()
    assert res.converged and res.area_variance == 0 and res.lam.iloc[0] == np.inf
    ols = smf.ols("y ~ x", data).fit()
    close_on_scale(res.fittedvalues, ols.fittedvalues, 1e-10)
    close(res.bse.iloc[:2], ols.bse, 1e-10)
    text = str(res.summary())
    assert "estimated at zero" in text and "a straight line" in text
    assert (res.area_means(pd.concat([data] * 3))["mse"] > 0).all()


def test_a_huge_area_variance_loses_no_precision():
    _, data = survey()
    data["y"] += 1e4 * np.sin(data["area"])
    res = smf.pspline_mixed("y ~ x", data, "area").fit()
    within = smf.ols("y ~ C(area) + x", data).fit()
    assert res.converged
    assert res.scale == pytest.approx(within.scale, 1e-5)


def test_prediction_for_new_areas_and_without_areas():
    _, data = survey()
    res = smf.pspline_mixed("y ~ ps(x)", data, "area").fit()
    new = pd.DataFrame({"x": 1.0, "area": [3, 99, np.nan]})
    level = res.get_prediction(new[["x"]]).summary_frame().iloc[0]
    found = res.get_prediction(new).summary_frame()
    assert found["mean"][0] == pytest.approx(
        level["mean"] + res.random_effects[3].iloc[0]
    )
    assert found["mean"][1] == pytest.approx(level["mean"])
    assert found["mean_se"][1] ** 2 == pytest.approx(
        level["mean_se"] ** 2 + res.area_variance
    )
    assert found["obs_ci_upper"][1] == pytest.approx(level["obs_ci_upper"])
    assert found.iloc[2].isna().all()


def test_array_interface():
    pop, data = survey()
    expected = smf.pspline_mixed("y ~ z + ps(x) + pi_spline(pi)", data, "area").fit()
    smooths = [sp.Spline(data["x"]), sp.Spline.pi_spline(data["pi"])]
    model = sp.PSplineMixedLM(data["y"], data[["z"]], smooths, groups=data["area"])
    res = model.fit()
    assert isinstance(model, LikelihoodModel) and isinstance(res._results, Results)
    pd.testing.assert_series_equal(res.params, expected.params)
    pd.testing.assert_frame_equal(res.area_means(pop), expected.area_means(pop))

    y, z, x, pi, area = (data[c].to_numpy() for c in ["y", "z", "x", "pi", "area"])
    exog = np.column_stack([z, np.ones(len(z))])
    smooths = [sp.Spline(x), sp.Spline.pi_spline(pi)]
    res = sp.PSplineMixedLM(y, exog, smooths=smooths, groups=area).fit()
    assert isinstance(res.params, np.ndarray)
    assert res.model.exog_names[:3] == ["x1", "const", "ps(s1)[s1]"]
    close(res.fittedvalues, expected.fittedvalues)
    close(
        res.predict(np.column_stack([exog, x, pi])), expected.predict(include_re=False)
    )
    close(res.predict({"x1": z, "s1": x, "pi": pi, "groups": area}), res.fittedvalues)


def test_areas_must_identify_the_variance():
    _, data = survey()
    with pytest.raises(ValueError, match="one area only"):
        smf.pspline_mixed("y ~ x", data, np.zeros(len(data)))
    with pytest.raises(ValueError, match="pspline_fh"):
        smf.pspline_mixed("y ~ x", data, np.arange(len(data)))
    with pytest.raises(ValueError, match="also fixed effects"):
        smf.pspline_mixed("y ~ C(area) + x", data, "area")


def test_no_convergence_is_reported(monkeypatch):
    monkeypatch.setattr(newton, "MAX_ITERATIONS", 1)
    with pytest.warns(sp.exceptions.ConvergenceWarning):
        res = smf.pspline_mixed("y ~ ps(x)", survey()[1], "area").fit()
    assert not res.converged and np.isfinite(res.params).all()
    assert "did not converge" in str(res.summary())

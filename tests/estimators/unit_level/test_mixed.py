"""PSplineMixedLM against mgcv, lme4 and a dense version."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.base.model import LikelihoodModel, Results

import statsmodels_pspline as sp

from ...support import dense
from ...support.compare import close, close_on_scale
from ...support.reference import ROWS, from_r
from ...support.simulated import survey


def dense_mixed(data, degree=1):
    """Return the dense form of y ~ ps(x, knots=6) with an effect for 12 areas."""
    X = np.vander(data["x"], degree + 1, increasing=True)
    Z = dense.truncated(data["x"], dense.knots(data["x"], 6), degree)
    return dense.Mixed(data["y"], X, [Z, dense.indicators(data["area"], range(12))])


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("method", ["reml", "ml"])
def test_agrees_with_mgcv(units, method, degree):
    formula = f"y ~ g + z + ps(x, knots=12, degree={degree}) + pi_spline(pi, knots=8)"
    expected = from_r("mixed")[f"{method}_{degree}"]

    res = smf.pspline_mixed(formula, units, groups="area").fit(reml=method == "reml")

    close(res.fittedvalues.iloc[ROWS], expected["fitted"], 1e-6)
    close_on_scale(res.params, expected["params"], 1e-5)
    close(res.get_prediction().se_mean[ROWS], expected["se"], 1e-5)
    close(res.edf.iloc[-3:], list(expected["edf"].values()), 1e-5)
    # mgcv searches on the log scale, so it stops just short of a zero variance.
    close([*res.vcomp, res.area_variance], expected["variances"], rtol=1e-4, atol=1e-8)
    assert res.scale == pytest.approx(expected["scale"], 1e-6)


@pytest.mark.parametrize("method", ["reml", "ml"])
def test_without_smooths_agrees_with_lme4(units, method):
    expected = from_r("mixed")[f"intercept_{method}"]
    expected_aic = expected["aic"] if method == "ml" else np.nan

    res = smf.pspline_mixed("y ~ g + x + z", units, "area").fit(reml=method == "reml")

    close_on_scale(res.fittedvalues.iloc[ROWS], expected["fitted"])
    close(res.fe_params, expected["params"])
    close(res.bse, expected["bse"])
    close_on_scale(pd.concat(res.random_effects), expected["effects"])
    close([res.scale, res.area_variance], [expected["scale"], expected["cov_re"]])
    assert res.llf == pytest.approx(expected["llf"], abs=1e-7)
    assert res.aic == pytest.approx(expected_aic, nan_ok=True)


@pytest.mark.parametrize("reml", [True, False])
@pytest.mark.parametrize("degree", [0, 1, 3])
def test_agrees_with_the_dense_version(degree, reml):
    _, data = survey()
    formula = f"y ~ ps(x, knots=6, degree={degree})"
    textbook = dense_mixed(data, degree)

    res = smf.pspline_mixed(formula, data, "area").fit(reml=reml)

    variances = np.array([*res.vcomp, res.area_variance, res.scale])
    dense_optimum = textbook.maximize([1, 1, 1], reml)
    assert res.llf == pytest.approx(textbook.loglike(variances, reml), abs=1e-7)
    assert res.llf >= textbook.loglike(dense_optimum, reml) - 1e-7

    hat = textbook.weights(variances, textbook.X, textbook.Zs)
    mse = textbook.mse(variances, textbook.X, textbook.Zs)
    close(res.fittedvalues, hat @ textbook.y)
    close_on_scale(res.model.exog, np.hstack([textbook.X, textbook.Zs[0]]), 1e-9)
    close(res.get_prediction().var_pred_mean, mse)

    edf = np.trace(hat)
    rss = ((textbook.y - hat @ textbook.y) ** 2).sum()
    assert res.edf.sum() == pytest.approx(edf)
    assert res.df_resid == pytest.approx(len(data) - edf)
    assert res.cp == pytest.approx(rss + 2 * res.scale * edf)
    assert res.gcv == pytest.approx(rss / (1 - edf / len(data)) ** 2)


def test_covariance_inverts_the_mixed_model_equations():
    _, data = survey()
    textbook = dense_mixed(data)

    res = smf.pspline_mixed("y ~ ps(x, knots=6)", data, "area").fit()

    design = np.hstack([textbook.X, *textbook.Zs])
    ridge = np.repeat([0, res.lam.iloc[0], res.scale / res.area_variance], [2, 6, 12])
    inverse = np.linalg.inv(design.T @ design + np.diag(ridge))
    close(res.cov_params(), res.scale * inverse[:8, :8])
    close(res.params, (inverse @ design.T @ textbook.y)[:8])
    close(res.predict(data, include_re=False), res.model.exog @ res.params)
    close(res.model.predict(res.params), res.model.exog @ res.params)


def test_finds_the_highest_of_several_optima():
    """The fit's likelihood is at least the highest on a grid of lam."""
    multimodal_count = 0
    for seed in range(25):
        _, data = survey(seed)
        noise = np.random.default_rng(seed).normal(size=len(data))
        # A weak slow wave and a weak fast one give the likelihood two modes.
        data["y"] = 0.3 * np.sin(2 * data["x"]) + 0.75 * np.sin(13 * data["x"]) + noise
        model = smf.pspline_mixed("y ~ ps(x, knots=24)", data, "area")
        profile = np.array([model.fit(lam=lam).llf for lam in np.logspace(-3, 5, 17)])

        assert model.fit().llf >= profile.max() - 1e-6

        rising = np.diff(profile) > 0
        has_valley = (~rising[:-1] & rising[1:]).any()
        if has_valley:
            multimodal_count += 1

    assert multimodal_count >= 5


def test_fixed_lam_in_every_form():
    """A lam given to fit, in any form, acts as one in the formula does."""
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
    broken_line = "y ~ x + np.maximum(x - 1, 0) + np.maximum(x - 2, 0)"

    for lam, formula in [(0, broken_line), (np.inf, "y ~ x"), (1e14, "y ~ x")]:
        res = model.fit(lam=lam)
        expected = smf.pspline_mixed(formula, data, "area").fit()

        close(res.fittedvalues, expected.fittedvalues)
        assert res.llf == pytest.approx(expected.llf)


def test_zero_variances_are_answers():
    """With every variance estimated at zero, the fit converges to least squares."""
    x = np.tile(np.linspace(0, 1, 12), 6)
    # Errors with no area means, and no smooth trend.
    noise = np.tile([1.0, -1.0], 36) * np.repeat([1, -1] * 3, 12)
    data = pd.DataFrame({"x": x, "y": 2 * x + noise, "area": np.repeat(range(6), 12)})

    res = smf.pspline_mixed("y ~ ps(x)", data, "area").fit()
    ols = smf.ols("y ~ x", data).fit()

    assert res.converged
    assert res.area_variance == 0
    assert res.lam.iloc[0] == np.inf
    close_on_scale(res.fittedvalues, ols.fittedvalues, 1e-10)
    close(res.bse.iloc[:2], ols.bse, 1e-10)
    summary = str(res.summary())
    assert "estimated at zero" in summary
    assert "a straight line" in summary
    assert (res.area_means(pd.concat([data] * 3))["mse"] > 0).all()


def test_a_huge_area_variance_loses_no_precision():
    """The error variance is that of least squares with a dummy for each area."""
    _, data = survey()
    data["y"] += 1e4 * np.sin(data["area"])

    res = smf.pspline_mixed("y ~ x", data, "area").fit()
    within = smf.ols("y ~ C(area) + x", data).fit()

    assert res.converged
    assert res.scale == pytest.approx(within.scale, 1e-5)


def test_prediction_for_new_areas_and_without_areas():
    """A sampled area adds its effect to the curve, and a new one only its variance."""
    _, data = survey()
    res = smf.pspline_mixed("y ~ ps(x)", data, "area").fit()
    new = pd.DataFrame({"x": 1.0, "area": [3, 99, np.nan]})

    no_area = res.get_prediction(new[["x"]]).summary_frame().iloc[0]
    table = res.get_prediction(new).summary_frame()

    effect = res.random_effects[3].iloc[0]
    assert table["mean"][0] == pytest.approx(no_area["mean"] + effect)
    assert table["mean"][1] == pytest.approx(no_area["mean"])
    new_area_variance = no_area["mean_se"] ** 2 + res.area_variance
    assert table["mean_se"][1] ** 2 == pytest.approx(new_area_variance)
    assert table["obs_ci_upper"][1] == pytest.approx(no_area["obs_ci_upper"])
    assert table.iloc[2].isna().all()


def test_array_interface():
    """A model of pandas objects, or of bare arrays, gives the formula's fit."""
    pop, data = survey()
    expected = smf.pspline_mixed("y ~ z + ps(x) + pi_spline(pi)", data, "area").fit()

    smooths = [sp.Spline(data["x"]), sp.Spline.pi_spline(data["pi"])]
    model = sp.PSplineMixedLM(data["y"], data[["z"]], smooths, groups=data["area"])
    res = model.fit()

    assert isinstance(model, LikelihoodModel)
    assert isinstance(res._results, Results)
    pd.testing.assert_series_equal(res.params, expected.params)
    pd.testing.assert_frame_equal(res.area_means(pop), expected.area_means(pop))

    y, z, x, pi, area = (
        data[name].to_numpy() for name in ["y", "z", "x", "pi", "area"]
    )
    exog = np.column_stack([z, np.ones(len(z))])
    smooths = [sp.Spline(x), sp.Spline.pi_spline(pi)]
    res = sp.PSplineMixedLM(y, exog, smooths=smooths, groups=area).fit()

    assert isinstance(res.params, np.ndarray)
    assert res.model.exog_names[:3] == ["x1", "const", "ps(s1)[s1]"]
    close(res.fittedvalues, expected.fittedvalues)
    new_rows = np.column_stack([exog, x, pi])
    close(res.predict(new_rows), expected.predict(include_re=False))
    close(res.predict({"x1": z, "s1": x, "pi": pi, "groups": area}), res.fittedvalues)


def test_areas_must_identify_the_variance():
    _, data = survey()

    with pytest.raises(ValueError, match="one area only"):
        smf.pspline_mixed("y ~ x", data, np.zeros(len(data)))
    with pytest.raises(ValueError, match="pspline_fh"):
        smf.pspline_mixed("y ~ x", data, np.arange(len(data)))
    with pytest.raises(ValueError, match="also fixed effects"):
        smf.pspline_mixed("y ~ C(area) + x", data, "area")


def test_no_convergence_is_reported():
    _, data = survey()
    model = smf.pspline_mixed("y ~ ps(x)", data, "area")

    with pytest.warns(sp.exceptions.ConvergenceWarning):
        res = model.fit(maxiter=1)

    assert not res.converged
    assert np.isfinite(res.params).all()
    assert "did not converge" in str(res.summary())

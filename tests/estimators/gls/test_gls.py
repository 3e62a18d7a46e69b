"""PSplineGLS against mgcv, SciPy, statsmodels and dense formulas."""

import itertools

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import interpolate, linalg

import statsmodels_pspline as sp
from statsmodels_pspline._engine.core import prediction_criteria as criteria
from statsmodels_pspline._engine.core.search import CriterionSurface

from ...engine.derivatives import check_derivatives
from ...support.cases import assert_same, clean
from ...support.compare import close, close_on_scale
from ...support.reference import ROWS, from_r

SITES = list(itertools.product([0.3, 1, 2, 2.7], [-1.5, 0, 1.4]))
TERMS = {
    "truncated": "ps(x, knots=12) + ps(z, knots=8)",
    "bspline": "ps(x, knots=8, basis='bspline')",
    "natural": "ps(x, knots=8, basis='natural')",
    "cyclic": "ps(x, knots=8, basis='cyclic', period=(0, 3))",
    "radial": "ps(x, knots=8, basis='radial')",
    "surface": "ps(x, z, knots=SITES)",
    "factor": "g + ps(x, knots=8, basis='natural', by=g)",
    "varying": "ps(x, knots=8, basis='natural', by=pi)",
}


def ar1_correlation(n):
    """Return the correlation matrix of n values of an AR(1) series with rho = 0.6."""
    return linalg.toeplitz(0.6 ** np.arange(n))


@pytest.mark.parametrize(
    ("basis", "method"),
    [*itertools.product(TERMS, ["reml", "gcv"]), ("truncated", "ml")],
)
def test_agrees_with_mgcv(units, basis, method):
    model = smf.pspline_gls(f"u ~ {TERMS[basis]}", units, weights="w")
    expected = from_r("gls")[basis][method]

    res = model.fit(method)
    frequentist = model.fit(method, cov_type="frequentist")

    close_on_scale(res.fittedvalues.iloc[ROWS], expected["fitted"], 1e-5)
    close(res.get_prediction().se_mean[ROWS], expected["se"], 1e-5)
    close(res.get_influence().hat_matrix_diag[ROWS], expected["hat"], 1e-5)
    close(frequentist.get_prediction().se_mean[ROWS], expected["frequentist"], 1e-5)
    close([res.edf.sum(), res.scale], [expected["edf"], expected["scale"]], 1e-5)
    # mgcv searches on the log scale, so it stops short of an infinite lam.
    close(1 / res.lam, 1 / np.array(expected["lam"]), rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("lam", [1e-4, 0.1, 100])
def test_ss_agrees_with_scipy(lam):
    data = clean()
    data = data.assign(x=data["x"] ** 1.5).sort_values("x")
    grid = np.linspace(0.01, 7, 50)

    res = smf.pspline_gls("y ~ ss(x)", data, weights="w").fit(lam=lam)
    spline = interpolate.make_smoothing_spline(data["x"], data["y"], data["w"], lam)

    close_on_scale(res.predict({"x": grid}), spline(grid))
    for deriv in (1, 2):
        close(res.smooth(0, grid, deriv=deriv)["fit"], spline(grid, deriv), 1e-5)


@pytest.mark.parametrize(
    "sigma",
    [None, 1 + np.arange(120) / 30, ar1_correlation(120)],
    ids=["none", "vector", "matrix"],
)
@pytest.mark.parametrize("cov_type", ["bayes", "frequentist", "HC3", "cluster"])
@pytest.mark.parametrize("n", [120, 300])
def test_lam_zero_is_statsmodels_gls(sigma, cov_type, n):
    data = clean(n=n)
    if sigma is not None and n > 120:
        sigma = ar1_correlation(n) if sigma.ndim == 2 else np.resize(sigma, n)
    model = smf.pspline_gls("y ~ z + ps(x, knots=4, lam=0)", data, sigma=sigma)
    options = {"cov_kwds": {"groups": data["area"]}} if cov_type == "cluster" else {}
    plain_cov_type = cov_type if cov_type in ("HC3", "cluster") else "nonrobust"

    res = model.fit(cov_type=cov_type, **options)
    expected = sm.GLS(data["y"], model.exog, sigma).fit(
        cov_type=plain_cov_type, use_t=True, **options
    )

    assert isinstance(model, sm.GLS)
    for name in [
        "params",
        "bse",
        "pvalues",
        "resid",
        "scale",
        "df_resid",
        "ssr",
        "llf",
        "aic",
        "bic",
        "rsquared",
        "rsquared_adj",
    ]:
        close(getattr(res, name), getattr(expected, name), 1e-7)
    close_on_scale(model.whiten(model.exog), expected.model.wexog)


def test_a_matrix_sigma_loses_its_rows_before_it_is_factored():
    data = clean()
    sigma = ar1_correlation(120)
    used = np.arange(120) % 7 != 3
    incomplete = data.assign(x=data["x"].where(used))
    used_sigma = sigma[np.ix_(used, used)]

    by_missing = smf.pspline_gls("y ~ ps(x)", incomplete, sigma=sigma).fit()
    by_subset = smf.pspline_gls("y ~ ps(x)", data, sigma=sigma, subset=used).fit()
    expected = smf.pspline_gls("y ~ ps(x)", data[used], sigma=used_sigma).fit()

    assert_same(by_missing, expected)
    assert_same(by_subset, expected)


def test_covariances_of_a_penalized_fit():
    """The covariances, Cp and the efficiency are checked against dense formulas."""
    data = clean()
    model = smf.pspline_gls("y ~ ps(x, knots=5, lam=2)", data, weights="w")

    res = model.fit()

    X = model.exog
    w = data["w"].to_numpy()
    penalty = np.diag([0, 0] + [2.0] * 5)
    bread = np.linalg.inv(X.T * w @ X + penalty)
    residuals = res.resid.to_numpy()
    leverages = w * np.diag(X @ bread @ X.T)
    scale = w @ residuals**2 / (120 - leverages.sum())
    squared_bias = scale * bread @ penalty @ bread
    hc3 = bread @ (X.T * (w * residuals / (1 - leverages)) ** 2) @ X @ bread
    close(res.cov_params(), scale * bread)
    close(model.fit(cov_type="frequentist").cov_params(), scale * bread - squared_bias)
    close(model.fit(cov_type="HC3").cov_params(), hc3 + squared_bias)
    assert res.cp == pytest.approx(w @ residuals**2 + 2 * scale * leverages.sum())

    unpenalized = model.fit(lam=0)
    baseline = (unpenalized.smooth(0, data["x"])["se"] ** 2 / unpenalized.scale) @ w
    variance = (res.smooth(0, data["x"])["se"] ** 2 / scale) @ w
    assert res.relative_efficiency().iloc[-1] == pytest.approx(baseline / variance)


def test_influence_matches_leaving_a_row_out():
    data = clean()
    formula = "y ~ ps(x, knots=[1, 2, 3], lam=1)"
    res = smf.pspline_gls(formula, data, weights="w").fit()
    without_row = smf.pspline_gls(formula, data.drop(7), weights="w").fit()

    influence = res.get_influence().summary_frame().loc[7]

    residual = (data["y"] - without_row.predict(data))[7]
    change = res.params - without_row.params
    distance = change @ np.linalg.solve(res.cov_params(), change)
    assert influence["resid_press"] == pytest.approx(residual * data["w"][7] ** 0.5)
    assert influence["cooks_d"] == pytest.approx(distance / res.edf.sum())


def criterion_value(res, method):
    """Return a fit's GCV, Cp or corrected AIC."""
    n = res.nobs
    edf = res.edf.sum()
    aicc = np.log(res.ssr) + (1 + edf / n) / (1 - (edf + 2) / n)
    return {"gcv": res.gcv, "cp": res.cp, "aicc": aicc}[method]


@pytest.mark.parametrize("method", ["gcv", "cp", "aicc"])
def test_each_criterion_is_minimized(method):
    data = clean()
    data["y"] += np.cos(data["z"])
    model = smf.pspline_gls("y ~ ps(x) + ps(z)", data)

    res = model.fit(method)

    for factors in itertools.product([0.01, 0.97, 1, 1.03, 100], repeat=2):
        rival = model.fit(lam=res.lam * np.array(factors))
        assert criterion_value(res, method) <= criterion_value(rival, method) + 1e-10

    problem = model._setup.problem
    criterion = criteria.prediction_criterion(method, 120, 50, 3)
    surface = CriterionSurface(
        problem.data, problem.coordinates.blocks, np.full(2, np.nan), criterion
    )
    check_derivatives(surface, np.array([4.0, 0.5]))


@pytest.mark.parametrize("method", ["reml", "ml", "gcv", "cp", "aicc"])
def test_a_knot_at_every_row_does_not_interpolate(method):
    res = smf.pspline_gls("y ~ z + ss(x)", clean()).fit(method)

    assert res.converged
    assert 4 < res.edf.sum() < 20


def test_zero_weights_do_not_count():
    data = clean()
    data.loc[data["x"] > 3.3, "w"] = 0

    res = smf.pspline_gls("y ~ ps(x)", data, weights="w").fit()
    expected = smf.pspline_gls("y ~ ps(x)", data[data["w"] > 0], weights="w").fit()

    assert_same(res, expected)
    assert len(res.fittedvalues) == 120
    assert "Cp" in str(res.summary())


def test_intervals_for_new_observations_use_their_weight():
    data = clean()
    res = smf.pspline_gls("y ~ ps(x)", data, sigma="var").fit()

    close(res.get_prediction().var_resid, res.scale * data["var"])
    close(res.get_prediction(data[:4]).var_resid, res.scale * data["var"][:4])
    close(res.get_prediction({"x": [1]}, weights=4).var_resid, [res.scale / 4])
    assert np.isnan(res.get_prediction({"x": [1]}).se_obs).all()


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (
            {"weights": np.r_[-2, np.ones(119)]},
            {},
            "weights must be zero or more.*rows 0 have -2",
        ),
        ({"weights": np.zeros(120)}, {}, "No rows are left"),
        ({"sigma": np.r_[0, np.ones(119)]}, {}, "sigma must be positive"),
        ({"sigma": np.eye(3)}, {}, r"shape \(3, 3\).*120 rows"),
        ({"sigma": np.ones((120, 120))}, {}, "positive definite"),
        ({"sigma": np.tri(120)}, {}, "symmetric"),
        ({"sigma": "w", "weights": "w"}, {}, "not both"),
        ({}, {"method": "aic"}, "'aicc'"),
        ({}, {"cov_type": "hc3"}, "'HC3'"),
        ({}, {"cov_type": "cluster"}, "cov_kwds"),
        (
            {},
            {"cov_type": "cluster", "cov_kwds": {"groups": np.ones(120)}},
            "two clusters",
        ),
        ({}, {"cov_type": "ranked_set"}, "needs the model's ranks"),
        ({}, {"lam": [1, 2]}, "2 values.*1 smooths"),
    ],
)
def test_bad_options_are_refused(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        smf.pspline_gls("y ~ ps(x)", clean(), **arguments).fit(**options)


def test_lam_zero_needs_enough_data():
    data = clean()
    crowded_knots = "y ~ ps(x, knots=[1.001, 1.002, 1.003, 1.004])"

    with pytest.raises(ValueError, match="do not determine"):
        smf.pspline_gls(crowded_knots, data).fit(lam=0)
    with pytest.raises(ValueError, match="passes through all 120 rows"):
        smf.pspline_gls("y ~ ss(x)", data).fit(lam=0)


def test_arrays():
    """A model of arrays gives the fit that the formula does."""
    data = clean()
    smooths = [sp.Spline(data["x"].values, by=data["g"].values)]

    res = sp.PSplineGLS(data["y"].values, None, smooths).fit()
    expected = smf.pspline_gls("y ~ g + ps(x, by=g)", data).fit()

    close(res.fittedvalues, expected.fittedvalues)


def test_a_scalar_sigma_changes_no_interval():
    data = clean()

    res = smf.pspline_gls("y ~ ps(x)", data, sigma=np.int64(2)).fit()
    expected = smf.pspline_gls("y ~ ps(x)", data, sigma=None).fit()

    close(
        res.get_prediction(data).summary_frame(),
        expected.get_prediction(data).summary_frame(),
    )


def test_smooths_may_come_from_a_generator():
    data = clean()
    smooths = (sp.Spline(data[name]) for name in ("x", "z"))

    res = sp.PSplineGLS(data["y"], data[["w"]], smooths).fit()

    assert list(res.lam.index) == ["ps(x)", "ps(z)"]

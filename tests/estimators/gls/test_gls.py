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

from ...engine.test_solvers import check_derivatives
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


@pytest.mark.parametrize(
    ("basis", "method"),
    [*itertools.product(TERMS, ["reml", "gcv"]), ("truncated", "ml")],
)
def test_agrees_with_mgcv(units, basis, method):
    model = smf.pspline_gls(f"u ~ {TERMS[basis]}", units, weights="w")
    res, r = model.fit(method), from_r("gls")[basis][method]
    close_on_scale(res.fittedvalues.iloc[ROWS], r["fitted"], 1e-5)
    close(res.get_prediction().se_mean[ROWS], r["se"], 1e-5)
    close(res.get_influence().hat_matrix_diag[ROWS], r["hat"], 1e-5)
    frequentist = model.fit(method, cov_type="frequentist")
    close(frequentist.get_prediction().se_mean[ROWS], r["frequentist"], 1e-5)
    np.testing.assert_allclose([res.edf.sum(), res.scale], [r["edf"], r["scale"]], 1e-5)
    # mgcv searches on the log scale, so it stops short of an infinite lam.
    np.testing.assert_allclose(1 / res.lam, 1 / np.array(r["lam"]), 1e-3, 1e-6)


@pytest.mark.parametrize("lam", [1e-4, 0.1, 100])
def test_ss_agrees_with_scipy(lam):
    data = clean().assign(x=lambda d: d["x"] ** 1.5).sort_values("x")
    res = smf.pspline_gls("y ~ ss(x)", data, weights="w").fit(lam=lam)
    spline = interpolate.make_smoothing_spline(data["x"], data["y"], data["w"], lam)
    between = np.linspace(0.01, 7, 50)
    close_on_scale(res.predict({"x": between}), spline(between))
    for deriv in (1, 2):
        close(res.smooth(0, between, deriv=deriv)["fit"], spline(between, deriv), 1e-5)


def correlation(n):
    return linalg.toeplitz(0.6 ** np.arange(n))


@pytest.mark.parametrize(
    "sigma",
    [None, 1 + np.arange(120) / 30, correlation(120)],
    ids=["none", "vector", "matrix"],
)
@pytest.mark.parametrize("cov_type", ["bayes", "frequentist", "HC3", "cluster"])
@pytest.mark.parametrize("n", [120, 300])
def test_lam_zero_is_statsmodels_gls(sigma, cov_type, n):
    data = clean(n=n)
    if sigma is not None and n > 120:
        sigma = correlation(n) if sigma.ndim == 2 else np.resize(sigma, n)
    model = smf.pspline_gls("y ~ z + ps(x, knots=4, lam=0)", data, sigma=sigma)
    more = {"cov_kwds": {"groups": data["area"]}} if cov_type == "cluster" else {}
    res = model.fit(cov_type=cov_type, **more)
    theirs = cov_type if cov_type in ("HC3", "cluster") else "nonrobust"
    plain = sm.GLS(data["y"], model.exog, sigma).fit(
        cov_type=theirs, use_t=True, **more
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
        close(getattr(res, name), getattr(plain, name), 1e-7)
    close_on_scale(model.whiten(model.exog), plain.model.wexog)


def test_a_matrix_sigma_loses_its_rows_before_it_is_factored():
    data, sigma = clean(), correlation(120)
    keep = np.arange(120) % 7 != 3
    holed = data.assign(x=data["x"].where(keep))
    expected = smf.pspline_gls(
        "y ~ ps(x)", data[keep], sigma=sigma[np.ix_(keep, keep)]
    ).fit()
    assert_same(smf.pspline_gls("y ~ ps(x)", holed, sigma=sigma).fit(), expected)
    assert_same(
        smf.pspline_gls("y ~ ps(x)", data, sigma=sigma, subset=keep).fit(), expected
    )


def test_covariances_of_a_penalized_fit():
    data = clean()
    model = smf.pspline_gls("y ~ ps(x, knots=5, lam=2)", data, weights="w")
    X, w, D = model.exog, data["w"].to_numpy(), np.diag([0, 0] + [2.0] * 5)
    H = np.linalg.inv(X.T * w @ X + D)
    res = model.fit()
    e, h = res.resid.to_numpy(), w * np.diag(X @ H @ X.T)
    scale = w @ e**2 / (120 - h.sum())
    bias = scale * H @ D @ H
    close(res.cov_params(), scale * H)
    close(model.fit(cov_type="frequentist").cov_params(), scale * H - bias)
    close(
        model.fit(cov_type="HC3").cov_params(),
        H @ (X.T * (w * e / (1 - h)) ** 2) @ X @ H + bias,
    )
    assert res.cp == pytest.approx(w @ e**2 + 2 * scale * h.sum())

    unpenalized = model.fit(lam=0)
    baseline = (unpenalized.smooth(0, data["x"])["se"] ** 2 / unpenalized.scale) @ w
    here = (res.smooth(0, data["x"])["se"] ** 2 / scale) @ w
    assert res.relative_efficiency().iloc[-1] == pytest.approx(baseline / here)


def test_influence_matches_leaving_a_row_out():
    data = clean()
    formula = "y ~ ps(x, knots=[1, 2, 3], lam=1)"
    res = smf.pspline_gls(formula, data, weights="w").fit()
    without = smf.pspline_gls(formula, data.drop(7), weights="w").fit()
    row = res.get_influence().summary_frame().loc[7]
    moved = res.params - without.params
    assert row["resid_press"] == pytest.approx(
        (data["y"] - without.predict(data))[7] * data["w"][7] ** 0.5
    )
    assert row["cooks_d"] == pytest.approx(
        moved @ np.linalg.solve(res.cov_params(), moved) / res.edf.sum()
    )


def score(res, method):
    n, edf = res.nobs, res.edf.sum()
    aicc = np.log(res.ssr) + (1 + edf / n) / (1 - (edf + 2) / n)
    return {"gcv": res.gcv, "cp": res.cp, "aicc": aicc}[method]


@pytest.mark.parametrize("method", ["gcv", "cp", "aicc"])
def test_each_criterion_is_minimized(method):
    data = clean().assign(y=lambda d: d["y"] + np.cos(d["z"]))
    model = smf.pspline_gls("y ~ ps(x) + ps(z)", data)
    best = model.fit(method)
    for factors in itertools.product([0.01, 0.97, 1, 1.03, 100], repeat=2):
        assert (
            score(best, method)
            <= score(model.fit(lam=best.lam * np.array(factors)), method) + 1e-10
        )
    problem = model._setup.problem
    criterion = criteria.prediction_criterion(method, 120, 50, 3)
    surface = CriterionSurface(
        problem.data, problem.coordinates.blocks, np.full(2, np.nan), criterion
    )
    check_derivatives(surface, np.array([4.0, 0.5]))


@pytest.mark.parametrize("method", ["reml", "ml", "gcv", "cp", "aicc"])
def test_a_knot_at_every_row_does_not_interpolate(method):
    res = smf.pspline_gls("y ~ z + ss(x)", clean()).fit(method)
    assert res.converged and 4 < res.edf.sum() < 20


def test_zero_weights_do_not_count():
    data = clean()
    data.loc[data["x"] > 3.3, "w"] = 0
    res = smf.pspline_gls("y ~ ps(x)", data, weights="w").fit()
    assert_same(
        res, smf.pspline_gls("y ~ ps(x)", data[data["w"] > 0], weights="w").fit()
    )
    assert len(res.fittedvalues) == 120 and "Cp" in str(res.summary())


def test_intervals_for_new_observations_use_their_weight():
    data = clean()
    res = smf.pspline_gls("y ~ ps(x)", data, sigma="var").fit()
    close(res.get_prediction().var_resid, res.scale * data["var"])
    close(res.get_prediction(data[:4]).var_resid, res.scale * data["var"][:4])
    close(res.get_prediction({"x": [1]}, weights=4).var_resid, [res.scale / 4])
    assert np.isnan(res.get_prediction({"x": [1]}).se_obs).all()


@pytest.mark.parametrize(
    ("sides", "options", "message"),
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
def test_bad_options_are_refused(sides, options, message):
    with pytest.raises(ValueError, match=message):
        smf.pspline_gls("y ~ ps(x)", clean(), **sides).fit(**options)


def test_lam_zero_needs_enough_data():
    data = clean()
    with pytest.raises(ValueError, match="do not determine"):
        smf.pspline_gls("y ~ ps(x, knots=[1.001, 1.002, 1.003, 1.004])", data).fit(
            lam=0
        )
    with pytest.raises(ValueError, match="passes through all 120 rows"):
        smf.pspline_gls("y ~ ss(x)", data).fit(lam=0)


def test_arrays():
    data = clean()
    res = sp.PSplineGLS(
        data["y"].values, None, [sp.Spline(data["x"].values, by=data["g"].values)]
    ).fit()
    close(
        res.fittedvalues,
        smf.pspline_gls("y ~ g + ps(x, by=g)", data).fit().fittedvalues,
    )


def test_a_scalar_sigma_changes_no_interval():
    data = clean()
    found, expected = (
        smf.pspline_gls("y ~ ps(x)", data, sigma=s)
        .fit()
        .get_prediction(data)
        .summary_frame()
        for s in (np.int64(2), None)
    )
    close(found, expected)


def test_smooths_may_come_from_a_generator():
    data = clean()
    res = sp.PSplineGLS(
        data["y"], data[["w"]], (sp.Spline(data[c]) for c in "xz")
    ).fit()
    assert list(res.lam.index) == ["ps(x)", "ps(z)"]

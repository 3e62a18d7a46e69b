"""fit(select=True), against a dense restricted likelihood."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize
from statsmodels.genmod import families

import statsmodels_pspline as sp
from statsmodels_pspline._smallarea.uncertainty.resampling import FromProducts

NOISE = [f"n{k}" for k in range(6)]
FULL = "y ~ a + g + ps(x, knots=6) + ps(u, knots=6) + " + " + ".join(NOISE)


def frame(n=300, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 9)), columns=["a", "x", "u", *NOISE])
    data["g"], data["area"] = rng.choice(list("pqr"), n), np.arange(n) % 15
    mean = data["a"] + np.sin(2 * data["x"]) + (data["g"] == "q")
    y = mean + rng.normal(0, 0.5, 15)[data["area"]] + rng.normal(size=n)
    return data.assign(y=y, w=1 + rng.random(n), d=1.0, t=np.arange(n))


def test_matches_a_dense_likelihood():
    data, names = frame(80), ["a", "x", *NOISE]
    res = smf.pspline_gls("y ~ " + " + ".join(names), data).fit(select=True)
    X, y = (data[names] - data[names].mean()).to_numpy(), data["y"].to_numpy()
    y = y - y.mean()

    def deviance(theta):
        V = np.eye(80) + X * theta @ X.T
        return np.linalg.slogdet(V)[1] + 79 * np.log(y @ np.linalg.solve(V, y))

    theta = optimize.minimize(
        deviance, np.full(8, 0.1), bounds=[(0, 50)] * 8, tol=1e-13
    ).x
    coef = theta * (X.T @ np.linalg.solve(np.eye(80) + X * theta @ X.T, y))
    assert_allclose(res.params[names], coef, atol=1e-4)
    assert res.selected_terms == [
        n for n, t in zip(names, theta, strict=True) if t > 1e-7
    ]
    assert 0 < len(res.selected_terms) < len(names)
    ols = smf.ols("y ~ " + " + ".join(names), data).fit()
    assert_allclose(res.bse / res.scale**0.5, ols.bse / ols.scale**0.5)


MODELS = {
    "gls": lambda d: (smf.pspline_gls(FULL, d), {}),
    "gcv": lambda d: (smf.pspline_gls(FULL, d), {"method": "gcv"}),
    "ml": lambda d: (smf.pspline_gls(FULL, d), {"method": "ml"}),
    "hc3": lambda d: (smf.pspline_gls(FULL, d), {"cov_type": "HC3"}),
    "hac": lambda d: (
        smf.pspline_gls(FULL, d),
        {"cov_type": "HAC", "cov_kwds": {"maxlags": 2}},
    ),
    "cluster": lambda d: (
        smf.pspline_gls(FULL, d),
        {"cov_type": "cluster", "cov_kwds": {"groups": "area"}},
    ),
    "ranks": lambda d: (smf.pspline_gls(FULL, d, ranks=d["t"] % 3 + 1), {}),
    "absorb": lambda d: (smf.pspline_gls(FULL, d, absorb="area"), {}),
    "ar1": lambda d: (smf.pspline_gls(FULL, d, errors="ar1"), {}),
    "design": lambda d: (smf.pspline_gls(FULL, d, design=sp.SurveyDesign("w")), {}),
    "glm": lambda d: (
        smf.pspline_glm(f"I(y > 0){FULL[1:]}", d, families.Binomial()),
        {},
    ),
    "mixed": lambda d: (smf.pspline_mixed(FULL, d, "area"), {}),
    "boxcox": lambda d: (
        smf.pspline_mixed(FULL, d, "area", transform="boxcox", shift=9),
        {},
    ),
    "fh": lambda d: (smf.pspline_fh(FULL, d, "d"), {}),
}


@pytest.mark.parametrize("name", MODELS)
def test_every_model_keeps_the_real_terms(name):
    model, options = MODELS[name](frame())
    res = model.fit(select=True, **options)
    gone = set(NOISE) - set(res.selected_terms)
    assert {"a", "g", "ps(x, knots=6)"} <= set(res.selected_terms) and gone
    assert (res.params[list(gone)] == 0).all() and (res.bse[NOISE] > 0).all()
    assert "select=True dropped" in str(res.summary())
    assert res.smooth_table()["pvalue"].iloc[0] < 0.01 and len(res.lam) == 2
    again = pickle.loads(pickle.dumps(res))
    assert again.selected_terms == res.selected_terms
    if name not in ("design", "cluster"):
        assert set(NOISE) <= set(again.model.fit(**options).selected_terms)


def test_units_origins_and_labels_do_not_matter():
    data, formula = frame(), FULL + " + g * n0"
    other = data.assign(
        n0=2000 + 7 * data["n0"], u=1e4 * data["u"], g=data["g"].replace("p", "z")
    )
    first, second = (
        smf.pspline_gls(formula, d).fit(select=True) for d in (data, other)
    )
    assert first.selected_terms == second.selected_terms
    assert_allclose(first.fittedvalues, second.fittedvalues, atol=1e-4)
    assert_allclose(second.model.exog @ second.params, second.fittedvalues, atol=1e-7)


def test_the_bootstrap_selects_again():
    data = frame()
    res = smf.pspline_mixed(FULL, data, "area").fit(select=True)
    predictor, rng = res._results._record.predictor(), np.random.default_rng(0)
    fits = (FromProducts(predictor)(rng, predictor.fit.effects)[0] for _ in range(5))
    assert len({tuple(fit.theta > 1e-10) for fit in fits}) > 1


def test_an_interaction_of_smoothed_covariates_has_no_origin():
    data, formula = (
        frame().eval("y = y + x * u / 5"),
        "y ~ ps(x, knots=5) + ps(u, knots=5) + x:u",
    )
    first, second = (
        smf.pspline_gls(formula, d).fit(select=True)
        for d in (data, data.eval("x = x + 100"))
    )
    assert_allclose(first.fittedvalues, second.fittedvalues, atol=1e-5)


def test_a_factor_that_holds_the_constant_can_vanish():
    data = frame().assign(h=np.arange(300) % 2 == 0)
    data["y"] -= smf.ols("y ~ a + h", data).fit().params["h[T.True]"] * data["h"]
    assert smf.pspline_gls("y ~ 0 + h + a", data).fit(select=True).selected_terms == [
        "a"
    ]


def test_efficiency_is_in_the_selected_columns():
    model = smf.pspline_mixed("y ~ a", frame(), "area", design=sp.SurveyDesign("w"))
    both = (model.fit(select=select).relative_efficiency() for select in (False, True))
    assert_allclose(*both, rtol=1e-3)

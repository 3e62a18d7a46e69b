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

NOISE = [f"n{k}" for k in range(6)]
FULL = "y ~ a + g + ps(x, knots=6) + ps(u, knots=6) + " + " + ".join(NOISE)


def sparse_signal(n=300):
    """Return data whose response depends on a, g and x, but not on u or the NOISE."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, 9)), columns=["a", "x", "u", *NOISE])
    data["g"] = rng.choice(list("pqr"), n)
    data["area"] = np.arange(n) % 15
    mean = data["a"] + np.sin(2 * data["x"]) + (data["g"] == "q")
    y = mean + rng.normal(0, 0.5, 15)[data["area"]] + rng.normal(size=n)
    return data.assign(y=y, w=1 + rng.random(n), d=1.0, t=np.arange(n))


def test_matches_a_dense_likelihood():
    data = sparse_signal(80)
    names = ["a", "x", *NOISE]
    formula = "y ~ " + " + ".join(names)
    X = (data[names] - data[names].mean()).to_numpy()
    y = data["y"].to_numpy()
    y = y - y.mean()

    def covariance(ratios):
        return np.eye(80) + X * ratios @ X.T

    def deviance(ratios):
        V = covariance(ratios)
        return np.linalg.slogdet(V)[1] + 79 * np.log(y @ np.linalg.solve(V, y))

    res = smf.pspline_gls(formula, data).fit(select=True)

    ratios = optimize.minimize(
        deviance, np.full(8, 0.1), bounds=[(0, 50)] * 8, tol=1e-13
    ).x
    coef = ratios * (X.T @ np.linalg.solve(covariance(ratios), y))
    selected = [name for name, ratio in zip(names, ratios, strict=True) if ratio > 1e-7]
    assert_allclose(res.params[names], coef, atol=1e-4)
    assert res.selected_terms == selected
    assert 0 < len(res.selected_terms) < len(names)

    ols = smf.ols(formula, data).fit()
    assert_allclose(res.bse / res.scale**0.5, ols.bse / ols.scale**0.5)


# Each gives a model of the data, and the options of its fit.
MODELS = {
    "gls": lambda data: (smf.pspline_gls(FULL, data), {}),
    "gcv": lambda data: (smf.pspline_gls(FULL, data), {"method": "gcv"}),
    "ml": lambda data: (smf.pspline_gls(FULL, data), {"method": "ml"}),
    "hc3": lambda data: (smf.pspline_gls(FULL, data), {"cov_type": "HC3"}),
    "hac": lambda data: (
        smf.pspline_gls(FULL, data),
        {"cov_type": "HAC", "cov_kwds": {"maxlags": 2}},
    ),
    "cluster": lambda data: (
        smf.pspline_gls(FULL, data),
        {"cov_type": "cluster", "cov_kwds": {"groups": "area"}},
    ),
    "ranks": lambda data: (smf.pspline_gls(FULL, data, ranks=data["t"] % 3 + 1), {}),
    "absorb": lambda data: (smf.pspline_gls(FULL, data, absorb="area"), {}),
    "ar1": lambda data: (smf.pspline_gls(FULL, data, errors="ar1"), {}),
    "design": lambda data: (
        smf.pspline_gls(FULL, data, design=sp.SurveyDesign("w")),
        {},
    ),
    "glm": lambda data: (
        smf.pspline_glm(f"I(y > 0){FULL[1:]}", data, families.Binomial()),
        {},
    ),
    "mixed": lambda data: (smf.pspline_mixed(FULL, data, "area"), {}),
    "boxcox": lambda data: (
        smf.pspline_mixed(FULL, data, "area", transform="boxcox", shift=9),
        {},
    ),
    "fh": lambda data: (smf.pspline_fh(FULL, data, "d"), {}),
}


@pytest.mark.parametrize("name", MODELS)
def test_every_model_keeps_the_real_terms(name):
    model, options = MODELS[name](sparse_signal())

    res = model.fit(select=True, **options)

    dropped = set(NOISE) - set(res.selected_terms)
    assert {"a", "g", "ps(x, knots=6)"} <= set(res.selected_terms)
    assert dropped
    assert (res.params[list(dropped)] == 0).all()
    assert (res.bse[NOISE] > 0).all()
    assert "select=True dropped" in str(res.summary())
    assert res.smooth_table()["pvalue"].iloc[0] < 0.01
    assert len(res.lam) == 2

    loaded = pickle.loads(pickle.dumps(res))
    assert loaded.selected_terms == res.selected_terms
    if name not in ("design", "cluster"):
        assert set(NOISE) <= set(loaded.model.fit(**options).selected_terms)


def test_units_origins_and_labels_do_not_matter():
    data = sparse_signal()
    recoded = data.assign(
        n0=2000 + 7 * data["n0"], u=1e4 * data["u"], g=data["g"].replace("p", "z")
    )
    formula = FULL + " + g * n0"

    original = smf.pspline_gls(formula, data).fit(select=True)
    res = smf.pspline_gls(formula, recoded).fit(select=True)

    assert original.selected_terms == res.selected_terms
    assert_allclose(original.fittedvalues, res.fittedvalues, atol=1e-4)
    assert_allclose(res.model.exog @ res.params, res.fittedvalues, atol=1e-7)


def test_the_bootstrap_selects_again():
    res = smf.pspline_mixed(FULL, sparse_signal(), "area").fit(select=True)
    predictor = res._results._record.predictor(bootstrap=True)
    resampler = predictor.resampling.from_products(predictor)
    rng = np.random.default_rng(0)

    refits = [resampler.refit(rng, predictor.model.fit.effects).fit for _ in range(5)]

    selections = {tuple(refit.theta > 1e-10) for refit in refits}
    assert len(selections) > 1


def test_an_interaction_of_smoothed_covariates_has_no_origin():
    data = sparse_signal().eval("y = y + x * u / 5")
    formula = "y ~ ps(x, knots=5) + ps(u, knots=5) + x:u"

    original = smf.pspline_gls(formula, data).fit(select=True)
    shifted = smf.pspline_gls(formula, data.eval("x = x + 100")).fit(select=True)

    assert_allclose(original.fittedvalues, shifted.fittedvalues, atol=1e-5)


def test_a_factor_that_holds_the_constant_can_vanish():
    data = sparse_signal().assign(h=np.arange(300) % 2 == 0)
    chance_effect = smf.ols("y ~ a + h", data).fit().params["h[T.True]"]
    data["y"] -= chance_effect * data["h"]

    res = smf.pspline_gls("y ~ 0 + h + a", data).fit(select=True)

    assert res.selected_terms == ["a"]


def test_efficiency_is_in_the_selected_columns():
    """Selection that keeps every term leaves the relative efficiency as it was."""
    model = smf.pspline_mixed(
        "y ~ a", sparse_signal(), "area", design=sp.SurveyDesign("w")
    )

    plain = model.fit(select=False)
    selected = model.fit(select=True)

    assert_allclose(
        plain.relative_efficiency(), selected.relative_efficiency(), rtol=1e-3
    )

"""PSplineGLM against mgcv, statsmodels' GLM and R's survey."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import special, stats
from statsmodels.genmod.families import (
    Binomial,
    Gamma,
    Gaussian,
    NegativeBinomial,
    Poisson,
    links,
)

import statsmodels_pspline as sp
from statsmodels_pspline._engine.irls.glm import laplace_search as search
from statsmodels_pspline._estimators.parts.family.residuals import quantile_residuals
from statsmodels_pspline.exceptions import ConvergenceWarning

from ...support import dense
from ...support.cases import assert_same
from ...support.compare import close, close_on_scale
from ...support.reference import from_r
from .family_responses import MGCV_MODELS, TERMS, assert_as_mgcv, responses

MODELS = MGCV_MODELS | {
    "gamma": ("size", {"family": Gamma(links.Log())}),
    "normal": ("y", {"family": Gaussian()}),
    "offset": ("count", {"family": Poisson(), "offset": "pi"}),
}
COVARIANCES = [
    {},
    {"cov_type": "HC3"},
    {"cov_type": "cluster", "cov_kwds": {"groups": "area"}},
]


def spline_glm(name, terms=TERMS, data=None, **extra_options):
    """Return the PSplineGLM that has this name in MODELS."""
    response, options = MODELS[name]
    if data is None:
        data = responses()
    return smf.pspline_glm(f"{response} ~ {terms}", data, **options | extra_options)


def statsmodels_glm(name, terms, data, **extra_options):
    """Return statsmodels' GLM for a name in MODELS; it takes arrays, not names."""
    response, options = MODELS[name]
    arrays = {
        key: data[value] if isinstance(value, str) else value
        for key, value in (options | extra_options).items()
    }
    return smf.glm(f"{response} ~ {terms}", data, **arrays)


@pytest.mark.parametrize("steps", [10, 2])  # 2 leaves it to the exact criterion
@pytest.mark.parametrize("name", MGCV_MODELS)
def test_agrees_with_mgcv(name, steps, monkeypatch):
    rule = search.LAPLACE_REWEIGHTING._replace(maxiter=steps)
    monkeypatch.setattr(search, "LAPLACE_REWEIGHTING", rule)
    reference = from_r("glm")

    assert_as_mgcv(spline_glm(name).fit(), reference["plain"][name])
    if name in ("logit", "poisson"):
        assert_as_mgcv(spline_glm(name).fit("ml"), reference["plain_ml"][name])


@pytest.mark.parametrize("weights", [None, "var_weights", "freq_weights"])
@pytest.mark.parametrize("name", MODELS)
def test_without_a_penalty_it_is_statsmodels(name, weights):
    data = responses()
    data["k"] = data["times"] + 1.0
    options = {weights: "k"} if weights else {}

    res = spline_glm(name, "x + g", data, **options).fit()
    expected = statsmodels_glm(name, "x + g", data, **options).fit(tol=1e-13)

    close_on_scale(res.params, expected.params[res.params.index], 1e-6)
    close(res.bse, expected.bse[res.params.index], 1e-6)
    for member in ("scale", "nobs", "df_resid", "fittedvalues"):
        close(getattr(res, member), getattr(expected, member), 1e-6)

    if name == "trials" and weights:  # statsmodels miscounts the trials' own weights
        return
    close(res.deviance, expected.deviance, 1e-6)
    close(res.pearson_chi2, expected.pearson_chi2, 1e-6)
    close_on_scale(res.resid_deviance, expected.resid_deviance, 1e-6)

    if name == "normal" and weights == "var_weights":
        return
    close(res.llf, expected.llf, 1e-6)
    close(res.aic, expected.aic, 1e-6)
    close_on_scale(res.resid_pearson, expected.resid_pearson, 1e-6)


@pytest.mark.parametrize("name", ["logit", "poisson"])
def test_sandwiches_and_influence_are_statsmodels(name):
    data = responses()
    model = spline_glm(name, "x + z")
    plain = statsmodels_glm(name, "x + z", data)

    for options in [
        {"cov_type": "HC0"},
        {"cov_type": "cluster", "cov_kwds": {"groups": data["area"]}},
        {"scale": "X2"},
    ]:
        close(model.fit(**options).bse, plain.fit(**options).bse, 1e-5)

    actual = model.fit().get_influence()
    expected = plain.fit().get_influence()
    close(actual.hat_matrix_diag, expected.hat_matrix_diag, 1e-5)
    close(actual.cooks_distance[0], expected.cooks_distance[0], 1e-5)


@pytest.mark.parametrize(
    ("response", "family"), [("yes", Binomial()), ("count", Poisson())]
)
def test_a_design_agrees_with_svyglm(response, family):
    design = sp.SurveyDesign("w", psu="area")

    res = smf.pspline_glm(
        f"{response} ~ x + g", responses(), family, design=design
    ).fit()

    table = np.column_stack([res.params, res.bse, res.pvalues])
    close(table / from_r("glm")["survey"][response], 1, 1e-5)
    assert np.isnan(res.aic)
    assert "Strata, PSUs" in str(res.summary())


@pytest.mark.parametrize("covariance", COVARIANCES)
def test_the_normal_family_is_gls(covariance):
    glm = spline_glm("normal", var_weights="w")
    gls = smf.pspline_gls(f"y ~ {TERMS}", responses(), weights="w")

    assert_same(glm.fit(**covariance), gls.fit(**covariance), 1e-4)


@pytest.mark.parametrize("covariance", COVARIANCES)
def test_frequencies_are_repeated_rows(covariance):
    data = responses()
    repeated = data.loc[data.index.repeat(data["times"])]
    slope = "ps(x, knots=12)[x]"

    actual = spline_glm("logit", freq_weights="times").fit(**covariance)
    expected = spline_glm("logit", data=repeated).fit(**covariance)

    close(actual.predict(data), expected.predict(data), 1e-5)
    close(actual.bse[slope], expected.bse[slope], 1e-4)
    close(
        actual.smooth_table()["statistic"], expected.smooth_table()["statistic"], 1e-3
    )


def test_trials_can_be_given_in_four_ways():
    data = responses()
    data["misses"] = 5 - data["hits"]
    two_columns = data[["hits", "misses"]]
    smooths = [sp.Spline(data["x"], knots=6)]
    expected = spline_glm("trials", "ps(x, 6)").fit()

    for model in [
        smf.pspline_glm(
            "I(hits / 5) ~ ps(x, 6)", data, Binomial(), var_weights=[5] * 400
        ),
        sp.PSplineGLM(two_columns, None, smooths, family=Binomial()),
        sp.PSplineGLM(two_columns.to_numpy(), None, smooths, family=Binomial()),
    ]:
        close(model.fit().fittedvalues, expected.fittedvalues, 1e-6)

    # Neither a row with a missing count nor one with no trials is counted.
    data.loc[3, "misses"] = np.nan
    data.loc[4, ["hits", "misses"]] = 0
    assert smf.pspline_glm("hits + misses ~ x", data, Binomial()).fit().nobs == 398


def test_the_test_is_the_score_form_at_the_null():
    """An unpenalized smooth's statistic and p-value are statsmodels' score test's."""
    data = responses().assign(noise=np.random.default_rng(0).normal(size=400))
    basis = dense.truncated(data["noise"], dense.knots(data["noise"], 3))
    smooth_columns = np.column_stack([data["noise"], basis])

    res = spline_glm("poisson", "x + ps(noise, knots=3, lam=0)", data).fit()
    null = smf.glm("count ~ x", data, family=Poisson(), exposure=data["w"]).fit()
    # statsmodels 0.14 returns a plain tuple.
    statistic, pvalue = tuple(null.score_test(exog_extra=smooth_columns))[:2]

    close(res.smooth_table().iloc[0, 2:4], np.ravel([statistic, pvalue]), 1e-3)


def test_the_mean_curve_and_predictions_are_on_the_responses_scale():
    new = pd.DataFrame({"x": [0.5, 2.0]})

    logit = spline_glm("logit", "ps(x, 6)").fit()
    expected = special.expit(logit.get_prediction(new, which="linear").conf_int())
    close(logit.get_prediction(new).conf_int(), expected)
    close(logit.smooth(0, new["x"], which="mean")[["lower", "upper"]], expected)

    poisson = spline_glm("poisson", "ps(x, 6)").fit()
    close(poisson.predict(new.assign(w=3)), 3 * poisson.predict(new, exposure=1))


@pytest.mark.parametrize(
    "family", [Binomial(), Poisson(), NegativeBinomial(alpha=0.5), Gamma(links.Log())]
)
def test_quantile_residuals_are_normal_under_the_model(family):
    rng = np.random.default_rng(0)
    x = rng.uniform(0.2, 2, 3000)
    mu = np.exp(-x)
    draws = {
        Binomial: rng.binomial(1, mu),
        Poisson: rng.poisson(mu),
        NegativeBinomial: rng.poisson(mu * rng.gamma(2, 0.5, 3000)),
        Gamma: rng.gamma(2, mu / 2),
    }
    data = {"x": x, "y": draws[type(family)]}

    res = smf.pspline_glm("y ~ ps(x, 5)", data, family).fit()

    assert stats.kstest(quantile_residuals(res._record), "norm").pvalue > 0.01
    assert "overdispersed" not in str(res.summary())
    assert res.plot_diagnostics().axes[0].get_title() == "Binned residuals"


def test_overdispersion_is_noted_and_quasi_likelihood_allows_for_it():
    plain = spline_glm("poisson").fit()
    quasi = spline_glm("poisson").fit(scale="X2")
    fixed_scale = spline_glm("poisson").fit(scale=quasi.scale)

    assert "overdispersed" in str(plain.summary())
    assert "overdispersed" not in str(quasi.summary())
    assert np.isnan(quasi.aic)
    close(quasi.scale, quasi.pearson_chi2 / quasi.df_resid)
    assert quasi.edf.sum() < plain.edf.sum() - 1
    close(fixed_scale.bse, quasi.bse, 1e-4)


@pytest.mark.parametrize("kind", ["line", "level", "nothing"])
@pytest.mark.parametrize("covariance", COVARIANCES)
def test_separation_warns_and_stays_in_range(kind, covariance):
    data = responses()
    separated = {
        "line": data["x"] > 1,
        "level": data["yes"] * (data["g"] != "b"),
        "nothing": 0,
    }
    data["yes"] = separated[kind]

    with pytest.warns(ConvergenceWarning, match="separate the responses"):
        res = spline_glm("logit", "g + ps(x, 6)", data).fit(**covariance)
    table = res.get_prediction().summary_frame().drop(columns="mean_se")

    assert not res.converged
    assert np.isfinite(res.params).all()
    assert ((table >= 0) & (table <= 1)).all(axis=None)
    assert "No" in str(res.summary())
    if kind == "line" and not covariance:
        assert res.smooth_table()["pvalue"].item() < 1e-10


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("hits ~ x", {"family": Binomial()}, "hits must be between 0 and 1.*rows"),
        ("y ~ x", {"family": Poisson()}, "y must be zero or more.*rows"),
        ("count ~ x", {"family": Gamma(links.Log())}, "count must be positive.*rows"),
        ("hits + I(3 - hits) ~ x", {"family": Binomial()}, "failures must be zero or"),
        (
            "hits + count ~ x",
            {"family": Poisson()},
            "two columns needs family=Binomial",
        ),
        ("yes ~ x", {"family": Binomial(), "exposure": "w"}, "exposure needs the log"),
        (
            "count ~ x",
            {"family": Poisson(), "exposure": "times"},
            "exposure must be pos",
        ),
        ("y ~ x", {"freq_weights": "z"}, "freq_weights must be zero or more"),
        ("y ~ x", {"freq_weights": "w", "design": sp.SurveyDesign("w")}, "does not go"),
    ],
)
def test_bad_input(formula, options, message):
    with pytest.raises(ValueError, match=message):
        smf.pspline_glm(formula, responses(), **options)


def test_bad_options():
    for options, message in [
        ({"scale": "dev"}, "scale must be"),
        ({"method": "gcv"}, "method='gcv' is not valid"),
        ({"cov_type": "ranked_set"}, "cov_type='ranked_set' is not valid"),
        ({"cov_type": "HC3"}, "whole numbers in freq_weights"),
    ]:
        with pytest.raises(ValueError, match=message):
            spline_glm("logit", freq_weights="w").fit(**options)

    with pytest.raises(TypeError, match="family must be an instance"):
        smf.pspline_glm("yes ~ x", responses(), sm.families.Binomial)


def test_the_mean_curve_is_that_of_the_units():
    """Rows of several trials give the mean curve that a row for each trial does."""
    rng = np.random.default_rng(0)
    cells = pd.DataFrame({"x": np.arange(60) // 2, "z": np.arange(60) % 2})
    cells["n"] = np.where(cells["z"], 3, 40)
    cells["s"] = rng.binomial(cells["n"], 0.1 + 0.5 * cells["z"])
    units = cells.loc[cells.index.repeat(cells["n"])]
    successes = units.groupby(level=0).cumcount() < units["s"]
    units = units.assign(y=1 * successes).reset_index()

    by_cell = smf.pspline_glm("s + I(n - s) ~ z + ps(x, 4)", cells, Binomial())
    by_unit = smf.pspline_glm("y ~ z + ps(x, 4)", units, Binomial())
    actual = by_cell.fit(lam=1).smooth(0, [9], which="mean")
    expected = by_unit.fit(lam=1).smooth(0, [9], which="mean")

    close(actual["fit"], expected["fit"], 1e-4)

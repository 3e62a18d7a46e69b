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
from ...support.reference import REFERENCE, ROWS, from_r

TERMS = "ps(x, knots=12) + ps(z, knots=8)"
MODELS = {
    "logit": ("yes", {"family": Binomial()}),
    "probit": ("yes", {"family": Binomial(links.Probit())}),
    "cloglog": ("yes", {"family": Binomial(links.CLogLog())}),
    "trials": ("hits + I(5 - hits)", {"family": Binomial()}),
    "poisson": ("count", {"family": Poisson(), "exposure": "w"}),
    "negative": ("count", {"family": NegativeBinomial(alpha=0.5)}),
}
OTHERS = {
    "gamma": ("size", {"family": Gamma(links.Log())}),
    "normal": ("y", {"family": Gaussian()}),
    "offset": ("count", {"family": Poisson(), "offset": "pi"}),
}


def responses():
    data = pd.read_csv(REFERENCE / "units.csv").assign(**from_r("glm")["drawn"])
    return data.assign(village=(data.index + 1) % 3, times=data.index % 3)


def model(name, terms=TERMS, data=None, **more):
    response, options = (MODELS | OTHERS)[name]
    data = responses() if data is None else data
    return smf.pspline_glm(f"{response} ~ {terms}", data, **options | more)


def assert_as_mgcv(res, r):
    assert res.converged
    close(res.fittedvalues.iloc[ROWS], r["fitted"], 1e-5)
    close(res.get_prediction(which="linear").se_mean[ROWS], r["se"], 1e-5)
    close([res.edf.sum() / r["edf"], res.deviance / r["deviance"]], 1, 1e-5)

    # mgcv searches on the log scale, so it stops just short of a zero variance.
    variances = np.array(r["variances"][:2])
    close(1 / res.lam, np.where(variances < 1e-9, 0, variances), 1e-4)


@pytest.mark.parametrize("turns", [10, 2])  # 2 leaves it to the exact criterion
@pytest.mark.parametrize("name", MODELS)
def test_agrees_with_mgcv(name, turns, monkeypatch):
    monkeypatch.setattr(search, "_OPENING_STEPS", turns)
    assert_as_mgcv(model(name).fit(), from_r("glm")["plain"][name])
    if name in ("logit", "poisson"):
        assert_as_mgcv(model(name).fit("ml"), from_r("glm")["plain_ml"][name])


@pytest.mark.parametrize("weights", [None, "var_weights", "freq_weights"])
@pytest.mark.parametrize("name", MODELS | OTHERS)
def test_without_a_penalty_it_is_statsmodels(name, weights):
    data, (response, options) = responses(), (MODELS | OTHERS)[name]
    options = options | ({weights: "k"} if weights else {})
    data["k"] = data["times"] + 1.0
    res = model(name, "x + g", data, **options).fit()
    arrays = {k: data[v] if isinstance(v, str) else v for k, v in options.items()}
    other = smf.glm(f"{response} ~ x + g", data, **arrays).fit(tol=1e-13)
    close_on_scale(res.params, other.params[res.params.index], 1e-6)
    close(res.bse, other.bse[res.params.index], 1e-6)
    members = "deviance pearson_chi2 scale nobs df_resid fittedvalues resid_deviance"
    if name == "trials" and weights:  # statsmodels miscounts the trials' own weights
        members = "scale nobs df_resid fittedvalues"
    elif name != "normal" or weights != "var_weights":
        members += " llf aic resid_pearson"
    for member in members.split():
        compare = close_on_scale if member.startswith("resid_") else close
        compare(getattr(res, member), getattr(other, member), 1e-6)


@pytest.mark.parametrize("name", ["logit", "poisson"])
def test_sandwiches_and_influence_are_statsmodels(name):
    data, (response, options) = responses(), MODELS[name]
    arrays = {k: data[v] if isinstance(v, str) else v for k, v in options.items()}
    ours, theirs = model(name, "x + z"), smf.glm(f"{response} ~ x + z", data, **arrays)
    for how in [
        {"cov_type": "HC0"},
        {"cov_type": "cluster", "cov_kwds": {"groups": data["area"]}},
        {"scale": "X2"},
    ]:
        close(ours.fit(**how).bse, theirs.fit(**how).bse, 1e-5)
    found, expected = ours.fit().get_influence(), theirs.fit().get_influence()
    close(found.hat_matrix_diag, expected.hat_matrix_diag, 1e-5)
    close(found.cooks_distance[0], expected.cooks_distance[0], 1e-5)


@pytest.mark.parametrize(
    ("response", "family"), [("yes", Binomial()), ("count", Poisson())]
)
def test_a_design_agrees_with_svyglm(response, family):
    design = sp.SurveyDesign("w", psu="area")
    res = smf.pspline_glm(
        f"{response} ~ x + g", responses(), family, design=design
    ).fit()
    found = np.column_stack([res.params, res.bse, res.pvalues])
    close(found / from_r("glm")["survey"][response], 1, 1e-5)
    assert np.isnan(res.aic) and "Strata, PSUs" in str(res.summary())


@pytest.mark.parametrize(
    "how",
    [{}, {"cov_type": "HC3"}, {"cov_type": "cluster", "cov_kwds": {"groups": "area"}}],
)
def test_the_normal_family_is_gls(how):
    found = model("normal", var_weights="w").fit(**how)
    expected = smf.pspline_gls(f"y ~ {TERMS}", responses(), weights="w").fit(**how)
    assert_same(found, expected, 1e-4)


@pytest.mark.parametrize(
    "how",
    [{}, {"cov_type": "HC3"}, {"cov_type": "cluster", "cov_kwds": {"groups": "area"}}],
)
def test_frequencies_are_repeated_rows(how):
    data = responses()
    found = model("logit", freq_weights="times").fit(**how)
    expected = model("logit", data=data.loc[data.index.repeat(data["times"])]).fit(
        **how
    )
    close(found.predict(data), expected.predict(data), 1e-5)
    close(found.bse[["ps(x, knots=12)[x]"]], expected.bse[["ps(x, knots=12)[x]"]], 1e-4)
    close(found.smooth_table()["statistic"], expected.smooth_table()["statistic"], 1e-3)


def test_trials_can_be_given_in_four_ways():
    data = responses().assign(misses=lambda d: 5 - d["hits"])
    expected, smooths = (
        model("trials", "ps(x, 6)").fit(),
        [sp.Spline(data["x"], knots=6)],
    )
    pair = data[["hits", "misses"]]
    for found in [
        smf.pspline_glm(
            "I(hits / 5) ~ ps(x, 6)", data, Binomial(), var_weights=[5] * 400
        ),
        sp.PSplineGLM(pair, None, smooths, family=Binomial()),
        sp.PSplineGLM(pair.to_numpy(), None, smooths, family=Binomial()),
    ]:
        close(found.fit().fittedvalues, expected.fittedvalues, 1e-6)
    data.loc[3, "misses"] = np.nan
    data.loc[4, ["hits", "misses"]] = 0
    assert smf.pspline_glm("hits + misses ~ x", data, Binomial()).fit().nobs == 398


def test_the_test_is_the_score_form_at_the_null():
    data = responses().assign(noise=np.random.default_rng(0).normal(size=400))
    res = model("poisson", "x + ps(noise, knots=3, lam=0)", data).fit()
    null = smf.glm("count ~ x", data, family=Poisson(), exposure=data["w"]).fit()
    more = np.column_stack(
        [data["noise"], dense.truncated(data["noise"], dense.knots(data["noise"], 3))]
    )
    test = null.score_test(exog_extra=more)
    close(res.smooth_table().iloc[0, 2:4], np.ravel([test[0], test[1]]), 1e-3)


def test_the_mean_curve_and_predictions_are_on_the_responses_scale():
    res, new = model("logit", "ps(x, 6)").fit(), pd.DataFrame({"x": [0.5, 2.0]})
    linear = res.get_prediction(new, which="linear").conf_int()
    close(res.get_prediction(new).conf_int(), special.expit(linear))
    close(
        res.smooth(0, new["x"], which="mean")[["lower", "upper"]], special.expit(linear)
    )
    counts = model("poisson", "ps(x, 6)").fit()
    close(counts.predict(new.assign(w=3)), 3 * counts.predict(new, exposure=1))


@pytest.mark.parametrize(
    "family", [Binomial(), Poisson(), NegativeBinomial(alpha=0.5), Gamma(links.Log())]
)
def test_quantile_residuals_are_normal_under_the_model(family):
    rng = np.random.default_rng(0)
    mu = np.exp(-(x := rng.uniform(0.2, 2, 3000)))
    y = {
        Binomial: rng.binomial(1, mu),
        Poisson: rng.poisson(mu),
        NegativeBinomial: rng.poisson(mu * rng.gamma(2, 0.5, 3000)),
        Gamma: rng.gamma(2, mu / 2),
    }[type(family)]
    res = smf.pspline_glm("y ~ ps(x, 5)", {"x": x, "y": y}, family).fit()
    assert stats.kstest(quantile_residuals(res._record), "norm").pvalue > 0.01
    assert "overdispersed" not in str(res.summary())
    assert res.plot_diagnostics().axes[0].get_title() == "Binned residuals"


def test_overdispersion_is_noted_and_quasi_likelihood_allows_for_it():
    plain, quasi = model("poisson").fit(), model("poisson").fit(scale="X2")
    assert "overdispersed" in str(plain.summary())
    assert "overdispersed" not in str(quasi.summary()) and np.isnan(quasi.aic)
    close(quasi.scale, quasi.pearson_chi2 / quasi.df_resid)
    assert quasi.edf.sum() < plain.edf.sum() - 1
    close(model("poisson").fit(scale=quasi.scale).bse, quasi.bse, 1e-4)


@pytest.mark.parametrize("kind", ["line", "level", "nothing"])
@pytest.mark.parametrize(
    "how",
    [{}, {"cov_type": "HC3"}, {"cov_type": "cluster", "cov_kwds": {"groups": "area"}}],
)
def test_separation_warns_and_stays_in_range(kind, how):
    data = responses()
    data["yes"] = {
        "line": data["x"] > 1,
        "level": data["yes"] * (data["g"] != "b"),
    }.get(kind, 0)
    with pytest.warns(ConvergenceWarning, match="separate the responses"):
        res = model("logit", "g + ps(x, 6)", data).fit(**how)
    table = res.get_prediction().summary_frame().drop(columns="mean_se")
    assert not res.converged and np.isfinite(res.params).all()
    assert ((table >= 0) & (table <= 1)).all(axis=None) and "No" in str(res.summary())
    if kind == "line" and not how:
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
    for how, message in [
        ({"scale": "dev"}, "scale must be"),
        ({"method": "gcv"}, "method='gcv' is not valid"),
        ({"cov_type": "ranked_set"}, "cov_type='ranked_set' is not valid"),
        ({"cov_type": "HC3"}, "whole numbers in freq_weights"),
    ]:
        with pytest.raises(ValueError, match=message):
            model("logit", freq_weights="w").fit(**how)
    with pytest.raises(TypeError, match="family must be an instance"):
        smf.pspline_glm("yes ~ x", responses(), sm.families.Binomial)


def test_the_mean_curve_is_that_of_the_units():
    rng = np.random.default_rng(0)
    cells = pd.DataFrame({"x": np.arange(60) // 2, "z": np.arange(60) % 2})
    cells["n"] = np.where(cells["z"], 3, 40)
    cells["s"] = rng.binomial(cells["n"], 0.1 + 0.5 * cells["z"])
    units = cells.loc[cells.index.repeat(cells["n"])]
    units = units.assign(y=1 * (units.groupby(level=0).cumcount() < units["s"]))
    found, expected = (
        smf.pspline_glm(f"{y} ~ z + ps(x, 4)", data, Binomial()).fit(lam=1)
        for y, data in (("s + I(n - s)", cells), ("y", units.reset_index()))
    )
    close(*(res.smooth(0, [9], which="mean")["fit"] for res in (found, expected)), 1e-4)

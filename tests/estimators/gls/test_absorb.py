"""Absorbed fixed effects, against the same fit with dummies."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_pspline as sp
from statsmodels_pspline._engine.numerics import dummy_regression as factors
from statsmodels_pspline.exceptions import FormulaWarning

from ...support.compare import close
from ...support.simulated import firms

FORMULA = "y ~ z + ps(x, knots=8)"
BY_FIRM = {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}


def both(names, data=None, formula=FORMULA, model=None, **fit):
    data, dummies = (
        firms() if data is None else data,
        "".join(f" + C({n})" for n in names),
    )
    return (
        smf.pspline_gls(formula, data, absorb=names, **model or {}).fit(**fit),
        smf.pspline_gls(formula + dummies, data, **model or {}).fit(**fit),
    )


def assert_same(res, other, rtol=1e-6):
    close([res.params["z"], res.bse["z"]], [other.params["z"], other.bse["z"]], rtol)
    close(res.smooth(0), other.smooth(0), rtol)
    close(res.fittedvalues, other.fittedvalues, rtol)
    for name in (
        "scale",
        "df_resid",
        "nobs",
        "llf",
        "aic",
        "rsquared_adj",
        "gcv",
        "cp",
    ):
        close(getattr(res, name), getattr(other, name), rtol)


@pytest.mark.parametrize(
    "names", [["firm"], ["year", "firm"], ["firm", "year", "shift"]]
)
@pytest.mark.parametrize("weights", [None, "w"])
def test_it_is_the_fit_with_dummies(names, weights):
    data = pd.concat(
        [firms(), firms(1).head(2).assign(firm=[98, 99])], ignore_index=True
    )
    res, other = both(names, data, model={"weights": weights})
    assert_same(res, other)
    close(res.smooth_table(), other.smooth_table())
    close(res.smooth(0, simultaneous=True), other.smooth(0, simultaneous=True))
    close(res.get_influence().hat_matrix_diag, other.get_influence().hat_matrix_diag)
    close(res.edf.sum(), other.edf.sum())
    new = data.assign(x=data["x"].values[::-1], year=data["year"].values[::-1])
    close(
        res.get_prediction(new).summary_frame(),
        other.get_prediction(new).summary_frame(),
    )
    effects = sum(new[name].map(own) for name, own in res.fixed_effects.items())
    close(res.design_matrix(new) @ res.params + effects, res.predict(new))
    for name, own in res.fixed_effects.items():
        close(
            np.average(data[name].map(own), weights=weights and data["w"]), 0, 0, 1e-9
        )
    assert "to themselves: 2" in " ".join(str(res.summary()).split())


@pytest.mark.parametrize(
    "fit",
    [
        *({"method": m} for m in ("gcv", "cp", "aicc")),
        *({"cov_type": c} for c in ("HC0", "HC1", "HC3", "frequentist")),
    ],
)
def test_other_options_match_too(fit):
    res, other = both(["firm", "year"], **fit)
    assert_same(res, other, 1e-5)
    res, other = both(["firm", "year"], formula="y ~ z + ps(w, knots=8)", **fit)
    close(res.smooth_table()["pvalue"], other.smooth_table()["pvalue"], 0, 0.1)


def test_clusters_count_only_the_effects_that_cross_them():
    data = firms()
    assert_same(*both(["firm"], **BY_FIRM), 1e-5)
    theirs = smf.ols("y ~ z + x + C(firm) + C(year)", data).fit(
        cov_type="cluster", cov_kwds={"groups": data["firm"], "use_correction": False}
    )
    n = len(data)
    alone = pd.concat([data, data.head(3).assign(firm=[97, 98, 99])], ignore_index=True)
    for rows in (data, alone):
        res = smf.pspline_gls("y ~ z + x", rows, absorb="firm + year").fit(**BY_FIRM)
        close(res.bse[1:], theirs.bse[-2:] * np.sqrt(30 / 29 * (n - 1) / (n - 3 - 7)))
        assert res.df_resid_inference == 29


def test_the_iterative_solution_and_unlinked_levels(monkeypatch):
    data = firms().assign(year=lambda d: d["year"] + 100 * (d["firm"] % 2))
    names = ["firm", "year", "sector"]
    exact = smf.pspline_gls(FORMULA, data, absorb=names).fit()
    assert exact.edf["absorbed"] == 30 + 16 - 2 - 1
    monkeypatch.setattr(factors, "MAX_DIRECT_LEVELS", 3)
    model = smf.pspline_gls(FORMULA, data, absorb=names)
    assert_same(res := model.fit(), exact)
    with pytest.raises(ValueError, match="HC3.*not available"):
        model.fit(cov_type="HC3")
    with pytest.raises(ValueError, match="does not link"):
        res.predict(data.assign(year=2000))


def test_arrays_and_results_without_rows():
    data = firms()
    res = smf.pspline_gls(FORMULA + " - 1", data, absorb=["firm", "year"]).fit()
    smooths = [sp.Spline(data["x"], knots=8)]
    other = sp.PSplineGLS(
        data["y"], data[["z"]], smooths, absorb=data[["firm", "year"]]
    )
    close(other.fit().predict(data), res.fittedvalues)
    again = pickle.loads(pickle.dumps(res))
    close(again.get_prediction(data).se_mean, res.get_prediction().se_mean)
    again.remove_data()
    close(again.predict(data), res.fittedvalues)
    assert str(again.summary()) == str(res.summary())
    assert res.predict(data.head(1).assign(firm=np.nan)).isna().all()


@pytest.mark.parametrize(
    ("term", "name"),
    [
        ("np.sqrt(firm)", r"np.sqrt\(firm\)"),
        ("C(sector)", r"C\(sector\)"),
        ("z + I(z + year / 7)", "year / 7.*with 'z'"),
        ("ps(year)", r"ps\(year\)"),
        ("ps(firm, basis='bspline')", r"ps\(firm"),
    ],
)
def test_a_term_that_the_factors_span_is_refused(term, name):
    with pytest.raises(ValueError, match=f"(?=.*absorbed factors.*span it).*{name}"):
        smf.pspline_gls(f"y ~ x + {term}", firms(), absorb=["firm", "year"])


def test_other_refusals():
    data = firms()
    with pytest.warns(FormulaWarning, match="slope is arbitrary"):
        smf.pspline_gls("y ~ ps(year - firm)", data, absorb=["firm", "year"])
    model = smf.pspline_gls(FORMULA, data, absorb="firm")
    with pytest.raises(ValueError, match="firm has the level 77"):
        model.fit().predict(data.assign(firm=77))
    with pytest.raises(ValueError, match="With absorb=, method='ml'"):
        model.fit("ml")
    with pytest.raises(ValueError, match="absorb does not go with design"):
        smf.pspline_gls(FORMULA, data, absorb="firm", design=sp.SurveyDesign("w"))
    with pytest.raises(ValueError, match="fit every row"):
        smf.pspline_gls(FORMULA, data, absorb="w")


def test_what_the_factors_take_up_has_no_effect_of_its_own():
    data = firms()
    data["treated"] = pd.factorize(data["firm"])[0] % 2
    res = smf.pspline_gls("y ~ z + x:treated", data, absorb=["firm", "year"]).fit()
    with pytest.warns(FormulaWarning, match="span 'treated'"):
        found = res.get_margeff().summary_frame()["dy/dx"]
    assert np.isnan(found["treated"])
    close(found["x"], res.params.iloc[2] * data["treated"].mean())
    # A varying coefficient's level is absorbed, but its slope is estimated.
    curve = smf.pspline_gls("y ~ ps(year, 2, by=treated)", data, absorb="firm").fit()
    assert curve.edf.iloc[1] >= 1 - 1e-9


def test_a_contrast_with_some_of_the_factors():
    data = firms()
    res = smf.pspline_gls("y ~ z", data, absorb=["firm", "year"]).fit()
    a = pd.DataFrame({"z": [1.0], "year": data["year"].min()})
    close(res.contrast(a, a.assign(z=0.0))["fit"], res.params["z"])
    with pytest.raises(ValueError, match="same area, subgroup or absorbed level"):
        res.contrast(a, a.assign(year=data["year"].max()))


def test_two_way_errors_do_not_depend_on_a_covariates_origin():
    data, two = firms(), BY_FIRM | {"cov_kwds": {"groups": ["firm", "year"]}}
    moved = data["z"] + 3 + pd.factorize(data["firm"])[0]
    first, second = (
        smf.pspline_gls("y ~ z", own, absorb=["firm", "year"]).fit(**two).bse["z"]
        for own in (data, data.assign(z=moved))
    )
    close(first, second)


def test_rsquared_with_serial_errors():
    model = {"errors": "ar1", "time": "year", "groups": "firm"}
    res, dummies = both(["firm"], formula="y ~ z", model=model)
    res.remove_data()
    close(pickle.loads(pickle.dumps(res)).rsquared, dummies.rsquared)

"""Absorbed fixed effects, against the same fit with dummies."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_pspline as sp
from statsmodels_pspline._engine.numerics import dummy_regression
from statsmodels_pspline.exceptions import FormulaWarning

from ...support.compare import close
from ...support.simulated import firms

FORMULA = "y ~ z + ps(x, knots=8)"
BY_FIRM = {"cov_type": "cluster", "cov_kwds": {"groups": "firm"}}


def absorbed_and_dummy_models(factors, data, formula=FORMULA, **options):
    """Return a model that absorbs the factors, and one that has dummies for them."""
    dummies = "".join(f" + C({name})" for name in factors)
    absorbed_model = smf.pspline_gls(formula, data, absorb=factors, **options)
    dummy_model = smf.pspline_gls(formula + dummies, data, **options)
    return absorbed_model, dummy_model


def assert_same_fit(actual, expected, rtol=1e-6):
    """Assert that two fits of FORMULA agree in z, the curve and their statistics."""
    close(
        [actual.params["z"], actual.bse["z"]],
        [expected.params["z"], expected.bse["z"]],
        rtol,
    )
    close(actual.smooth(0), expected.smooth(0), rtol)
    close(actual.fittedvalues, expected.fittedvalues, rtol)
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
        close(getattr(actual, name), getattr(expected, name), rtol)


@pytest.mark.parametrize(
    "names", [["firm"], ["year", "firm"], ["firm", "year", "shift"]]
)
@pytest.mark.parametrize("weights", [None, "w"])
def test_it_is_the_fit_with_dummies(names, weights):
    singletons = firms(1).head(2).assign(firm=[98, 99])
    data = pd.concat([firms(), singletons], ignore_index=True)
    model, dummy_model = absorbed_and_dummy_models(names, data, weights=weights)

    res = model.fit()
    expected = dummy_model.fit()

    assert_same_fit(res, expected)
    close(res.smooth_table(), expected.smooth_table())
    close(res.smooth(0, simultaneous=True), expected.smooth(0, simultaneous=True))
    close(res.get_influence().hat_matrix_diag, expected.get_influence().hat_matrix_diag)
    close(res.edf.sum(), expected.edf.sum())
    assert "to themselves: 2" in " ".join(str(res.summary()).split())

    new = data.assign(x=data["x"].values[::-1], year=data["year"].values[::-1])
    close(
        res.get_prediction(new).summary_frame(),
        expected.get_prediction(new).summary_frame(),
    )
    new_effects = sum(
        new[name].map(effects) for name, effects in res.fixed_effects.items()
    )
    close(res.design_matrix(new) @ res.params + new_effects, res.predict(new))

    row_weights = data["w"] if weights else None
    for name, effects in res.fixed_effects.items():
        mean_effect = np.average(data[name].map(effects), weights=row_weights)
        close(mean_effect, 0, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "gcv"},
        {"method": "cp"},
        {"method": "aicc"},
        {"cov_type": "HC0"},
        {"cov_type": "HC1"},
        {"cov_type": "HC3"},
        {"cov_type": "frequentist"},
    ],
)
def test_other_options_match_too(options):
    factors = ["firm", "year"]

    model, dummy_model = absorbed_and_dummy_models(factors, firms())
    assert_same_fit(model.fit(**options), dummy_model.fit(**options), 1e-5)

    # The response does not depend on w, so these p-values are not all near zero.
    model, dummy_model = absorbed_and_dummy_models(
        factors, firms(), "y ~ z + ps(w, knots=8)"
    )
    actual = model.fit(**options).smooth_table()
    expected = dummy_model.fit(**options).smooth_table()
    close(actual["pvalue"], expected["pvalue"], rtol=0, atol=0.1)


def test_clusters_count_only_the_effects_that_cross_them():
    data = firms()
    model, dummy_model = absorbed_and_dummy_models(["firm"], data)
    assert_same_fit(model.fit(**BY_FIRM), dummy_model.fit(**BY_FIRM), 1e-5)

    uncorrected = smf.ols("y ~ z + x + C(firm) + C(year)", data).fit(
        cov_type="cluster", cov_kwds={"groups": data["firm"], "use_correction": False}
    )
    # There are 30 firms, 3 coefficients and 7 effects of years.
    n = len(data)
    correction = 30 / 29 * (n - 1) / (n - 3 - 7)
    singletons = data.head(3).assign(firm=[97, 98, 99])

    for rows in (data, pd.concat([data, singletons], ignore_index=True)):
        res = smf.pspline_gls("y ~ z + x", rows, absorb="firm + year").fit(**BY_FIRM)

        close(res.bse[1:], uncorrected.bse[-2:] * np.sqrt(correction))
        assert res.df_resid_inference == 29


def test_the_iterative_solution_and_unlinked_levels(monkeypatch):
    """Iteration gives the direct fit, where odd and even firms share no year."""
    data = firms()
    data["year"] += 100 * (data["firm"] % 2)
    factors = ["firm", "year", "sector"]
    direct = smf.pspline_gls(FORMULA, data, absorb=factors).fit()
    assert direct.edf["absorbed"] == 30 + 16 - 2 - 1

    monkeypatch.setattr(dummy_regression, "MAX_DIRECT_LEVELS", 3)
    model = smf.pspline_gls(FORMULA, data, absorb=factors)
    iterative = model.fit()

    assert_same_fit(iterative, direct)
    with pytest.raises(ValueError, match="HC3.*not available"):
        model.fit(cov_type="HC3")
    with pytest.raises(ValueError, match="does not link"):
        iterative.predict(data.assign(year=2000))


def test_arrays_and_results_without_rows():
    """A model of arrays, and a loaded fit without its rows, predict as the fit does."""
    data = firms()
    res = smf.pspline_gls(FORMULA + " - 1", data, absorb=["firm", "year"]).fit()

    smooths = [sp.Spline(data["x"], knots=8)]
    array_model = sp.PSplineGLS(
        data["y"], data[["z"]], smooths, absorb=data[["firm", "year"]]
    )
    close(array_model.fit().predict(data), res.fittedvalues)

    loaded = pickle.loads(pickle.dumps(res))
    close(loaded.get_prediction(data).se_mean, res.get_prediction().se_mean)

    loaded.remove_data()
    close(loaded.predict(data), res.fittedvalues)
    assert str(loaded.summary()) == str(res.summary())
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
        effects = res.get_margeff().summary_frame()["dy/dx"]

    assert np.isnan(effects["treated"])
    close(effects["x"], res.params.iloc[2] * data["treated"].mean())

    # A varying coefficient's level is absorbed, but its slope is estimated.
    varying = smf.pspline_gls("y ~ ps(year, 2, by=treated)", data, absorb="firm").fit()
    assert varying.edf.iloc[1] >= 1 - 1e-9


def test_a_contrast_with_some_of_the_factors():
    """A contrast may name some of the factors, if it keeps their levels the same."""
    data = firms()
    res = smf.pspline_gls("y ~ z", data, absorb=["firm", "year"]).fit()
    row = pd.DataFrame({"z": [1.0], "year": data["year"].min()})

    close(res.contrast(row, row.assign(z=0.0))["fit"], res.params["z"])
    with pytest.raises(ValueError, match="same area, subgroup or absorbed level"):
        res.contrast(row, row.assign(year=data["year"].max()))


def test_two_way_errors_do_not_depend_on_a_covariates_origin():
    data = firms()
    shifted = data.assign(z=data["z"] + 3 + pd.factorize(data["firm"])[0])
    factors = ["firm", "year"]
    two_way = {"cov_type": "cluster", "cov_kwds": {"groups": factors}}

    res = smf.pspline_gls("y ~ z", data, absorb=factors).fit(**two_way)
    shifted_res = smf.pspline_gls("y ~ z", shifted, absorb=factors).fit(**two_way)

    close(res.bse["z"], shifted_res.bse["z"])


def test_rsquared_with_serial_errors():
    """It is that of the fit with dummies, even when loaded without the rows."""
    model, dummy_model = absorbed_and_dummy_models(
        ["firm"], firms(), "y ~ z", errors="ar1", time="year", groups="firm"
    )
    res = model.fit()

    res.remove_data()
    loaded = pickle.loads(pickle.dumps(res))

    close(loaded.rsquared, dummy_model.fit().rsquared)

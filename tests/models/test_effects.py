"""Marginal effects, contrasts and design matrices, against predictions."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import statsmodels_pspline as sp

from ..support.cases import clean, every_model
from ..support.compare import close, close_on_scale
from ..support.simulated import clustered

FORMULA = "y ~ g * z + np.log(w) + I(z**2) + center(pi) + ps(np.sqrt(x + 1), knots=5)"
LOGIT = sm.families.Binomial()


@every_model
def test_effects_are_differences_of_predictions(case):
    data = clean()
    res = case.fit(FORMULA, data)

    table = pickle.loads(pickle.dumps(res)).get_margeff().summary_frame()

    assert list(table.index) == ["g[T.b]", "g[T.c]", "z", "w", "pi", "x"]

    # Each effect is the change from data b to data a, over the step between them.
    changes = [(data.assign(g=level), data.assign(g="a"), 1) for level in "bc"]
    for name in table.index[2:]:
        above = data.assign(**{name: data[name] + 1e-6})
        below = data.assign(**{name: data[name] - 1e-6})
        changes.append((above, below, 2e-6))
    expected = []
    gradients = []
    for a, b, step in changes:
        expected.append((res.predict(a) - res.predict(b)).mean() / step)
        gradients.append((res.design_matrix(a) - res.design_matrix(b)).mean() / step)
    test = res.t_test(np.array(gradients))

    close(table["dy/dx"], expected)
    close(table.iloc[:, 1], test.sd, 1e-5)
    close_on_scale(table.iloc[:, 2], test.tvalue, 1e-5)
    # A p-value magnifies the relative error of t by t ** 2, which reaches 300 here.
    close(table.iloc[:, 3], test.pvalue, 1e-4)
    close_on_scale(table.iloc[:, 4:], test.conf_int(), 1e-5)
    assert f"{table['dy/dx']['z']:.4f}" in str(res.get_margeff().summary())


@every_model
def test_a_contrast_is_a_difference_of_predictions(case):
    res = case.fit(FORMULA, clean())
    a = clean().head(20)
    b = a.assign(g="b", x=a["x"].mask(a.index == 3) / 2)

    table = res.contrast(a, b)
    band = res.contrast(a, b, simultaneous=True).dropna()

    close(res.design_matrix(clean()), res.model.exog)
    close(table["fit"], res.predict(a) - res.predict(b))
    differences = res.design_matrix(a) - res.design_matrix(b)
    test = res.t_test(differences.drop(3))
    close(table.drop(3), np.column_stack([test.effect, test.sd, test.conf_int()]))
    assert (band["upper"] > table["upper"].dropna()).all()
    assert len(band) == 19


@pytest.mark.parametrize("at", ["overall", "mean", "median"])
@pytest.mark.parametrize("method", ["dydx", "eyex", "dyex", "eydx"])
def test_a_logit_agrees_with_statsmodels(at, method):
    data = clean().assign(y=lambda d: 1 * (d["y"] > 0))

    actual = smf.pspline_glm("y ~ x + z + w", data, LOGIT).fit().get_margeff(at, method)

    expected = smf.logit("y ~ x + z + w", data).fit(disp=0).get_margeff(at, method)
    close(actual.margeff, expected.margeff)
    close(actual.margeff_cov, expected.margeff_cov, 1e-5)
    pd.testing.assert_frame_equal(
        actual.summary_frame(), expected.summary_frame(), atol=1e-4
    )


def test_factors_of_a_logit():
    """A factor's effect is statsmodels' discrete change, with dummy=True."""
    data = clean().assign(y=lambda d: 1 * (d["y"] > 0), k=lambda d: d["half"])
    res = smf.pspline_glm("y ~ C(k) + z", data, LOGIT).fit()
    logit = smf.logit("y ~ C(k) + z", data).fit(disp=0)

    for at in ("overall", "mean"):
        expected = logit.get_margeff(at, dummy=True).summary_frame()
        close(res.get_margeff(at).summary_frame(), expected, 1e-5)


def test_a_generalized_mixed_model_holds_its_effects():
    data = clustered()[1].assign(count=lambda d: np.round(np.exp(d["y"] - 4)))
    res = smf.pspline_mixed(
        "count ~ z + ps(x, 5)",
        data,
        "area",
        family=sm.families.Poisson(),
        exposure="w",
        subgroups="village",
    ).fit()
    close(res.get_margeff().margeff[0], res.params["z"] * res.fittedvalues.mean())

    table = res.contrast(data, data.assign(z=-500))  # the second mean is zero
    close(table[["fit", "se"]], res.get_prediction().summary_frame().iloc[:, :2])
    with pytest.raises(ValueError, match="same area"):
        res.contrast(data, data.assign(area=1))


def test_survey_weights_enter_the_average():
    data = clustered()[1]
    res = smf.pspline_gls("y ~ I(z**2)", data, design=sp.SurveyDesign("w")).fit()
    slope = 2 * res.params.iloc[1] * np.average(data["z"], weights=data["w"])

    close([res.get_margeff(at).margeff[0] for at in ("overall", "mean")], [slope] * 2)


def test_two_curves_difference_is_drawn():
    res = smf.pspline_gls("y ~ g + ps(x, knots=5, by=g)", clean()).fit()
    grid = pd.DataFrame({"x": np.linspace(0.1, 3.5, 30)})
    a = grid.assign(g="b")
    b = grid.assign(g="a")

    (ax,) = res.plot_contrast(a, b).axes

    assert ax.get_title() == "g = b less g = a"
    close(ax.lines[1].get_ydata(), res.predict(a) - res.predict(b))
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    close(band.max(), res.contrast(a, b, True)["upper"].max())

    point = {"x": 1, "g": "a"}
    close(res.contrast(a, point)["fit"], res.predict(a) - res.predict(point).item())

    with pytest.raises(ValueError, match="a has 30 rows and b has 2"):
        res.contrast(a, b[:2])
    with pytest.raises(ValueError, match="One covariate must vary"):
        res.plot_contrast(clean(), clean())
    with pytest.raises(ValueError, match="no derivative"):
        smf.pspline_gls("y ~ np.sqrt(x)", clean()).fit().get_margeff()


def effects(formula, data, **options):
    """Return the coefficients and the marginal effects of a GLS fit."""
    res = smf.pspline_gls(formula, data).fit()
    return res.params, res.get_margeff(**options).summary_frame().iloc[:, 0]


@pytest.mark.parametrize("at", ["overall", "mean"])
def test_a_covariate_that_is_nearly_zero(at):
    """The derivative is right where x, or its mean, is zero but for rounding."""
    data = clean(n=200).assign(x=np.tile(np.arange(-1, 1.5, 0.1), 8) - 0.2)
    assert 0 < abs(data["x"]).min() < 1e-12
    assert abs(data["x"].mean()) < 1e-12

    params, margeff = effects("y ~ x + I(x**2) + I(1 + x * z)", data, at=at)

    close(margeff["x"], params["x"] + params.iloc[3] * data["z"].mean())


def test_a_logarithm_over_many_orders_of_magnitude():
    """The semi-elasticity is the coefficient of the logarithm."""
    data = clean(n=200).assign(x=np.logspace(-12, 3, 200))
    params, margeff = effects("y ~ np.log(x)", data, method="dyex")

    close(margeff["x"], params.iloc[1], 1e-4)
    with pytest.raises(ValueError, match=r"np.sqrt\(x\) has no derivative"):
        effects("y ~ np.sqrt(x)", data.assign(x=np.arange(200.0)))


@pytest.mark.parametrize(
    "term",
    [
        "I((year >= 2002) * 1)",
        "np.where(x > 0.5, 3, 0)",
        "I((g == 'b') * 1)",
        "I(year % 3)",
    ],
)
def test_a_step_function_is_a_variable_of_its_own(term):
    data = clean(n=200).assign(year=1995 + np.arange(200) % 14)
    params, margeff = effects(f"y ~ year + {term}", data)

    assert list(margeff.index) == list(params.index[1:])
    close(margeff, params[1:])


def test_a_kink_and_a_basis_with_ends():
    """A kink has half its slope at the corner, and a basis its whole at the ends."""
    data = clean(n=200).assign(year=1995 + np.arange(200) % 10)
    params, margeff = effects("y ~ np.maximum(year - 2001, 0)", data)

    close(margeff["year"], params.iloc[1] * 0.35)

    params, margeff = effects("y ~ bs(z, df=1, degree=1)", data)
    close(margeff["z"], params.iloc[1] / np.ptp(data["z"]))


def test_a_factor_is_measured_from_its_reference():
    params, margeff = effects("y ~ C(g, Treatment('b')) + z", clean())

    pd.testing.assert_series_equal(margeff, params[1:], check_names=False)

"""Tensor products."""

import pickle

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy.interpolate import BSpline

import statsmodels_pspline as sp

from ..support import dense
from ..support.cases import clean, every_model
from ..support.compare import close, close_on_scale
from ..support.simulated import clustered


def surface(seed=0):
    """Return data in which x and z interact smoothly."""
    data = clean(seed, 240)
    return data.assign(y=data["y"] + np.sin(data["x"]) * np.cos(data["z"]))


def margin(x, count):
    """Return scipy's cubic B-splines at x, with ``count`` evenly spaced inner knots."""
    step = np.ptp(x) / (count + 1)
    grid = x.min() + step * np.arange(-3, count + 5)
    return BSpline.design_matrix(x, grid, 3, extrapolate=True).toarray()


def least_squares_fit(X, y):
    """Return the fitted values of the regression of y on X."""
    return X @ np.linalg.lstsq(X, y, rcond=None)[0]


def test_without_a_penalty_it_is_the_product_of_two_bases():
    """An infinite penalty on a covariate leaves a line in place of its basis."""
    data = surface()
    x_basis = margin(data["x"], 1)
    z_basis = margin(data["z"], 2)
    products = np.einsum("ij,ik->ijk", x_basis, z_basis).reshape(240, -1)
    expected = least_squares_fit(products, data["y"])
    x_term = " + ps(x, knots=1, basis='bspline')"
    z_term = " + ps(z, knots=2, basis='bspline')"

    for main_effects in ("", x_term + z_term, x_term):
        formula = f"y ~ te(x, z, knots=(1, 2)){main_effects}"
        res = smf.pspline_gls(formula, data).fit(lam=0)
        close(res.fittedvalues, expected, 1e-8)
        assert len(res.params) == 30

    bilinear = smf.pspline_gls("y ~ te(x, z)", data).fit(lam=np.inf)
    close(bilinear.fittedvalues, smf.ols("y ~ x * z", data).fit().fittedvalues)

    linear_in_z = smf.pspline_gls("y ~ te(x, z, knots=1, lam=(0, np.inf))", data).fit()
    columns = np.hstack([x_basis, x_basis * data[["z"]].values])
    close(linear_in_z.fittedvalues, least_squares_fit(columns, data["y"]))


def test_its_three_variances_maximize_the_dense_likelihood():
    data = surface()

    res = smf.pspline_gls("y ~ te(x, z, knots=2)", data).fit()

    names = [f"te(x, z, knots=2)[{part}]" for part in ("x", "z", "x, z")]
    assert list(res.lam.index) == names
    X, *Zs = np.split(res.model.exog, [4, 12, 20], axis=1)
    textbook = dense.Mixed(data["y"], X, Zs)
    variances = textbook.maximize(np.append(1 / res.lam, 1) * res.scale * 1.3)
    close(res.lam * variances[:3] / variances[3], 1, 1e-3)
    expected = textbook.weights(variances, X, Zs) @ data["y"]
    close_on_scale(res.fittedvalues, expected, 1e-5)


@every_model
def test_units_and_order_do_not_matter_in_any_model(case):
    data = surface()
    rescaled = data.assign(x=2000 + 1e3 * data["x"], z=data["z"] / 1e4)

    res = case.fit("y ~ ps(pi, knots=3) + te(x, z, knots=2)", data)
    swapped = case.fit("y ~ ps(pi, knots=3) + te(z, x, knots=2)", rescaled)

    close(swapped.fittedvalues, res.fittedvalues, 1e-4)
    assert res.smooth_table()["pvalue_nonlinear"].iloc[1] < 0.01

    loaded = pickle.loads(pickle.dumps(res))
    close(loaded.smooth(1, [[1, 0.5]]), res.smooth(1, [[1, 0.5]]))
    assert "te(x, z, knots=2)" in str(loaded.summary())


def test_beside_smooths_it_is_the_interaction_alone():
    data = surface()

    res = smf.pspline_gls("y ~ ps(x) + ps(z) + te(x, z)", data).fit()

    # Its mean over one covariate does not depend on the other.
    for name, value in (("x", 1.0), ("z", 0.3)):
        at_value = res.smooth("te(x, z)", data.assign(**{name: value}))
        at_half = res.smooth(2, data.assign(**{name: value / 2}))
        close(at_value["fit"].mean(), at_half["fit"].mean(), 0, 1e-9)

    additive = smf.pspline_gls(res.model.formula, clean(0, 240)).fit()
    assert res.smooth_table()["pvalue"].iloc[2] < 1e-4
    assert additive.smooth_table()["pvalue"].iloc[2] > 0.05

    assert res.plot_smooth().axes[2].get_ylabel() == "z"
    band = res.smooth(2, simultaneous=True)
    assert (band["upper"] - band["fit"] > 2.5 * band["se"]).all()


def test_area_means_levels_and_arrays():
    """Area means add up the predictions, and arrays give the formula's fit."""
    pop, sample = clustered()
    formula = "y ~ C(urban) + te(x, z, by=C(urban), knots=1)"
    res = smf.pspline_mixed(formula, sample, "area").fit()

    table = res.area_means(pop, mse="bootstrap", reps=3, rng=0)
    totals = res.predict(pop).groupby(pop["area"]).sum()
    totals = totals.add(res.resid.groupby(sample["area"]).sum(), fill_value=0)
    close(table["estimate"], totals / 40)

    smooths = [sp.Spline.te(sample["x"], sample["z"], basis="natural")]
    from_arrays = sp.PSplineGLS(sample["y"], None, smooths).fit()
    from_formula = smf.pspline_gls("y ~ te(x, z, basis='natural')", sample).fit()
    close(from_arrays.params, from_formula.params)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("te(x, half)", "2 distinct values"),
        ("te(x, x)", "two different covariates"),
        ("te(x, z, w)", "two covariates, and no more"),
        ("te(x, z, basis='cyclic')", "basis='cyclic' is not valid"),
        ("te(x, z, lam=(1, 2, 3))", "one for each covariate"),
    ],
)
def test_bad_terms(term, message):
    with pytest.raises(ValueError, match=message):
        smf.pspline_gls(f"y ~ {term}", clean()).fit()

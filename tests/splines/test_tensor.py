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
    data = clean(seed, 240)
    return data.assign(y=data["y"] + np.sin(data["x"]) * np.cos(data["z"]))


def margin(x, count):
    step = np.ptp(x) / (count + 1)
    grid = x.min() + step * np.arange(-3, count + 5)
    return BSpline.design_matrix(x, grid, 3, extrapolate=True).toarray()


def test_without_a_penalty_it_is_the_product_of_two_bases():
    data = surface()
    X = np.einsum("ij,ik->ijk", margin(data["x"], 1), margin(data["z"], 2)).reshape(
        240, -1
    )
    expected = X @ np.linalg.lstsq(X, data["y"], rcond=None)[0]
    bases = "ps(x, knots=1, basis='bspline') + ps(z, knots=2, basis='bspline')"
    for more in ("", f" + {bases}", f" + {bases.partition(' + ')[0]}"):
        res = smf.pspline_gls(f"y ~ te(x, z, knots=(1, 2)){more}", data).fit(lam=0)
        close(res.fittedvalues, expected, 1e-8)
        assert len(res.params) == 30
    res = smf.pspline_gls("y ~ te(x, z)", data).fit(lam=np.inf)
    close(res.fittedvalues, smf.ols("y ~ x * z", data).fit().fittedvalues)
    res = smf.pspline_gls("y ~ te(x, z, knots=1, lam=(0, np.inf))", data).fit()
    columns = np.hstack(
        [margin(data["x"], 1), margin(data["x"], 1) * data[["z"]].values]
    )
    close(
        res.fittedvalues, columns @ np.linalg.lstsq(columns, data["y"], rcond=None)[0]
    )


def test_its_three_variances_maximize_the_dense_likelihood():
    data = surface()
    res = smf.pspline_gls("y ~ te(x, z, knots=2)", data).fit()
    assert list(res.lam.index) == [
        f"te(x, z, knots=2)[{k}]" for k in ("x", "z", "x, z")
    ]
    X, *Zs = np.split(res.model.exog, [4, 12, 20], axis=1)
    textbook = dense.Mixed(data["y"], X, Zs)
    best = textbook.maximize(np.append(1 / res.lam, 1) * res.scale * 1.3)
    close(res.lam * best[:3] / best[3], 1, 1e-3)
    close_on_scale(res.fittedvalues, textbook.weights(best, X, Zs) @ data["y"], 1e-5)


@every_model
def test_units_and_order_do_not_matter_in_any_model(case):
    data = surface()
    res = case.fit("y ~ ps(pi, knots=3) + te(x, z, knots=2)", data)
    moved = data.assign(x=2000 + 1e3 * data["x"], z=data["z"] / 1e4)
    other = case.fit("y ~ ps(pi, knots=3) + te(z, x, knots=2)", moved)
    close(other.fittedvalues, res.fittedvalues, 1e-4)
    assert res.smooth_table()["pvalue_nonlinear"].iloc[1] < 0.01
    again = pickle.loads(pickle.dumps(res))
    close(again.smooth(1, [[1, 0.5]]), res.smooth(1, [[1, 0.5]]))
    assert "te(x, z, knots=2)" in str(again.summary())


def test_beside_smooths_it_is_the_interaction_alone():
    data = surface()
    res = smf.pspline_gls("y ~ ps(x) + ps(z) + te(x, z)", data).fit()
    for name, fixed in (("x", 1.0), ("z", 0.3)):
        close(
            res.smooth("te(x, z)", data.assign(**{name: fixed}))["fit"].mean(),
            res.smooth(2, data.assign(**{name: fixed / 2}))["fit"].mean(),
            0,
            1e-9,
        )
    additive = smf.pspline_gls(res.model.formula, clean(0, 240)).fit()
    assert (
        res.smooth_table()["pvalue"].iloc[2]
        < 1e-4
        < 0.05
        < additive.smooth_table()["pvalue"].iloc[2]
    )
    assert res.plot_smooth().axes[2].get_ylabel() == "z"
    band = res.smooth(2, simultaneous=True)
    assert (band["upper"] - band["fit"] > 2.5 * band["se"]).all()


def test_area_means_levels_and_arrays():
    pop, sample = clustered()
    res = smf.pspline_mixed(
        "y ~ C(urban) + te(x, z, by=C(urban), knots=1)", sample, "area"
    ).fit()
    whole = res.predict(pop).groupby(pop["area"]).sum()
    whole = whole.add(res.resid.groupby(sample["area"]).sum(), fill_value=0)
    close(res.area_means(pop, mse="bootstrap", reps=3, rng=0)["estimate"], whole / 40)
    smooths = [sp.Spline.te(sample["x"], sample["z"], basis="natural")]
    arrays = sp.PSplineGLS(sample["y"], None, smooths).fit()
    close(
        arrays.params,
        smf.pspline_gls("y ~ te(x, z, basis='natural')", sample).fit().params,
    )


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

"""Random slopes against lme4 and a dense version."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_pspline as sp
from statsmodels_pspline._engine.core.likelihood import likelihood_of
from statsmodels_pspline._engine.core.search import CriterionSurface

from ...engine.test_solvers import check_derivatives
from ...support import dense
from ...support.cases import assert_same
from ...support.compare import close, close_on_scale
from ...support.reference import ROWS, from_r
from ...support.simulated import survey


@pytest.mark.parametrize(
    ("key", "slopes"),
    [("slope_reml", "~ z"), ("slope_ml", "1 + z"), ("slopes_reml", "z + x")],
)
def test_agrees_with_lme4(units, key, slopes):
    res = smf.pspline_mixed("y ~ g + x + z", units, "area", re_formula=slopes).fit(
        reml="reml" in key
    )
    r = from_r("mixed")[key]
    assert res.llf == pytest.approx(r["llf"], abs=1e-6)
    close_on_scale(res.fittedvalues.iloc[ROWS], r["fitted"], 1e-5)
    close(res.predict(units), res.fittedvalues)
    close(res.cov_re.to_numpy().ravel(), r["cov_re"], 1e-4)
    close_on_scale(pd.concat(res.random_effects), r["effects"], 1e-4)
    close(
        [*res.params, *res.bse, res.scale], [*r["params"], *r["bse"], r["scale"]], 1e-5
    )
    assert "slope of z" in str(res.summary())
    assert ("singular" in str(res.summary())) == (key == "slopes_reml")


@pytest.mark.parametrize("method", ["reml", "ml"])
def test_derivatives(units, method):
    problem = smf.pspline_mixed(
        "y ~ z + ps(x)", units, "area", re_formula="z + x"
    )._setup.problem
    likelihood = likelihood_of(problem.coordinates, method)
    surface = CriterionSurface(
        problem.data, problem.coordinates.blocks, np.full(1, np.nan), likelihood
    )
    check_derivatives(surface, np.array([3.0, 1.2, -0.4, 0.8, 0.3, 0.1, 0.5]))


def sloped(**sizes):
    pop, data = survey(**sizes)
    pop["y"] += np.sin(5.0 * pop["area"]) * pop["z"]
    return pop, pop.loc[data.index]


def test_area_means_agree_with_the_dense_version():
    pop, data = sloped()
    data = data[data["area"] > 0].drop(data.index[9:16])  # no unit, and one unit
    res = smf.pspline_mixed(
        "y ~ z + ps(x, knots=5)", data, "area", re_formula="z"
    ).fit()
    root = np.linalg.cholesky(res.cov_re)

    def columns(frame):
        own = np.column_stack([np.ones(len(frame)), frame["z"]]) @ root
        areas = dense.indicators(frame["area"], range(12))
        X = np.column_stack([np.vander(frame["x"], 2), frame["z"]])
        return X, [
            dense.truncated(frame["x"], dense.knots(data["x"], 5)),
            np.hstack([areas * own[:, [k]] for k in range(2)]),
        ]

    book = dense.Mixed(data["y"], *columns(data))
    variances = [res.vcomp.iloc[0], 1, res.scale]
    assert res.edf.sum() == pytest.approx(
        np.trace(book.weights(variances, book.X, book.Zs))
    )
    rest = pop.drop(data.index)
    x, zs = columns(rest)
    close(res.get_prediction(rest).var_pred_mean, book.mse(variances, x, zs))
    share = dense.indicators(rest["area"], range(12)).T / 60
    target = (variances, share @ x, [share @ z for z in zs])
    table = res.area_means(pop)
    close(
        table["estimate"],
        (book.weights(*target) + dense.indicators(data["area"], range(12)).T / 60)
        @ book.y,
    )
    known = book.mse(*target) + res.scale * share.sum(axis=1) / 60
    assert ((table["mse"] > known) & (table["mse"] < 1.5 * known)).all()


def test_bootstrap_is_near_the_analytic_mse():
    pop, data = sloped(areas=60)
    res = smf.pspline_mixed(
        "y ~ z + ps(x, knots=5)", data[8:], "area", re_formula="z"
    ).fit()
    ratio = (
        res.area_means(pop, mse="bootstrap", reps=300, rng=0)["mse"]
        / res.area_means(pop)["mse"]
    )
    assert abs(ratio.mean() - 1) < 0.06 and ratio.between(0.65, 1.4).all()


def test_units_and_arrays(units):
    expected = smf.pspline_mixed("y ~ z + ps(x)", units, "area", re_formula="z").fit()
    moved = units.assign(z=1e4 * units["z"] + 1e9)
    assert_same(
        smf.pspline_mixed("y ~ z + ps(x)", moved, "area", re_formula="z").fit(),
        expected,
    )
    model = sp.PSplineMixedLM(
        units["y"],
        units[["z"]],
        [sp.Spline(units["x"])],
        groups=units["area"],
        exog_re=units[["z"]].assign(const=1),
    )
    pd.testing.assert_frame_equal(model.fit().cov_re, expected.cov_re)


@pytest.mark.parametrize(
    ("slopes", "message"),
    [
        ("0 + z", "keep the area intercept"),
        ("ps(z)", "cannot hold the smooth"),
        ("z + I(2 * z)", "collinear"),
        ("zz", "mean 'z'"),
    ],
)
def test_bad_slopes_are_refused(units, slopes, message):
    with pytest.raises(ValueError, match=message):
        smf.pspline_mixed("y ~ z", units, "area", re_formula=slopes)

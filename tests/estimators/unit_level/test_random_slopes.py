"""Random slopes against lme4 and a dense version."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_pspline as sp
from statsmodels_pspline._engine.core.likelihood import likelihood_of
from statsmodels_pspline._engine.core.search import CriterionSurface

from ...engine.derivatives import check_derivatives
from ...support import dense
from ...support.cases import assert_same
from ...support.compare import close, close_on_scale
from ...support.reference import ROWS, from_r
from ...support.simulated import survey


def survey_with_slopes(**sizes):
    """Return a population in which each area has a slope of z, and its sample."""
    pop, sample = survey(**sizes)
    pop["y"] += np.sin(5.0 * pop["area"]) * pop["z"]
    return pop, pop.loc[sample.index]


@pytest.mark.parametrize(
    ("key", "slopes"),
    [("slope_reml", "~ z"), ("slope_ml", "1 + z"), ("slopes_reml", "z + x")],
)
def test_agrees_with_lme4(units, key, slopes):
    expected = from_r("mixed")[key]
    model = smf.pspline_mixed("y ~ g + x + z", units, "area", re_formula=slopes)

    res = model.fit(reml="reml" in key)

    assert res.llf == pytest.approx(expected["llf"], abs=1e-6)
    close_on_scale(res.fittedvalues.iloc[ROWS], expected["fitted"], 1e-5)
    close(res.predict(units), res.fittedvalues)
    close(res.cov_re.to_numpy().ravel(), expected["cov_re"], 1e-4)
    close_on_scale(pd.concat(res.random_effects), expected["effects"], 1e-4)
    close(
        [*res.params, *res.bse, res.scale],
        [*expected["params"], *expected["bse"], expected["scale"]],
        1e-5,
    )
    assert "slope of z" in str(res.summary())
    assert ("singular" in str(res.summary())) == (key == "slopes_reml")


@pytest.mark.parametrize("method", ["reml", "ml"])
def test_derivatives(units, method):
    """The likelihood's gradient and Hessian are checked against central differences."""
    model = smf.pspline_mixed("y ~ z + ps(x)", units, "area", re_formula="z + x")
    problem = model._setup.problem
    likelihood = likelihood_of(problem.coordinates, method)
    surface = CriterionSurface(
        problem.data, problem.coordinates.blocks, np.full(1, np.nan), likelihood
    )

    check_derivatives(surface, np.array([3.0, 1.2, -0.4, 0.8, 0.3, 0.1, 0.5]))


def test_area_means_agree_with_the_dense_version():
    pop, sample = survey_with_slopes()
    sample = sample[sample["area"] > 0].drop(sample.index[9:16])  # no unit, and one
    res = smf.pspline_mixed(
        "y ~ z + ps(x, knots=5)", sample, "area", re_formula="z"
    ).fit()
    effects_root = np.linalg.cholesky(res.cov_re)

    def designs(rows):
        """Return the fixed design, and those of the curve and of standard effects."""
        loadings = np.column_stack([np.ones(len(rows)), rows["z"]]) @ effects_root
        areas = dense.indicators(rows["area"], range(12))
        X = np.column_stack([np.vander(rows["x"], 2), rows["z"]])
        curve = dense.truncated(rows["x"], dense.knots(sample["x"], 5))
        effects = np.hstack([areas * loadings[:, [k]] for k in range(2)])
        return X, [curve, effects]

    textbook = dense.Mixed(sample["y"], *designs(sample))
    variances = [res.vcomp.iloc[0], 1, res.scale]
    hat = textbook.weights(variances, textbook.X, textbook.Zs)
    assert res.edf.sum() == pytest.approx(np.trace(hat))

    nonsampled = pop.drop(sample.index)
    X, Zs = designs(nonsampled)
    close(res.get_prediction(nonsampled).var_pred_mean, textbook.mse(variances, X, Zs))

    table = res.area_means(pop)
    sample_weights = dense.indicators(sample["area"], range(12)).T / 60
    nonsampled_weights = dense.indicators(nonsampled["area"], range(12)).T / 60
    area_X = nonsampled_weights @ X
    area_Zs = [nonsampled_weights @ Z for Z in Zs]
    blup_weights = textbook.weights(variances, area_X, area_Zs)
    close(table["estimate"], (blup_weights + sample_weights) @ textbook.y)

    # Estimating the variances adds to the MSE that known ones would give.
    noise = res.scale * nonsampled_weights.sum(axis=1) / 60
    blup_mse = textbook.mse(variances, area_X, area_Zs) + noise
    assert ((table["mse"] > blup_mse) & (table["mse"] < 1.5 * blup_mse)).all()


def test_bootstrap_is_near_the_analytic_mse():
    pop, sample = survey_with_slopes(areas=60)
    res = smf.pspline_mixed(
        "y ~ z + ps(x, knots=5)", sample[8:], "area", re_formula="z"
    ).fit()

    bootstrap = res.area_means(pop, mse="bootstrap", reps=300, rng=0)

    ratios = bootstrap["mse"] / res.area_means(pop)["mse"]
    assert abs(ratios.mean() - 1) < 0.06
    assert ratios.between(0.65, 1.4).all()


def test_units_and_arrays(units):
    """Neither the slope's unit and origin nor the array interface changes the fit."""
    expected = smf.pspline_mixed("y ~ z + ps(x)", units, "area", re_formula="z").fit()

    rescaled = units.assign(z=1e4 * units["z"] + 1e9)
    res = smf.pspline_mixed("y ~ z + ps(x)", rescaled, "area", re_formula="z").fit()
    assert_same(res, expected)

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

"""Unequal error variances, against dense likelihoods."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.genmod import families

import statsmodels_pspline as sp
from statsmodels_pspline.exceptions import DataWarning

from .unequal_variances import dense_reml, urban_survey


@pytest.fixture(scope="module")
def urban_fit():
    """The fit in which urban units have an error variance of their own."""
    _, sample = urban_survey()
    return smf.pspline_mixed("y ~ x", sample, "area", scale_formula="~ urban").fit()


def test_the_variances_maximize_the_restricted_likelihood(urban_fit):
    _, sample = urban_survey()
    y = sample["y"].to_numpy()
    urban = sample["urban"].to_numpy()

    def dense_fit(parameters):
        intercept, slope, log_area_variance = parameters
        error_variances = np.exp(intercept + slope * urban)
        return dense_reml(sample, y, error_variances, np.exp(log_area_variance))

    optimum = optimize.minimize(
        lambda parameters: dense_fit(parameters)[0],
        [-1, 1, -1],
        method="Nelder-Mead",
        tol=1e-8,
    )
    deviance, coef = dense_fit(optimum.x)
    constant = (len(y) - 2) * np.log(2 * np.pi)

    assert_allclose(urban_fit.scale_params, optimum.x[:2], atol=1e-3)
    assert_allclose(urban_fit.area_variance, np.exp(optimum.x[2]), rtol=1e-3)
    assert_allclose(urban_fit.params, coef, rtol=1e-4)
    assert_allclose(-2 * urban_fit.llf, deviance + constant, atol=1e-4)
    assert "Log error variance" in str(urban_fit.summary())


def test_means_and_head_counts_use_each_units_variance(urban_fit):
    pop, sample = urban_survey()
    intercept, slope = urban_fit.scale_params
    error_variances = np.exp(intercept + slope * pop["urban"])
    assert_allclose(urban_fit.get_prediction(pop).var_resid, error_variances, rtol=1e-6)

    precision = (1 / error_variances[sample.index]).groupby(sample["area"]).sum()
    precision = precision.reindex(range(12), fill_value=0)
    conditional_variance = 1 / (1 / urban_fit.area_variance + precision)
    sd = np.sqrt(error_variances + conditional_variance[pop["area"]].to_numpy())
    predicted = urban_fit.predict(pop)
    poor = pd.Series(stats.norm.cdf(3.5, predicted, sd))
    poor[sample.index] = 1.0 * (sample["y"] < 3.5)
    head_counts = urban_fit.area_indicators(pop, "head_count", 3.5, mse=None)
    assert_allclose(
        head_counts["estimate"], poor.groupby(pop["area"]).mean(), atol=1e-8
    )

    predicted[sample.index] = sample["y"]
    table = urban_fit.area_means(pop)
    assert_allclose(table["estimate"], predicted.groupby(pop["area"]).mean())

    bootstrap = urban_fit.area_means(pop, mse="bootstrap", reps=400, rng=0)
    assert 0.8 < (bootstrap["mse"] / table["mse"]).mean() < 1.1

    # The last area has no sample, and only urban units.
    mean_row = np.array([1, pop["x"].tail(200).mean()])
    line_variance = mean_row @ urban_fit.cov_params() @ mean_row
    noise = error_variances.tail(200).sum() / 200**2
    expected = line_variance + urban_fit.area_variance + noise
    assert_allclose(table["mse"].iloc[-1], expected)


def test_simulated_indicators_have_it_too(urban_fit):
    """A simulated head count is near the closed form with each unit's variance."""
    pop, _ = urban_survey()
    indicators = {"closed": "head_count", "drawn": lambda y: np.mean(y < 3.5)}

    table = urban_fit.area_indicators(pop, indicators, 3.5, mse=None, draws=400, rng=0)

    estimates = table["estimate"].unstack()
    assert_allclose(estimates["closed"], estimates["drawn"], atol=0.012)


def test_a_smooth_variance():
    """A smooth in scale_formula recovers the true log variance."""
    rng = np.random.default_rng(1)
    x = rng.random(3000)
    true_log_variance = np.sin(6 * x)
    y = rng.normal(x, np.exp(true_log_variance / 2))
    data = pd.DataFrame({"x": x, "y": y, "area": np.arange(3000) % 20})

    res = smf.pspline_mixed("y ~ x", data, "area", scale_formula="~ ps(x)").fit()

    errors = np.log(res.get_prediction(data).var_resid) - true_log_variance
    assert res.converged
    assert np.sqrt(np.mean(errors**2)) < 0.12
    assert "ps(x)" in str(res.summary())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scale_formula": "y ~ urban"}, "one-sided"),
        ({"scale_formula": "~ 0 + urban"}, "intercept"),
        ({"scale_formula": "~ np.abs(y)"}, "cannot hold the response"),
        ({"scale_formula": "~ urban + I(2 * urban)"}, "In scale_formula.*collinear"),
        (
            {"scale_formula": "~ x", "family": families.Poisson()},
            "scale_formula does not",
        ),
        ({"shift": "reml"}, "needs transform='log'"),
        ({"shift": "reml", "transform": "boxcox"}, "needs transform='log'"),
        ({"shift": "ml", "transform": "log"}, "finite number or 'reml'"),
    ],
)
def test_refusals(options, message):
    _, sample = urban_survey()

    with pytest.raises(ValueError, match=message):
        smf.pspline_mixed("y ~ x", sample, "area", **options).fit()


def test_the_population_needs_the_variances_covariates(urban_fit):
    pop, _ = urban_survey()

    with pytest.raises((KeyError, ValueError), match="urban"):
        urban_fit.area_means(pop.drop(columns="urban"))


def test_criteria_outlive_the_rows():
    _, sample = urban_survey()
    sample = sample.assign(w=2 + sample["urban"])
    res = smf.pspline_mixed(
        "y ~ x", sample, "area", scale_formula="~ urban", design=sp.SurveyDesign("w")
    ).fit()
    llf = res.llf
    cp = res.cp

    res.remove_data()

    assert res.llf == llf
    assert res.cp == cp


@pytest.mark.parametrize("seed", range(3))
def test_a_spread_in_proportion_to_a_skewed_size(seed):
    """The variance's coefficients are those that maximize the dense likelihood."""
    rng = np.random.default_rng(seed)
    area = np.repeat(np.arange(20), 10)
    x = np.exp(2 * rng.normal(size=200))
    y = 5 + 2 * x + rng.normal(0, 0.1, 20)[area] + rng.normal(0, 0.3 * x)
    sample = pd.DataFrame({"area": area, "x": x, "y": y})

    def deviance(parameters):
        intercept, power, log_area_variance = parameters
        error_variances = np.exp(intercept) * x**power
        return dense_reml(sample, y, error_variances, np.exp(log_area_variance))[0]

    res = smf.pspline_mixed("y ~ x", sample, "area", scale_formula="~ np.log(x)").fit()
    optimum = optimize.minimize(deviance, [-2.4, 2, -4.6], method="Nelder-Mead")

    assert res.converged
    assert_allclose(res.scale_params, optimum.x[:2], atol=2e-3)


def test_a_level_of_one_row_gets_the_common_variance():
    pop, sample = urban_survey()
    pop = pop.assign(rare=pop.index % 9 == 7)
    sample = sample.assign(rare=sample.index == sample.index[7])
    model = smf.pspline_mixed("y ~ x + rare", sample, "area", scale_formula="~ rare")

    with pytest.warns(DataWarning, match="Rows 7 have a coefficient to themselves"):
        res = model.fit()
    one_variance = smf.pspline_mixed("y ~ x + rare", sample, "area").fit()

    assert_allclose(res.bse, one_variance.bse, rtol=1e-4)
    table = res.area_indicators(pop, "head_count", 5, reps=10, rng=0)
    assert table["mse"].between(0, 0.25).all()

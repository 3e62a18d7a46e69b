"""Unequal error variances, and an estimated shift, against dense likelihoods."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.genmod import families

import statsmodels_pspline as sp
from statsmodels_pspline.exceptions import DataWarning


def frames(seed=0):
    rng = np.random.default_rng(seed)
    area = np.repeat(np.arange(12), 200)
    urban, x = 1 * (rng.random(2400) < area / 11), rng.normal(size=2400)
    y = 5 + x + rng.normal(0, 0.5, 12)[area] + rng.normal(0, 0.5 + urban)
    population = pd.DataFrame({"area": area, "urban": urban, "x": x, "y": y})
    return population, population[(np.arange(2400) % 200 < 14) & (area < 11)]


def dense(sample, y, errors, area):
    """Return REML's deviance, the coefficients and V."""
    X = np.column_stack([np.ones(len(y)), sample["x"]])
    V = np.diag(errors) + area * np.equal.outer(*[sample["area"].to_numpy()] * 2)
    W = np.linalg.inv(V)
    beta = np.linalg.solve(X.T @ W @ X, X.T @ W @ y)
    logdet = np.linalg.slogdet(V)[1] + np.linalg.slogdet(X.T @ W @ X)[1]
    return logdet + (y - X @ beta) @ W @ (y - X @ beta), beta, W


@pytest.fixture(scope="module")
def fitted():
    return smf.pspline_mixed(
        "y ~ x", frames()[1], "area", scale_formula="~ urban"
    ).fit()


def test_the_variances_maximize_the_restricted_likelihood(fitted):
    sample = frames()[1]
    y, urban = sample["y"].to_numpy(), sample["urban"].to_numpy()

    def at(p):
        return dense(sample, y, np.exp(p[0] + p[1] * urban), np.exp(p[2]))

    best = optimize.minimize(
        lambda p: at(p)[0], [-1, 1, -1], method="Nelder-Mead", tol=1e-8
    )
    assert_allclose(fitted.scale_params, best.x[:2], atol=1e-3)
    assert_allclose(fitted.area_variance, np.exp(best.x[2]), rtol=1e-3)
    assert_allclose(fitted.params, at(best.x)[1], rtol=1e-4)
    assert_allclose(
        -2 * fitted.llf, best.fun + (len(y) - 2) * np.log(2 * np.pi), atol=1e-4
    )
    assert "Log error variance" in str(fitted.summary())


def test_means_and_head_counts_use_each_units_variance(fitted):
    (population, sample), gamma = frames(), fitted.scale_params.to_numpy()
    errors = np.exp(gamma[0] + gamma[1] * population["urban"])
    assert_allclose(fitted.get_prediction(population).var_resid, errors, rtol=1e-6)
    precision = (1 / errors[sample.index]).groupby(sample["area"]).sum()
    unsure = 1 / (1 / fitted.area_variance + precision.reindex(range(12), fill_value=0))
    mean = fitted.predict(population)
    poor = mean * 0 + stats.norm.cdf(
        3.5, mean, np.sqrt(errors + unsure[population["area"]].to_numpy())
    )
    poor[sample.index], mean[sample.index] = 1.0 * (sample["y"] < 3.5), sample["y"]
    found = fitted.area_indicators(population, "head_count", 3.5, mse=None)
    assert_allclose(
        found["estimate"], poor.groupby(population["area"]).mean(), atol=1e-8
    )
    table = fitted.area_means(population)
    assert_allclose(table["estimate"], mean.groupby(population["area"]).mean())
    drawn = fitted.area_means(population, mse="bootstrap", reps=400, rng=0)
    assert 0.8 < (drawn["mse"] / table["mse"]).mean() < 1.1
    # The last area has no sample, and only urban units.
    a = np.array([1, population["x"].tail(200).mean()])
    least = (
        a @ fitted.cov_params() @ a
        + fitted.area_variance
        + errors.tail(200).sum() / 200**2
    )
    assert_allclose(table["mse"].iloc[-1], least)


def test_simulated_indicators_have_it_too(fitted):
    asked = {"closed": "head_count", "drawn": lambda y: np.mean(y < 3.5)}
    found = fitted.area_indicators(frames()[0], asked, 3.5, mse=None, draws=400, rng=0)
    assert_allclose(*found["estimate"].unstack().to_numpy().T, atol=0.012)


def test_a_smooth_variance():
    rng = np.random.default_rng(1)
    x = rng.random(3000)
    data = pd.DataFrame(
        {
            "x": x,
            "y": rng.normal(x, np.exp(np.sin(6 * x) / 2)),
            "area": np.arange(3000) % 20,
        }
    )
    res = smf.pspline_mixed("y ~ x", data, "area", scale_formula="~ ps(x)").fit()
    found = np.log(res.get_prediction(data).var_resid)
    assert res.converged and np.sqrt(np.mean((found - np.sin(6 * x)) ** 2)) < 0.12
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
    with pytest.raises(ValueError, match=message):
        smf.pspline_mixed("y ~ x", frames()[1], "area", **options).fit()


def test_the_population_needs_the_variances_covariates(fitted):
    with pytest.raises((KeyError, ValueError), match="urban"):
        fitted.area_means(frames()[0].drop(columns="urban"))


def test_the_shift_maximizes_the_restricted_likelihood():
    population, sample = (d.assign(y=np.exp(d["y"] / 3) - 4) for d in frames())
    res = smf.pspline_mixed(
        "y ~ x", sample, "area", transform="log", shift="reml"
    ).fit()

    def deviance(p):
        logs = np.log(sample["y"].to_numpy() + p[0])
        z = logs * np.exp(logs.mean())
        return dense(sample, z, np.full(len(z), np.exp(p[1])), np.exp(p[2]))[0]

    best = optimize.minimize(deviance, [4, 1, 0], method="Nelder-Mead", tol=1e-7)
    assert_allclose(res.shift, best.x[0], rtol=1e-3)
    given = smf.pspline_mixed(
        "y ~ x", sample, "area", transform="log", shift=res.shift
    ).fit()
    assert_allclose(res.area_means(population), given.area_means(population), rtol=1e-6)
    table = res.area_indicators(population, "head_count", 0, reps=10, rng=0)
    assert (table["mse"] > 0).all()


def test_criteria_outlive_the_rows():
    sample = frames()[1].eval("w = 2 + urban")
    options = {"scale_formula": "~ urban", "design": sp.SurveyDesign("w")}
    res = smf.pspline_mixed("y ~ x", sample, "area", **options).fit()
    before = res.llf, res.cp
    res.remove_data()
    assert (res.llf, res.cp) == before


@pytest.mark.parametrize("seed", range(3))
def test_a_spread_in_proportion_to_a_skewed_size(seed):
    rng = np.random.default_rng(seed)
    area, x = np.repeat(np.arange(20), 10), np.exp(2 * rng.normal(size=200))
    y = 5 + 2 * x + rng.normal(0, 0.1, 20)[area] + rng.normal(0, 0.3 * x)
    sample = pd.DataFrame({"area": area, "x": x, "y": y})
    res = smf.pspline_mixed("y ~ x", sample, "area", scale_formula="~ np.log(x)").fit()
    best = optimize.minimize(
        lambda p: dense(sample, y, np.exp(p[0]) * x ** p[1], np.exp(p[2]))[0],
        [-2.4, 2, -4.6],
        method="Nelder-Mead",
    )
    assert res.converged
    assert_allclose(res.scale_params, best.x[:2], atol=2e-3)


def test_a_level_of_one_row_gets_the_common_variance():
    population, sample = frames()
    sample = sample.assign(rare=sample.index == sample.index[7])
    model = smf.pspline_mixed("y ~ x + rare", sample, "area", scale_formula="~ rare")
    with pytest.warns(DataWarning, match="Rows 7 have a coefficient to themselves"):
        res = model.fit()
    plain = smf.pspline_mixed("y ~ x + rare", sample, "area").fit()
    assert_allclose(res.bse, plain.bse, rtol=1e-4)
    population = population.assign(rare=population.index % 9 == 7)
    table = res.area_indicators(population, "head_count", 5, reps=10, rng=0)
    assert table["mse"].between(0, 0.25).all()


def test_zeros_under_the_log():
    population, sample = frames()
    sample = sample.assign(y=np.exp(sample["y"] / 2) * (sample.index % 5 > 1))
    with pytest.raises(ValueError, match="66 rows have the least value, 0"):
        smf.pspline_mixed("y ~ x", sample, "area", transform="log", shift="reml").fit()
    near, far = (
        smf.pspline_mixed("y ~ x", sample, "area", transform="log", shift=shift).fit()
        for shift in (0.01, 15)
    )
    with pytest.warns(DataWarning, match="y is far from normal after the transform"):
        assert near.area_means(population)["estimate"].mean() > 5 * sample["y"].mean()
    assert_allclose(
        far.area_means(population)["estimate"].mean(), sample["y"].mean(), 0.1
    )

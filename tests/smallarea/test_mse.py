"""The terms of the area MSEs that are small beside the others, against twins."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import optimize, special

from ..support import dense
from ..support.compare import close
from ..support.simulated import survey


def test_the_ml_correction_of_datta_and_lahiri():
    """The MSE is g1 + g2 + 2 g3, less what the variances' ML bias does to g1."""
    pop, sample = survey(areas=8, size=30, n=[2, 3, 4, 5, 6, 7, 8, 9])
    res = smf.pspline_mixed("y ~ x + z", sample, "area").fit(reml=False)
    X = res.model.exog
    Z = dense.indicators(sample["area"], range(8))
    n = Z.sum(axis=0)
    fpc = 1 - n / 30
    v = res.area_variance
    e = res.scale

    # The covariance and the bias of the estimates of (v, e).
    parts = [Z @ Z.T, np.eye(len(X))]
    W = np.linalg.inv(v * parts[0] + e * parts[1])
    coef_cov = np.linalg.inv(X.T @ W @ X)
    information = [[np.trace(W @ a @ W @ b) / 2 for a in parts] for b in parts]
    variances_cov = np.linalg.inv(information)
    score_bias = [-np.trace(coef_cov @ X.T @ W @ a @ W @ X) / 2 for a in parts]
    v_bias, e_bias = variances_cov @ score_bias

    def g1(v, e):
        """Return the MSE at known parameters, with the non-sampled units' errors."""
        return fpc**2 * v * e / (e + n * v) + fpc * e / 30

    gamma = n * v / (e + n * v)
    nonsampled_means = pop.drop(sample.index).groupby("area")[["x", "z"]].mean()
    d = np.c_[np.ones(8), nonsampled_means] - gamma[:, None] * (Z.T @ X) / n[:, None]
    g2 = np.diag(d @ coef_cov @ d.T)
    gradient = np.array([e, -v])
    g3 = gradient @ variances_cov @ gradient / (n**2 * (v + e / n) ** 3)

    above = g1(v + 1e-5 * v_bias, e + 1e-5 * e_bias)
    below = g1(v - 1e-5 * v_bias, e - 1e-5 * e_bias)
    g1_bias = (above - below) / 2e-5
    expected = g1(v, e) + fpc**2 * (g2 + 2 * g3) - g1_bias

    assert (-g1_bias > 0.01 * expected).all()
    close(res.area_means(pop)["mse"], expected)


@pytest.fixture(scope="module")
def many_areas():
    """Return a lognormal population, its fit, and the non-sampled units' log means.

    There are so many areas that the parameters are as good as known. Two of each
    area's eight units are sampled.
    """
    rng = np.random.default_rng(0)
    area = np.repeat(np.arange(3000), 8)
    x = rng.integers(3, size=len(area)) / 2  # so that grouping the units loses nothing
    log_y = x + rng.normal(0, 0.35, 3000)[area] + rng.normal(0, 0.4, len(area))
    pop = pd.DataFrame({"area": area, "x": x, "y": np.exp(log_y)})

    sampled = np.arange(len(pop)) % 8 < 2
    res = smf.pspline_mixed("y ~ x", pop[sampled], "area", transform="log").fit()
    return pop, res, res.predict(pop[~sampled]).to_numpy().reshape(3000, 6, 1)


def posterior_variance(res, mean, moments):
    """Return each area's indicator's variance given its sample, by quadrature.

    ``moments`` gives a unit's mean and variance, at a known mean of its log.
    """
    nodes, weights = np.polynomial.hermite_e.hermegauss(30)
    weights = weights / weights.sum()
    effect_variance = (
        res.area_variance * res.scale / (res.scale + 2 * res.area_variance)
    )

    unit_means, unit_variances = moments(mean + effect_variance**0.5 * nodes)
    area_mean = unit_means.sum(axis=1) / 8
    area_variance = unit_variances.sum(axis=1) / 8**2
    return (area_variance + area_mean**2) @ weights - (area_mean @ weights) ** 2


def test_the_analytic_mse_of_a_lognormal_mean(many_areas):
    pop, res, mean = many_areas

    def moments(mu):
        first = np.exp(mu + res.scale / 2)
        return first, first**2 * np.expm1(res.scale)

    expected = posterior_variance(res, mean, moments)
    np.testing.assert_allclose(res.area_means(pop)["mse"], expected, 0.005)


def test_the_bootstrap_mse_of_a_head_count(many_areas):
    pop, res, mean = many_areas

    def moments(mu):
        share = special.ndtr((np.log(1.4) - mu) / res.scale**0.5)
        return share, share * (1 - share)

    actual = res.area_indicators(pop, "head_count", 1.4, reps=25, rng=0)["mse"].mean()
    assert actual == pytest.approx(posterior_variance(res, mean, moments).mean(), 0.03)


@pytest.mark.parametrize("transform", [None, "log"])
def test_the_pooled_direct_variance_is_a_gamma_regression_on_n(transform):
    pop, sample = survey(areas=24, n=list(range(1, 25)))
    sample["y"] = 9 + (sample["y"] - 5) * (sample["area"] + 1) ** 0.5 / 5
    res = smf.pspline_mixed("y ~ ps(x)", sample, "area", transform=transform).fit()

    table = res.area_means(pop)

    # With a transform, the variances are pooled relative to the squared means.
    by_area = sample.groupby("area")["y"]
    variances = by_area.var()
    if transform:
        variances /= by_area.mean() ** 2
    n = np.arange(1, 25)

    def deviance(coef):
        """Return the penalized gamma deviance of the areas of two or more units."""
        eta = coef[0] + coef[1] * np.log(n[1:])
        terms = variances[1:].to_numpy() * np.exp(-eta) + eta
        return (n[1:] - 1) @ terms + 4 * coef[1] ** 2

    intercept, power = optimize.minimize(deviance, [0, 0], tol=1e-9).x
    pooled = np.exp(intercept) * n**power
    if transform:
        pooled = pooled * table["estimate"] ** 2

    close(table["rel_eff_pooled"], pooled * (1 / n - 1 / 60) / table["mse"], 1e-5)
    assert power > 0.5
    assert "its variance pooled" in str(res.summary())


def test_the_error_in_the_scale_moves_a_lognormal_mean():
    pop, sample = survey(size=600, n=5)
    # Equal area means put the area variance at zero, and leave the mean's terms plain.
    sample["y"] = np.exp(sample["y"] - sample.groupby("area")["y"].transform("mean"))

    res = smf.pspline_mixed("y ~ 1", sample, "area", transform="log").fit()

    log_fit = smf.pspline_mixed("np.log(y) ~ 1", sample, "area").fit()
    linear_mse = log_fit.area_means(pop)["mse"]
    fpc = 595 / 600
    mean = np.exp(res.params.iloc[0] + res.scale / 2)
    from_units = fpc / 600 * (np.expm1(res.scale) - res.scale)
    from_scale = (fpc / 2) ** 2 * 2 * res.scale**2 / (60 - 12)
    expected = mean**2 * (linear_mse + from_units + from_scale)
    assert res.area_variance == 0
    close(res.area_means(pop)["mse"], expected, 1e-5)

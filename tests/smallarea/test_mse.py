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
    pop, data = survey(areas=8, size=30, n=[2, 3, 4, 5, 6, 7, 8, 9])
    res = smf.pspline_mixed("y ~ x + z", data, "area").fit(reml=False)
    X, Z = res.model.exog, dense.indicators(data["area"], range(8))
    n, parts = Z.sum(axis=0), [Z @ Z.T, np.eye(len(X))]
    v, share = np.array([res.area_variance, res.scale]), 1 - n / 30
    W = np.linalg.inv(v[0] * parts[0] + v[1] * parts[1])
    bread = np.linalg.inv(X.T @ W @ X)
    spread = np.linalg.inv(
        [[np.trace(W @ a @ W @ b) / 2 for a in parts] for b in parts]
    )
    bias = spread @ [-np.trace(bread @ X.T @ W @ a @ W @ X) / 2 for a in parts]

    def leading(v):
        return share**2 * v[0] * v[1] / (v[1] + n * v[0]) + share * v[1] / 30

    gamma, turned = n * v[0] / (v[1] + n * v[0]), np.array([v[1], -v[0]])
    rest = pop.drop(data.index).groupby("area")[["x", "z"]].mean()
    d = np.c_[np.ones(8), rest] - gamma[:, None] * (Z.T @ X) / n[:, None]
    g3 = turned @ spread @ turned / (n**2 * (v[0] + v[1] / n) ** 3)
    shift = (leading(v + 1e-5 * bias) - leading(v - 1e-5 * bias)) / 2e-5
    expected = leading(v) + share**2 * (np.diag(d @ bread @ d.T) + 2 * g3) - shift
    assert (-shift > 0.01 * expected).all()
    close(res.area_means(pop)["mse"], expected)


@pytest.fixture(scope="module")
def many_areas():
    """So many that the parameters are as good as known; two units sampled of eight."""
    rng, area = np.random.default_rng(0), np.repeat(np.arange(3000), 8)
    x = rng.integers(3, size=len(area)) / 2  # so that grouping the units loses nothing
    log = x + rng.normal(0, 0.35, 3000)[area] + rng.normal(0, 0.4, len(area))
    pop = pd.DataFrame({"area": area, "x": x, "y": np.exp(log)})
    sampled = np.arange(len(pop)) % 8 < 2
    res = smf.pspline_mixed("y ~ x", pop[sampled], "area", transform="log").fit()
    return pop, res, res.predict(pop[~sampled]).to_numpy().reshape(3000, 6, 1)


def posterior_variance(res, mean, moments):
    """That of an area's indicator given its sample, by quadrature over its effect."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(30)
    left = res.area_variance * res.scale / (res.scale + 2 * res.area_variance)
    first, variance = (m.sum(axis=1) / 8 for m in moments(mean + left**0.5 * nodes))
    weights = weights / weights.sum()
    return (variance / 8 + first**2) @ weights - (first @ weights) ** 2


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

    found = res.area_indicators(pop, "head_count", 1.4, reps=25, rng=0)["mse"].mean()
    assert found == pytest.approx(posterior_variance(res, mean, moments).mean(), 0.03)


@pytest.mark.parametrize("transform", [None, "log"])
def test_the_pooled_direct_variance_is_a_gamma_regression_on_n(transform):
    pop, data = survey(areas=24, n=list(range(1, 25)))
    data["y"] = 9 + (data["y"] - 5) * (data["area"] + 1) ** 0.5 / 5
    res = smf.pspline_mixed("y ~ ps(x)", data, "area", transform=transform).fit()
    table, own = res.area_means(pop), data.groupby("area")["y"]
    unit = (own.var() / (own.mean() ** 2 if transform else 1))[1:].to_numpy()
    n = np.arange(1, 25)

    def deviance(b):
        eta = b[0] + b[1] * np.log(n[1:])
        return (n[1:] - 1) @ (unit * np.exp(-eta) + eta) + 4 * b[1] ** 2

    b = optimize.minimize(deviance, [0, 0], tol=1e-9).x
    pooled = np.exp(b[0]) * n ** b[1] * (table["estimate"] ** 2 if transform else 1)
    close(table["rel_eff_pooled"], pooled * (1 / n - 1 / 60) / table["mse"], 1e-5)
    assert b[1] > 0.5 and "its variance pooled" in str(res.summary())


def test_the_error_in_the_scale_moves_a_lognormal_mean():
    pop, data = survey(size=600, n=5)
    # Equal area means put the area variance at zero, and leave the mean's terms plain.
    data["y"] = np.exp(data["y"] - data.groupby("area")["y"].transform("mean"))
    res = smf.pspline_mixed("y ~ 1", data, "area", transform="log").fit()
    linear = (
        smf.pspline_mixed("np.log(y) ~ 1", data, "area").fit().area_means(pop)["mse"]
    )
    s2, share = res.scale, 595 / 600
    mean = np.exp(res.params.iloc[0] + s2 / 2)
    units = share / 600 * (np.expm1(s2) - s2)
    scale = (share / 2) ** 2 * 2 * s2**2 / (60 - 12)
    assert res.area_variance == 0
    close(res.area_means(pop)["mse"], mean**2 * (linear + units + scale), 1e-5)

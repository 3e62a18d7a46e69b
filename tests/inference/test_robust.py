"""Smoothing, errors and tests that rest on independent units, against dense twins."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import linalg

from statsmodels_pspline._inference.covariance.base import sandwich
from statsmodels_pspline._inference.covariance.meat import Correction, unit_meat_root
from statsmodels_pspline._inference.hypotheses import wild_bootstrap as wild

from ..support import dense
from ..support.compare import close

BY_CLUSTER = {"cov_type": "cluster", "cov_kwds": {"groups": "g"}}


def clusters(seed=0, count=30, sizes=6, between=True, shared=1.0):
    """Return rows in clusters g, whose errors e share an effect of sd ``shared``.

    With ``between``, x is constant within a cluster.
    """
    rng = np.random.default_rng(seed)
    g = np.repeat(np.arange(count), sizes)
    x = rng.random(count)[g] if between else rng.random(len(g))
    e = shared * rng.normal(size=count)[g] + rng.normal(size=len(g))
    return pd.DataFrame({"g": g, "x": x, "y": 3 * np.sin(6 * x) + e, "e": e})


def robust(kind, formula, data, **options):
    """Fit GLS with clustered errors, or GEE with the working structure ``kind``."""
    if kind == "gls":
        return smf.pspline_gls(formula, data).fit(**BY_CLUSTER, **options)
    structure = getattr(sm.cov_struct, kind)()
    return smf.pspline_gee(formula, "g", data, cov_struct=structure).fit(**options)


@pytest.mark.parametrize(
    "term", ["ps(x, 7)", "ss(x)", "ps(x, basis='bspline', knots=7)"]
)
@pytest.mark.parametrize("kind", ["gls", "Independence", "Exchangeable"])
def test_a_cluster_level_curve_is_that_of_the_cluster_means(kind, term):
    data = clusters()
    means = data.groupby("g").mean()

    res = robust(kind, f"y ~ {term}", data)

    expected = smf.pspline_gls(f"y ~ {term}", means).fit()
    assert res.converged
    close(res.predict(means), expected.fittedvalues, 1e-4)
    close(res.edf, expected.edf, 1e-4)


@pytest.mark.parametrize("method", ["ml", "gcv", "cp", "aicc"])
def test_every_criterion_counts_clusters(method):
    data = clusters(count=100, sizes=12)

    res = robust("gls", "y ~ ps(x)", data, method=method)

    of_means = smf.pspline_gls("y ~ ps(x)", data.groupby("g").mean()).fit(method)
    of_rows = smf.pspline_gls("y ~ ps(x)", data).fit(method)
    assert res.edf.sum() == pytest.approx(of_means.edf.sum(), abs=1)
    assert of_rows.edf.sum() > 2 * res.edf.sum()


@pytest.mark.parametrize("kind", ["gls", "Independence"])
def test_a_balanced_curve_is_not_smoothed_against_the_subjects_spread(kind):
    data = clusters(sizes=8, shared=10).assign(x=np.tile(np.arange(8.0), 30))
    data["y"] = np.sin(data["x"]) + data["e"]

    res = robust(kind, "y ~ ss(x)", data)

    expected = smf.pspline_mixed("y ~ ss(x)", data, "g").fit()
    close(res.smooth(0)["fit"], expected.smooth(0)["fit"], 1e-4)


def test_selectors_that_count_rows_say_so():
    data = clusters(count=40)
    note = "takes the rows for independent"

    by_rows = robust("Independence", "y ~ ps(x)", data, method="gcv_r")
    by_reml = robust("Independence", "y ~ ps(x)", data, method="reml")

    assert note in str(by_rows.summary())
    assert note not in str(by_reml.summary())


@pytest.mark.parametrize("kind", ["gls", "Independence"])
def test_the_covariance_of_a_smoother(kind):
    """It is the cluster jackknife, plus a model-based top-up and the smoothing bias."""
    # Some clusters have more rows than the model has columns.
    data = clusters(1, 14, [2, 3, 5, 9, 12, 1, 4] * 2, between=False)

    res = robust(kind, "y ~ ps(x, knots=4)", data)

    mixed = smf.pspline_mixed("y ~ ps(x, knots=4)", data, "g").fit()
    X = res.model.exog
    lam = res.lam.iloc[0]
    Z = dense.indicators(data["g"], range(14))
    D = np.diag([0, 0, 1, 1, 1, 1.0])
    A = np.linalg.inv(X.T @ X + lam * D)
    V = mixed.scale * np.eye(len(X)) + mixed.area_variance * Z @ Z.T

    # lam is the error variance, as the knot coefficients feel it, over their own.
    noise = np.trace(D @ A @ X.T @ V @ X @ A) / np.trace(D @ A @ X.T @ X @ A)
    assert lam == pytest.approx(noise / mixed.vcomp.iloc[0], 1e-4)

    expected = noise * lam * A @ D @ A
    for inside in Z.T > 0:
        X_in = X[inside]
        X_out = X[~inside]
        coef = np.linalg.solve(X_out.T @ X_out + lam * D, X_out.T @ data["y"][~inside])
        change = res.params.to_numpy() - coef
        top_up = A @ X_in.T @ (X_in @ A @ X_in.T)
        expected += np.outer(change, change)
        expected += top_up @ V[np.ix_(inside, inside)] @ top_up.T
    close(res.cov_params(), expected, 1e-4)
    close(robust(kind, "y ~ ps(x, knots=4)", data, lam=lam).bse, res.bse, 1e-4)


@pytest.mark.parametrize("structure", ["Exchangeable", "Autoregressive"])
def test_subjects_are_left_out_under_a_working_correlation(structure):
    """The sandwich sums the squared changes from refitting without each subject."""
    data = clusters(1, 14, [2, 3, 5, 9, 12, 1, 4] * 2, between=False)
    options = {"grid": False} if structure == "Autoregressive" else {}
    working = getattr(sm.cov_struct, structure)(**options)
    model = smf.pspline_gee("y ~ ps(x, knots=4)", "g", data, cov_struct=working)
    res = model.fit(lam=0.1)

    rows = res._record.rows
    left_out = Correction(power=1.0, top_up=False)
    meat_root = unit_meat_root(rows.units, rows.fit, left_out, lambda: rows.shared)
    root = rows.problem.coordinates.to_params @ sandwich(rows.fit, meat_root)

    X = res.model.exog
    y = data["y"].to_numpy()
    penalty = np.diag([0, 0] + [0.1] * 4)
    sizes = data.groupby("g").size()
    correlations = [
        res.cov_struct.covariance_matrix(np.ones(size), subject)[0]
        for subject, size in sizes.items()
    ]
    W = linalg.block_diag(*map(np.linalg.inv, correlations))
    expected = 0.0
    for subject in sizes.index:
        W_out = W * (data["g"] != subject).to_numpy()
        coef = np.linalg.solve(X.T @ W_out @ X + penalty, X.T @ W_out @ y)
        expected += np.outer(res.params - coef, res.params - coef)
    close(root @ root.T, expected, 1e-4)


@pytest.mark.parametrize("kind", ["gls", "Independence", "Exchangeable", "reduced"])
def test_a_level_with_one_cluster_gets_the_models_error(kind):
    data = clusters().assign(site=lambda d: np.where(d["g"] == 0, "alone", d["g"] % 2))
    mixed = smf.pspline_mixed("e ~ 0 + site", data, "g").fit()
    if kind == "reduced":
        res = robust("Independence", "e ~ 0 + site", data, cov_type="bias_reduced")
    else:
        res = robust(kind, "e ~ 0 + site", data)

    assert res.bse["site[alone]"] == pytest.approx(mixed.bse["site[alone]"], 0.01)


@pytest.mark.parametrize("cov_type", ["HC3", "ranked_set"])
def test_a_level_with_one_row_gets_the_models_error(cov_type):
    data = clusters().assign(site=lambda d: np.where(d.index == 0, "alone", "rest"))
    model = smf.pspline_gls("e ~ 0 + site", data, ranks=data.index % 3 + 1)
    res = model.fit(cov_type=cov_type)

    assert res.bse["site[alone]"] == pytest.approx(res.scale**0.5, 0.01)


def test_cluster_dummies_leave_the_slopes_error_as_statsmodels_has_it():
    data = clusters(between=False)

    res = robust("gls", "y ~ x + C(g)", data)

    ols = smf.ols("y ~ x + C(g)", data)
    expected = ols.fit(cov_type="cluster", cov_kwds={"groups": data["g"]})
    assert res.bse["x"] == pytest.approx(expected.bse["x"])
    assert res.bse["C(g)[T.1]"] > np.sqrt(res.scale / 3)


@pytest.mark.parametrize("linear", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_the_wild_bootstrap_against_all_sign_patterns(seed, linear, monkeypatch):
    """The null hypothesis is a line if ``linear``, and otherwise a constant."""
    monkeypatch.setattr(wild, "FLIPS", 100_000)
    monkeypatch.setattr(wild, "_ENOUGH_EXCEEDANCES", 100_000)
    rng = np.random.default_rng(seed)
    n = 12
    x = np.sort(rng.lognormal(size=n))
    y = np.log(x) + rng.normal(0, 0.8, n)

    res = smf.pspline_gls("y ~ ps(x)", {"x": x, "y": y}).fit(cov_type="HC3")
    row = res.smooth_table().iloc[0]

    # Orthonormal bases of the null model and of the directions that are tested.
    line = np.linalg.qr(np.vander(x, 2, increasing=True))[0]
    knots = dense.truncated(x, dense.knots(x, 3))
    residual_knots = knots - line @ line.T @ knots
    curves, singular_values, _ = np.linalg.svd(residual_knots, full_matrices=False)
    n_null = 2 if linear else 1
    null = line[:, :n_null]
    tested = np.hstack([line[:, n_null:], curves])
    signal = np.outer(singular_values**2, np.r_[0, np.logspace(-4, 6, 400)])
    gains = np.vstack([np.ones((2 - n_null, 401)), signal / (1 + signal)])

    def statistic(y):
        """Return the likelihood ratio of the studentized scores, for each row of y."""
        resid = y - y @ null @ null.T
        variances = resid**2 @ tested**2
        pooled = np.median(variances, -1, keepdims=True)
        fourth_powers = (tested**4).sum(0)
        share = fourth_powers.min() / fourth_powers / 2
        squares = (resid @ tested) ** 2 / (variances ** (1 - share) * pooled**share)
        return (squares @ gains - np.log1p(signal).sum(0)).max(-1)

    # The residuals to be flipped come from a null fit that resists high leverage.
    leverage = (null**2).sum(1)
    weights = np.minimum(1, 2 * np.median(leverage) / leverage)
    coef = np.linalg.solve(null.T * weights @ null, null.T * weights @ y)
    null_resid = (y - null @ coef) / np.sqrt(1 - weights * leverage)
    signs = np.array(list(itertools.product([-1, 1], repeat=n)))
    expected = np.mean(statistic(signs * null_resid) >= statistic(y) - 1e-9)

    pvalue = row["pvalue_nonlinear" if linear else "pvalue"]
    assert pvalue == pytest.approx(expected, rel=0.04, abs=0.002)
    if not linear:
        assert row["statistic"] == pytest.approx(statistic(y), 0.02)


@pytest.mark.parametrize("basis", ["truncated", "natural", "bspline", "radial"])
def test_income_is_found_to_matter_for_food_spending(basis):
    engel = sm.datasets.engel.load_pandas().data
    model = smf.pspline_gls(f"foodexp ~ ps(income, basis={basis!r})", engel)

    assert model.fit(cov_type="HC3").smooth_table()["pvalue"].iloc[0] < 0.005


def test_with_many_units_and_equal_variances_the_test_is_the_models():
    rng = np.random.default_rng(2)
    x, z = rng.random((2, 3000))
    y = 0.05 * np.sin(5 * x) + np.sin(5 * z) + rng.normal(size=3000)
    data = {"x": x, "z": z, "y": y}
    model = smf.pspline_gls("y ~ ps(x, knots=8) + ps(z, knots=8)", data)

    actual = model.fit(cov_type="HC3").smooth_table().iloc[0]

    expected = model.fit(cov_type="bayes").smooth_table().iloc[0]
    assert expected["pvalue"] > 0.005
    np.testing.assert_allclose(actual.iloc[2:], expected.iloc[2:], 0.2, 0.005)


def test_large_clusters_do_not_drown_the_test_of_a_cluster_level_trend():
    data = clusters(0, 40, [200] * 3 + [3] * 37)
    data["y"] = 4 * data["x"] + data["e"]

    assert robust("gls", "y ~ ps(x)", data).smooth_table()["pvalue"].iloc[0] < 0.005

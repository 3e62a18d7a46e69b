"""PSplineFayHerriot against R's sae and a dense version."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import optimize

import statsmodels_pspline as sp
from statsmodels_pspline.exceptions import SamplingWarning

from ...support import dense
from ...support.compare import close
from ...support.reference import REFERENCE, from_r


def areas(m=40, seed=0, spread=0.5):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "x": rng.uniform(0, 3, m),
            "d": rng.uniform(0.05, 0.5, m),
            "N": rng.integers(50, 500, m),
        }
    )
    data["y"] = np.sin(2 * data["x"]) + rng.normal(0, np.sqrt(spread**2 + data["d"]))
    return data.assign(id=[f"A{m - k}" for k in range(m)])


@pytest.mark.parametrize("method", ["reml", "ml"])
def test_milk_agrees_with_sae(method):
    data, r = pd.read_csv(REFERENCE / "milk.csv"), from_r("sae")[f"milk_{method}"]
    res = smf.pspline_fh(
        "direct_est ~ C(major_area)", data, data["std_error"] ** 2, areas="small_area"
    ).fit(method)
    table = res.area_means()
    for found, key in [
        (res.area_variance, "area_variance"),
        (res.params, "params"),
        (table["estimate"], "estimate"),
        (table["mse"], "mse"),
    ]:
        np.testing.assert_allclose(found, r[key], 1e-5)


def textbook(data):
    Z = dense.truncated(data["x"], dense.knots(data["x"], 6))
    book = dense.Mixed(data["y"], np.vander(data["x"], 2, True), [Z, np.eye(len(data))])
    book.parts[-1] = np.diag(data["d"])
    return book


@pytest.mark.parametrize("method", ["reml", "ml", "adjusted"])
def test_agrees_with_the_dense_version(method):
    data = areas()
    res = smf.pspline_fh("y ~ ps(x, knots=6)", data, "d").fit(method)
    book = textbook(data)

    def loss(v):
        return (
            -book.loglike([*np.exp(v), 1], method != "ml")
            - (method == "adjusted") * v[1]
        )

    best = optimize.minimize(
        loss, [0, -1], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-12}
    )
    variances = [res.vcomp.iloc[0], res.area_variance, 1]
    np.testing.assert_allclose(variances[:2], np.exp(best.x), 1e-4)
    assert res.llf == pytest.approx(book.loglike(variances, method != "ml"))
    hat = book.weights(variances, book.X, book.Zs)
    close(res.area_means()["estimate"], hat @ book.y)
    close(res.fittedvalues, hat @ book.y)
    assert res.edf.sum() == pytest.approx(np.trace(hat))
    close(res.relative_efficiency(), res.area_means()["rel_eff"])


@pytest.mark.parametrize("method", ["reml", "adjusted"])
def test_mse_without_smooths_is_the_published_formula(method):
    data = areas()
    res = smf.pspline_fh("y ~ x", data, "d").fit(method)
    A, X = res.area_variance, res.model.exog
    V = A + data["d"].to_numpy()
    B, spread = 1 - A / V, 2 / (V**-2.0).sum()
    g2 = B**2 * np.diag(X @ np.linalg.solve(X.T / V @ X, X.T))
    bias = spread / A if method == "adjusted" else 0
    close(res.area_means()["mse"], A * B + g2 + 2 * B**2 / V * spread - B**2 * bias)


def test_the_adjusted_variance_is_positive():
    data = areas().assign(y=lambda d: d["x"] + 0.1 * np.cos(40 * d["x"]))
    model = smf.pspline_fh("y ~ ps(x)", data, "d")
    zero, adjusted = model.fit(), model.fit("adjusted")
    assert zero.area_variance == 0 < adjusted.area_variance
    assert "adjusted" in str(zero.summary())
    assert (zero.area_means()["mse"] > 0).all() and (
        adjusted.area_means()["mse"] > 0
    ).all()


@pytest.mark.parametrize("missing", ["drop", "raise"])
def test_a_row_without_a_response_gets_a_synthetic_estimate(missing):
    data = areas()
    holed = data.assign(
        y=data["y"].mask(data.index.isin([3, 8])), d=data["d"].mask(data.index == 3)
    )
    res = smf.pspline_fh("y ~ ps(x)", holed, "d", areas="id", missing=missing).fit()
    expected = smf.pspline_fh("y ~ ps(x)", data.drop([3, 8]), "d", areas="id").fit()
    table = res.area_means()
    assert table.index.tolist() == data["id"].tolist() and table.index.name == "id"
    pd.testing.assert_frame_equal(table.drop(["A37", "A32"]), expected.area_means())
    new = expected.get_prediction(data.loc[[3, 8]])
    close(table["estimate"].iloc[[3, 8]], new.predicted_mean)
    close(table["mse"].iloc[[3, 8]], new.var_pred_mean, 0.05)
    assert (table["n"].iloc[[3, 8]] == 0).all() and table["direct"].isna().sum() == 2
    text = str(res.summary()).replace("  ", "")
    assert "without a response: 2" in text and res.model._setup.dropped == 0


def test_bootstrap_is_near_the_analytic_mse():
    data = areas(150)
    data.loc[0, "y"] = np.nan
    res = smf.pspline_fh("y ~ ps(x)", data, "d").fit()
    ratio = (
        res.area_means(mse="bootstrap", reps=500, rng=0)["mse"]
        / res.area_means()["mse"]
    )
    assert abs(ratio.mean() - 1) < 0.04 and ratio.between(0.7, 1.3).all()


def test_tiny_sampling_variances_give_least_squares():
    data = areas()
    res = smf.pspline_fh("y ~ ps(x)", data, np.full(40, 1e-10)).fit()
    expected = smf.pspline_gls("y ~ ps(x)", data).fit()
    close(res.predict(data), expected.fittedvalues, 1e-5)
    assert res.converged and res.area_variance == pytest.approx(expected.scale, 1e-5)


@pytest.mark.parametrize("benchmark", [0.4, "direct"])
def test_benchmarking(benchmark):
    data = areas()
    res = smf.pspline_fh("y ~ ps(x)", data, "d", areas="id").fit()
    figure = (
        np.average(data["y"], weights=data["N"]) if benchmark == "direct" else benchmark
    )
    plain = res.area_means(mse="bootstrap", reps=200, rng=0)
    for sizes in ("N", data["N"].to_numpy(), data.set_index("id")["N"][::-1]):
        table = res.area_means(
            benchmark=benchmark, sizes=sizes, mse="bootstrap", reps=200, rng=0
        )
        assert np.average(table["estimate"], weights=table["N"]) == pytest.approx(
            figure
        )
    if benchmark != "direct":  # every replicate then meets its own true total
        assert np.average(table["bias"], weights=table["N"]) == pytest.approx(
            0, abs=1e-12
        )
    assert 0 < abs(table["mse"].mean() / plain["mse"].mean() - 1) < 0.1
    with pytest.raises(ValueError, match="sizes="):
        res.area_means(benchmark=benchmark)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"d": lambda d: d["d"].mask(d.index == 1, 0)},
            "vardir must be positive.*areas 'A39' have 0.0",
        ),
        ({"d": -1.0}, "vardir must be positive"),
        ({"id": lambda d: d["id"].mask(d.index == 1, "A40")}, "one row each.*'A40'"),
    ],
)
def test_bad_areas_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        smf.pspline_fh("y ~ ps(x)", areas().assign(**change), "d", areas="id")


def test_arrays():
    data = areas()
    res = sp.PSplineFayHerriot(
        data["y"].values, None, [sp.Spline(data["x"].values)], vardir=data["d"].values
    ).fit()
    close(res.area_means(), smf.pspline_fh("y ~ ps(x)", data, "d").fit().area_means())


def test_sizes_reach_the_right_areas():
    data = areas()
    data = data.assign(id=np.roll(np.arange(len(data)), 3), N=100 + data.index)
    res = smf.pspline_fh("y ~ x", data, "d", areas="id", subset=data.index > 0).fit()
    by_id, loaded = data.groupby("id")["N"].sum(), pickle.loads(pickle.dumps(res))
    for fit in (res, loaded):
        for sizes in (by_id, by_id.to_dict(), list(data["N"]), list(data["N"][1:])):
            assert fit.area_means(sizes=sizes)["N"].tolist() == data["N"][1:].tolist()
        with pytest.raises(ValueError, match="rows or the area ids"):
            fit.area_means(sizes=data["N"])
        with pytest.raises(ValueError, match="no value for the areas 0"):
            fit.area_means(sizes=by_id[1:])
    with pytest.raises(ValueError, match="keep no columns"):
        loaded.area_means(sizes="N")


def test_doubtful_benchmarks_warn():
    data = areas().assign(N=100)
    holed = data.assign(x=data["x"].mask(data.index == 3))
    with pytest.warns(SamplingWarning, match="1 with missing covariates"):
        smf.pspline_fh("y ~ x", holed, "d").fit().area_means(benchmark=0, sizes="N")
    res = smf.pspline_fh("y ~ x", data, "d").fit()
    with pytest.warns(SamplingWarning, match="twice their errors"):
        res.area_means(benchmark=3, sizes="N", mse="bootstrap", reps=25, rng=0)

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


def direct_estimates(m=40):
    """Return m areas' estimates y, sampling variances d, sizes N and falling ids."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {
            "x": rng.uniform(0, 3, m),
            "d": rng.uniform(0.05, 0.5, m),
            "N": rng.integers(50, 500, m),
        }
    )
    data["y"] = np.sin(2 * data["x"]) + rng.normal(0, np.sqrt(0.5**2 + data["d"]))
    return data.assign(id=[f"A{m - k}" for k in range(m)])


def dense_fay_herriot(data):
    """Return the dense form of y ~ ps(x, knots=6), with sampling variances d."""
    X = np.vander(data["x"], 2, increasing=True)
    Z = dense.truncated(data["x"], dense.knots(data["x"], 6))
    model = dense.Mixed(data["y"], X, [Z, np.eye(len(data))])
    model.parts[-1] = np.diag(data["d"])
    return model


@pytest.mark.parametrize("method", ["reml", "ml"])
def test_milk_agrees_with_sae(method):
    data = pd.read_csv(REFERENCE / "milk.csv")
    expected = from_r("sae")[f"milk_{method}"]

    res = smf.pspline_fh(
        "direct_est ~ C(major_area)", data, data["std_error"] ** 2, areas="small_area"
    ).fit(method)
    table = res.area_means()

    close(res.area_variance, expected["area_variance"], 1e-5)
    close(res.params, expected["params"], 1e-5)
    close(table["estimate"], expected["estimate"], 1e-5)
    close(table["mse"], expected["mse"], 1e-5)


@pytest.mark.parametrize("method", ["reml", "ml", "adjusted"])
def test_agrees_with_the_dense_version(method):
    data = direct_estimates()
    textbook = dense_fay_herriot(data)
    reml = method != "ml"

    def loss(log_variances):
        loglike = textbook.loglike([*np.exp(log_variances), 1], reml)
        if method == "adjusted":  # the likelihood times the area variance
            loglike += log_variances[1]
        return -loglike

    res = smf.pspline_fh("y ~ ps(x, knots=6)", data, "d").fit(method)
    optimum = optimize.minimize(
        loss, [0, -1], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-12}
    )

    variances = [res.vcomp.iloc[0], res.area_variance, 1]
    close(variances[:2], np.exp(optimum.x), 1e-4)
    assert res.llf == pytest.approx(textbook.loglike(variances, reml))

    hat = textbook.weights(variances, textbook.X, textbook.Zs)
    close(res.area_means()["estimate"], hat @ textbook.y)
    close(res.fittedvalues, hat @ textbook.y)
    assert res.edf.sum() == pytest.approx(np.trace(hat))
    close(res.relative_efficiency(), res.area_means()["rel_eff"])


@pytest.mark.parametrize("method", ["reml", "adjusted"])
def test_mse_without_smooths_is_the_published_formula(method):
    """The MSE is g1 + g2 + 2 g3, less a term for the adjusted variance's bias."""
    data = direct_estimates()

    res = smf.pspline_fh("y ~ x", data, "d").fit(method)

    A = res.area_variance
    X = res.model.exog
    V = A + data["d"].to_numpy()
    B = 1 - A / V
    variance_of_A = 2 / (V**-2.0).sum()
    bias_of_A = variance_of_A / A if method == "adjusted" else 0
    g1 = A * B
    g2 = B**2 * np.diag(X @ np.linalg.solve(X.T / V @ X, X.T))
    g3 = B**2 / V * variance_of_A
    close(res.area_means()["mse"], g1 + g2 + 2 * g3 - B**2 * bias_of_A)


def test_the_adjusted_variance_is_positive():
    data = direct_estimates()
    data["y"] = data["x"] + 0.1 * np.cos(40 * data["x"])
    model = smf.pspline_fh("y ~ ps(x)", data, "d")

    reml = model.fit()
    adjusted = model.fit("adjusted")

    assert reml.area_variance == 0 < adjusted.area_variance
    assert "adjusted" in str(reml.summary())
    assert (reml.area_means()["mse"] > 0).all()
    assert (adjusted.area_means()["mse"] > 0).all()


@pytest.mark.parametrize("missing", ["drop", "raise"])
def test_a_row_without_a_response_gets_a_synthetic_estimate(missing):
    data = direct_estimates()
    unsampled = [3, 8]
    incomplete = data.copy()
    incomplete.loc[unsampled, "y"] = np.nan
    incomplete.loc[3, "d"] = np.nan

    res = smf.pspline_fh(
        "y ~ ps(x)", incomplete, "d", areas="id", missing=missing
    ).fit()
    expected = smf.pspline_fh("y ~ ps(x)", data.drop(unsampled), "d", areas="id").fit()
    table = res.area_means()

    assert table.index.tolist() == data["id"].tolist()
    assert table.index.name == "id"
    pd.testing.assert_frame_equal(table.drop(["A37", "A32"]), expected.area_means())

    synthetic = expected.get_prediction(data.loc[unsampled])
    close(table["estimate"].iloc[unsampled], synthetic.predicted_mean)
    close(table["mse"].iloc[unsampled], synthetic.var_pred_mean, 0.05)
    assert (table["n"].iloc[unsampled] == 0).all()
    assert table["direct"].isna().sum() == 2
    assert "without a response: 2" in str(res.summary()).replace("  ", "")
    assert res.model._setup.dropped == 0


def test_bootstrap_is_near_the_analytic_mse():
    data = direct_estimates(150)
    data.loc[0, "y"] = np.nan
    res = smf.pspline_fh("y ~ ps(x)", data, "d").fit()

    bootstrap = res.area_means(mse="bootstrap", reps=500, rng=0)

    ratios = bootstrap["mse"] / res.area_means()["mse"]
    assert abs(ratios.mean() - 1) < 0.04
    assert ratios.between(0.7, 1.3).all()


def test_tiny_sampling_variances_give_least_squares():
    data = direct_estimates()

    res = smf.pspline_fh("y ~ ps(x)", data, np.full(40, 1e-10)).fit()
    expected = smf.pspline_gls("y ~ ps(x)", data).fit()

    close(res.predict(data), expected.fittedvalues, 1e-5)
    assert res.converged
    assert res.area_variance == pytest.approx(expected.scale, 1e-5)


@pytest.mark.parametrize("benchmark", [0.4, "direct"])
def test_benchmarking(benchmark):
    """The benchmark is met with sizes in any form, and changes the MSE a little."""
    data = direct_estimates()
    res = smf.pspline_fh("y ~ ps(x)", data, "d", areas="id").fit()
    target = benchmark
    if benchmark == "direct":
        target = np.average(data["y"], weights=data["N"])
    bootstrap = {"mse": "bootstrap", "reps": 200, "rng": 0}
    plain = res.area_means(**bootstrap)

    for sizes in ("N", data["N"].to_numpy(), data.set_index("id")["N"][::-1]):
        table = res.area_means(benchmark=benchmark, sizes=sizes, **bootstrap)
        overall_mean = np.average(table["estimate"], weights=table["N"])
        assert overall_mean == pytest.approx(target)

    if benchmark != "direct":  # every replicate then meets its own true total
        overall_bias = np.average(table["bias"], weights=table["N"])
        assert overall_bias == pytest.approx(0, abs=1e-12)
    assert 0 < abs(table["mse"].mean() / plain["mse"].mean() - 1) < 0.1
    with pytest.raises(ValueError, match="sizes="):
        res.area_means(benchmark=benchmark)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"d": lambda data: data["d"].mask(data.index == 1, 0)},
            "vardir must be positive.*areas 'A39' have 0.0",
        ),
        ({"d": -1.0}, "vardir must be positive"),
        (
            {"id": lambda data: data["id"].mask(data.index == 1, "A40")},
            "one row each.*'A40'",
        ),
    ],
)
def test_bad_areas_are_refused(change, message):
    with pytest.raises(ValueError, match=message):
        smf.pspline_fh(
            "y ~ ps(x)", direct_estimates().assign(**change), "d", areas="id"
        )


def test_arrays():
    """A model of arrays gives the table that the formula does."""
    data = direct_estimates()
    smooths = [sp.Spline(data["x"].values)]

    res = sp.PSplineFayHerriot(
        data["y"].values, None, smooths, vardir=data["d"].values
    ).fit()
    expected = smf.pspline_fh("y ~ ps(x)", data, "d").fit()

    close(res.area_means(), expected.area_means())


def test_sizes_reach_the_right_areas():
    data = direct_estimates()
    data = data.assign(id=np.roll(np.arange(len(data)), 3), N=100 + data.index)
    res = smf.pspline_fh("y ~ x", data, "d", areas="id", subset=data.index > 0).fit()
    loaded = pickle.loads(pickle.dumps(res))
    by_id = data.groupby("id")["N"].sum()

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
    data = direct_estimates().assign(N=100)
    incomplete = data.assign(x=data["x"].mask(data.index == 3))

    with pytest.warns(SamplingWarning, match="1 with missing covariates"):
        res = smf.pspline_fh("y ~ x", incomplete, "d").fit()
        res.area_means(benchmark=0, sizes="N")

    res = smf.pspline_fh("y ~ x", data, "d").fit()
    with pytest.warns(SamplingWarning, match="twice their errors"):
        res.area_means(benchmark=3, sizes="N", mse="bootstrap", reps=25, rng=0)

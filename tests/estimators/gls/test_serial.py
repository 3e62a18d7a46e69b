"""AR(1) errors, and the HAC and two-way covariances."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from statsmodels_pspline._engine.errors import timeline as series
from statsmodels_pspline.exceptions import DataWarning

from ...support import dense
from ...support.compare import close, close_covariance
from ...support.reference import REFERENCE, from_r
from ...support.simulated import firms

PANEL = {"time": "year", "groups": "firm"}


def trend(seed=0, n=150):
    rng, t = np.random.default_rng(seed), np.arange(n)
    e = np.linalg.cholesky(0.6 ** np.abs(t[:, None] - t)) @ rng.normal(size=n)
    return pd.DataFrame({"t": t, "z": rng.normal(size=n), "y": 2 * np.sin(t / 20) + e})


def hac(lags, **more):
    return {"cov_type": "HAC", "cov_kwds": {"maxlags": lags, **more}}


@pytest.mark.parametrize("case", ["reml", "ml", "weighted", "absorbed"])
def test_ar1_agrees_with_nlme(case):
    data = pd.read_csv(REFERENCE / "visits.csv").assign(v=lambda d: 1 + d["t"] / 4)
    data = data[data.index % 5 != 4].sample(frac=1, random_state=0)
    more = {"weighted": {"sigma": "v"}, "absorbed": {"absorb": ["id", "wave"]}}
    res = smf.pspline_gls(
        "gaussian ~ z + t",
        data,
        errors="ar1",
        time="wave",
        groups="id",
        **more.get(case, {}),
    ).fit("ml" if case == "ml" else "reml")
    r = from_r("serial")[case]
    close(res.params[1:], r["params"], 1e-5)
    close(res.rho, r["rho"], rtol=0, atol=4e-6)  # a correlation has its own scale
    close(res.bse[1:], r["bse"], 1e-5)
    if case == "ml":
        close(res.llf, r["llf"])


def test_rho_and_the_smoothing_maximize_the_dense_likelihood():
    data = trend().drop([7, 8, 50])
    model = smf.pspline_gls("y ~ ps(t, knots=10)", data, errors="ar1", time="t")
    res, t = model.fit(), data["t"].to_numpy()
    X, Z = model.exog[:, :2], dense.truncated(t, dense.knots(t, 10))

    def loglike(smooth, scale, rho):
        errors = np.linalg.cholesky(rho ** np.abs(t[:, None] - t))
        return dense.Mixed(data["y"], X, [Z, errors]).loglike([smooth, scale, 0])

    best = np.array([res.scale / res.lam.item(), res.scale, res.rho])
    moves = [1 + s * 0.01 * e for e in np.eye(3) for s in (1, -1)]
    assert all(loglike(*best * move) < loglike(*best) for move in moves)
    sigma = res.rho ** np.abs(t[:, None] - t)
    known = smf.pspline_gls(model.formula, data, sigma=sigma).fit()
    close(res.fittedvalues, known.fittedvalues, 1e-5)
    assert 1 < res.smooth(0)["se"].mean() / known.smooth(0)["se"].mean() < 1.3
    assert res.edf.sum() < smf.pspline_gls(model.formula, data).fit().edf.sum() - 1
    assert str(pickle.loads(pickle.dumps(res)).summary()) == str(res.summary())


@pytest.mark.parametrize(
    ("times", "step"),
    [
        (None, "1 row"),
        (1700 + 2 * np.arange(150), "2"),
        (pd.date_range("2000", periods=150, freq="MS"), "1 month"),
        (pd.period_range("2000", periods=150, freq="Q"), "3 months"),
        (pd.date_range("2020-02", periods=150, tz="Europe/Paris"), "1 day"),
    ],
)
def test_times_of_any_kind_and_a_dropped_row(times, step):
    data = trend().assign(y=lambda d: d["y"].mask(d["t"] == 9))
    expected = smf.pspline_gls("y ~ z", data.dropna(), errors="ar1", time="t").fit()
    res = smf.pspline_gls("y ~ z", data, errors="ar1", time=times).fit()
    close([res.rho, *res.bse], [expected.rho, *expected.bse])
    assert f"Time step: {step} " in " ".join(str(res.summary()).split())


@pytest.mark.parametrize("correction", [False, True])
def test_hac_agrees_with_statsmodels(correction, monkeypatch):
    monkeypatch.setattr(series, "CHUNK", 64)
    data, options = (
        trend().assign(w=lambda d: 1 + d["t"] % 3),
        hac(20, use_correction=correction),
    )
    theirs = smf.wls("y ~ z + t", data, weights=data["w"]).fit(**options)
    res = smf.pspline_gls("y ~ z + t", data[::-1], weights="w", time="t").fit(**options)
    close(res.cov_params(), theirs.cov_params())
    theirs = smf.glm("I(1 * (y > 0)) ~ z", data, family=sm.families.Binomial()).fit(
        **options
    )
    res = smf.pspline_glm("I(1 * (y > 0)) ~ z", data, sm.families.Binomial()).fit(
        **options
    )
    close(res.bse, theirs.bse)


def test_hac_follows_the_times_of_a_panel(monkeypatch):
    monkeypatch.setattr(series, "CHUNK", 64)
    data = firms()
    res = smf.pspline_gls("y ~ z + x", data, **PANEL).fit(**hac(2))
    X, (firm, year) = res.model.exog, data[["firm", "year"]].to_numpy().T
    lags, same = np.abs(year[:, None] - year), firm[:, None] == firm
    scores = np.linalg.pinv(X) * res.resid.to_numpy()
    close(res.cov_params(), scores @ (same * (1 - lags / 3).clip(0)) @ scores.T)
    rows = smf.pspline_gls("y ~ z + ps(x)", data, **PANEL).fit(**hac(2))._record.rows
    X = rows.rows.dense(rows.to_local)
    close_covariance(rows.autoregressive_meat(-0.4), X.T @ (same * (-0.4) ** lags) @ X)


def test_hac_smooths_and_widens_as_the_errors_need():
    model = smf.pspline_gls("y ~ ps(t)", data := trend())
    res, plain = model.fit(**hac(8)), model.fit()
    right = smf.pspline_gls("y ~ ps(t)", data, errors="ar1").fit()
    close(res.edf.sum(), right.edf.sum(), 0.15)
    close(res.smooth(0)["se"].mean(), right.smooth(0)["se"].mean(), 0.2)
    assert (
        res.edf.sum() < 0.7 * plain.edf.sum()
        and res.smooth_table()["pvalue"].item() < 0.05
    )
    close(pickle.loads(pickle.dumps(res)).smooth_table(), res.smooth_table())


@pytest.mark.parametrize("ways", [["firm", "year"], ["sector", "shift"]])
def test_two_way_clusters_agree_with_statsmodels(ways):
    data, formula = firms(), "y ~ z + x + w + I(x**2)"
    options = {"cov_type": "cluster", "cov_kwds": {"groups": data[ways].to_numpy()}}
    values, vectors = np.linalg.eigh(smf.ols(formula, data).fit(**options).cov_params())
    assert values[0] < 0 or ways[0] == "firm"
    model = smf.pspline_gls(formula, data)
    for groups in (ways, data[ways], data[ways].to_numpy()):
        res = model.fit(cov_type="cluster", cov_kwds={"groups": groups})
        close(res.cov_params(), vectors * values.clip(0) @ vectors.T)
    assert res.df_resid_inference == data[ways].nunique().min() - 1
    assert res.cov_type == "cluster"


def test_a_curve_in_one_way_is_smoothed_as_under_that_way_alone():
    data = firms(years=25).assign(macro=lambda d: np.sin(d["year"]))
    model = smf.pspline_gls("y ~ ps(x) + ps(macro)", data)
    res, alone = (
        model.fit(cov_type="cluster", cov_kwds={"groups": g})
        for g in (["firm", "year"], "year")
    )
    close(res.edf["ps(macro)"], alone.edf["ps(macro)"], 0.05)
    close(res.smooth(1)["se"], alone.smooth(1)["se"], 0.1)
    assert res.smooth_table()["pvalue"].iloc[0] < 0.01
    close(pickle.loads(pickle.dumps(res)).smooth_table(), res.smooth_table())


def test_refusals():
    data = firms()
    for options, message in [
        ({"time": "year"}, "tied times.*year = 2000.*groups="),
        ({"time": "year", "groups": "sector"}, "Series 0 has tied times"),
        ({"errors": "ar2"}, "errors='ar2' is not valid"),
        ({"groups": "w"}, "series of several rows"),
        ({"sigma": np.eye(len(data))}, "errors does not go with a matrix sigma"),
    ]:
        with pytest.raises(ValueError, match=message):
            smf.pspline_gls("y ~ x", data, **{"errors": "ar1"} | options)
    model = smf.pspline_gls("y ~ x", data, errors="ar1", **PANEL)
    for options, message in [
        ({"cov_type": "HAC"}, "needs cov_kwds={'maxlags'"),
        (hac(-1), "maxlags must be"),
        ({"method": "gcv"}, "With errors='ar1', method"),
        (
            {"cov_type": "cluster", "cov_kwds": {"groups": ["firm"] * 3}},
            "one column or two",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            model.fit(**options)


MONTHS = pd.date_range("2000", periods=150, freq="MS")
EVEN_TIMES = {
    "business month ends": MONTHS + pd.offsets.BMonthEnd(),
    "periods' ends": MONTHS.to_period("M").to_timestamp(how="end"),
    "noon": MONTHS + pd.Timedelta("12h"),
    "the 30th": [MONTHS[0] + pd.DateOffset(months=k, day=30) for k in range(150)],
    "single precision": (2000 + np.arange(150) / 12).astype("f4"),
    "three decimals": (2000 + np.arange(150) / 12).round(3),
    "a change of clocks": pd.date_range("2020-02-01 09:00", None, 150, tz="CET"),
    "hours": pd.date_range("2020", periods=150, freq="60min"),
}


@pytest.mark.parametrize("kind", EVEN_TIMES)
def test_even_times_in_any_form(kind):
    data = trend().assign(y=lambda d: d["y"] * (-1) ** d["t"], when=EVEN_TIMES[kind])
    plain, res = (
        smf.pspline_gls("y ~ z", data, errors="ar1", time=t).fit()
        for t in ("t", "when")
    )
    assert plain.rho < -0.5
    close(res.rho, plain.rho)
    found = smf.pspline_gls("y ~ z", data, time="when").fit(**hac(6))
    close(found.bse, smf.ols("y ~ z", data).fit(**hac(6)).bse)


def test_a_window_that_holds_no_pair():
    days = 365 * np.arange(150) + np.random.default_rng(0).integers(40, size=150)
    data = trend().assign(
        day=days, date=pd.Timestamp("1900") + pd.to_timedelta(days, "D")
    )
    with pytest.warns(DataWarning, match="maxlags=4 counts steps of 1,"):
        smf.pspline_gls("y ~ z", data, time="day").fit(**hac(4))
    dated = smf.pspline_gls("y ~ z", data, time="date").fit(**hac(4))
    close(dated.bse, smf.ols("y ~ z", data).fit(**hac(4)).bse, 0.02)


@pytest.mark.parametrize("kwds", [{"maxlags": 3}, {"groups": ["firm", "year"]}])
def test_a_coefficient_of_one_row(kwds):
    model = smf.pspline_gls(
        "y ~ 0 + C(event)", firms().assign(event=lambda d: d.index == d.index[5])
    )
    res = model.fit(cov_type="cluster" if "groups" in kwds else "HAC", cov_kwds=kwds)
    close(res.bse.iloc[1], model.fit().bse.iloc[1], 0.1)


def test_a_smoother_without_the_correction():
    data = firms()
    model = smf.pspline_gls("y ~ z + ps(x, knots=5)", data)
    kwds = {"groups": "firm", "use_correction": False}
    res = model.fit(lam=1e-5, cov_type="cluster", cov_kwds=kwds)
    plain = sm.OLS(data["y"], model.exog).fit(
        cov_type="cluster", cov_kwds=kwds | {"groups": pd.factorize(data["firm"])[0]}
    )
    close(res.bse["z"], plain.bse.iloc[1], 1e-3)

"""AR(1) errors and the HAC covariance, against nlme, statsmodels and dense forms."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from statsmodels_pspline._engine.errors import timeline
from statsmodels_pspline.exceptions import DataWarning

from ...support import dense
from ...support.compare import close, close_covariance
from ...support.reference import REFERENCE, from_r
from ...support.simulated import firms

PANEL = {"time": "year", "groups": "firm"}


def trend():
    """Return 150 values of a slow wave with AR(1) errors, and an idle covariate z."""
    rng = np.random.default_rng(0)
    t = np.arange(150)
    errors = np.linalg.cholesky(0.6 ** np.abs(t[:, None] - t)) @ rng.normal(size=150)
    z = rng.normal(size=150)
    return pd.DataFrame({"t": t, "z": z, "y": 2 * np.sin(t / 20) + errors})


def hac(lags, **cov_kwds):
    """Return the options of fit for a HAC covariance with this many lags."""
    return {"cov_type": "HAC", "cov_kwds": {"maxlags": lags, **cov_kwds}}


@pytest.mark.parametrize("case", ["reml", "ml", "weighted", "absorbed"])
def test_ar1_agrees_with_nlme(case):
    data = pd.read_csv(REFERENCE / "visits.csv")
    data["v"] = 1 + data["t"] / 4
    data = data[data.index % 5 != 4].sample(frac=1, random_state=0)
    options = {"weighted": {"sigma": "v"}, "absorbed": {"absorb": ["id", "wave"]}}
    model = smf.pspline_gls(
        "gaussian ~ z + t",
        data,
        errors="ar1",
        time="wave",
        groups="id",
        **options.get(case, {}),
    )
    expected = from_r("serial")[case]

    res = model.fit("ml" if case == "ml" else "reml")

    close(res.params[1:], expected["params"], 1e-5)
    # A correlation has its own scale.
    close(res.rho, expected["rho"], rtol=0, atol=4e-6)
    close(res.bse[1:], expected["bse"], 1e-5)
    if case == "ml":
        close(res.llf, expected["llf"])


def test_rho_and_the_smoothing_maximize_the_dense_likelihood():
    data = trend().drop([7, 8, 50])
    model = smf.pspline_gls("y ~ ps(t, knots=10)", data, errors="ar1", time="t")
    t = data["t"].to_numpy()
    lags = np.abs(t[:, None] - t)
    X = model.exog[:, :2]
    Z = dense.truncated(t, dense.knots(t, 10))

    def loglike(smooth_variance, scale, rho):
        textbook = dense.Mixed(data["y"], X, [Z, np.linalg.cholesky(rho**lags)])
        return textbook.loglike([smooth_variance, scale, 0])

    res = model.fit()

    estimates = np.array([res.scale / res.lam.item(), res.scale, res.rho])
    moves = [1 + sign * 0.01 * axis for axis in np.eye(3) for sign in (1, -1)]
    assert all(loglike(*estimates * move) < loglike(*estimates) for move in moves)

    known_rho = smf.pspline_gls(model.formula, data, sigma=res.rho**lags).fit()
    close(res.fittedvalues, known_rho.fittedvalues, 1e-5)
    assert 1 < res.smooth(0)["se"].mean() / known_rho.smooth(0)["se"].mean() < 1.3

    independent = smf.pspline_gls(model.formula, data).fit()
    assert res.edf.sum() < independent.edf.sum() - 1

    loaded = pickle.loads(pickle.dumps(res))
    assert str(loaded.summary()) == str(res.summary())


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
    """They give the fit that whole-number times with a gap do."""
    data = trend()
    data.loc[9, "y"] = np.nan

    res = smf.pspline_gls("y ~ z", data, errors="ar1", time=times).fit()
    expected = smf.pspline_gls("y ~ z", data.dropna(), errors="ar1", time="t").fit()

    close([res.rho, *res.bse], [expected.rho, *expected.bse])
    assert f"Time step: {step} " in " ".join(str(res.summary()).split())


@pytest.mark.parametrize("correction", [False, True])
def test_hac_agrees_with_statsmodels(correction, monkeypatch):
    monkeypatch.setattr(timeline, "CHUNK", 64)
    data = trend()
    data["w"] = 1 + data["t"] % 3
    options = hac(20, use_correction=correction)

    res = smf.pspline_gls("y ~ z + t", data[::-1], weights="w", time="t").fit(**options)
    expected = smf.wls("y ~ z + t", data, weights=data["w"]).fit(**options)
    close(res.cov_params(), expected.cov_params())

    binary = "I(1 * (y > 0)) ~ z"
    res = smf.pspline_glm(binary, data, sm.families.Binomial()).fit(**options)
    expected = smf.glm(binary, data, family=sm.families.Binomial()).fit(**options)
    close(res.bse, expected.bse)


def test_hac_follows_the_times_of_a_panel(monkeypatch):
    """Bartlett's sandwich and the AR(1) meat are checked against dense formulas."""
    monkeypatch.setattr(timeline, "CHUNK", 64)
    data = firms()
    firm = data["firm"].to_numpy()
    year = data["year"].to_numpy()
    same_firm = firm[:, None] == firm
    lags = np.abs(year[:, None] - year)

    res = smf.pspline_gls("y ~ z + x", data, **PANEL).fit(**hac(2))
    influence = np.linalg.pinv(res.model.exog) * res.resid.to_numpy()
    kernel = same_firm * (1 - lags / 3).clip(0)
    close(res.cov_params(), influence @ kernel @ influence.T)

    rows = smf.pspline_gls("y ~ z + ps(x)", data, **PANEL).fit(**hac(2))._record.rows
    X = rows.rows.dense(rows.to_local)
    correlation = same_firm * (-0.4) ** lags
    close_covariance(rows.autoregressive_meat(-0.4), X.T @ correlation @ X)


def test_hac_smooths_and_widens_as_the_errors_need():
    """The edf and the band are near those of the true model, with AR(1) errors."""
    data = trend()
    model = smf.pspline_gls("y ~ ps(t)", data)

    res = model.fit(**hac(8))
    independent = model.fit()
    ar1 = smf.pspline_gls("y ~ ps(t)", data, errors="ar1").fit()

    close(res.edf.sum(), ar1.edf.sum(), 0.15)
    close(res.smooth(0)["se"].mean(), ar1.smooth(0)["se"].mean(), 0.2)
    assert res.edf.sum() < 0.7 * independent.edf.sum()
    assert res.smooth_table()["pvalue"].item() < 0.05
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
    """They act as consecutive whole numbers, even under a negative correlation."""
    data = trend()
    data = data.assign(y=data["y"] * (-1) ** data["t"], when=EVEN_TIMES[kind])

    res = smf.pspline_gls("y ~ z", data, errors="ar1", time="when").fit()
    expected = smf.pspline_gls("y ~ z", data, errors="ar1", time="t").fit()
    assert expected.rho < -0.5
    close(res.rho, expected.rho)

    res = smf.pspline_gls("y ~ z", data, time="when").fit(**hac(6))
    expected = smf.ols("y ~ z", data).fit(**hac(6))
    close(res.bse, expected.bse)


def test_a_window_that_holds_no_pair():
    """Roughly yearly times warn if they are numbers of days, and work as dates."""
    days = 365 * np.arange(150) + np.random.default_rng(0).integers(40, size=150)
    dates = pd.Timestamp("1900") + pd.to_timedelta(days, "D")
    data = trend().assign(day=days, date=dates)

    with pytest.warns(DataWarning, match="maxlags=4 counts steps of 1,"):
        smf.pspline_gls("y ~ z", data, time="day").fit(**hac(4))

    dated = smf.pspline_gls("y ~ z", data, time="date").fit(**hac(4))
    close(dated.bse, smf.ols("y ~ z", data).fit(**hac(4)).bse, 0.02)


@pytest.mark.parametrize("kwds", [{"maxlags": 3}, {"groups": ["firm", "year"]}])
def test_a_coefficient_of_one_row(kwds):
    """Its residual is zero, yet its sandwich error is near the model's."""
    data = firms()
    data["event"] = data.index == data.index[5]
    model = smf.pspline_gls("y ~ 0 + C(event)", data)
    cov_type = "cluster" if "groups" in kwds else "HAC"

    res = model.fit(cov_type=cov_type, cov_kwds=kwds)

    close(res.bse.iloc[1], model.fit().bse.iloc[1], 0.1)

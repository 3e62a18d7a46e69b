"""GEESmoothSpline against statsmodels, geepack and mgcv."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.genmod import cov_struct as cs

import statsmodels_pspline as sp
from statsmodels_pspline._engine.irls.gee.scoring import independence_fit
from statsmodels_pspline.exceptions import ConvergenceWarning

from ...support.cases import assert_same, clean
from ...support.compare import close, close_on_scale
from ...support.reference import REFERENCE, ROWS, from_r

FAMILIES = {
    "gaussian": sm.families.Gaussian(),
    "binomial": sm.families.Binomial(),
    "poisson": sm.families.Poisson(),
}


class Banded(cs.Exchangeable):
    """A user's own structure: only neighbours in time are correlated."""

    covariance_matrix_solve = cs.CovStruct.covariance_matrix_solve

    def covariance_matrix(self, expval, index):
        time = self.model.time_li[index]
        return np.eye(len(time)) + self.dep_params * (np.abs(time - time.T) == 1), True


STRUCTURES = {
    "independence": cs.Independence,
    "exchangeable": cs.Exchangeable,
    "ar grid": lambda: cs.Autoregressive(grid=True),
    "ar": lambda: cs.Autoregressive(grid=False),
    "stationary grid": lambda: cs.Stationary(1, grid=True),
    "stationary": lambda: cs.Stationary(2, grid=False),
    "unstructured": cs.Unstructured,
    "nested": cs.Nested,
    "own": Banded,
}


def visits():
    data = pd.read_csv(REFERENCE / "visits.csv")
    return data.assign(wave=data["wave"] - 1, half=data["wave"] // 3)


def gee(formula, data, family="gaussian", structure="exchangeable", **more):
    more = (
        {"time": "wave"}
        | more
        | ({"dep_data": "half"} if structure == "nested" else {})
    )
    return smf.pspline_gee(
        f"{family} ~ {formula}",
        "id",
        data,
        family=FAMILIES[family],
        cov_struct=STRUCTURES[structure](),
        **more,
    )


@pytest.mark.parametrize("lam", [0, 1e12])
@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("family", FAMILIES)
def test_agrees_with_statsmodels(family, structure, lam):
    data = visits()
    if structure == "unstructured":  # few subjects reach the last waves
        data = data[data["wave"] < 4].reset_index(drop=True)
    model = gee("z + ps(t, knots=3)", data, family, structure)
    res, exog = model.fit(lam=lam), model.exog[:, : 3 if lam else 6]
    plain = sm.GEE(
        data[family],
        exog,
        data["id"],
        data[["wave"]].to_numpy(),
        FAMILIES[family],
        STRUCTURES[structure](),
        dep_data=data["half"].to_numpy(),
    ).fit(cov_type="bias_reduced", ctol=1e-7, maxiter=200)
    k = exog.shape[1]
    close_on_scale(res.fittedvalues, plain.fittedvalues, 1e-5)
    close_on_scale(res.resid_pearson, plain.resid_pearson, 1e-5)
    assert res.scale == pytest.approx(plain.scale, 1e-5)
    if structure != "independence":
        close_on_scale(res.cov_struct.dep_params, plain.cov_struct.dep_params, 1e-5)
        # Scoring stops 1e-7 short, which is 1e-5 of the smaller nested variance.
        close(res.cov_struct.dep_params, plain.cov_struct.dep_params, 2e-5)
        assert len(str(res.cov_struct.summary()))
    for kind in ("robust", "naive", "bias_reduced"):
        found = res if kind == "robust" else model.fit(lam=lam, cov_type=kind)
        np.testing.assert_allclose(found.bse[:k], plain.standard_errors(kind), 1e-5)


@pytest.mark.parametrize("family", FAMILIES)
def test_agrees_with_geepack_and_mgcv(family):
    data, r = visits(), from_r("gee")[family]
    res = gee("z + ps(t, knots=3)", data, family, "independence").fit(lam=0)
    close(res.params, r["independence"]["params"])
    close(res.bse, r["independence"]["bse"])

    # geepack's moments make no correction for degrees of freedom.
    class Uncorrected(cs.Exchangeable):
        def update(self, params):
            self.model.ddof_scale = 0
            super().update(params)

    model = smf.pspline_gee(
        f"{family} ~ z + ps(t, knots=3)",
        "id",
        data,
        family=FAMILIES[family],
        cov_struct=Uncorrected(),
    )
    res = model.fit(lam=0)
    close(res.params, r["exchangeable"]["params"], 1e-5)
    close(res.bse, r["exchangeable"]["bse"], 1e-5)
    assert res.cov_struct.dep_params == pytest.approx(r["exchangeable"]["alpha"], 1e-5)

    model = gee("z + ps(t, knots=8, basis='natural')", data, family, "independence")
    res = model.fit(lam=0.7, cov_type="naive")
    found = res.get_prediction(which="linear")
    close(found.predicted_mean[ROWS], r["mgcv"]["eta"])
    close(found.se_mean[ROWS], r["mgcv"]["se"], 1e-5)
    assert res.edf.sum() == pytest.approx(r["mgcv"]["edf"], 1e-5)


def test_reml_of_independent_normal_rows_is_that_of_gls():
    data = visits()
    res = gee("z + ss(t)", data, structure="independence").fit(cov_type="naive")
    gls = smf.pspline_gls("gaussian ~ z + ss(t)", data).fit()
    assert_same(res, gls)
    close(res.relative_efficiency(), [1, 1, 1])
    assert res.qic() == pytest.approx((gls.ssr / gls.scale + 2 * gls.edf.sum(),) * 2)


@pytest.mark.parametrize("structure", ["ar", "ar grid", "stationary", "unstructured"])
def test_solves_the_equations_with_gaps_and_any_row_order(structure):
    data = visits().sample(frac=0.8, random_state=0)
    time = "t" if structure.startswith("ar") else "wave"
    model = gee("ps(t, knots=4)", data, "poisson", structure, time=time)
    res = model.fit(lam=2)
    rho, X, mu = res.cov_struct.dep_params, model.exog, res.fittedvalues.to_numpy()
    t = data[time].to_numpy()
    lags = np.abs(t[:, None] - t)
    if structure == "stationary":
        R = np.r_[1, rho[1:], np.zeros(5)][lags]
    else:
        R = rho[np.ix_(t, t)] if structure == "unstructured" else rho**lags
    V = (
        R
        * (data["id"].to_numpy()[:, None] == data["id"].to_numpy())
        * np.sqrt(np.outer(mu, mu))
    )
    score = (X.T * mu) @ np.linalg.solve(V, res.resid)
    close_on_scale(score, 2 * res.params * [0, 0, 1, 1, 1, 1], 1e-4)
    assert_same(
        gee("ps(t, knots=4)", data.sort_index(), "poisson", structure, time=time).fit(
            lam=2
        ),
        res,
    )


def series(rho, subjects=400, times=(0, 1, 2, 4, 7), seed=0):
    t = np.array(times)
    R = rho ** np.abs(t[:, None] - t)
    e = np.random.default_rng(seed).multivariate_normal(0 * t, R, subjects)
    data = pd.DataFrame(
        {"id": np.repeat(range(subjects), len(t)), "wave": np.tile(t, subjects)}
    )
    return data.assign(gaussian=np.sin(data["wave"]) + e.ravel())


@pytest.mark.parametrize("rho", [-0.6, 0.7, 0.999])
@pytest.mark.parametrize("structure", ["ar", "ar grid", "unstructured"])
def test_correlation_is_recovered_across_gaps(rho, structure):
    res = gee("ss(wave)", series(rho), structure=structure).fit()
    found = np.ravel(res.cov_struct.dep_params)[int(structure == "unstructured")]
    # Four standard errors of a regression slope on 1,600 pairs.
    assert res.converged and found == pytest.approx(rho, abs=np.sqrt(1 - rho**2) / 10)


def test_time_may_be_dates_in_any_unit():
    data = series(0.7)
    expected = gee("ss(wave)", data, structure="ar").fit()
    dated = data.assign(
        day=pd.Timestamp("2020-01-01") + pd.to_timedelta(7 * data["wave"], "D")
    )
    res = gee("ss(wave)", dated, structure="ar", time="day").fit()
    assert_same(res, expected)
    assert res.cov_struct.dep_params**7 == pytest.approx(expected.cov_struct.dep_params)
    assert "lag 7" in str(res.summary())


def test_without_time_a_missing_visit_leaves_a_gap():
    data = series(0.7, times=range(5))
    data.loc[data.index % 7 == 2, "gaussian"] = np.nan
    assert_same(
        gee("ss(wave)", data, structure="ar", time=None).fit(),
        gee("ss(wave)", data, structure="ar").fit(),
    )


@pytest.mark.parametrize("structure", STRUCTURES)
def test_one_row_subjects(structure):
    data = visits()
    for rows in (
        data[(data["id"] % 2 == 0) | (data["wave"] == 0)],
        data[data["wave"] == 0],
    ):
        res = gee("ps(t, knots=3)", rows, structure=structure).fit()
        assert res.converged and np.isfinite(res.bse).all()
        assert str(pickle.loads(pickle.dumps(res)).summary()) == str(res.summary())


def test_negative_exchangeable_correlation_stays_definite():
    data = series(0.0, times=range(4))
    data["gaussian"] -= data.groupby("id")["gaussian"].transform("mean")
    res = gee("ss(wave)", data).fit()
    assert res.converged and -1 / 3 < res.cov_struct.dep_params < -0.3


def test_offset_exposure_and_weights():
    data = visits().assign(years=lambda d: 1 + d["half"], w=lambda d: 1 + d["id"] % 3)
    res = gee(
        "z + t",
        data,
        "poisson",
        "independence",
        exposure="years",
        offset="wave",
        weights="w",
    ).fit()
    plain = smf.gee(
        "poisson ~ z + t",
        "id",
        data,
        family=FAMILIES["poisson"],
        exposure="years",
        offset="wave",
        weights=data["w"],
    ).fit()
    close(res.params, plain.params)
    close(res.bse, plain.bse, 1e-5)
    close(res.predict(data), plain.fittedvalues)
    close(
        res.predict(data[["z", "t"]], offset=0, exposure=2),
        2 * np.exp(res.model.exog @ res.params),
    )
    with pytest.raises(ValueError, match="no column 'wave'.*offset=0"):
        res.predict(data[["z", "t"]])
    data["w"] -= 1
    assert_same(
        gee("ss(t)", data, weights="w").fit(),
        gee("ss(t)", data[data["w"] > 0], weights="w").fit(),
    )
    heavy = gee("ss(t)", data.assign(w=1000 * data["w"]), "binomial", weights="w")
    assert_same(heavy.fit(), gee("ss(t)", data, "binomial", weights="w").fit(), 1e-5)


@pytest.mark.parametrize(
    "family",
    [
        sm.families.Binomial(sm.families.links.Probit()),
        sm.families.Gamma(sm.families.links.Log()),
        sm.families.NegativeBinomial(alpha=0.4),
        sm.families.Tweedie(var_power=1.5),
        sm.families.Poisson(sm.families.links.Power(0.5), check_link=False),
    ],
    ids=lambda family: type(family).__name__,
)
@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.DomainWarning")
def test_other_families_and_links(family):
    data = visits()
    data["y"] = (
        data["binomial"]
        if isinstance(family, sm.families.Binomial)
        else data["poisson"] + 1
    )
    model = smf.pspline_gee(
        "y ~ ps(t, knots=2)", "id", data, family=family, cov_struct=cs.Exchangeable()
    )
    res = pickle.loads(pickle.dumps(model.fit(lam=0)))
    plain = sm.GEE(
        data["y"], model.exog, data["id"], None, family, cs.Exchangeable()
    ).fit()
    close(res.predict(data), plain.fittedvalues, 1e-5)
    close(res.bse, plain.bse, 1e-5)
    close(res.model.fit(lam=0).params, res.params)
    with pytest.raises(ValueError, match="canonical"):
        model.fit("acv")


def test_bands_on_both_scales():
    data = visits()
    res = gee("ss(t)", data, "binomial").fit()
    curve = res.smooth(0, [1, 3], which="mean")
    mean, linear = (
        res.get_prediction({"t": [1, 3]}, which=w).summary_frame()
        for w in ("mean", "linear")
    )
    close(curve.iloc[:, 1:], mean)
    close(
        mean.drop(columns="mean_se"), 1 / (1 + np.exp(-linear.drop(columns="mean_se")))
    )
    close(mean["mean_se"], linear["mean_se"] * mean["mean"] * (1 - mean["mean"]))
    assert (
        res.plot_smooth(which="mean", simultaneous=True).axes[0].get_ylabel()
        == "Mean binomial"
    )


def test_qic_and_efficiency_without_a_penalty():
    data = visits()
    res, plain = (
        gee("z + t", data, "poisson", s).fit() for s in ("exchangeable", "independence")
    )
    X, mu = res.model.exog, res.fittedvalues.to_numpy()
    deviance = FAMILIES["poisson"].deviance(data["poisson"], mu)
    assert res.qic() == pytest.approx(
        (deviance + 2 * np.trace(X.T * mu @ X @ res.cov_params()), deviance + 6)
    )
    assert res.cp == pytest.approx(deviance + 6)
    close(res.relative_efficiency(), (plain.bse / res.bse) ** 2, 1e-5)


def test_the_efficiency_baseline_has_the_same_edf():
    rows = gee("ss(t) + ps(z)", visits(), "poisson").fit(lam=[1, 5])._record.rows
    state, other = rows.state, independence_fit(rows.equations, rows.state).fit
    for block in state.problem.coordinates.blocks:
        assert other.edf[block].sum() == pytest.approx(state.fit.edf[block].sum())
    assert not np.allclose(other.theta, state.fit.theta, 0.01)


def test_tests_work_with_fewer_subjects_than_coefficients():
    data = series(0.3, subjects=10, times=np.arange(30) / 5)
    res = gee("ss(wave)", data).fit()
    assert len(res.params) == 30
    # Ten signs, up to a common flip, can do no better than 1 in 512.
    assert 1 / 1024 < res.smooth_table()["pvalue"].iloc[0] < 0.01


def test_a_structure_used_twice_is_left_alone():
    structure, data = cs.Exchangeable(), visits()
    first = smf.pspline_gee("gaussian ~ ss(t)", "id", data, cov_struct=structure).fit()
    before = first.cov_struct.dep_params
    first.model.fit(lam=0)
    smf.pspline_gee("poisson ~ ss(t)", "id", data, cov_struct=structure).fit()
    assert structure.dep_params == 0 and first.cov_struct.dep_params == before > 0


@pytest.mark.parametrize("formula", ["ss(t)", "z + ss(t)", "C(wave) + ps(z)"])
@pytest.mark.parametrize("method", ["reml", "aic_r"])
def test_separation_warns_and_stays_finite(formula, method):
    data = visits().assign(binomial=lambda d: 1 * (d["wave"] > 1))
    with pytest.warns(ConvergenceWarning, match="separate"):
        res = gee(formula, data, "binomial").fit(method)
    assert not res.converged and np.isfinite([*res.params, *res.bse]).all()
    assert "did not converge" in str(res.summary())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda d: gee("t", d.assign(binomial=d["poisson"]), "binomial"),
            "between 0 and 1.*rows",
        ),
        (lambda d: gee("t", d.assign(poisson=-1), "poisson"), "zero or more.*rows 0"),
        (
            lambda d: gee("t", d, structure="ar", time="half"),
            "Subject . has two rows at time 0",
        ),
        (lambda d: gee("t", d, structure="unstructured", time="z"), "distinct values"),
        (
            lambda d: gee("t", d, "poisson", exposure="wave"),
            "exposure must be positive",
        ),
        (lambda d: gee("t", d, exposure="t"), "log link"),
        (lambda d: gee("t", d, weights="z"), "weights must be zero or more"),
        (lambda d: gee("t", d.assign(id=1)), "one subject"),
        (
            lambda d: smf.pspline_gee("z ~ t", "id", d, cov_struct=cs.Nested()),
            "dep_data",
        ),
        (lambda d: gee("t", d).fit("gcv"), "'gcv_gs', 'gcv_r'"),
        (lambda d: gee("t", d).fit(cov_type="HC3"), "'bias_reduced'"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(visits())


def test_a_class_is_not_an_instance():
    with pytest.raises(TypeError, match="instance"):
        smf.pspline_gee("z ~ t", "id", visits(), family=sm.families.Binomial)


def test_obesity():
    data = sp.datasets.load_obesity()
    assert data["child"].nunique() == 4856 and data["obese"].count() == 9856


def test_offsets_reach_predictions_or_are_asked_for():
    data = clean().assign(y=lambda d: np.round(np.exp(d["y"])), offset=1.0)
    family = sm.families.Poisson()
    for offset in (np.log(data["w"]), np.log(data["w"].to_numpy())):
        res = smf.pspline_gee(
            "y ~ ps(x)", "area", data, family=family, offset=offset
        ).fit()
        with pytest.raises(ValueError, match="Pass offset="):
            res.predict(data)
        close(res.predict(data, offset=offset), res.fittedvalues)
        close(res.predict(data, offset=np.int64(0)) * data["w"], res.fittedvalues)
        close(res.model.predict(res.params), res.fittedvalues)

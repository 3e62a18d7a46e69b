"""GEESmoothSpline against statsmodels, geepack and mgcv."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.genmod import cov_struct as cs

import statsmodels_pspline as sp
from statsmodels_pspline._engine.irls.gee.scoring import independence_fit
from statsmodels_pspline.exceptions import ConvergenceWarning

from ...support.cases import assert_same, clean
from ...support.compare import close, close_on_scale
from ...support.reference import ROWS, from_r
from .longitudinal import FAMILIES, STRUCTURES, ar1_series, gee, visits


class UncorrectedExchangeable(cs.Exchangeable):
    """geepack's estimator, whose moments make no correction for degrees of freedom."""

    def update(self, params):
        self.model.ddof_scale = 0
        super().update(params)


@pytest.mark.parametrize("lam", [0, 1e12])
@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("family", FAMILIES)
def test_agrees_with_statsmodels(family, structure, lam):
    """With no penalty it is the GEE of every column; with a huge one, of the line."""
    data = visits()
    if structure == "unstructured":  # few subjects reach the last waves
        data = data[data["wave"] < 4].reset_index(drop=True)
    model = gee("z + ps(t, knots=3)", data, family, structure)
    free_columns = 3 if lam else 6

    res = model.fit(lam=lam)
    expected = sm.GEE(
        data[family],
        model.exog[:, :free_columns],
        data["id"],
        data[["wave"]].to_numpy(),
        FAMILIES[family],
        STRUCTURES[structure](),
        dep_data=data["half"].to_numpy(),
    ).fit(cov_type="bias_reduced", ctol=1e-7, maxiter=200)

    close_on_scale(res.fittedvalues, expected.fittedvalues, 1e-5)
    close_on_scale(res.resid_pearson, expected.resid_pearson, 1e-5)
    assert res.scale == pytest.approx(expected.scale, 1e-5)

    if structure != "independence":
        close_on_scale(res.cov_struct.dep_params, expected.cov_struct.dep_params, 1e-5)
        # Scoring stops 1e-7 short, which is 1e-5 of the smaller nested variance.
        close(res.cov_struct.dep_params, expected.cov_struct.dep_params, 2e-5)
        assert len(str(res.cov_struct.summary()))

    close(res.bse[:free_columns], expected.standard_errors("robust"), 1e-5)
    for cov_type in ("naive", "bias_reduced"):
        bse = model.fit(lam=lam, cov_type=cov_type).bse
        close(bse[:free_columns], expected.standard_errors(cov_type), 1e-5)


@pytest.mark.parametrize("family", FAMILIES)
def test_agrees_with_geepack_and_mgcv(family):
    data = visits()
    reference = from_r("gee")[family]

    res = gee("z + ps(t, knots=3)", data, family, "independence").fit(lam=0)
    expected = reference["independence"]
    close(res.params, expected["params"])
    close(res.bse, expected["bse"])

    res = smf.pspline_gee(
        f"{family} ~ z + ps(t, knots=3)",
        "id",
        data,
        family=FAMILIES[family],
        cov_struct=UncorrectedExchangeable(),
    ).fit(lam=0)
    expected = reference["exchangeable"]
    close(res.params, expected["params"], 1e-5)
    close(res.bse, expected["bse"], 1e-5)
    assert res.cov_struct.dep_params == pytest.approx(expected["alpha"], 1e-5)

    model = gee("z + ps(t, knots=8, basis='natural')", data, family, "independence")
    res = model.fit(lam=0.7, cov_type="naive")
    prediction = res.get_prediction(which="linear")
    expected = reference["mgcv"]
    close(prediction.predicted_mean[ROWS], expected["eta"])
    close(prediction.se_mean[ROWS], expected["se"], 1e-5)
    assert res.edf.sum() == pytest.approx(expected["edf"], 1e-5)


def test_reml_of_independent_normal_rows_is_that_of_gls():
    data = visits()

    res = gee("z + ss(t)", data, structure="independence").fit(cov_type="naive")
    gls = smf.pspline_gls("gaussian ~ z + ss(t)", data).fit()

    assert_same(res, gls)
    close(res.relative_efficiency(), [1, 1, 1])
    qic = gls.ssr / gls.scale + 2 * gls.edf.sum()
    assert res.qic() == pytest.approx((qic, qic))


def test_offset_exposure_and_weights():
    """They act as in statsmodels; a weight of 0 drops a row, and their unit is free."""
    data = visits()
    data["years"] = 1 + data["half"]
    data["w"] = 1 + data["id"] % 3
    offsets = {"exposure": "years", "offset": "wave"}

    res = gee("z + t", data, "poisson", "independence", weights="w", **offsets).fit()
    expected = smf.gee(
        "poisson ~ z + t",
        "id",
        data,
        family=FAMILIES["poisson"],
        weights=data["w"],
        **offsets,
    ).fit()
    close(res.params, expected.params)
    close(res.bse, expected.bse, 1e-5)
    close(res.predict(data), expected.fittedvalues)

    covariates = data[["z", "t"]]
    rates = np.exp(res.model.exog @ res.params)
    close(res.predict(covariates, offset=0, exposure=2), 2 * rates)
    with pytest.raises(ValueError, match="no column 'wave'.*offset=0"):
        res.predict(covariates)

    data["w"] -= 1
    with_zeros = gee("ss(t)", data, weights="w").fit()
    without_zeros = gee("ss(t)", data[data["w"] > 0], weights="w").fit()
    assert_same(with_zeros, without_zeros)

    heavy = gee("ss(t)", data.assign(w=1000 * data["w"]), "binomial", weights="w").fit()
    light = gee("ss(t)", data, "binomial", weights="w").fit()
    assert_same(heavy, light, 1e-5)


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
    """An unpenalized fit is that of statsmodels, also after loading."""
    data = visits()
    if isinstance(family, sm.families.Binomial):
        data["y"] = data["binomial"]
    else:
        data["y"] = data["poisson"] + 1
    model = smf.pspline_gee(
        "y ~ ps(t, knots=2)", "id", data, family=family, cov_struct=cs.Exchangeable()
    )

    loaded = pickle.loads(pickle.dumps(model.fit(lam=0)))
    expected = sm.GEE(
        data["y"], model.exog, data["id"], None, family, cs.Exchangeable()
    ).fit()

    close(loaded.predict(data), expected.fittedvalues, 1e-5)
    close(loaded.bse, expected.bse, 1e-5)
    close(loaded.model.fit(lam=0).params, loaded.params)
    with pytest.raises(ValueError, match="canonical"):
        model.fit("acv")


def test_bands_on_both_scales():
    """The mean's limits are the logit's transformed; its error is by the delta rule."""
    res = gee("ss(t)", visits(), "binomial").fit()

    curve = res.smooth(0, [1, 3], which="mean")
    mean = res.get_prediction({"t": [1, 3]}, which="mean").summary_frame()
    linear = res.get_prediction({"t": [1, 3]}, which="linear").summary_frame()
    figure = res.plot_smooth(which="mean", simultaneous=True)

    logits = linear.drop(columns="mean_se")
    close(curve.iloc[:, 1:], mean)
    close(mean.drop(columns="mean_se"), 1 / (1 + np.exp(-logits)))
    close(mean["mean_se"], linear["mean_se"] * mean["mean"] * (1 - mean["mean"]))
    assert figure.axes[0].get_ylabel() == "Mean binomial"


def test_qic_and_efficiency_without_a_penalty():
    """QIC, Cp and the efficiency over independence are checked against formulas."""
    data = visits()

    res = gee("z + t", data, "poisson", "exchangeable").fit()
    independence = gee("z + t", data, "poisson", "independence").fit()

    X = res.model.exog
    mu = res.fittedvalues.to_numpy()
    deviance = FAMILIES["poisson"].deviance(data["poisson"], mu)
    qic = deviance + 2 * np.trace(X.T * mu @ X @ res.cov_params())
    assert res.qic() == pytest.approx((qic, deviance + 6))
    assert res.cp == pytest.approx(deviance + 6)
    close(res.relative_efficiency(), (independence.bse / res.bse) ** 2, 1e-5)


def test_the_efficiency_baseline_has_the_same_edf():
    rows = gee("ss(t) + ps(z)", visits(), "poisson").fit(lam=[1, 5])._record.rows
    state = rows.state

    baseline = independence_fit(rows.equations, state).fit

    for block in state.problem.coordinates.blocks:
        assert baseline.edf[block].sum() == pytest.approx(state.fit.edf[block].sum())
    assert not np.allclose(baseline.theta, state.fit.theta, 0.01)


def test_tests_work_with_fewer_subjects_than_coefficients():
    data = ar1_series(0.3, subjects=10, times=np.arange(30) / 5)

    res = gee("ss(wave)", data).fit()

    assert len(res.params) == 30
    # Ten signs, up to a common flip, can do no better than 1 in 512.
    assert 1 / 1024 < res.smooth_table()["pvalue"].iloc[0] < 0.01


@pytest.mark.parametrize("formula", ["ss(t)", "z + ss(t)", "C(wave) + ps(z)"])
@pytest.mark.parametrize("method", ["reml", "aic_r"])
def test_separation_warns_and_stays_finite(formula, method):
    data = visits()
    data["binomial"] = 1 * (data["wave"] > 1)

    with pytest.warns(ConvergenceWarning, match="separate"):
        res = gee(formula, data, "binomial").fit(method)

    assert not res.converged
    assert np.isfinite([*res.params, *res.bse]).all()
    assert "did not converge" in str(res.summary())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda data: gee("t", data.assign(binomial=data["poisson"]), "binomial"),
            "between 0 and 1.*rows",
        ),
        (
            lambda data: gee("t", data.assign(poisson=-1), "poisson"),
            "zero or more.*rows 0",
        ),
        (
            lambda data: gee("t", data, structure="ar", time="half"),
            "Subject . has two rows at time 0",
        ),
        (
            lambda data: gee("t", data, structure="unstructured", time="z"),
            "distinct values",
        ),
        (
            lambda data: gee("t", data, "poisson", exposure="wave"),
            "exposure must be positive",
        ),
        (lambda data: gee("t", data, exposure="t"), "log link"),
        (lambda data: gee("t", data, weights="z"), "weights must be zero or more"),
        (lambda data: gee("t", data.assign(id=1)), "one subject"),
        (
            lambda data: smf.pspline_gee("z ~ t", "id", data, cov_struct=cs.Nested()),
            "dep_data",
        ),
        (lambda data: gee("t", data).fit("gcv"), "'gcv_gs', 'gcv_r'"),
        (lambda data: gee("t", data).fit(cov_type="HC3"), "'bias_reduced'"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(visits())


def test_a_class_is_not_an_instance():
    with pytest.raises(TypeError, match="instance"):
        smf.pspline_gee("z ~ t", "id", visits(), family=sm.families.Binomial)


def test_obesity():
    """The data set has all its children and all their measurements."""
    data = sp.datasets.load_obesity()

    assert data["child"].nunique() == 4856
    assert data["obese"].count() == 9856


def test_offsets_reach_predictions_or_are_asked_for():
    data = clean()
    data = data.assign(y=np.round(np.exp(data["y"])), offset=1.0)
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

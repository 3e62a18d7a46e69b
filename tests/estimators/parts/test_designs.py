"""Fits under a survey's design, against svyglm and dense versions."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_pspline as sp

from ...support import dense
from ...support.compare import close, close_on_scale
from ...support.reference import REFERENCE, from_r
from ...support.simulated import clustered

FORMULA = "y ~ z + ps(x, knots=5)"
PSUS = sp.SurveyDesign("w", strata="area", psu="village")

# The designs that R's survey was given for the households.
ONE_STAGE = {"strata": "stratum", "psu": "village"}
ONE_STAGE_FPC = ONE_STAGE | {"fpc": "villages"}
TWO_STAGES = {
    "strata": "stratum",
    "psu": ["village", "home"],
    "fpc": ["villages", "homes"],
}


def jackknifed(data, strata="stratum"):
    """Return the data with the weights of a stratified jackknife, and their design."""
    replicates = {}
    scales = []
    for (stratum, village), _ in data.groupby([strata, "village"]):
        in_stratum = data[strata] == stratum
        psus = data.loc[in_stratum, "village"].nunique()
        retained = data["village"] != village
        factor = np.where(in_stratum, retained * psus / (psus - 1), 1)
        replicates[f"r{stratum}_{village}"] = data["w"] * factor
        scales.append((psus - 1) / psus)

    design = sp.SurveyDesign("w", replicates=list(replicates), replicate_scale=scales)
    return data.join(pd.DataFrame(replicates)), design


@pytest.mark.parametrize(
    ("key", "options"),
    [
        ("rows", {}),
        ("strata", {"strata": "stratum"}),
        ("one", ONE_STAGE),
        ("two", TWO_STAGES),
        ("holed", ONE_STAGE),
        ("jackknife", {}),
        ("remove", ONE_STAGE_FPC | {"lonely_psu": "remove"}),
        ("adjust", ONE_STAGE_FPC | {"lonely_psu": "adjust"}),
        ("average", ONE_STAGE_FPC | {"lonely_psu": "average"}),
    ],
)
def test_agrees_with_svyglm(key, options):
    data = pd.read_csv(REFERENCE / "households.csv")
    if "lonely_psu" not in options:
        data = data[data["stratum"] < 6].copy()
    design = sp.SurveyDesign("w", **options)
    if key == "jackknife":
        data, design = jackknifed(data)
    response = "holed" if key == "holed" else "y"

    res = smf.pspline_gls(f"{response} ~ x + poor", data, design=design).fit()

    params, bse, pvalues, df = np.array(from_r("survey")["glm"][key]).T
    close([res.params, res.bse, res.pvalues], [params, bse, pvalues], 1e-8)
    assert res.df_resid_inference == df[0]
    assert np.isnan(res.aic)


def test_a_smooth_fit_is_weighted_least_squares_with_left_out_residuals():
    _, data = clustered(areas=30)

    res = smf.pspline_gls(FORMULA, data, design=PSUS).fit()

    X = res.model.exog
    w = (data["w"] / data["w"].mean()).to_numpy()
    penalty = np.diag([0] * 3 + [res.lam.iloc[0]] * 5)
    bread = np.linalg.inv((X.T * w) @ X + penalty)
    close(res.params, bread @ (X.T * w) @ data["y"], 1e-8)

    scores = {}
    for psu, rows in data.reset_index().groupby(["area", "village"]).indices.items():
        hat = X[rows] @ bread @ X[rows].T * w[rows]
        left_out = np.linalg.solve(np.eye(len(rows)) - hat, res.resid.to_numpy()[rows])
        scores[psu] = X[rows].T * w[rows] @ left_out
    strata = pd.DataFrame(scores).T.groupby(level=0)
    meat = sum(len(stratum) * stratum.cov().to_numpy() for _, stratum in strata)
    expected = bread @ (meat + res._record.smoothing_variances[0] * penalty) @ bread
    close(res.bse / np.sqrt(expected.diagonal()), 1, 0.03)
    assert res.df_resid_inference == len(scores) - 29


def test_clusters_are_not_taken_for_bumps():
    rng = np.random.default_rng(0)
    village = np.arange(2400) // 40
    data = pd.DataFrame({"village": village, "x": rng.random(60)[village], "w": 1.0})
    data["y"] = data["x"] + rng.normal(size=60)[village] + rng.normal(size=2400)
    design = sp.SurveyDesign("w", psu="village")

    res = smf.pspline_gls("y ~ ps(x)", data, design=design).fit()
    independent = smf.pspline_gls("y ~ ps(x)", data).fit()

    assert res.edf.iloc[1] < 3
    assert independent.edf.iloc[1] > 10
    # It is 1 + 40 times the shared variance.
    assert 30 < res._record.smoothing_variances[0] < 60
    assert res.smooth_table()["pvalue_nonlinear"].iloc[0] > 0.05


def test_replicates_give_what_the_strata_do():
    _, sample = clustered(areas=30)
    sample, jackknife = jackknifed(sample, "area")

    actual = smf.pspline_gls(FORMULA, sample, design=jackknife).fit()
    expected = smf.pspline_gls(FORMULA, sample, design=PSUS).fit()

    close_on_scale(actual.smooth(0)["fit"], expected.smooth(0)["fit"], 0.02)
    close(actual.smooth(0)["se"], expected.smooth(0)["se"], 0.1)
    close(
        actual.smooth_table()["statistic"], expected.smooth_table()["statistic"], 1e-6
    )
    assert actual.smooth_table()["pvalue_nonlinear"].iloc[0] < 1e-3


@pytest.mark.parametrize("replicated", [False, True])
def test_a_level_in_one_psu_is_not_taken_for_exact(replicated):
    _, data = clustered(areas=30)
    data = data.assign(alone=(data["area"] == 1) & (data["village"] == 0))
    design = PSUS
    if replicated:
        data, design = jackknifed(data, "area")

    res = smf.pspline_gls("y ~ alone", data, design=design).fit()

    assert res.bse.iloc[1] > np.sqrt(res.scale / data["alone"].sum())


def effective_weights(weights, area):
    """Return the weights, scaled to add up to each area's effective sample size."""
    totals = weights.groupby(area).transform("sum")
    squares = (weights**2).groupby(area).transform("sum")
    return weights * (totals / squares)


def dense_pseudo_eblup(res, sample):
    """Return the pseudo-EBLUP's coefficients, fitted values and variances, densely.

    It is for FORMULA in areas 1 to 24, at the variance components of ``res``.
    """
    village = 100 * sample["area"] + sample["village"]
    weights = effective_weights(sample["w"], sample["area"]).values
    mean_weights = sample["w"].groupby(village).mean()
    village_weights = effective_weights(mean_weights, mean_weights.index // 100)
    areas = dense.indicators(sample["area"], np.arange(1, 25))
    villages = dense.indicators(village, mean_weights.index)
    design = np.hstack([res.model.exog, areas, villages])

    ridge = np.repeat([0, res.lam.iloc[0], res.scale / res.area_variance], [3, 5, 24])
    village_ridge = np.full(
        len(mean_weights), res.scale / (res.subgroup_variance or 1e-12)
    )
    penalty = np.diag(np.append(ridge, village_ridge * village_weights))
    smoother = np.linalg.solve(
        (design.T * weights) @ design + penalty, design.T * weights
    )
    coef = smoother @ sample["y"]

    # Under the model, the errors have one variance whatever their weights.
    prior = np.append(np.zeros(3), 1 / np.append(ridge, village_ridge)[3:])
    bias = smoother @ design - np.eye(len(coef))
    covariance = res.scale * (smoother @ smoother.T + (bias * prior) @ bias.T)
    return coef[:8], design @ coef, covariance.diagonal()[:8]


@pytest.mark.parametrize("nested", [False, True])
def test_the_pseudo_eblup_solves_the_weighted_equations(nested):
    pop, sample = clustered(areas=25)
    subgroups = "village" if nested else False

    res = smf.pspline_mixed(
        FORMULA, sample, "area", design=PSUS, subgroups=subgroups
    ).fit()
    unweighted = smf.pspline_mixed(FORMULA, sample, "area", subgroups=subgroups).fit()

    close(
        [res.scale, res.area_variance, res.llf],
        [unweighted.scale, unweighted.area_variance, unweighted.llf],
    )
    params, fitted, variances = dense_pseudo_eblup(res, sample)
    close(res.params, params, 1e-7)
    close(res.fittedvalues, fitted, 1e-7)
    close(res.bse**2 / variances, 1, 1e-6)

    predicted = res.predict(pop).mask(pop.index.isin(sample.index), pop["y"])
    area_residuals = sample["y"] - res.predict(sample.drop(columns="village"))
    corrections = dense.left_behind(pop, sample, area_residuals)
    if nested:  # those in sampled villages have their effects already
        village = 100 * pop["area"] + pop["village"]
        in_sampled_village = village.isin(village[sample.index])
        residuals = sample["y"] - res.fittedvalues
        corrections[in_sampled_village] = dense.left_behind(pop, sample, residuals)
    predicted += corrections
    table = res.area_means(pop)
    close(table["estimate"], predicted.groupby(pop["area"]).mean(), 1e-9)

    bootstrap = res.area_means(pop, mse="bootstrap", reps=200, rng=0)
    close(bootstrap["mse"][1:].mean() / table["mse"][1:].mean(), 1, 0.12)
    assert "pseudo-EBLUP" in str(res.summary())
    assert res.smooth_table()["pvalue_nonlinear"].iloc[0] < 1e-4


def test_only_the_ratios_of_weights_within_an_area_count():
    pop, sample = clustered()
    equal_in_areas = sample.assign(w=1 + sample["area"])

    actual = smf.pspline_mixed(FORMULA, equal_in_areas, "area", design=PSUS).fit()
    expected = smf.pspline_mixed(FORMULA, sample, "area", subgroups="village").fit()

    columns = ["estimate", "mse", "direct", "direct_var"]
    close(actual.area_means(pop)[columns], expected.area_means(pop)[columns], 1e-8)
    close(actual.bse, expected.bse, 1e-8)


@pytest.mark.parametrize("replicated", [False, True])
@pytest.mark.parametrize("formula", [FORMULA, "y ~ x + pi_spline(0.5 / w, knots=2)"])
def test_direct_estimates_and_benchmarks_follow_the_design(formula, replicated):
    pop, sample = clustered()
    sample = sample.assign(y=sample["y"].mask(sample.index % 17 == 0))
    design = PSUS
    if replicated:
        sample, design = jackknifed(sample, "area")

    res = smf.pspline_mixed(formula, sample, "area", design=design).fit()

    summary = " ".join(str(res.summary()).split())
    assert ("direct estimates only" in summary) == ("pi_spline" in formula)
    for by in (None, "region", "urban"):
        table = res.area_means(pop, by=by, benchmark="direct").dropna()
        direct = sp.direct_estimates(sample, "y", by or "area", design).dropna()
        close(table[["direct", "direct_var"]], direct[["estimate", "variance"]], 1e-10)
        close(table["N"] @ table["estimate"], table["N"] @ table["direct"], 1e-10)

    by_person = sample.assign(w=sample["w"] * sample["persons"])
    table = res.area_means(pop, by="region", pop_weights="persons")
    direct = sp.direct_estimates(by_person, "y", "region", PSUS)
    close(table["direct"], direct["estimate"], 1e-10)
    close(table["direct_var"], direct["variance"], 0.15 if replicated else 1e-10)


def default_subgroups(sample, **options):
    """Return the subgroups that a mixed model takes from this design, or None."""
    design = sp.SurveyDesign("w", lonely_psu="remove", **options)
    model = smf.pspline_mixed(FORMULA, sample, "area", design=design)
    return model._setup.areas.subgroups


def test_the_psus_are_the_subgroups_where_they_divide_the_areas():
    _, sample = clustered()
    sample = sample.assign(stratum=2 * sample["area"] + sample["urban"])

    subgroups = default_subgroups(sample, strata="area", psu="village")
    assert subgroups.label == "village"
    assert len(subgroups.n) == 33

    assert default_subgroups(sample, psu="area") is None
    assert default_subgroups(sample, psu="x") is None
    assert default_subgroups(sample) is None

    subgroups = default_subgroups(sample, strata="stratum", psu="village")
    assert subgroups.label == ("stratum", "village")
    assert len(subgroups.n) == sample.groupby(["stratum", "village"]).ngroups


def test_psu_labels_may_repeat_across_strata_without_meeting_in_the_sample():
    _, sample = clustered()
    sample = sample.assign(stratum=(sample["area"] + (sample["village"] > 0)) % 2)

    subgroups = default_subgroups(sample, strata=["area", "stratum"], psu="village")

    assert subgroups.label == ("area", "stratum", "village")


@pytest.mark.parametrize("make", [smf.pspline_gls, smf.pspline_mixed])
def test_rows_of_weight_zero_stay_in_the_design_only(make):
    """They act as rows without a response do, or rows outside the subset."""
    _, sample = clustered()
    excluded = (sample["area"] == 2) & (sample["village"] == 1)
    options = {"design": PSUS}
    if make is smf.pspline_mixed:
        options["groups"] = "area"

    by_weight = make("y ~ x", sample.assign(w=sample["w"] * ~excluded), **options).fit()
    by_missing = make(
        "y ~ x", sample.assign(y=sample["y"].mask(excluded)), **options
    ).fit()
    by_subset = make("y ~ x", sample, subset=~excluded, **options).fit()

    for res in (by_missing, by_subset):
        close([res.params, res.bse], [by_weight.params, by_weight.bse], 1e-9)
    assert by_weight.nobs == (~excluded).sum()
    assert "Rows of weight 0:" in str(by_weight.summary())
    assert "11, 33" in str(by_weight.summary())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda data: data["w"].mask(data["area"] == 3, 0),
            r"weights \('w'\).*areas 3",
        ),
        (lambda data: -data["w"], r"weights \('w'\)"),
        (
            lambda data: data["w"].mask(data.index == data.index[2]),
            r"weights \('w'\) is missing",
        ),
    ],
)
def test_bad_weights_are_named(change, message):
    _, sample = clustered()

    with pytest.raises(ValueError, match=message):
        smf.pspline_mixed(FORMULA, sample.assign(w=change), "area", design=PSUS)


def test_refusals():
    _, sample = clustered()
    model = smf.pspline_gls(FORMULA, sample, design=PSUS)

    with pytest.raises(ValueError, match="With design=, cov_type"):
        model.fit(cov_type="HC3")
    with pytest.raises(ValueError, match="With design=, method"):
        model.fit(method="gcv")
    with pytest.raises(ValueError, match="ranks"):
        smf.pspline_gls(FORMULA, sample, design=PSUS, ranks=sample["urban"] + 1)
    with pytest.raises(ValueError, match="needs a formula"):
        sp.PSplineGLS(sample["y"], sample[["x"]], design=PSUS)
    with pytest.raises(TypeError, match="SurveyDesign"):
        smf.pspline_mixed(FORMULA, sample, "area", design="w")
    with pytest.raises(ValueError, match="cov_type"):
        smf.pspline_gls(FORMULA, sample).fit(cov_type="survey")


def test_replicate_scales_are_paired_by_name():
    scales = pd.Series({"b": 0.5, "a": 0.25})

    design = sp.SurveyDesign("w", replicates=["a", "b"], replicate_scale=scales)

    assert design.replicate_scale == (0.25, 0.5)
    with pytest.raises(ValueError, match="indexed by 'b', 'a'"):
        sp.SurveyDesign("w", replicates=["a", "c"], replicate_scale=scales)

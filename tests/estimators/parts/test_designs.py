"""Fits under a survey's design, against svyglm and dense versions."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.genmod.families import Binomial

import statsmodels_pspline as sp

from ...support import dense
from ...support.compare import close, close_on_scale
from ...support.reference import from_r
from ...support.simulated import clustered
from ...survey.test_direct_estimates import FPC, ONE, TWO, households

FORMULA = "y ~ z + ps(x, knots=5)"
PSUS = sp.SurveyDesign("w", strata="area", psu="village")


def jackknifed(data, strata="stratum"):
    """Return the data with the weights of a stratified jackknife, and their design."""
    replicates, scales = {}, []
    for (h, v), _ in data.groupby([strata, "village"]):
        inside, k = data[strata] == h, data.loc[data[strata] == h, "village"].nunique()
        factor = np.where(inside, (data["village"] != v) * k / (k - 1), 1)
        replicates[f"r{h}_{v}"] = data["w"] * factor
        scales.append((k - 1) / k)
    design = sp.SurveyDesign("w", replicates=list(replicates), replicate_scale=scales)
    return data.join(pd.DataFrame(replicates)), design


@pytest.mark.parametrize(
    ("key", "options"),
    [
        *{"rows": {}, "strata": {"strata": "stratum"}, "one": ONE, "two": TWO}.items(),
        *{"holed": ONE, "jackknife": {}}.items(),
        *(
            (rule, FPC | {"lonely_psu": rule})
            for rule in ("remove", "adjust", "average")
        ),
    ],
)
def test_agrees_with_svyglm(key, options):
    data, design = households("lonely_psu" in options), sp.SurveyDesign("w", **options)
    if key == "jackknife":
        data, design = jackknifed(data)
    formula = f"{'holed' if key == 'holed' else 'y'} ~ x + poor"
    res = smf.pspline_gls(formula, data, design=design).fit()
    expected = np.array(from_r("survey")["glm"][key]).T
    close([res.params, res.bse, res.pvalues], expected[:3], 1e-8)
    assert res.df_resid_inference == expected[3, 0] and np.isnan(res.aic)


def test_a_smooth_fit_is_weighted_least_squares_with_left_out_residuals():
    data = clustered(areas=30)[1]
    res = smf.pspline_gls(FORMULA, data, design=PSUS).fit()
    X, w = res.model.exog, (data["w"] / data["w"].mean()).to_numpy()
    penalty = np.diag([0] * 3 + [res.lam.iloc[0]] * 5)
    bread = np.linalg.inv((X.T * w) @ X + penalty)
    close(res.params, bread @ (X.T * w) @ data["y"], 1e-8)
    scores = {}
    for key, at in data.reset_index().groupby(["area", "village"]).indices.items():
        kept = np.eye(len(at)) - X[at] @ bread @ X[at].T * w[at]
        scores[key] = X[at].T * w[at] @ np.linalg.solve(kept, res.resid.to_numpy()[at])
    strata = pd.DataFrame(scores).T.groupby(level=0)
    meat = sum(len(s) * s.cov().to_numpy() for _, s in strata)
    expected = bread @ (meat + res._record.smoothing_variances[0] * penalty) @ bread
    close(res.bse / np.sqrt(expected.diagonal()), 1, 0.03)
    assert res.df_resid_inference == len(scores) - 29


def test_clusters_are_not_taken_for_bumps():
    rng, village = np.random.default_rng(0), np.arange(2400) // 40
    data = pd.DataFrame({"village": village, "x": rng.random(60)[village], "w": 1.0})
    data["y"] = data["x"] + rng.normal(size=60)[village] + rng.normal(size=2400)
    res = smf.pspline_gls(
        "y ~ ps(x)", data, design=sp.SurveyDesign("w", psu="village")
    ).fit()
    assert (
        res.edf.iloc[1] < 3
        and smf.pspline_gls("y ~ ps(x)", data).fit().edf.iloc[1] > 10
    )
    # It is 1 + 40 times the shared variance.
    assert 30 < res._record.smoothing_variances[0] < 60
    assert res.smooth_table()["pvalue_nonlinear"].iloc[0] > 0.05


def test_replicates_give_what_the_strata_do():
    data, design = jackknifed(clustered(areas=30)[1], "area")
    found, expected = (
        smf.pspline_gls(FORMULA, data, design=d).fit() for d in (design, PSUS)
    )
    close_on_scale(found.smooth(0)["fit"], expected.smooth(0)["fit"], 0.02)
    close(found.smooth(0)["se"], expected.smooth(0)["se"], 0.1)
    close(found.smooth_table()["statistic"], expected.smooth_table()["statistic"], 1e-6)
    assert found.smooth_table()["pvalue_nonlinear"].iloc[0] < 1e-3


@pytest.mark.parametrize("replicated", [False, True])
def test_a_level_in_one_psu_is_not_taken_for_exact(replicated):
    data = clustered(areas=30)[1]
    data = data.assign(alone=(data["area"] == 1) & (data["village"] == 0))
    data, design = jackknifed(data, "area") if replicated else (data, PSUS)
    res = smf.pspline_gls("y ~ alone", data, design=design).fit()
    assert res.bse.iloc[1] > np.sqrt(res.scale / data["alone"].sum())


def effective(w, area):
    return w * (
        w.groupby(area).transform("sum") / (w**2).groupby(area).transform("sum")
    )


@pytest.mark.parametrize("nested", [False, True])
def test_the_pseudo_eblup_solves_the_weighted_equations(nested):
    pop, sample = clustered(areas=25)
    subgroups = "village" if nested else False
    res = smf.pspline_mixed(
        FORMULA, sample, "area", design=PSUS, subgroups=subgroups
    ).fit()
    plain = smf.pspline_mixed(FORMULA, sample, "area", subgroups=subgroups).fit()
    close(
        [res.scale, res.area_variance, res.llf],
        [plain.scale, plain.area_variance, plain.llf],
    )
    key, w = (
        100 * sample["area"] + sample["village"],
        effective(sample["w"], sample["area"]),
    )
    means = sample["w"].groupby(key).mean()
    areas = dense.indicators(sample["area"], np.arange(1, 25))
    C = np.hstack([res.model.exog, areas, dense.indicators(key, means.index)])
    inner = res.scale / (res.subgroup_variance or 1e-12) * np.ones(len(means))
    ridge = [0, 0, 0, *[res.lam.iloc[0]] * 5, *[res.scale / res.area_variance] * 24]
    used = np.append(ridge, inner * effective(means, means.index // 100))
    smoother = np.linalg.solve((C.T * w.values) @ C + np.diag(used), C.T * w.values)
    coef = smoother @ sample["y"]
    close(res.params, coef[:8], 1e-7)
    close(res.fittedvalues, C @ coef, 1e-7)
    # Under the model, the errors have one variance whatever their weights.
    prior = np.append(np.zeros(3), 1 / np.append(ridge, inner)[3:])
    missed = smoother @ C - np.eye(len(coef))
    covariance = res.scale * (smoother @ smoother.T + (missed * prior) @ missed.T)
    close(res.bse**2 / covariance.diagonal()[:8], 1, 1e-6)
    values = res.predict(pop).mask(pop.index.isin(sample.index), pop["y"])
    residuals = sample["y"] - res.predict(sample.drop(columns="village"))
    shifts = dense.left_behind(pop, sample, residuals)
    if nested:  # those in sampled villages have their effects already
        inside = (100 * pop["area"] + pop["village"]).isin(key)
        shifts[inside] = dense.left_behind(pop, sample, sample["y"] - res.fittedvalues)
    values += shifts
    table = res.area_means(pop)
    close(table["estimate"], values.groupby(pop["area"]).mean(), 1e-9)
    drawn = res.area_means(pop, mse="bootstrap", reps=200, rng=0)["mse"]
    close(drawn[1:].mean() / table["mse"][1:].mean(), 1, 0.12)
    assert "pseudo-EBLUP" in str(res.summary())
    assert res.smooth_table()["pvalue_nonlinear"].iloc[0] < 1e-4


def test_only_the_ratios_of_weights_within_an_area_count():
    pop, sample = clustered()
    found = smf.pspline_mixed(
        FORMULA, sample.assign(w=1 + sample["area"]), "area", design=PSUS
    ).fit()
    expected = smf.pspline_mixed(FORMULA, sample, "area", subgroups="village").fit()
    columns = ["estimate", "mse", "direct", "direct_var"]
    close(found.area_means(pop)[columns], expected.area_means(pop)[columns], 1e-8)
    close(found.bse, expected.bse, 1e-8)


@pytest.mark.parametrize("replicated", [False, True])
@pytest.mark.parametrize("formula", [FORMULA, "y ~ x + pi_spline(0.5 / w, knots=2)"])
def test_direct_estimates_and_benchmarks_follow_the_design(formula, replicated):
    pop, sample = clustered()
    sample = sample.assign(y=sample["y"].mask(sample.index % 17 == 0))
    sample, design = jackknifed(sample, "area") if replicated else (sample, PSUS)
    res = smf.pspline_mixed(formula, sample, "area", design=design).fit()
    assert ("direct estimates only" in " ".join(str(res.summary()).split())) == (
        "pi_" in formula
    )
    for by in (None, "region", "urban"):
        table = res.area_means(pop, by=by, benchmark="direct").dropna()
        direct = sp.direct_estimates(sample, "y", by or "area", design).dropna()
        close(table[["direct", "direct_var"]], direct[["estimate", "variance"]], 1e-10)
        close(table["N"] @ table["estimate"], table["N"] @ table["direct"], 1e-10)
    both = sample.assign(w=sample["w"] * sample["persons"])
    table = res.area_means(pop, by="region", pop_weights="persons")
    direct = sp.direct_estimates(both, "y", "region", PSUS)
    close(table["direct"], direct["estimate"], 1e-10)
    close(table["direct_var"], direct["variance"], 0.15 if replicated else 1e-10)


def test_the_psus_are_the_subgroups_where_they_divide_the_areas():
    sample = clustered()[1].assign(stratum=lambda d: 2 * d["area"] + d["urban"])

    def count(**options):
        design = sp.SurveyDesign("w", lonely_psu="remove", **options)
        found = smf.pspline_mixed(FORMULA, sample, "area", design=design)._setup.areas
        return found.subgroups and (found.subgroups.label, len(found.subgroups.n))

    assert count(strata="area", psu="village") == ("village", 33)
    assert count(psu="area") is count(psu="x") is count() is None
    label, found = count(strata="stratum", psu="village")
    assert label == ("stratum", "village")
    assert found == sample.groupby(list(label)).ngroups


@pytest.mark.parametrize("make", [smf.pspline_gls, smf.pspline_mixed])
def test_rows_of_weight_zero_stay_in_the_design_only(make):
    sample, sides = clustered()[1], ["area"] * (make is smf.pspline_mixed)
    out = (sample["area"] == 2) & (sample["village"] == 1)
    zero = make("y ~ x", sample.assign(w=sample["w"] * ~out), *sides, design=PSUS).fit()
    lost = make(
        "y ~ x", sample.assign(y=sample["y"].mask(out)), *sides, design=PSUS
    ).fit()
    part = make("y ~ x", sample, *sides, design=PSUS, subset=~out).fit()
    for res in (lost, part):
        close([res.params, res.bse], [zero.params, zero.bse], 1e-9)
    assert zero.nobs == (~out).sum() and "Rows of weight 0:" in str(zero.summary())
    assert "11, 33" in str(zero.summary())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d["w"].mask(d["area"] == 3, 0), r"weights \('w'\).*areas 3"),
        (lambda d: -d["w"], r"weights \('w'\)"),
        (lambda d: d["w"].mask(d.index == d.index[2]), r"weights \('w'\) is missing"),
    ],
)
def test_bad_weights_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        smf.pspline_mixed(FORMULA, clustered()[1].assign(w=change), "area", design=PSUS)


def test_refusals():
    sample = clustered()[1]
    model = smf.pspline_gls(FORMULA, sample, design=PSUS)
    for options in ({"cov_type": "HC3"}, {"method": "gcv"}):
        with pytest.raises(ValueError, match=f"With design=, {next(iter(options))}"):
            model.fit(**options)
    with pytest.raises(ValueError, match="ranks"):
        smf.pspline_gls(FORMULA, sample, design=PSUS, ranks=sample["urban"] + 1)
    with pytest.raises(ValueError, match="needs a formula"):
        sp.PSplineGLS(sample["y"], sample[["x"]], design=PSUS)
    with pytest.raises(TypeError, match="SurveyDesign"):
        smf.pspline_mixed(FORMULA, sample, "area", design="w")
    with pytest.raises(ValueError, match="cov_type"):
        smf.pspline_gls(FORMULA, sample).fit(cov_type="survey")


def informative(seed, slope):
    rng, area = np.random.default_rng(seed), np.repeat(np.arange(60), 100)
    x, e, noise = rng.normal(size=(3, 6000))
    size = np.exp(slope * e + (0.5 - slope) * noise)
    pi = np.minimum(0.4 * size / size.mean(), 1)
    y = x + rng.normal(0, 0.5, 60)[area] + e
    pop = pd.DataFrame(
        {"area": area, "x": x, "y": y, "low": 1.0 * (y < 0), "w": 1 / pi}
    )
    return pop, pop[rng.random(6000) < pi]


@pytest.mark.parametrize("kind", ["mean", "robust", "head_count", "binomial"])
def test_a_large_informative_sample_leaves_no_bias(kind):
    """The sample's errors average 0.45, which would put the means 0.18 too high."""
    pop, sample = informative(0, 0.5)
    name = "y" if kind in ("mean", "robust") else "low"
    options = {"family": Binomial()} if kind == "binomial" else {}
    formula = "low ~ x" if options else "y ~ x"
    model = smf.pspline_mixed(
        formula, sample, "area", design=sp.SurveyDesign("w"), **options
    )
    res = model.fit(robust=3.0) if kind == "robust" else model.fit()
    if kind == "head_count":
        table = res.area_indicators(pop, kind, 0, mse=None)
    else:
        table = res.area_means(pop, mse=None)
    bias = table["estimate"].mean() - pop[name].mean()
    assert abs(bias) < (0.06 if name == "y" else 0.018)


def test_the_mse_counts_the_noise_of_that_correction():
    found = []
    for seed in range(30):
        pop, sample = informative(seed, 0.0)
        res = smf.pspline_mixed(
            "y ~ x", sample, "area", design=sp.SurveyDesign("w")
        ).fit()
        table = res.area_means(pop)
        errors = table["estimate"] - pop.groupby("area")["y"].mean()
        found.append([np.mean(errors**2), table["mse"].mean()])
    close(np.divide(*np.sum(found, axis=0)), 1, 0.07)
    parts = res.area_means(pop.assign(part=0), by=["area", "part"])
    close(parts[["estimate", "mse"]], table[["estimate", "mse"]], 1e-9)
    res.remove_data()
    with pytest.raises(ValueError, match="remove_data"):
        res.area_means(pop)


def test_psu_labels_may_repeat_across_strata_without_meeting_in_the_sample():
    sample = clustered()[1]
    sample = sample.assign(stratum=(sample["area"] + (sample["village"] > 0)) % 2)
    design = sp.SurveyDesign(
        "w", strata=["area", "stratum"], psu="village", lonely_psu="remove"
    )
    found = smf.pspline_mixed(FORMULA, sample, "area", design=design)._setup.areas
    assert found.subgroups.label == ("area", "stratum", "village")


def test_replicate_scales_are_paired_by_name():
    scales = pd.Series({"b": 0.5, "a": 0.25})
    design = sp.SurveyDesign("w", replicates=["a", "b"], replicate_scale=scales)
    assert design.replicate_scale == (0.25, 0.5)
    with pytest.raises(ValueError, match="indexed by 'b', 'a'"):
        sp.SurveyDesign("w", replicates=["a", "c"], replicate_scale=scales)


def test_each_part_of_an_area_has_its_own_selection():
    pop, sample = informative(0, 0.5)
    other, drawn = informative(1, 0.0)
    other["y"] += (pop["y"] - other["y"]).groupby(pop["area"]).transform("mean")
    pop = pd.concat([pop.assign(g="a"), other.assign(g="b")], ignore_index=True)
    sample = pop.loc[[*sample.index, *(drawn.index + 6000)]]
    res = smf.pspline_mixed(
        "y ~ x + g", sample, "area", design=sp.SurveyDesign("w")
    ).fit()
    close(
        res.area_means(pop, by="g")["estimate"], pop.groupby("g")["y"].mean(), 0, 0.06
    )


def test_sampled_subgroups_count_once():
    rng, row = np.random.default_rng(0), np.arange(12_000)
    pop = pd.DataFrame({"area": row // 400, "c": row // 100})
    pop["y"] = rng.normal(size=120)[pop["c"]] + rng.normal(size=12_000)
    pop["w"] = 100 / np.array([90, 60, 30, 10])[pop["c"] % 4]
    sample, design = (
        pop[row % 100 + 0.5 < 100 / pop["w"]],
        sp.SurveyDesign("w", strata="c"),
    )
    res = smf.pspline_mixed("y ~ 1", sample, "area", subgroups="c", design=design).fit()
    means, heads = (
        res.area_means(pop),
        res.area_indicators(pop, "head_count", 0, mse=None),
    )
    truth = pop.assign(low=pop["y"] < 0).groupby("area").mean()
    assert np.std(means["estimate"] - truth["y"]) < 0.13
    assert np.std(heads["estimate"].to_numpy() - truth["low"]) < 0.04

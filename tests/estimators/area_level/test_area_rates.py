"""Transformed Fay-Herriot models, and smoothed variances."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import special, stats
from statsmodels.genmod.families import Binomial

import statsmodels_pspline as sp
from statsmodels_pspline.exceptions import DataWarning, SamplingWarning

from ...support.compare import close
from ...support.simulated import grid_map

Z = np.linspace(-8, 8, 4001)
NORMAL = stats.norm.pdf(Z) / stats.norm.pdf(Z).sum()


def areas():
    data = grid_map(9, 0.0)[0]
    data["size"], data["variance"] = (
        np.exp(data["y"]),
        data["d"] * np.exp(2 * data["y"]),
    )
    data.loc[[4, 40], ["size", "rate"]] = np.nan
    return data


def fitted(transform, data=None, **more):
    data = areas() if data is None else data
    if transform == "log":
        return smf.pspline_fh("size ~ x", data, "variance", transform="log").fit()
    return smf.pspline_fh(
        "rate ~ x", data, transform=transform, **{"n_eff": "n"} | more
    ).fit()


@pytest.mark.parametrize("transform", ["log", "arcsine"])
def test_it_is_the_plain_model_transformed_back(transform):
    data = areas()
    t, d, back = np.log(data["size"]), data["d"], np.exp
    if transform == "arcsine":
        t, d = np.arcsin(data["rate"] ** 0.5), 0.25 / data["n"]
        back = lambda t: np.sin(np.clip(t, 0, np.pi / 2)) ** 2  # noqa: E731
    res, plain = fitted(transform), smf.pspline_fh("t ~ x", data.assign(t=t), d).fit()
    close(res.params, plain.params)
    own, table, A = plain.area_means(), res.area_means(), plain.area_variance
    unsure = (A * d / (A + d)).where(t.notna(), A).to_numpy()[:, None]
    mean, mse = own[["estimate"]].to_numpy(), own[["mse"]].to_numpy()
    estimate = back(mean + unsure**0.5 * Z) @ NORMAL
    close(table["estimate"] / estimate, 1, 1e-5)
    close(
        table["mse"] / ((back(mean + mse**0.5 * Z) - estimate[:, None]) ** 2 @ NORMAL),
        1,
        1e-5,
    )
    close(table["upper"] / back(own["upper"]), 1, 0.15)
    assert (table["upper"] >= back(own["upper"]) * (1 - 1e-6)).all() and table[
        "lower"
    ].min() >= 0
    close(table["direct"], data["size" if transform == "log" else "rate"])
    close(res.relative_efficiency(), table["rel_eff"][t.notna()])


def test_the_logit_is_the_binomial_mixed_model():
    data = areas().assign(yes=lambda d: np.round(d["rate"] * d["n"]))
    assert (data["rate"] == 0).sum() > 10
    res = fitted("logit")
    unit = smf.pspline_mixed(
        "yes + I(n - yes) ~ x", data, "name", family=Binomial()
    ).fit()
    close(
        [*res.params, *res.bse, res.area_variance],
        [*unit.params, *unit.bse, unit.area_variance],
        1e-5,
    )
    expected = unit.area_means(data.assign(N=1e9), counts="N").loc[data["name"]]
    table = res.area_means()
    close(table["estimate"], expected["estimate"], 1e-4)
    close(table["mse"].values / expected["mse"], 1, 0.05)
    close(table["lower"], expected["lower"], 0.025)
    close(table["upper"], expected["upper"], 0.02)
    assert res.nobs == 79 and "logit(rate)" in str(res.summary())


def test_logit_means_are_those_of_quadrature():
    data, res = areas(), fitted("logit")
    central = res._record.posterior_effects.at_estimates
    params = res._record.coordinates.to_params @ (
        central.fit.coef + central.problem.preliminary_coef
    )
    p = special.expit(
        params[0] + params[1] * data[["x"]].values + res.area_variance**0.5 * Z
    )
    yes = np.round(data[["rate"]].values * data[["n"]].values)
    shares = NORMAL * np.nan_to_num(stats.binom.pmf(yes, data[["n"]].values, p), nan=1)
    close(
        res.area_means()["estimate"] / ((shares * p).sum(1) / shares.sum(1)), 1, 0.005
    )


@pytest.mark.parametrize("transform", ["log", "arcsine", "logit"])
def test_benchmarks_stay_in_range_and_the_bootstrap_agrees(transform):
    res = fitted(transform)
    table = res.area_means(benchmark=0.02, sizes="n")
    close(np.average(table["estimate"], weights=table["N"]), 0.02, 1e-9)
    assert table["estimate"].min() > 0 and table["lower"].min() >= 0
    drawn = res.area_means(mse="bootstrap", reps=100, rng=0)
    close(drawn["mse"].mean() / res.area_means()["mse"].mean(), 1, 0.3)
    bound = res.area_means(
        benchmark="direct", sizes="n", mse="bootstrap", reps=3, rng=0
    )
    close((bound["estimate"] - bound["direct"]).fillna(0) @ bound["N"], 0, 0, 1e-8)
    with pytest.raises(ValueError, match="benchmark must"):
        res.area_means(benchmark=-1, sizes="n")


def test_sizes_come_from_the_variances():
    data = areas().assign(v=lambda d: d["rate"] * (1 - d["rate"]) / d["n"])
    inside = data[data["rate"] > 0]
    close(
        fitted("logit", inside, vardir="v", n_eff=None).area_means(),
        fitted("logit", inside).area_means(),
    )
    with pytest.warns(DataWarning, match="rate of 0 or 1 and no variance.*n_eff="):
        assert fitted("arcsine", data, vardir="v", n_eff=None).nobs == 79


def test_a_table_of_direct_rates_goes_straight_in():
    pop = sp.datasets.load_schools().assign(w=1.0)
    sample = pd.concat(
        [pop[pop["county"] == "Alameda"], pop[pop["county"] != "Alameda"][::8]]
    )
    sample["N"] = sample["county"].map(pop["county"].value_counts())
    design = sp.SurveyDesign("w", strata="county", fpc="N", lonely_psu="remove")
    direct = sp.direct_estimates(sample, sample["score"] < 600, "county", design)
    direct["meals"] = pop.groupby("county")["meals"].mean()
    res = smf.pspline_fh(
        "estimate ~ meals", direct, "variance", transform="logit", n_eff="n_eff"
    ).fit()
    table = res.area_means()
    assert res.nobs == len(direct) and table["estimate"].between(0, 1).all()
    close(
        table.loc["Alameda", ["estimate", "lower"]], direct["estimate"]["Alameda"], 0.01
    )


def test_only_the_limits_of_unsampled_areas_are_widened():
    table = (
        smf.pspline_fh("y ~ x", areas().assign(y=lambda d: np.log(d["size"])), "d")
        .fit()
        .area_means()
    )
    factor = (
        (table["upper"] - table["estimate"])
        / table["mse"] ** 0.5
        / stats.norm.ppf(0.975)
    )
    close(factor.drop([4, 40]), 1)
    assert factor[[4, 40]].between(1.01, 1.1).all()


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (
            "rate ~ x",
            {"vardir": [1e-3] * 81, "transform": "log"},
            "rate must be positive.*Areas",
        ),
        (
            "I(100 * rate) ~ x",
            {"n_eff": "n", "transform": "logit"},
            "not be a percentage",
        ),
        ("rate ~ x", {"n_eff": "row", "transform": "logit"}, "n_eff must be positive"),
        ("rate ~ x", {"n_eff": "n"}, "n_eff needs transform="),
        ("rate ~ x", {"transform": "logit"}, "vardir is required"),
        ("rate ~ x", {"vardir": "d", "transform": "probit"}, "'logit', 'arcsine'"),
        ("rate ~ x", {"vardir": "rate"}, "transform='logit'.*smooth_variances"),
    ],
)
def test_bad_input(formula, options, message):
    with pytest.raises(ValueError, match=message):
        smf.pspline_fh(formula, areas(), **options)


@pytest.mark.parametrize("binary", [False, True])
def test_smoothed_variances_are_near_the_true_ones(binary):
    rng = np.random.default_rng(0)
    n = np.append(1, rng.integers(2, 60, 400))
    area = np.repeat(np.arange(401), n)
    y = (
        rng.random(len(area)) < 0.05
        if binary
        else rng.normal(size=len(area)) * n[area] ** 0.25
    )
    direct = sp.direct_estimates({"y": y, "area": area}, "y", "area")
    found = sp.smooth_variances(direct) / (0.0475 / n if binary else n**-0.5)
    assert direct["variance"].isna().any() and found.index.equals(direct.index)
    close(found[n > 5], 1, 0.15)
    assert found.min() > 0


def test_few_areas_get_a_pooled_variance():
    direct = pd.DataFrame(
        {"n": [3, 5, 1, 0], "estimate": 2.0, "variance": [1, 2, np.nan, np.nan]}
    )
    close(
        sp.smooth_variances(direct), (2 * 3 + 4 * 10) / 6 / np.array([3, 5, 1, np.nan])
    )
    with pytest.raises(ValueError, match="two areas with a positive variance"):
        sp.smooth_variances(direct[1:])
    with pytest.raises(ValueError, match="direct_estimates"):
        sp.smooth_variances(direct[["n"]])


@pytest.mark.parametrize("transform", ["logit", "arcsine"])
def test_an_area_taken_whole_is_exact_even_at_zero(transform):
    data = areas()
    zero, inside = (data.index[own][0] for own in (data["rate"] == 0, data["rate"] > 0))
    whole = data.assign(n=data["n"].astype(float).mask(data.index == zero, np.inf))
    close(
        fitted(transform, whole).area_variance / fitted(transform).area_variance, 1, 0.3
    )
    whole.loc[inside, "n"], known = np.inf, data["rate"][[zero, inside]]
    res = fitted(transform, whole)
    far = {"benchmark": 0.3, "sizes": np.ones(81)}
    with pytest.warns(SamplingWarning, match="twice their errors"):
        bootstrapped = res.area_means(**far, mse="bootstrap", reps=5, rng=0)
    for table in (res.area_means(**far), bootstrapped):
        close(table["estimate"].mean(), 0.3)
        close(table.loc[known.index, ["estimate", "lower", "upper"]].T, [known] * 3)
        assert not table.loc[known.index, "mse"].any()


def direct_rates(seed=0, m=400):
    rng = np.random.default_rng(seed)
    n, x = rng.integers(10, 60, m), rng.normal(size=m)
    x -= (n - 35) / 15  # small samples have the high rates
    area = np.repeat(np.arange(m), n)
    y = rng.random(len(area)) < special.expit(rng.normal(x / 3 - 2.3, 0.3))[area]
    return sp.direct_estimates({"y": y, "area": area}, "y", "area").assign(x=x)


def test_smoothed_variances_do_not_bias_a_transformed_fit():
    direct = direct_rates()
    direct["smooth"] = sp.smooth_variances(direct)
    given = "estimate ~ x", direct, "smooth"
    expected = smf.pspline_fh(*given, transform="logit", n_eff="n_eff").fit()
    with pytest.warns(DataWarning, match="as if it were smoothed"):
        found = smf.pspline_fh(*given, transform="logit").fit()
    means = [res.area_means()["estimate"].mean() for res in (found, expected)]
    close(means[0] / means[1], 1, 0.01)
    with pytest.warns(DataWarning, match="as if it were smoothed"):
        smf.pspline_fh(*given, transform="log", subset=direct["estimate"] > 0)
    percent = direct.assign(
        estimate=100 * direct["estimate"], variance=1e4 * direct["variance"]
    )
    close(sp.smooth_variances(percent) / direct["smooth"], 1e4, 1e-6)


def test_zeros_that_stay_out_of_a_plain_fit_are_named():
    with pytest.warns(DataWarning, match="estimate of 0 and no variance"):
        res = smf.pspline_fh("estimate ~ 1", direct_rates(), "variance").fit()
    with pytest.warns(SamplingWarning, match="leaves out areas"):
        res.area_means(benchmark="direct", sizes=np.ones(400))


def test_a_benchmark_leaves_an_area_taken_whole():
    direct = direct_rates(m=40)
    direct.loc[3, ["variance", "n_eff"]] = 0, np.inf
    res = smf.pspline_fh("estimate ~ x", direct, sp.smooth_variances(direct)).fit()
    table = res.area_means(benchmark=0.15, sizes=np.ones(40))
    close(
        [table["estimate"].mean(), table["estimate"][3]],
        [0.15, direct["estimate"][3]],
        1e-6,
    )


def test_a_small_total_is_not_exact_and_a_robust_fit_keeps_one_that_is():
    rng = np.random.default_rng(0)
    x = np.linspace(0, 16, 60)
    data = pd.DataFrame({"x": x, "y": np.exp(x + rng.normal(0, 0.5, 60))})
    res = smf.pspline_fh("y ~ x", data, (0.3 * data["y"]) ** 2, transform="log").fit()
    assert res.area_means()["cv"].min() > 0.1
    data["y"] = 2 + rng.normal(size=60) + 9 * (x == 0)
    res = smf.pspline_fh("y ~ x", data, np.where(x, 0.5, 1e-7)).fit(robust=True)
    close(res.area_means().loc[0, ["lower", "upper"]], data["y"][0])

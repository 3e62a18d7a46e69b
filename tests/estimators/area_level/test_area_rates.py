"""Fay-Herriot models with a log, arcsine or logit transform."""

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

# A fine grid of standard normal values and their weights, for integrals.
GRID = np.linspace(-8, 8, 4001)
GRID_WEIGHTS = stats.norm.pdf(GRID) / stats.norm.pdf(GRID).sum()


def skewed_areas():
    """Return 81 areas with a lognormal size and a low rate; two have no sample."""
    data, _, _ = grid_map(9, 0.0)
    data["size"] = np.exp(data["y"])
    data["variance"] = data["d"] * np.exp(2 * data["y"])
    data.loc[[4, 40], ["size", "rate"]] = np.nan
    return data


def fit_transformed(transform, data=None, n_eff="n", vardir=None):
    """Fit the areas' sizes if the transform is the log, and otherwise their rates."""
    if data is None:
        data = skewed_areas()
    if transform == "log":
        return smf.pspline_fh("size ~ x", data, "variance", transform="log").fit()
    return smf.pspline_fh(
        "rate ~ x", data, vardir, transform=transform, n_eff=n_eff
    ).fit()


def inverse_arcsine(angle):
    """Return the rate whose square root has this arcsine."""
    return np.sin(np.clip(angle, 0, np.pi / 2)) ** 2


@pytest.mark.parametrize("transform", ["log", "arcsine"])
def test_it_is_the_plain_model_transformed_back(transform):
    data = skewed_areas()
    if transform == "log":
        direct = data["size"]
        transformed = np.log(direct)
        vardir = data["d"]
        inverse = np.exp
    else:
        direct = data["rate"]
        transformed = np.arcsin(direct**0.5)
        vardir = 0.25 / data["n"]
        inverse = inverse_arcsine
    sampled = transformed.notna()

    res = fit_transformed(transform)
    table = res.area_means()
    plain = smf.pspline_fh("t ~ x", data.assign(t=transformed), vardir).fit()
    plain_table = plain.area_means()
    close(res.params, plain.params)

    A = plain.area_variance
    conditional_variance = (A * vardir / (A + vardir)).where(sampled, A)
    conditional_sd = conditional_variance.to_numpy()[:, None] ** 0.5
    mean = plain_table[["estimate"]].to_numpy()
    estimate = inverse(mean + conditional_sd * GRID) @ GRID_WEIGHTS
    close(table["estimate"] / estimate, 1, 1e-5)

    rmse = plain_table[["mse"]].to_numpy() ** 0.5
    errors = inverse(mean + rmse * GRID) - estimate[:, None]
    close(table["mse"] / (errors**2 @ GRID_WEIGHTS), 1, 1e-5)

    upper = inverse(plain_table["upper"])
    close(table["upper"] / upper, 1, 0.15)
    assert (table["upper"] >= upper * (1 - 1e-6)).all()
    assert table["lower"].min() >= 0
    close(table["direct"], direct)
    close(res.relative_efficiency(), table["rel_eff"][sampled])


def test_the_logit_is_the_binomial_mixed_model():
    data = skewed_areas()
    data["yes"] = np.round(data["rate"] * data["n"])
    assert (data["rate"] == 0).sum() > 10

    res = fit_transformed("logit")
    table = res.area_means()
    mixed = smf.pspline_mixed(
        "yes + I(n - yes) ~ x", data, "name", family=Binomial()
    ).fit()
    expected = mixed.area_means(data.assign(N=1e9), counts="N").loc[data["name"]]

    close(
        [*res.params, *res.bse, res.area_variance],
        [*mixed.params, *mixed.bse, mixed.area_variance],
        1e-5,
    )
    close(table["estimate"], expected["estimate"], 1e-4)
    close(table["mse"].values / expected["mse"], 1, 0.05)
    close(table["lower"], expected["lower"], 0.025)
    close(table["upper"], expected["upper"], 0.02)
    assert res.nobs == 79
    assert "logit(rate)" in str(res.summary())


def test_logit_means_are_those_of_quadrature():
    data = skewed_areas()
    res = fit_transformed("logit")
    state = res._record.posterior_effects.at_estimates
    coef = state.fit.coef + state.problem.preliminary_coef
    intercept, slope = res._record.coordinates.to_params @ coef

    effects = res.area_variance**0.5 * GRID
    rates = special.expit(intercept + slope * data[["x"]].values + effects)
    trials = data[["n"]].values
    successes = np.round(data[["rate"]].values * trials)
    likelihood = np.nan_to_num(stats.binom.pmf(successes, trials, rates), nan=1)
    expected = np.average(rates, axis=1, weights=GRID_WEIGHTS * likelihood)

    close(res.area_means()["estimate"] / expected, 1, 0.005)


@pytest.mark.parametrize("transform", ["log", "arcsine", "logit"])
def test_benchmarks_stay_in_range_and_the_bootstrap_agrees(transform):
    res = fit_transformed(transform)

    table = res.area_means(benchmark=0.02, sizes="n")
    close(np.average(table["estimate"], weights=table["N"]), 0.02, 1e-9)
    assert table["estimate"].min() > 0
    assert table["lower"].min() >= 0

    bootstrap = res.area_means(mse="bootstrap", reps=100, rng=0)
    close(bootstrap["mse"].mean() / res.area_means()["mse"].mean(), 1, 0.3)

    table = res.area_means(
        benchmark="direct", sizes="n", mse="bootstrap", reps=3, rng=0
    )
    gaps = (table["estimate"] - table["direct"]).fillna(0)
    close(gaps @ table["N"], 0, rtol=0, atol=1e-8)

    with pytest.raises(ValueError, match="benchmark must"):
        res.area_means(benchmark=-1, sizes="n")


def test_sizes_come_from_the_variances():
    """Without n_eff, a variance of p (1 - p) / n gives the fit that n would."""
    data = skewed_areas()
    data["v"] = data["rate"] * (1 - data["rate"]) / data["n"]
    positive = data[data["rate"] > 0]

    from_variances = fit_transformed("logit", positive, vardir="v", n_eff=None)
    from_sizes = fit_transformed("logit", positive)
    close(from_variances.area_means(), from_sizes.area_means())

    with pytest.warns(DataWarning, match="rate of 0 or 1 and no variance.*n_eff="):
        with_zeros = fit_transformed("arcsine", data, vardir="v", n_eff=None)
    assert with_zeros.nobs == 79


def test_a_table_of_direct_rates_goes_straight_in():
    pop = sp.datasets.load_schools().assign(w=1.0)
    taken_whole = pop["county"] == "Alameda"
    sample = pd.concat([pop[taken_whole], pop[~taken_whole][::8]])
    sample["N"] = sample["county"].map(pop["county"].value_counts())
    design = sp.SurveyDesign("w", strata="county", fpc="N", lonely_psu="remove")
    direct = sp.direct_estimates(sample, sample["score"] < 600, "county", design)
    direct["meals"] = pop.groupby("county")["meals"].mean()

    res = smf.pspline_fh(
        "estimate ~ meals", direct, "variance", transform="logit", n_eff="n_eff"
    ).fit()
    table = res.area_means()

    assert res.nobs == len(direct)
    assert table["estimate"].between(0, 1).all()
    close(
        table.loc["Alameda", ["estimate", "lower"]], direct["estimate"]["Alameda"], 0.01
    )


def test_only_the_limits_of_unsampled_areas_are_widened():
    data = skewed_areas()
    data["y"] = np.log(data["size"])

    table = smf.pspline_fh("y ~ x", data, "d").fit().area_means()

    normal_margin = stats.norm.ppf(0.975) * table["mse"] ** 0.5
    widening = (table["upper"] - table["estimate"]) / normal_margin
    close(widening.drop([4, 40]), 1)
    assert widening[[4, 40]].between(1.01, 1.1).all()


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
        smf.pspline_fh(formula, skewed_areas(), **options)


@pytest.mark.parametrize("transform", ["logit", "arcsine"])
def test_an_area_taken_whole_is_exact_even_at_zero(transform):
    data = skewed_areas()
    zero_area = data.index[data["rate"] == 0][0]
    positive_area = data.index[data["rate"] > 0][0]
    true_rates = data["rate"][[zero_area, positive_area]]

    data["n"] = data["n"].astype(float)
    data.loc[zero_area, "n"] = np.inf
    res = fit_transformed(transform, data)
    close(res.area_variance / fit_transformed(transform).area_variance, 1, 0.3)

    data.loc[positive_area, "n"] = np.inf
    res = fit_transformed(transform, data)
    far_benchmark = {"benchmark": 0.3, "sizes": np.ones(81)}
    with pytest.warns(SamplingWarning, match="twice their errors"):
        bootstrap = res.area_means(**far_benchmark, mse="bootstrap", reps=5, rng=0)
    analytic = res.area_means(**far_benchmark)

    for table in (analytic, bootstrap):
        taken_whole = table.loc[true_rates.index]
        close(table["estimate"].mean(), 0.3)
        close(taken_whole[["estimate", "lower", "upper"]].T, [true_rates] * 3)
        assert not taken_whole["mse"].any()


def test_a_small_total_is_not_exact_and_a_robust_fit_keeps_one_that_is():
    rng = np.random.default_rng(0)
    x = np.linspace(0, 16, 60)
    data = pd.DataFrame({"x": x, "y": np.exp(x + rng.normal(0, 0.5, 60))})
    res = smf.pspline_fh("y ~ x", data, (0.3 * data["y"]) ** 2, transform="log").fit()
    assert res.area_means()["cv"].min() > 0.1

    # The first area is an outlier, and has next to no sampling variance.
    data["y"] = 2 + rng.normal(size=60) + 9 * (x == 0)
    vardir = np.where(x == 0, 1e-7, 0.5)
    res = smf.pspline_fh("y ~ x", data, vardir).fit(robust=True)
    close(res.area_means().loc[0, ["lower", "upper"]], data["y"][0])

"""The sample-complement correction of weighted area estimates, against the truth."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.genmod.families import Binomial

import statsmodels_pspline as sp

from ...support.compare import close

WEIGHTED = sp.SurveyDesign("w")


def informative_survey(seed, slope):
    """Return a population, and a sample whose log pi has this slope in the error."""
    rng = np.random.default_rng(seed)
    area = np.repeat(np.arange(60), 100)
    x, errors, noise = rng.normal(size=(3, 6000))
    size = np.exp(slope * errors + (0.5 - slope) * noise)
    pi = np.minimum(0.4 * size / size.mean(), 1)
    y = x + rng.normal(0, 0.5, 60)[area] + errors
    pop = pd.DataFrame(
        {"area": area, "x": x, "y": y, "low": 1.0 * (y < 0), "w": 1 / pi}
    )
    return pop, pop[rng.random(6000) < pi]


@pytest.mark.parametrize("kind", ["mean", "robust", "head_count", "binomial"])
def test_a_large_informative_sample_leaves_no_bias(kind):
    """The sample's errors average 0.45, which would put the means 0.18 too high."""
    pop, sample = informative_survey(0, 0.5)
    if kind == "binomial":
        model = smf.pspline_mixed(
            "low ~ x", sample, "area", design=WEIGHTED, family=Binomial()
        )
    else:
        model = smf.pspline_mixed("y ~ x", sample, "area", design=WEIGHTED)

    res = model.fit(robust=3.0) if kind == "robust" else model.fit()
    if kind == "head_count":
        table = res.area_indicators(pop, kind, 0, mse=None)
    else:
        table = res.area_means(pop, mse=None)

    if kind in ("mean", "robust"):
        assert abs(table["estimate"].mean() - pop["y"].mean()) < 0.06
    else:
        assert abs(table["estimate"].mean() - pop["low"].mean()) < 0.018


def test_the_mse_counts_the_noise_of_that_correction():
    """The mean MSE is the mean squared error over 30 simulated surveys."""
    squared_errors = []
    mses = []
    for seed in range(30):
        pop, sample = informative_survey(seed, 0.0)
        res = smf.pspline_mixed("y ~ x", sample, "area", design=WEIGHTED).fit()
        table = res.area_means(pop)
        errors = table["estimate"] - pop.groupby("area")["y"].mean()
        squared_errors.append(np.mean(errors**2))
        mses.append(table["mse"].mean())
    close(np.sum(squared_errors) / np.sum(mses), 1, 0.07)

    by_domain = res.area_means(pop.assign(part=0), by=["area", "part"])
    close(by_domain[["estimate", "mse"]], table[["estimate", "mse"]], 1e-9)

    res.remove_data()
    with pytest.raises(ValueError, match="remove_data"):
        res.area_means(pop)


def test_each_part_of_an_area_has_its_own_selection():
    """Sampling is informative in part a only, and neither part's mean is biased."""
    pop_a, sample_a = informative_survey(0, 0.5)
    pop_b, sample_b = informative_survey(1, 0.0)
    pop_b["y"] += (pop_a["y"] - pop_b["y"]).groupby(pop_a["area"]).transform("mean")
    pop = pd.concat([pop_a.assign(g="a"), pop_b.assign(g="b")], ignore_index=True)
    sample = pop.loc[[*sample_a.index, *(sample_b.index + 6000)]]

    res = smf.pspline_mixed("y ~ x + g", sample, "area", design=WEIGHTED).fit()
    table = res.area_means(pop, by="g")

    close(table["estimate"], pop.groupby("g")["y"].mean(), rtol=0, atol=0.06)


def test_sampled_subgroups_count_once():
    """The correction does not add a subgroup's effect again, so errors stay small."""
    rng = np.random.default_rng(0)
    row = np.arange(12_000)
    pop = pd.DataFrame({"area": row // 400, "c": row // 100})
    pop["y"] = rng.normal(size=120)[pop["c"]] + rng.normal(size=12_000)
    pop["w"] = 100 / np.array([90, 60, 30, 10])[pop["c"] % 4]
    sample = pop[row % 100 + 0.5 < 100 / pop["w"]]
    design = sp.SurveyDesign("w", strata="c")
    res = smf.pspline_mixed("y ~ 1", sample, "area", subgroups="c", design=design).fit()

    means = res.area_means(pop)
    head_counts = res.area_indicators(pop, "head_count", 0, mse=None)

    truth = pop.assign(low=pop["y"] < 0).groupby("area").mean()
    assert np.std(means["estimate"] - truth["y"]) < 0.13
    assert np.std(head_counts["estimate"].to_numpy() - truth["low"]) < 0.04

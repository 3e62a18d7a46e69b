"""Benchmarked estimates, and their agreement with the direct ones."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import statsmodels_pspline as sp

from ..support.compare import close
from ..support.simulated import survey

FORMULA = "y ~ ps(x, knots=4) + pi_spline(pi, knots=0)"


def fitted(transform=None):
    """Return a population, a sample and its fit; area 0 is unsampled, 3 is smaller."""
    pop, sample = survey(areas=8, size=30, n=5)
    pop = pop[(pop["area"] != 3) | (pop.index % 2 == 0) | pop.index.isin(sample.index)]
    sample = sample[sample["area"] > 0]
    res = smf.pspline_mixed(FORMULA, sample, "area", transform=transform).fit()
    return pop, sample, res


def overall(table, name="estimate"):
    """Return the mean of a column over the areas, weighted by their sizes."""
    return np.average(table[name], weights=table["N"])


@pytest.mark.parametrize("transform", [None, "log", "boxcox"])
def test_means_add_up(transform):
    pop, _, res = fitted(transform)

    plain = res.area_means(pop, benchmark=None)
    to_figure = res.area_means(pop, benchmark=5.3)
    to_direct = res.area_means(pop, benchmark="direct")

    assert overall(to_figure) == pytest.approx(5.3)
    adjustment = to_figure["estimate"] - plain["estimate"]
    close(to_figure["mse"], plain["mse"] + adjustment**2)
    assert overall(to_direct[1:]) == pytest.approx(overall(plain[1:], "direct"))
    assert to_direct["estimate"][0] == plain["estimate"][0]


@pytest.mark.parametrize("kind", ["known", "direct"])
def test_bootstrap_agrees_with_benchmarking_whole_populations(kind):
    pop, sample, res = fitted()
    curve = res.predict(pop, include_re=False)
    rng = np.random.default_rng(0)

    errors = []
    for _ in range(300):
        effects = rng.normal(0, res.area_variance**0.5, 8)[pop["area"]]
        y = curve + effects + rng.normal(0, res.scale**0.5, len(pop))
        refit = smf.pspline_mixed(FORMULA, sample.assign(y=y), "area").fit()
        benchmark = y.mean() if kind == "known" else "direct"
        table = refit.area_means(pop, mse=None, benchmark=benchmark)
        errors.append(table["estimate"] - y.groupby(pop["area"]).mean())
    expected = np.mean(np.square(errors), axis=0)

    options = {"mse": "bootstrap", "reps": 800, "rng": 0}
    options["benchmark"] = 5.0 if kind == "known" else "direct"
    means = res.area_means(pop, **options)
    indicators = res.area_indicators(pop, "mean", **options)

    for table in (means, indicators):
        ratio = table["mse"].to_numpy() / expected
        assert np.abs(ratio - 1).max() < 0.38
        assert abs(ratio.mean() - 1) < 0.15


def test_indicators_add_up():
    pop, sample, res = fitted("log")
    indicators = ["head_count", "poverty_gap", "gini"]
    figures = {"head_count": 0.3, "poverty_gap": "direct"}

    table = res.area_indicators(pop, indicators, 4.5, benchmark=figures, reps=25, rng=0)

    assert overall(table.xs("head_count", level=1)) == pytest.approx(0.3)

    unit_gaps = np.maximum(1 - sample["y"] / 4.5, 0)
    totals = (unit_gaps / sample["pi"]).groupby(sample["area"]).sum()
    hajek = totals / (1 / sample["pi"]).groupby(sample["area"]).sum()
    gaps = table.xs("poverty_gap", level=1)[1:]
    assert overall(gaps) == pytest.approx(overall(gaps.assign(estimate=hajek)))


@pytest.mark.parametrize(
    ("indicators", "benchmark", "message"),
    [
        (["mean", "head_count"], 5, "dict by indicator"),
        (["mean", "gini"], "direct", "'gini' is not a mean"),
        ("mean", {"means": 5}, "Did you mean 'mean'"),
        ("mean", "Direct", "overall mean, or 'direct'"),
        ("mean", np.nan, "overall mean, or 'direct'"),
        ("head_count", 25, "too far.*out of the indicator's range"),
    ],
)
def test_bad_benchmarks_are_refused(indicators, benchmark, message):
    pop, _, res = fitted()

    with pytest.raises(ValueError, match=message):
        res.area_indicators(pop, indicators, 4.5, benchmark=benchmark)


def test_model_against_direct():
    """The test is a chi-square of the sampled areas' standardized differences."""
    pop, _, res = fitted()
    table = res.area_means(pop)
    sampled = table[1:]

    differences = sampled["direct"] - sampled["estimate"]
    statistic = (differences**2 / (sampled["direct_var"] + sampled["mse"])).sum()
    pvalue = stats.chi2.sf(statistic, 7)
    correlation = sampled["direct"].corr(sampled["estimate"])
    close(sp.direct_test(table), [statistic, 7, pvalue, correlation])
    assert sp.direct_test(table.assign(estimate=table["estimate"] + 1))["pvalue"] < 0.01

    points = sp.plot_direct(table).axes[0].lines[0].get_xydata()
    close(points, sampled[["estimate", "direct"]])

    with pytest.raises(ValueError, match="two areas with mse"):
        sp.direct_test(res.area_means(pop, mse=None))
    with pytest.raises(ValueError, match="rows of area_means"):
        sp.plot_direct(res.area_indicators(pop, "mean", mse=None))

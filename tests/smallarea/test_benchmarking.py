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
    pop, data = survey(areas=8, size=30, n=5)
    pop = pop[(pop["area"] != 3) | (pop.index % 2 == 0) | pop.index.isin(data.index)]
    data = data[data["area"] > 0]
    return (
        pop,
        data,
        smf.pspline_mixed(FORMULA, data, "area", transform=transform).fit(),
    )


def overall(table, name="estimate"):
    return np.average(table[name], weights=table["N"])


@pytest.mark.parametrize("transform", [None, "log", "boxcox"])
def test_means_add_up(transform):
    pop, _, res = fitted(transform)
    free, given, direct = (
        res.area_means(pop, benchmark=b) for b in (None, 5.3, "direct")
    )
    assert overall(given) == pytest.approx(5.3)
    assert overall(direct[1:]) == pytest.approx(overall(free[1:], "direct"))
    assert direct["estimate"][0] == free["estimate"][0]
    close(given["mse"], free["mse"] + (given["estimate"] - free["estimate"]) ** 2)


@pytest.mark.parametrize("kind", ["known", "direct"])
def test_bootstrap_agrees_with_benchmarking_whole_populations(kind):
    pop, data, res = fitted()
    curve = res.predict(pop, include_re=False)
    rng = np.random.default_rng(0)
    errors = []
    for _ in range(300):
        effects = rng.normal(0, res.area_variance**0.5, 8)[pop["area"]]
        y = curve + effects + rng.normal(0, res.scale**0.5, len(pop))
        again = smf.pspline_mixed(FORMULA, data.assign(y=y), "area").fit()
        table = again.area_means(
            pop, mse=None, benchmark=y.mean() if kind == "known" else kind
        )
        errors.append(table["estimate"] - y.groupby(pop["area"]).mean())
    options = {"mse": "bootstrap", "reps": 800, "rng": 0}
    options["benchmark"] = 5.0 if kind == "known" else kind
    for table in (
        res.area_means(pop, **options),
        res.area_indicators(pop, "mean", **options),
    ):
        ratio = table["mse"].to_numpy() / np.mean(np.square(errors), axis=0)
        assert np.abs(ratio - 1).max() < 0.38 and abs(ratio.mean() - 1) < 0.15


def test_indicators_add_up():
    pop, data, res = fitted("log")
    wanted = ["head_count", "poverty_gap", "gini"]
    figures = {"head_count": 0.3, "poverty_gap": "direct"}
    table = res.area_indicators(pop, wanted, 4.5, benchmark=figures, reps=25, rng=0)
    assert overall(table.xs("head_count", level=1)) == pytest.approx(0.3)
    gaps = table.xs("poverty_gap", level=1)[1:]
    weighted = (
        (np.maximum(1 - data["y"] / 4.5, 0) / data["pi"]).groupby(data["area"]).sum()
    )
    hajek = weighted / (1 / data["pi"]).groupby(data["area"]).sum()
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
    pop, _, res = fitted()
    table = res.area_means(pop)
    used, found = table[1:], sp.direct_test(table)
    statistic = (
        (used["direct"] - used["estimate"]) ** 2 / (used["direct_var"] + used["mse"])
    ).sum()
    close(
        found,
        [
            statistic,
            7,
            stats.chi2.sf(statistic, 7),
            used["direct"].corr(used["estimate"]),
        ],
    )
    assert sp.direct_test(table.assign(estimate=table["estimate"] + 1))["pvalue"] < 0.01
    close(
        sp.plot_direct(table).axes[0].lines[0].get_xydata(),
        used[["estimate", "direct"]],
    )
    with pytest.raises(ValueError, match="two areas with mse"):
        sp.direct_test(res.area_means(pop, mse=None))
    with pytest.raises(ValueError, match="rows of area_means"):
        sp.plot_direct(res.area_indicators(pop, "mean", mse=None))

"""The steps around a fit: the check of a census, regional figures and comparisons."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import integrate, stats
from statsmodels.genmod import families

import statsmodels_pspline as sp
from statsmodels_pspline._design.data.transform import Transform
from statsmodels_pspline._smallarea.estimators.indicators import PovertySeverity
from statsmodels_pspline._smallarea.uncertainty.comparison import _tukey
from statsmodels_pspline.exceptions import DataWarning, SamplingWarning

rng = np.random.default_rng(0)
AREA = np.repeat(np.arange(12), 100 + 20 * np.arange(12))
POP = pd.DataFrame(
    {
        "area": AREA,
        "x": rng.normal(size=len(AREA)),
        "g": rng.choice(list("ab"), len(AREA)),
    }
)
POP["region"] = np.array(list("nsw"))[AREA % 3]
POP["y"] = np.exp(2 + POP["x"] / 3 + AREA / 12 + rng.normal(0, 0.4, len(AREA)))
SAMPLE = POP[AREA < 11].groupby("area").head(25)
REGION = POP.groupby("area")["region"].first()
MODELS = {
    "plain": ("y", {}),
    "log": ("y", {"transform": "log"}),
    "binary": ("I(y < 9)", {"family": families.Binomial()}),
}


def fit(name="plain"):
    response, options = MODELS[name]
    return smf.pspline_mixed(f"{response} ~ x + g", SAMPLE, "area", **options).fit()


def by_region(table):
    sums = table[["N"]].assign(y=table["estimate"] * table["N"]).groupby(REGION).sum()
    return sums["y"] / sums["N"]


def test_population_check():
    res, census = fit(), POP.assign(x=POP["x"] + 1)
    found, own = res.population_check(census), census[AREA < 11]
    assert list(found.index) == ["x", "g[a]", "g[b]"]
    mean = np.average(SAMPLE["x"], weights=100 + 20 * SAMPLE["area"])
    outside = 1 - own["x"].between(SAMPLE["x"].min(), SAMPLE["x"].max()).mean()
    expected = [
        mean,
        own["x"].mean(),
        (mean - own["x"].mean()) / own["x"].std(ddof=0),
        outside,
    ]
    assert_allclose(found.iloc[0, :4].astype(float), expected)
    assert found["flagged"].tolist() == [True, False, False]
    assert not res.population_check(POP)["flagged"].any()
    pd.testing.assert_frame_equal(
        res.population_check(dd.from_pandas(census, 5)), found
    )
    twice = res.population_check(census.assign(k=2), "k")
    assert_allclose(twice["population"], found["population"])


def test_the_report_has_the_check(tmp_path):
    res, census = fit(), POP.assign(g="a")
    sp.write_report(res, res.area_means(POP), tmp_path / "r.html", population=census)
    assert '"text grade2">yes' in (tmp_path / "r.html").read_text()
    with pytest.raises(ValueError, match="counts needs population"):
        sp.write_report(res, res.area_means(POP), tmp_path / "r.html", counts="k")


@pytest.mark.parametrize("name", MODELS)
def test_regional_figures_add_up(name):
    res = fit(name)
    wanted = by_region(res.area_means(POP)) * [1.05, 0.97, 1.0]
    asked = {"benchmark": wanted[::-1], "benchmark_by": "region"}
    table = res.area_means(POP, **asked)
    assert_allclose(by_region(table), wanted, rtol=1e-12)
    assert_allclose(res.area_means(dd.from_pandas(POP, 4), **asked), table, rtol=1e-7)
    assert (
        res.area_means(POP, mse="bootstrap", reps=5, rng=0, **asked)["mse"] > 0
    ).all()
    direct = res.area_means(POP, benchmark="direct", benchmark_by="region").head(11)
    assert_allclose(
        by_region(direct), by_region(direct.assign(estimate=direct["direct"]))
    )


def test_far_figures_keep_rates_in_their_range():
    wanted = pd.Series({"n": 0.85, "s": 0.06, "w": 0.5})
    asked = {"benchmark": {"head_count": wanted}, "benchmark_by": "region", "mse": None}
    table = fit("log").area_indicators(POP, "head_count", 9, **asked).droplevel(1)
    assert_allclose(by_region(table), wanted, rtol=1e-10)
    assert table["estimate"].between(0, 1, inclusive="neither").all()
    with pytest.raises(ValueError, match="benchmark=1 for 'n' is too far"):
        fit("binary").area_means(
            POP, benchmark=wanted.replace(0.85, 1), benchmark_by="region"
        )


@pytest.mark.parametrize("transform", [None, "log"])
def test_area_level_regions_and_comparison(transform):
    data = sp.direct_estimates(SAMPLE, "y", "area").assign(region=REGION, size=1.0)
    res = smf.pspline_fh("estimate ~ 1", data, "variance", transform=transform).fit()
    wanted = {"n": 13.0, "s": 14.0, "w": 15.0}
    table = res.area_means(benchmark=wanted, benchmark_by="region", sizes="size")
    assert_allclose(by_region(table), list(wanted.values()))
    estimate = res.area_means()["estimate"]
    assert_allclose(res.compare_areas()["difference"], estimate - estimate.mean())


def test_regional_refusals():
    res, figures = fit(), pd.Series({"n": 13.0, "s": 14.0, "w": 15.0})
    split = POP.assign(region=POP["region"].mask(POP.index == 150, "w"))
    lone = POP.assign(region=POP["region"].mask(AREA == 11, "far"))
    for population, benchmark, message in [
        (split, figures, "Areas 1 lie in several regions.*'s', 'w'"),
        (POP, figures[1:], "no figure for regions 'n'"),
        (POP, 14.0, "must be a Series"),
        (POP, None, "benchmark_by needs benchmark"),
        (lone, "direct", "Regions 'far' have no sample"),
        (
            POP.assign(region=POP["region"].mask(AREA == 2)),
            figures,
            "missing values in region",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            res.area_means(population, benchmark=benchmark, benchmark_by="region")
    with pytest.raises(ValueError, match="needs benchmark_by"):
        res.area_means(POP, benchmark=figures)
    with pytest.warns(SamplingWarning, match="'e', which have no area"):
        res.area_means(POP, benchmark=dict(figures, e=1), benchmark_by="region")


def test_differences_have_the_errors_of_the_dense_predictor():
    res, Z = fit(), 1.0 * np.equal.outer(AREA, range(12))
    X = np.column_stack([np.ones(len(POP)), POP["g"] == "b", POP["x"]])
    C, seen = np.hstack([X, Z]), POP.index.isin(SAMPLE.index)
    prior = np.diag([0] * 3 + [1 / res.area_variance] * 12)
    L = Z[~seen].T / Z.sum(axis=0)[:, None]
    V = (
        L
        @ C[~seen]
        @ np.linalg.inv(C[seen].T @ C[seen] / res.scale + prior)
        @ (L @ C[~seen]).T
    )
    table = res.area_means(POP)
    np.fill_diagonal(V, table["mse"])
    for reference, weights in [(None, Z.mean(axis=0)), (11, np.eye(12)[11])]:
        found, D = (
            res.compare_areas(POP, reference, simultaneous=False),
            np.eye(12) - weights,
        )
        assert_allclose(found["difference"], D @ table["estimate"], atol=1e-10)
        assert_allclose(found["se"], np.sqrt(np.diag(D @ V @ D.T)), atol=1e-8)
        assert_allclose(
            found["upper"] - found["lower"], 2 * 1.959964 * found["se"], atol=1e-5
        )
    found, estimate = res.compare_areas(POP), table["estimate"].to_numpy()
    each = stats.t.ppf((1 + 0.95 ** (1 / 12)) / 2, 10)
    assert_allclose(found["upper"] - found["difference"], each * found["se"])
    se = np.sqrt(np.add.outer(np.diag(V), np.diag(V)) - 2 * V)
    most = stats.studentized_range.ppf(0.95, 12, np.inf) / np.sqrt(2)
    above = np.subtract.outer(estimate, estimate) > most * se + 1e-9
    assert found["rank"].tolist() == stats.rankdata(estimate).tolist() and above.any()
    assert found["rank_lower"].tolist() == (1 + above.sum(axis=1)).tolist()
    assert found["rank_upper"].tolist() == (12 - above.sum(axis=0)).tolist()
    assert_allclose(_tukey(0.05, 2), 1.959964, rtol=1e-6)


@pytest.mark.parametrize("name", ["log", "binary"])
def test_comparisons_take_the_options_of_area_means(name):
    res = fit(name)
    found, table = (
        res.compare_areas(POP, "n", by="region"),
        res.area_means(POP, by="region"),
    )
    assert_allclose(found["difference"], table["estimate"] - table["estimate"]["n"])
    apart = np.sqrt(table["mse"] + table["mse"]["n"])
    assert found["se"]["n"] == 0 and (found["se"] / apart)[1:].between(0.7, 1.1).all()
    assert len(sp.plot_areas(found).axes) == 2
    with pytest.raises(ValueError, match="reference=77 is not an area"):
        res.compare_areas(POP, 77)
    with pytest.raises(ValueError, match="mse=None"):
        res.compare_areas(POP, mse=None)
    with pytest.raises(TypeError, match="Did you mean 'counts'"):
        res.compare_areas(POP, count="k")


@pytest.mark.parametrize("transform", [None, Transform(1.0), Transform(0.5, 0.4)])
def test_severity_is_its_integral(transform):
    back = (lambda t: t) if transform is None else transform.inverse
    line = 3.0 if transform is None else transform.forward(3.0)

    def moment(k):
        own = stats.norm(1.2, 0.6).pdf
        return integrate.quad(lambda t: (1 - back(t) / 3) ** k * own(t), -4, line)[0]

    found = PovertySeverity(3.0).moments(np.array([1.2]), np.array([0.6]), transform)
    assert_allclose(np.ravel(found), [moment(2), moment(4) - moment(2) ** 2], rtol=1e-6)


def test_totals_severity_and_quintile_share():
    def share(y):
        return y[y > np.quantile(y, 0.8)].sum() / y[y <= np.quantile(y, 0.2)].sum()

    def squared(y):
        return np.mean(np.maximum(1 - y / 12, 0) ** 2)

    res, asked = (
        fit("log"),
        ["mean", "total", "poverty_severity", "quintile_share", share, squared],
    )
    table = res.area_indicators(POP, asked, 12, reps=3, draws=200, rng=0)
    estimate, mse, size = (table[name].unstack() for name in ("estimate", "mse", "N"))
    assert_allclose(estimate["total"], estimate["mean"] * size["mean"])
    assert (mse["total"] / mse["mean"] / size["mean"] ** 2).between(0.2, 5).all()
    assert_allclose(estimate["quintile_share"], estimate["share"])
    assert_allclose(estimate["poverty_severity"], estimate["squared"], atol=0.006)
    bound = res.area_indicators(POP, "total", benchmark=4e4, mse=None)
    assert_allclose(bound["estimate"].sum(), 4e4)


def test_only_a_benchmarks_unequal_shifts_add_to_a_comparisons_error():
    res = fit()
    plain, moved = (res.compare_areas(POP, benchmark=b) for b in (None, 18.0))
    change = moved["difference"] - plain["difference"]
    assert_allclose(moved["se"] ** 2, plain["se"] ** 2 + change**2)


def test_figures_on_another_scale_draw_a_warning():
    with pytest.warns(DataWarning, match="benchmark=1300 is far"):
        figures = {"n": 1300.0, "s": 1400.0, "w": 1500.0}
        fit().area_means(POP, benchmark=figures, benchmark_by="region")
    with pytest.warns(DataWarning, match="benchmark / N=0.00555"):
        fit().area_indicators(POP, "total", benchmark=14, mse=None)


def test_a_report_states_the_line_and_refuses_another_model(tmp_path):
    figures, path = {"n": 0.3, "s": 0.3, "w": 0.25}, tmp_path / "r.html"
    asked = {"benchmark": figures, "benchmark_by": "region", "mse": None}
    table = fit("log").area_indicators(POP, "head_count", lambda y, w: 9.5, **asked)
    sp.write_report(fit("log"), table, path)
    assert "Poverty line: 9.5" in path.read_text() and "w: 0.25" in path.read_text()
    with pytest.raises(ValueError, match="table comes from the model"):
        sp.write_report(fit("binary"), table, path)


def test_a_check_of_single_precision_area_covariates_and_exposure():
    population = POP.assign(k=POP.index % 6 / 10, a=AREA**0.5, years=1 + POP.index % 3)
    sample = population.loc[SAMPLE.index].assign(count=lambda d: d["y"].round())
    res = smf.pspline_mixed(
        "count ~ k + a", sample, "area", family=families.Poisson(), exposure="years"
    ).fit()
    same = res.population_check(population.astype({"k": "f4", "a": "f4"}))
    assert not same[["outside", "flagged"]].any(axis=None)
    assert same.loc["a", "difference"] == 0
    other = population.assign(a=population["a"] + 0.12, years=12 * population["years"])
    flagged = res.population_check(other)["flagged"]
    assert flagged.to_dict() == {"k": False, "a": True, "log(years)": True}


def test_parts_of_an_area_share_its_effect():
    res, rest = fit(), POP[AREA == 11]
    table = res.compare_areas(POP, (11, "a"), False, by=["area", "g"])
    parts = [part for _, part in rest.groupby("g")]
    gap = res.design_matrix(parts[1]).mean() - res.design_matrix(parts[0]).mean()
    variance = gap @ res.cov_params() @ gap + res.scale * sum(1 / len(p) for p in parts)
    assert_allclose(table.loc[(11, "b"), "se"] ** 2, variance)


def test_differences_of_rates_stay_near_their_range():
    res = smf.pspline_mixed(
        "I(y < 5) ~ x", SAMPLE, "area", family=families.Binomial()
    ).fit()
    means = res.area_means(POP)
    overall = np.average(means["estimate"], weights=means["N"])
    error = np.average(
        means["mse"] ** 0.5, weights=means["N"]
    )  # at least the overall one
    assert -overall - 3 * error < res.compare_areas(POP)["lower"].min() < -overall


def test_households_give_their_persons_quintile_share():
    def of_persons(y):
        low, high = np.quantile(y, [0.2, 0.8])
        return y[y > high].sum() / y[y <= low].sum()

    population = POP.assign(persons=1 + POP.index % 5)
    res = smf.pspline_mixed(
        "y ~ x", population.loc[SAMPLE.index], "area", transform="log"
    ).fit()
    table = res.area_indicators(
        population,
        ["quintile_share", of_persons],
        pop_weights="persons",
        mse=None,
        rng=0,
    )["estimate"].unstack()
    assert_allclose(table["quintile_share"], table["of_persons"])


def test_a_gap_of_positive_values_is_at_most_one():
    with pytest.raises(ValueError, match="out of the indicator's range"):
        fit("log").area_indicators(POP, "poverty_gap", 9, benchmark=3, mse=None)


def test_a_high_rate_stands_out_where_the_areas_variance_is_small():
    x = np.append(3.0, np.linspace(-1, 1, 49))
    data = pd.DataFrame(
        {"x": x, "n": 40, "y": np.round(40 / (1 + np.exp(1 - x / 2))) / 40}
    )
    res = smf.pspline_fh("y ~ x", data, transform="logit", n_eff="n").fit()
    found = res.compare_areas().iloc[0]
    assert res.area_variance < 1e-6 and found["lower"] > 0
    assert 3 < (found["difference"] - found["lower"]) / found["se"] < 4.5

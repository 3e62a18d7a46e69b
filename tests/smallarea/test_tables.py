"""Tables by region or by part of an area, weighted means, and poverty lines."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import statsmodels_pspline as sp
from statsmodels_pspline._smallarea.estimators.indicators import _gini, _quantile
from statsmodels_pspline.exceptions import DataWarning, SamplingWarning

from ..support import dense
from ..support.compare import close
from ..support.simulated import clustered, survey

PSUS = sp.SurveyDesign("w", strata="area", psu="village")


def fitted(formula="y ~ z + ps(x, knots=4)", areas=12, **options):
    pop, sample = (
        d.assign(line=4 + d["urban"] + d["x"] / 5) for d in clustered(areas=areas)
    )
    return pop, sample, smf.pspline_mixed(formula, sample, "area", **options).fit()


def weighted_mean(values, pop, by, weights):
    k = pop[weights] if weights else pd.Series(1, pop.index)
    keys = [pop[name] for name in np.atleast_1d(by or "area")]
    return (values * k).groupby(keys).sum() / k.groupby(keys).sum()


@pytest.mark.parametrize("options", [{}, {"re_formula": "~ z"}, {"transform": "log"}])
def test_by_the_area_and_with_equal_weights_it_is_the_plain_table(options):
    pop, sample = (d.assign(two=2) for d in survey())
    res = smf.pspline_mixed(
        "y ~ ps(x) + pi_spline(pi)", sample, "area", **options
    ).fit()
    for known in (True, False):
        plain = res.area_means(pop, pi_known=known)
        close(res.area_means(pop, by="area", pi_known=known), plain, 1e-9)
        doubled = res.area_means(pop, pop_weights="two", pi_known=known)
        assert (doubled.pop("weight") == 2 * plain["N"]).all()
        np.testing.assert_allclose(doubled, plain, 1e-6)


@pytest.mark.parametrize("by", ["region", "urban", ["area", "urban"]])
@pytest.mark.parametrize("weights", [None, "persons"])
def test_the_mse_counts_what_the_areas_share(by, weights):
    pop, sample, res = fitted("y ~ z + x", areas=60)
    table = res.area_means(pop, by=by, pop_weights=weights)
    values = res.predict(pop).mask(pop.index.isin(sample.index), pop["y"])
    expected = weighted_mean(values, pop, by, weights)
    close(table["estimate"], expected, 1e-10)
    assert table.index.equals(expected.index) and table["N"].sum() == len(pop)
    row = pop.groupby(by).ngroup()
    rest = dense.indicators(row, np.unique(row)).T * (
        pop[weights].values if weights else 1
    )
    rest /= rest.sum(axis=1, keepdims=True)
    rest[:, sample.index] = 0
    X = np.column_stack([np.ones(len(pop)), pop["z"], pop["x"]])
    Z = dense.indicators(pop["area"], np.arange(60))
    model = dense.Mixed(sample["y"], X[sample.index], [Z[sample.index]])
    known = model.mse([res.area_variance, res.scale], rest @ X, [rest @ Z])
    excess = table["mse"] / (known + res.scale * (rest**2).sum(axis=1))
    assert (
        excess.min() > 1 - 1e-9 and excess.max() < 1.06
    )  # for the estimated variances
    drawn = res.area_means(
        pop, by=by, pop_weights=weights, mse="bootstrap", reps=400, rng=0
    )
    close(drawn["mse"].mean() / table["mse"].mean(), 1, 0.15)


def test_a_region_s_direct_estimate_is_stratified_by_area():
    pop, sample, res = fitted()
    pop = pop[pop["area"] > 0]
    size = pop.groupby("area").size()
    sample = sample.assign(N=sample["area"].map(size))
    sample["w"] = sample["N"] / sample.groupby("area")["y"].transform("size")
    expected = sp.direct_estimates(
        sample, "y", "region", sp.SurveyDesign("w", "area", fpc="N")
    )
    found = res.area_means(pop, by="region")[["direct", "direct_var"]]
    close(found / expected[["estimate", "variance"]].to_numpy(), 1, 1e-9)


@pytest.mark.parametrize("weights", [None, "persons"])
@pytest.mark.parametrize("by", [None, "region", ["area", "urban"]])
@pytest.mark.parametrize("kind", ["column", "series", "function"])
def test_head_counts_under_each_kind_of_line(kind, by, weights):
    pop, sample, res = fitted(design=sp.SurveyDesign("w"))
    k = sample["w"] * (sample[weights] if weights else 1)
    series = pd.Series(4 + np.arange(12) / 6)
    threshold, line = {
        "column": ("line", pop["line"]),
        "series": (series[::-1], pop["area"].map(series)),
        "function": (
            lambda y, w: 0.9 * np.average(y, weights=w),
            0.9 * k @ sample["y"] / k.sum(),
        ),
    }[kind]
    own = sample.groupby("area")["w"].agg(lambda w: w.sum() ** 2 / (w**2).sum())
    unsure = 1 / (1 / res.area_variance + pop["area"].map(own).fillna(0) / res.scale)
    chance = pd.Series(
        stats.norm.cdf(line, res.predict(pop), np.sqrt(unsure + res.scale))
    )
    values = chance.mask(pop.index.isin(sample.index), 1.0 * (pop["y"] < line))
    values += dense.left_behind(
        pop, sample, values - chance, weights, by if isinstance(by, list) else "area"
    )
    options = {"by": by, "pop_weights": weights, "reps": 4, "rng": 0}
    found = res.area_indicators(
        pop, ["head_count", "poverty_gap"], threshold, **options
    )
    close(found["estimate"][::2], weighted_mean(values, pop, by, weights), 1e-9)
    assert (found["mse"] > 0).all()


def test_a_line_in_each_row_has_the_errors_of_a_shifted_response():
    pop, sample, res = fitted("y ~ z + x + urban", areas=30)
    shifted = smf.pspline_mixed("I(y - line) ~ z + x + urban", sample, "area").fit()
    found = res.area_indicators(pop, "head_count", "line", reps=100, rng=0)
    expected = shifted.area_indicators(pop, "head_count", 0, reps=100, rng=0)
    close(found["estimate"], expected["estimate"], 1e-6)
    close(found["mse"].mean(), expected["mse"].mean(), 0.05)


def test_a_line_from_the_data_has_the_error_of_a_simulation():
    pop, sample, res = fitted("y ~ z + x", areas=30)
    pop, rng, errors = pop.assign(all=1), np.random.default_rng(0), []

    def share(res, **options):
        return res.area_indicators(
            pop, "head_count", lambda y, w: np.median(y), by="all", **options
        )

    mean = res.predict(pop, include_re=False)
    for _ in range(150):
        y = mean + rng.normal(0, res.area_variance**0.5, 30)[pop["area"]]
        y += rng.normal(0, res.scale**0.5, len(y))
        again = smf.pspline_mixed("y ~ z + x", sample.assign(y=y), "area").fit()
        errors.append(share(again, mse=None)["estimate"].item() - 0.5)
    close(share(res, reps=600, rng=0)["mse"], [np.mean(np.square(errors))], 0.3)


def test_weighted_statistics_are_those_of_repeated_values():
    rng = np.random.default_rng(0)
    y, k = np.sort(rng.lognormal(size=400)), rng.integers(1, 6, 400)
    close(_gini(y, 7.5 * k), _gini(np.repeat(y, k), None), 1e-12)
    close(_quantile(0.3, y, 7.5 * k), np.quantile(np.repeat(y, k), 0.3), 0.01)
    close(_quantile(0.3, y, np.full(400, 3.0)), np.quantile(y, 0.3), 1e-12)


def test_simulated_indicators_are_weighted_and_by_region():
    pop, sample, _ = fitted()
    pop, sample = (d.assign(k=np.where(d["z"] > 0, 4, 0)) for d in (pop, sample))
    res = smf.pspline_mixed("y ~ z + x", sample, "area").fit()
    wanted = {"closed": "mean", "own": np.mean, "median": 0.5}
    table = res.area_indicators(
        pop, wanted, by="region", pop_weights="k", mse=None, rng=0
    )
    found = table["estimate"].unstack()
    close(found[["own", "median"]], found[["closed", "closed"]], 0, 0.1)
    assert (found["closed"] > res.area_means(pop, by="region")["estimate"] + 0.2).all()


@pytest.mark.parametrize(
    "options", [{}, {"design": PSUS}, {"design": PSUS, "transform": "log"}]
)
def test_dask_counts_and_saved_results_give_the_same_tables(options):
    pop, _, res = fitted(**options)
    asked = {"by": ["region", "urban"], "pop_weights": "persons", "rng": 0, "reps": 4}

    def tables(res, frame, **more):
        wanted = ["head_count", "poverty_gap", "gini"]
        return [
            res.area_means(frame, benchmark="direct", **asked, **more),
            res.area_means(frame, **more),
            res.area_indicators(frame, wanted, "line", draws=3, **asked, **more),
        ]

    twice = pd.concat([pop, pop], ignore_index=True)
    expected, shuffled = tables(res, twice), twice.sample(frac=1, random_state=0)
    for found in (
        tables(res, dd.from_pandas(shuffled, npartitions=11, sort=False)),
        tables(res, pop.assign(two=2), counts="two"),
        tables(pickle.loads(pickle.dumps(res)), twice),
    ):
        for a, b in zip(found, expected, strict=True):
            pd.testing.assert_frame_equal(a, b, rtol=1e-7)


def test_a_file_holds_only_the_columns_that_were_used():
    pop, _, res = fitted("y ~ x + C(urban)")
    loaded = pickle.loads(pickle.dumps(res))
    for by in ("region", "urban"):
        close(loaded.area_means(pop, by=by), res.area_means(pop, by=by), 1e-12)
    with pytest.raises(ValueError, match="'persons'. Saved results keep only"):
        loaded.area_means(pop, pop_weights="persons")


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"by": "regoin"}, "region"),
        (
            {"sex": lambda d: d["urban"]},
            {"by": "sex"},
            "In the sample, by='sex' divides",
        ),
        (
            {"urban": lambda d: d["urban"] + 1},
            {"by": "urban"},
            "rows .* have urban = 0",
        ),
        (
            {"region": lambda d: d["region"].mask(d.index < 2)},
            {"by": "region"},
            r"region \(2 rows",
        ),
        (
            {"persons": -1},
            {"pop_weights": "persons"},
            r"pop_weights \('persons'\) must not",
        ),
        ({"persons": 0.1}, {"pop_weights": "persons"}, "more in the sample than"),
        (
            {"k": 1},
            {"pop_weights": "k"},
            "In the sample, pop_weights needs the column 'k'",
        ),
        ({"line": np.nan}, {"threshold": "line"}, r"threshold \('line'\) is missing"),
        ({}, {"threshold": pd.Series([5.0, 6.0])}, "no line for areas 2, 3"),
        ({}, {"threshold": pd.Series([5.0, 6.0], [1, 1])}, "several lines for areas 1"),
        ({}, {"threshold": lambda y, w: y}, "one finite number"),
    ],
)
def test_bad_input_is_named(change, options, message):
    pop, _, res = fitted()
    with pytest.raises(ValueError, match=message):
        res.area_indicators(
            pop.assign(**change), "head_count", **{"threshold": 5} | options
        )


def test_lines_in_other_units_are_noticed():
    pop, _, res = fitted()
    with pytest.warns(DataWarning, match="far outside the values of y"):
        res.area_indicators(
            pop.assign(line=12 * pop["line"]), "head_count", "line", mse=None
        )


def test_lines_by_row_are_not_taken_for_lines_by_area():
    pop, sample = clustered()
    res = smf.pspline_mixed("y ~ x", sample, "area").fit()
    lines = pd.Series(5.0 + pop["urban"])
    with pytest.raises(ValueError, match="480 lines, far more than there are areas"):
        res.area_indicators(pop, "head_count", lines, mse=None)
    assert (
        len(res.area_indicators(pop, "head_count", lines.rename_axis("area"), mse=None))
        == 12
    )


def test_a_line_from_the_data_is_that_of_all_the_sampled_areas():
    pop, sample = clustered(areas=30)
    res = smf.pspline_mixed("y ~ x + z", sample, "area").fit()
    some = pop.groupby("area")["y"].mean().drop(0).nlargest(3).index
    given = "head_count", lambda y, w: np.median(y)
    whole = res.area_indicators(pop, *given, reps=150, rng=0).loc[some]
    with pytest.warns(SamplingWarning, match="lacks"):
        part = res.area_indicators(pop[pop["area"].isin(some)], *given, reps=150, rng=0)
    close(part["mse"].mean() / whole["mse"].mean(), 1, 0.25)


def test_the_sample_cannot_contradict_an_undivided_area():
    pop, sample = clustered()
    res = smf.pspline_mixed("y ~ x", sample, "area").fit()
    with pytest.raises(ValueError, match="have urban = .*do not have"):
        res.area_means(pop.assign(urban=pop["area"] % 2), by="urban")

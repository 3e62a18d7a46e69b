"""Tables by region or by part of an area, and weighted means."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_pspline as sp
from statsmodels_pspline._smallarea.estimators.indicators import _gini, _quantile

from ..support import dense
from ..support.compare import close
from ..support.simulated import clustered, survey
from .villages import fitted, weighted_mean

PSUS = sp.SurveyDesign("w", strata="area", psu="village")


@pytest.mark.parametrize("options", [{}, {"re_formula": "~ z"}, {"transform": "log"}])
def test_by_the_area_and_with_equal_weights_it_is_the_plain_table(options):
    pop, sample = (frame.assign(two=2) for frame in survey())
    formula = "y ~ ps(x) + pi_spline(pi)"
    res = smf.pspline_mixed(formula, sample, "area", **options).fit()

    for pi_known in (True, False):
        plain = res.area_means(pop, pi_known=pi_known)
        by_area = res.area_means(pop, by="area", pi_known=pi_known)
        doubled = res.area_means(pop, pop_weights="two", pi_known=pi_known)

        close(by_area, plain, 1e-9)
        assert (doubled["weight"] == 2 * plain["N"]).all()
        np.testing.assert_allclose(doubled.drop(columns="weight"), plain, 1e-6)


@pytest.mark.parametrize("by", ["region", "urban", ["area", "urban"]])
@pytest.mark.parametrize("weights", [None, "persons"])
def test_the_mse_counts_what_the_areas_share(by, weights):
    """A domain's MSE is that of the dense BLUP, and near that of the bootstrap."""
    pop, sample, res = fitted("y ~ z + x", areas=60)
    options = {"by": by, "pop_weights": weights}

    table = res.area_means(pop, **options)

    values = res.predict(pop).mask(pop.index.isin(sample.index), pop["y"])
    expected = weighted_mean(values, pop, by, weights)
    close(table["estimate"], expected, 1e-10)
    assert table.index.equals(expected.index)
    assert table["N"].sum() == len(pop)

    # Each non-sampled unit's share of its domain's mean.
    domain = pop.groupby(by).ngroup()
    shares = dense.indicators(domain, np.unique(domain)).T
    if weights:
        shares *= pop[weights].values
    shares /= shares.sum(axis=1, keepdims=True)
    shares[:, sample.index] = 0

    X = np.column_stack([np.ones(len(pop)), pop["z"], pop["x"]])
    Z = dense.indicators(pop["area"], np.arange(60))
    textbook = dense.Mixed(sample["y"], X[sample.index], [Z[sample.index]])
    blup_mse = textbook.mse([res.area_variance, res.scale], shares @ X, [shares @ Z])
    ratio = table["mse"] / (blup_mse + res.scale * (shares**2).sum(axis=1))
    assert ratio.min() > 1 - 1e-9
    assert ratio.max() < 1.06  # the excess is for the estimated variances

    bootstrap = res.area_means(pop, mse="bootstrap", reps=400, rng=0, **options)
    close(bootstrap["mse"].mean() / table["mse"].mean(), 1, 0.15)


def test_a_region_s_direct_estimate_is_stratified_by_area():
    pop, sample, res = fitted()
    pop = pop[pop["area"] > 0]

    actual = res.area_means(pop, by="region")[["direct", "direct_var"]]

    sample["N"] = sample["area"].map(pop.groupby("area").size())
    sample["w"] = sample["N"] / sample.groupby("area")["y"].transform("size")
    design = sp.SurveyDesign("w", "area", fpc="N")
    expected = sp.direct_estimates(sample, "y", "region", design)
    close(actual / expected[["estimate", "variance"]].to_numpy(), 1, 1e-9)


def test_weighted_statistics_are_those_of_repeated_values():
    rng = np.random.default_rng(0)
    y = np.sort(rng.lognormal(size=400))
    k = rng.integers(1, 6, 400)

    close(_gini(y, 7.5 * k), _gini(np.repeat(y, k), None), 1e-12)
    close(_quantile(0.3, y, 7.5 * k), np.quantile(np.repeat(y, k), 0.3), 0.01)
    close(_quantile(0.3, y, np.full(400, 3.0)), np.quantile(y, 0.3), 1e-12)


def test_simulated_indicators_are_weighted_and_by_region():
    """A simulated mean and median lie near the weighted mean in closed form."""
    pop, sample, _ = fitted()
    pop["k"] = np.where(pop["z"] > 0, 4, 0)
    sample["k"] = pop["k"]
    res = smf.pspline_mixed("y ~ z + x", sample, "area").fit()
    indicators = {"closed": "mean", "simulated": np.mean, "median": 0.5}

    table = res.area_indicators(
        pop, indicators, by="region", pop_weights="k", mse=None, rng=0
    )

    estimate = table["estimate"].unstack()
    unweighted = res.area_means(pop, by="region")["estimate"]
    close(estimate[["simulated", "median"]], estimate[["closed", "closed"]], 0, 0.1)
    assert (estimate["closed"] > unweighted + 0.2).all()


@pytest.mark.parametrize(
    "options", [{}, {"design": PSUS}, {"design": PSUS, "transform": "log"}]
)
def test_dask_counts_and_saved_results_give_the_same_tables(options):
    pop, _, res = fitted(**options)
    domains = {"by": ["region", "urban"], "pop_weights": "persons", "rng": 0, "reps": 4}
    indicators = ["head_count", "poverty_gap", "gini"]

    def tables(res, frame, **extra):
        """Return benchmarked means by domain, plain means, and indicators by domain."""
        return [
            res.area_means(frame, benchmark="direct", **domains, **extra),
            res.area_means(frame, **extra),
            res.area_indicators(frame, indicators, "line", draws=3, **domains, **extra),
        ]

    doubled = pd.concat([pop, pop], ignore_index=True)
    shuffled = doubled.sample(frac=1, random_state=0)
    expected_tables = tables(res, doubled)

    for actual_tables in (
        tables(res, dd.from_pandas(shuffled, npartitions=11, sort=False)),
        tables(res, pop.assign(two=2), counts="two"),
        tables(pickle.loads(pickle.dumps(res)), doubled),
    ):
        for actual, expected in zip(actual_tables, expected_tables, strict=True):
            pd.testing.assert_frame_equal(actual, expected, rtol=1e-7)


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


def test_the_sample_cannot_contradict_an_undivided_area():
    pop, sample = clustered()
    res = smf.pspline_mixed("y ~ x", sample, "area").fit()

    with pytest.raises(ValueError, match="have urban = .*do not have"):
        res.area_means(pop.assign(urban=pop["area"] % 2), by="urban")

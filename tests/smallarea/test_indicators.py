"""Empirical best predictors, against brute-force simulation."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import integrate, special, stats

import statsmodels_pspline as sp
from statsmodels_pspline._design.data.transform import Transform
from statsmodels_pspline._smallarea.estimators.indicators import (
    HeadCount,
    Mean,
    PovertyGap,
)

from ..support.compare import close
from ..support.simulated import survey

FORMULA = "y ~ ps(x, knots=6) + pi_spline(pi, knots=4)"
SUMS = ["mean", "head_count", "poverty_gap"]


def incomes(seed=0, **sizes):
    """A skewed response; area 0 has no sample, and area 1 is observed in full."""
    pop, data = survey(seed, **sizes)
    pop["y"] = (pop["y"] - 1) ** 3
    rows = data.index[data["area"] > 1].union(pop.index[pop["area"] == 1])
    return pop, pop.loc[rows]


def gini(y):
    return np.abs(y[:, None] - y).mean() / (2 * y.mean())


def back(res, t):
    if res.power is None:
        return t
    return special.inv_boxcox(np.maximum(t, -1 / (res.power or 1e-9)), res.power) - 2


def fit(data, transform, formula="y ~ ps(x, knots=6)", **options):
    shift = 2 * (transform is not None)
    return smf.pspline_mixed(
        formula, data, "area", transform=transform, shift=shift, **options
    ).fit()


def populations(res, pop, data, draws, rng):
    """Draw every unit given the sample, as Molina and Rao do."""
    n = np.bincount(data["area"], minlength=pop["area"].max() + 1)
    left = res.area_variance * res.scale / (res.scale + n * res.area_variance)
    effects = rng.normal(0, left**0.5, (draws, len(n)))[:, pop["area"]]
    errors = rng.normal(0, res.scale**0.5, effects.shape)
    return back(res, res.predict(pop).to_numpy() + effects + errors)


@pytest.mark.parametrize("kind", [Mean, HeadCount, PovertyGap])
@pytest.mark.parametrize(
    "transform",
    [
        None,
        Transform(1.5),
        Transform(1.5, 0.02),
        Transform(1.5, 0.5, 2),
        Transform(0, 2),
    ],
)
def test_closed_forms_agree_with_integration(kind, transform):
    indicator, mean, sd = kind(2.5), 0.7, 0.9
    inverse = transform.inverse if transform else np.asarray
    kinks = (
        [transform.forward(2.5), -1 / max(transform.power, 0.2)] if transform else [2.5]
    )
    first, second = (
        integrate.quad(
            lambda t, k=k: (
                indicator.value(inverse(t)) ** k * stats.norm.pdf(t, mean, sd)
            ),
            -10,
            12,
            points=kinks,
        )[0]
        for k in (1, 2)
    )
    found = indicator.moments(np.array([mean]), np.array([sd]), transform)
    np.testing.assert_allclose(np.ravel(found), [first, second - first**2], 1e-4)


@pytest.mark.parametrize("transform", [None, "log", "boxcox"])
def test_sums_agree_with_brute_force(transform):
    pop, data = incomes()
    res, draws = fit(data, transform), 4000
    y = populations(res, pop, data, draws, np.random.default_rng(0))
    y[:, data.index] = data["y"]
    y = y.reshape(draws, 12, 60)
    values = np.stack([y, y < 50, np.maximum(1 - y / 50, 0)], axis=-1).mean(axis=2)
    table = res.area_indicators(pop.drop(columns="y"), SUMS, 50, mse=None)
    assert list(table) == ["n", "N", "estimate", "mse", "cv", "lower", "upper"]
    assert table.index.tolist() == [(a, name) for a in range(12) for name in SUMS]
    gaps = table["estimate"] - values.mean(axis=0).ravel()
    assert (gaps.abs() <= 4 * values.std(axis=0).ravel() / draws**0.5 + 1e-10).all()
    means = res.area_means(pop)
    close(table["estimate"].xs("mean", level=1), means["estimate"], 1e-10)
    close(means["direct"][1:], data.groupby("area")["y"].mean())


@pytest.mark.parametrize("transform", [None, "log", "boxcox"])
def test_the_others_agree_with_brute_force(transform):
    pop, data = incomes()
    if transform is None:  # so that no simulated area has a negative total
        pop, data = (d.assign(y=d["y"] + 200) for d in (pop, data))
    res, draws = fit(data, transform), 600
    y = populations(res, pop, data, draws, np.random.default_rng(0))
    y[:, pop["area"] == 1] = pop["y"][pop["area"] == 1]
    values = np.array(
        [[gini(v), np.quantile(v, 0.3), np.ptp(v)] for v in y.reshape(-1, 60)]
    ).reshape(draws, -1)
    table = res.area_indicators(pop, ["gini", 0.3, np.ptp], mse=None, draws=4000, rng=1)
    assert table.loc[0].index.tolist() == ["gini", 0.3, "ptp"]
    gaps = table["estimate"] - values.mean(axis=0)
    assert (gaps.abs() <= 4.3 * values.std(axis=0) / draws**0.5 + 1e-10).all()


def test_gini_needs_positive_totals():
    pop, data = survey()
    with pytest.raises(ValueError, match="positive total"):
        fit(data.assign(y=data["y"] - 5), None).area_indicators(pop, "gini", rng=0)


def test_random_slopes_enter_the_variance():
    pop, data = survey(1, areas=20, n=12)
    data = data.assign(y=data["y"] + np.cos(data["area"]) * data["z"])
    res = fit(data, None, re_formula="~ z")
    G, expected = res.cov_re.to_numpy(), []
    for area, rest in pop.drop(data.index).groupby("area"):
        own = data[data["area"] == area]
        Z, z = (np.vander(d["z"], 2, True) for d in (own, rest))
        left = np.linalg.inv(np.linalg.inv(G) + Z.T @ Z / res.scale)
        sd = np.sqrt(res.scale + (z @ left * z).sum(axis=1))
        below = (
            stats.norm.cdf(4.5, res.predict(rest), sd).sum() + (own["y"] < 4.5).sum()
        )
        expected.append(below / 60)
    table = res.area_indicators(pop, ["head_count", np.mean], 4.5, reps=25, rng=0)
    close(table["estimate"][::2], expected, 1e-9)
    close(table["estimate"][1::2], res.predict(pop).groupby(pop["area"]).mean(), 0.02)


def test_bootstrap_agrees_with_refitting_whole_populations():
    pop, data = incomes(3, areas=10, size=40, n=5)
    res, rng, errors = fit(data, "log"), np.random.default_rng(0), []
    curve, wanted = res.predict(pop, include_re=False), [*SUMS, 0.5]
    for _ in range(300):
        effects = rng.normal(0, res.area_variance**0.5, 10)[pop["area"]]
        y = back(res, curve + effects + rng.normal(0, res.scale**0.5, len(pop)))
        by_area = y.to_numpy().reshape(10, 40)
        truth = [
            v.mean(1) for v in (by_area, by_area < 50, np.maximum(1 - by_area / 50, 0))
        ]
        again = fit(data.assign(y=y), "log").area_indicators(
            pop, wanted, 50, mse=None, rng=rng
        )
        errors.append(
            again["estimate"] - np.ravel([*truth, np.median(by_area, 1)], "F")
        )
    table = res.area_indicators(pop, wanted, 50, reps=800, rng=0)
    assert (table.loc[1, "mse"] == 0).all()
    expected = pd.Series(np.mean(np.square(errors), axis=0), table.index)
    ratio = (table["mse"] / expected).drop(1).groupby(level=1, sort=False).mean()
    assert ratio.between(0.85, 1.15).all()


@pytest.mark.parametrize("pi_known", [True, False])
def test_the_mean_has_the_mse_of_area_means(pi_known):
    pop, data = survey()
    res = fit(data, None, FORMULA)
    options = {"mse": "bootstrap", "reps": 1000, "rng": 0, "pi_known": pi_known}
    table = res.area_indicators(pop, "mean", **options).droplevel(1)
    expected = res.area_means(pop, **options)
    close(table["estimate"], expected["estimate"], 1e-10)
    assert (table["mse"] / expected["mse"]).mean() == pytest.approx(1, abs=0.08)


def test_a_very_tight_fit_has_the_same_mse():
    pop, data = survey(n=15)
    res = fit(data.assign(y=2 * data["z"] + data["y"] / 200), None, "y ~ z")
    table = res.area_indicators(pop, "mean", reps=400, rng=0).droplevel(1)
    assert (table["mse"] / res.area_means(pop)["mse"]).mean() == pytest.approx(
        1, abs=0.1
    )


def test_counts_jobs_and_row_order_change_nothing():
    pop, data = incomes()
    res, counts = fit(data, "log"), 1 + np.arange(len(pop)) % 3
    repeated = pop.iloc[np.repeat(np.arange(len(pop)), counts)].sample(
        frac=1, random_state=0
    )
    options = {
        "indicators": [*SUMS, "gini"],
        "threshold": 50,
        "reps": 30,
        "draws": 5,
        "rng": 0,
    }
    pd.testing.assert_frame_equal(
        res.area_indicators(pop.assign(k=counts), counts="k", n_jobs=2, **options),
        res.area_indicators(repeated, **options),
    )


def test_intervals_stay_in_range_and_plot():
    pop, data = incomes()
    wanted = {"poor": "head_count", "low": 0.1}
    table = fit(data, "log").area_indicators(pop, wanted, 15, reps=30, rng=0)
    assert table["lower"].xs("poor", level=1).min() == 0
    assert [ax.get_xlabel() for ax in sp.plot_areas(table).axes] == ["poor", "low"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"indicators": "headcount"}, "Did you mean 'head_count'"),
        ({"indicators": "head_count"}, "needs threshold="),
        ({"indicators": "poverty_gap", "threshold": 0}, "above 0"),
        ({"indicators": "head_count", "threshold": -2}, "above -2"),
        ({"indicators": [50]}, "between 0 and 1; got 50"),
        ({"indicators": []}, "one or more"),
        ({"indicators": [lambda y: 1, lambda y: 2]}, "distinct names"),
        ({"indicators": np.sort}, "'sort' must return one number"),
        ({"indicators": lambda y: np.nan}, "gives nan"),
        ({"indicators": "mean", "mse": "analytic"}, "'bootstrap', None"),
        ({"indicators": "gini", "draws": 0}, "draws"),
        ({"indicators": "gini", "counts": np.full(720, 1.01)}, "whole numbers"),
    ],
)
def test_bad_options_are_refused(options, message):
    pop, data = incomes()
    with pytest.raises(ValueError, match=message):
        fit(data, "log").area_indicators(pop, **options)


@pytest.mark.parametrize("pi_known", [True, False])
def test_the_fence_has_indicators(pi_known):
    pop, data = survey()
    res = smf.pspline_fence(FORMULA, data, groups="area").fit(reps=100, rng=0)
    options = {"reps": 25, "rng": 0, "pi_known": pi_known}
    table = res.area_indicators(pop, SUMS, 5, **options).xs("mean", level=1)
    expected = res.area_means(pop, pi_known=pi_known)
    close(table["estimate"], expected["estimate"], 1e-8)
    assert 0.6 < (table["mse"] / expected["mse"]).mean() < 1.6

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
    """Return a skewed population, and a sample with none of area 0 and all of 1."""
    pop, sample = survey(seed, **sizes)
    pop["y"] = (pop["y"] - 1) ** 3
    rows = sample.index[sample["area"] > 1].union(pop.index[pop["area"] == 1])
    return pop, pop.loc[rows]


def gini(y):
    """Return the Gini coefficient, from the differences of all pairs."""
    return np.abs(y[:, None] - y).mean() / (2 * y.mean())


def back_transform(res, values):
    """Return values of the model's scale on that of the response, whose shift is 2."""
    if res.power is None:
        return values
    lowest = -1 / (res.power or 1e-9)
    return special.inv_boxcox(np.maximum(values, lowest), res.power) - 2


def fit(sample, transform, formula="y ~ ps(x, knots=6)", **options):
    """Return the unit-level fit, with a shift of 2 if there is a transform."""
    shift = 0 if transform is None else 2
    return smf.pspline_mixed(
        formula, sample, "area", transform=transform, shift=shift, **options
    ).fit()


def populations(res, pop, sample, draws, rng):
    """Draw every unit given the sample, as Molina and Rao do."""
    n = np.bincount(sample["area"], minlength=pop["area"].max() + 1)
    conditional_variance = (
        res.area_variance * res.scale / (res.scale + n * res.area_variance)
    )
    effects = rng.normal(0, conditional_variance**0.5, (draws, len(n)))[:, pop["area"]]
    errors = rng.normal(0, res.scale**0.5, effects.shape)
    return back_transform(res, res.predict(pop).to_numpy() + effects + errors)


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
    indicator = kind(2.5)
    mean = 0.7
    sd = 0.9
    if transform:
        inverse = transform.inverse
        kinks = [transform.forward(2.5), -1 / max(transform.power, 0.2)]
    else:
        inverse = np.asarray
        kinks = [2.5]

    def moment(k):
        """Return the k-th moment of a unit's value, by quadrature."""

        def integrand(t):
            return indicator.value(inverse(t)) ** k * stats.norm.pdf(t, mean, sd)

        return integrate.quad(integrand, -10, 12, points=kinks)[0]

    actual = indicator.moments(np.array([mean]), np.array([sd]), transform)

    expected = [moment(1), moment(2) - moment(1) ** 2]
    np.testing.assert_allclose(np.ravel(actual), expected, 1e-4)


@pytest.mark.parametrize("transform", [None, "log", "boxcox"])
def test_sums_agree_with_brute_force(transform):
    pop, sample = incomes()
    res = fit(sample, transform)

    table = res.area_indicators(pop.drop(columns="y"), SUMS, 50, mse=None)

    assert list(table) == ["n", "N", "estimate", "mse", "cv", "lower", "upper"]
    assert table.index.tolist() == [(area, name) for area in range(12) for name in SUMS]

    draws = 4000
    y = populations(res, pop, sample, draws, np.random.default_rng(0))
    y[:, sample.index] = sample["y"]
    y = y.reshape(draws, 12, 60)
    values = np.stack([y, y < 50, np.maximum(1 - y / 50, 0)], axis=-1).mean(axis=2)
    errors = table["estimate"] - values.mean(axis=0).ravel()
    simulation_se = values.std(axis=0).ravel() / draws**0.5
    assert (errors.abs() <= 4 * simulation_se + 1e-10).all()

    means = res.area_means(pop)
    close(table["estimate"].xs("mean", level=1), means["estimate"], 1e-10)
    close(means["direct"][1:], sample.groupby("area")["y"].mean())


@pytest.mark.parametrize("transform", [None, "log", "boxcox"])
def test_the_others_agree_with_brute_force(transform):
    """These are the indicators that are not sums over units, and so are simulated."""
    pop, sample = incomes()
    if transform is None:  # so that no simulated area has a negative total
        pop = pop.assign(y=pop["y"] + 200)
        sample = sample.assign(y=sample["y"] + 200)
    res = fit(sample, transform)

    table = res.area_indicators(pop, ["gini", 0.3, np.ptp], mse=None, draws=4000, rng=1)

    draws = 600
    y = populations(res, pop, sample, draws, np.random.default_rng(0))
    y[:, pop["area"] == 1] = pop["y"][pop["area"] == 1]
    by_area = [[gini(v), np.quantile(v, 0.3), np.ptp(v)] for v in y.reshape(-1, 60)]
    values = np.reshape(by_area, (draws, -1))
    errors = table["estimate"] - values.mean(axis=0)
    simulation_se = values.std(axis=0) / draws**0.5
    assert table.loc[0].index.tolist() == ["gini", 0.3, "ptp"]
    assert (errors.abs() <= 4.3 * simulation_se + 1e-10).all()


def test_gini_needs_positive_totals():
    pop, sample = survey()

    with pytest.raises(ValueError, match="positive total"):
        fit(sample.assign(y=sample["y"] - 5), None).area_indicators(pop, "gini", rng=0)


def test_random_slopes_enter_the_variance():
    pop, sample = survey(1, areas=20, n=12)
    sample = sample.assign(y=sample["y"] + np.cos(sample["area"]) * sample["z"])
    res = fit(sample, None, re_formula="~ z")

    table = res.area_indicators(pop, ["head_count", np.mean], 4.5, reps=25, rng=0)

    prior_precision = np.linalg.inv(res.cov_re.to_numpy())
    head_counts = []
    for area, nonsampled in pop.drop(sample.index).groupby("area"):
        sampled = sample[sample["area"] == area]
        Z = np.vander(sampled["z"], 2, True)
        z = np.vander(nonsampled["z"], 2, True)
        conditional_cov = np.linalg.inv(prior_precision + Z.T @ Z / res.scale)
        sd = np.sqrt(res.scale + (z @ conditional_cov * z).sum(axis=1))
        predicted_poor = stats.norm.cdf(4.5, res.predict(nonsampled), sd).sum()
        head_counts.append((predicted_poor + (sampled["y"] < 4.5).sum()) / 60)
    close(table["estimate"][::2], head_counts, 1e-9)
    close(table["estimate"][1::2], res.predict(pop).groupby(pop["area"]).mean(), 0.02)


def test_bootstrap_agrees_with_refitting_whole_populations():
    pop, sample = incomes(3, areas=10, size=40, n=5)
    res = fit(sample, "log")
    indicators = [*SUMS, 0.5]

    table = res.area_indicators(pop, indicators, 50, reps=800, rng=0)

    curve = res.predict(pop, include_re=False)
    rng = np.random.default_rng(0)
    errors = []
    for _ in range(300):
        effects = rng.normal(0, res.area_variance**0.5, 10)[pop["area"]]
        noise = rng.normal(0, res.scale**0.5, len(pop))
        y = back_transform(res, curve + effects + noise)
        by_area = y.to_numpy().reshape(10, 40)
        truth = [
            by_area.mean(1),
            (by_area < 50).mean(1),
            np.maximum(1 - by_area / 50, 0).mean(1),
            np.median(by_area, 1),
        ]
        refit = fit(sample.assign(y=y), "log")
        replicate = refit.area_indicators(pop, indicators, 50, mse=None, rng=rng)
        errors.append(replicate["estimate"] - np.ravel(truth, "F"))
    expected = pd.Series(np.mean(np.square(errors), axis=0), table.index)

    ratio = (table["mse"] / expected).drop(1).groupby(level=1, sort=False).mean()
    assert (table.loc[1, "mse"] == 0).all()
    assert ratio.between(0.85, 1.15).all()


@pytest.mark.parametrize("pi_known", [True, False])
def test_the_mean_has_the_mse_of_area_means(pi_known):
    pop, sample = survey()
    res = fit(sample, None, FORMULA)
    options = {"mse": "bootstrap", "reps": 1000, "rng": 0, "pi_known": pi_known}
    table = res.area_indicators(pop, "mean", **options).droplevel(1)
    expected = res.area_means(pop, **options)

    close(table["estimate"], expected["estimate"], 1e-10)
    assert (table["mse"] / expected["mse"]).mean() == pytest.approx(1, abs=0.08)


def test_a_very_tight_fit_has_the_same_mse():
    """The bootstrap MSE of the mean is still the analytic one of area_means."""
    pop, sample = survey(n=15)
    res = fit(sample.assign(y=2 * sample["z"] + sample["y"] / 200), None, "y ~ z")

    table = res.area_indicators(pop, "mean", reps=400, rng=0).droplevel(1)

    ratio = table["mse"] / res.area_means(pop)["mse"]
    assert ratio.mean() == pytest.approx(1, abs=0.1)


def test_counts_jobs_and_row_order_change_nothing():
    pop, sample = incomes()
    res = fit(sample, "log")
    counts = 1 + np.arange(len(pop)) % 3
    repeated = pop.iloc[np.repeat(np.arange(len(pop)), counts)]
    shuffled = repeated.sample(frac=1, random_state=0)
    options = {
        "indicators": [*SUMS, "gini"],
        "threshold": 50,
        "reps": 30,
        "draws": 5,
        "rng": 0,
    }

    actual = res.area_indicators(pop.assign(k=counts), counts="k", n_jobs=2, **options)

    pd.testing.assert_frame_equal(actual, res.area_indicators(shuffled, **options))


def test_intervals_stay_in_range_and_plot():
    pop, sample = incomes()
    indicators = {"poor": "head_count", "low": 0.1}
    table = fit(sample, "log").area_indicators(pop, indicators, 15, reps=30, rng=0)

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
    pop, sample = incomes()

    with pytest.raises(ValueError, match=message):
        fit(sample, "log").area_indicators(pop, **options)


@pytest.mark.parametrize("pi_known", [True, False])
def test_the_fence_has_indicators(pi_known):
    pop, sample = survey()
    res = smf.pspline_fence(FORMULA, sample, groups="area").fit(reps=100, rng=0)
    options = {"reps": 25, "rng": 0, "pi_known": pi_known}
    table = res.area_indicators(pop, SUMS, 5, **options).xs("mean", level=1)
    expected = res.area_means(pop, pi_known=pi_known)

    close(table["estimate"], expected["estimate"], 1e-8)
    assert 0.6 < (table["mse"] / expected["mse"]).mean() < 1.6

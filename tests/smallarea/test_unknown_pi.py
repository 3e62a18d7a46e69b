"""Area estimates where only the sample has inclusion probabilities."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

from ..support.compare import close
from ..support.simulated import survey


@pytest.fixture
def fitted():
    """Return a population without pi, a sample with it, and the sample's fit."""
    pop, sample = survey(areas=20)
    sample = sample.assign(rate=8 / 60)
    formula = "y ~ ps(x, knots=6) + pi_spline(pi, knots=4, rate=rate)"
    res = smf.pspline_mixed(formula, sample, "area").fit()
    return pop.drop(columns=["pi", "y"]), sample, res


def each_with_every_pi(pop, sample, res):
    """Predict each non-sampled unit (rows) at each sampled unit's pi (columns).

    Return those units, the predictions, and the columns' weights, which are
    proportional to 1 / pi - 1.
    """
    nonsampled = pop.drop(sample.index)
    pairs = nonsampled.merge(sample[["pi", "rate"]], how="cross")
    predicted = res.predict(pairs).to_numpy().reshape(len(nonsampled), -1)
    weights = (1 / sample["pi"] - 1).to_numpy()
    return nonsampled, predicted, weights / weights.sum()


def test_means_pool_the_sample(fitted):
    pop, sample, res = fitted
    nonsampled, predicted, weights = each_with_every_pi(pop, sample, res)
    values = pd.concat([sample["y"], pd.Series(predicted @ weights, nonsampled.index)])
    table = res.area_means(pop, pi_known=False)

    close(table["estimate"], values.groupby(pop["area"]).mean(), 1e-10)

    res.remove_data()
    pd.testing.assert_frame_equal(res.area_means(pop, pi_known=False), table)


def test_head_counts_average_over_the_pooled_sample(fitted):
    pop, sample, res = fitted
    nonsampled, predicted, weights = each_with_every_pi(pop, sample, res)
    sd = np.sqrt(res.scale + 1 / (1 / res.area_variance + 8 / res.scale))
    below = pd.Series(stats.norm.cdf(4.5, predicted, sd) @ weights, nonsampled.index)
    expected = pd.concat([1.0 * (sample["y"] < 4.5), below]).groupby(pop["area"]).mean()
    table = res.area_indicators(pop, "head_count", 4.5, pi_known=False, mse=None)

    close(table["estimate"], expected, 0, 1e-4)


def test_mse_counts_the_pooled_mean_and_the_areas_own(fitted):
    pop, sample, res = fitted

    table = res.area_means(pop, pi_known=False)

    _, predicted, weights = each_with_every_pi(pop, sample, res)
    squares = (predicted[0] - predicted[0] @ weights) ** 2
    pooled_variance = ((1 - sample["pi"]) * weights**2) @ squares
    extra = (52 / 60) ** 2 * pooled_variance + 52 / 60**2 * weights @ squares

    # The same targets, from a frame that gives each unit every sampled pi in part.
    weighted_pi = sample[["pi", "rate"]].assign(k=weights)
    parts = pop.drop(sample.index).merge(weighted_pi, how="cross")
    with_pi = res.area_means(pd.concat([sample.assign(k=1.0), parts]), counts="k")
    close(table["mse"], with_pi["mse"] + extra)

    bootstrap = res.area_means(pop, pi_known=False, mse="bootstrap", reps=400, rng=0)
    assert (bootstrap["mse"] / table["mse"]).mean() == pytest.approx(1, abs=0.12)


def test_without_a_pi_spline_it_changes_nothing(fitted):
    pop, sample, _ = fitted
    res = smf.pspline_mixed("y ~ ps(x)", sample, "area").fit()

    pd.testing.assert_frame_equal(
        res.area_means(pop, pi_known=False), res.area_means(pop)
    )

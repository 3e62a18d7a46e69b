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
    pop, data = survey(areas=20)
    formula = "y ~ ps(x, knots=6) + pi_spline(pi, knots=4, rate=rate)"
    res = smf.pspline_mixed(formula, data.assign(rate=8 / 60), "area").fit()
    return pop.drop(columns=["pi", "y"]), data.assign(rate=8 / 60), res


def each_with_every_pi(pop, data, res):
    """Predict each non-sampled unit (rows) at each sampled unit's pi (columns)."""
    rest = pop.drop(data.index)
    pairs = rest.merge(data[["pi", "rate"]], how="cross")
    weights = (1 / data["pi"] - 1).to_numpy()
    return (
        rest,
        res.predict(pairs).to_numpy().reshape(len(rest), -1),
        weights / weights.sum(),
    )


def test_means_pool_the_sample(fitted):
    pop, data, res = fitted
    rest, predicted, weights = each_with_every_pi(*fitted)
    values = pd.concat([data["y"], pd.Series(predicted @ weights, rest.index)])
    table = res.area_means(pop, pi_known=False)
    close(table["estimate"], values.groupby(pop["area"]).mean(), 1e-10)
    res.remove_data()
    pd.testing.assert_frame_equal(res.area_means(pop, pi_known=False), table)


def test_head_counts_average_over_the_pooled_sample(fitted):
    pop, data, res = fitted
    rest, predicted, weights = each_with_every_pi(*fitted)
    sd = np.sqrt(res.scale + 1 / (1 / res.area_variance + 8 / res.scale))
    below = pd.Series(stats.norm.cdf(4.5, predicted, sd) @ weights, rest.index)
    expected = pd.concat([1.0 * (data["y"] < 4.5), below]).groupby(pop["area"]).mean()
    table = res.area_indicators(pop, "head_count", 4.5, pi_known=False, mse=None)
    close(table["estimate"], expected, 0, 1e-4)


def test_mse_counts_the_pooled_mean_and_the_areas_own(fitted):
    pop, data, res = fitted
    _, predicted, weights = each_with_every_pi(*fitted)
    squares = (predicted[0] - predicted[0] @ weights) ** 2
    pooled = ((1 - data["pi"]) * weights**2) @ squares
    extra = (52 / 60) ** 2 * pooled + 52 / 60**2 * weights @ squares
    # The same targets, from a frame that gives each unit every sampled pi in part.
    parts = pop.drop(data.index).merge(
        data[["pi", "rate"]].assign(k=weights), how="cross"
    )
    known = res.area_means(pd.concat([data.assign(k=1.0), parts]), counts="k")
    table = res.area_means(pop, pi_known=False)
    close(table["mse"], known["mse"] + extra)
    boot = res.area_means(pop, pi_known=False, mse="bootstrap", reps=400, rng=0)
    assert (boot["mse"] / table["mse"]).mean() == pytest.approx(1, abs=0.12)


def test_without_a_pi_spline_it_changes_nothing(fitted):
    pop, data, _ = fitted
    res = smf.pspline_mixed("y ~ ps(x)", data, "area").fit()
    pd.testing.assert_frame_equal(
        res.area_means(pop, pi_known=False), res.area_means(pop)
    )

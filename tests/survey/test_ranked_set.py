"""Ranked set sampling: drawing, fitting and efficiency."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_pspline as sp
from statsmodels_pspline.exceptions import SamplingWarning

from ..support.compare import close


def population(n=40_000):
    """Return n units on the line y = 1 + x / 2, with errors of variance 1."""
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, n)
    return pd.DataFrame({"x": x, "y": 1 + x / 2 + rng.normal(size=n)})


def test_each_rank_is_an_order_statistic():
    cycles = [3000, 2000, 1000]

    sample = sp.ranked_set_sample(population(), 3, cycles, "x", rng=0)

    assert sample.index.is_unique
    assert sample.groupby("rank")["cycle"].max().tolist() == cycles
    close(sample.groupby("rank")["x"].mean(), [-1, 0, 1], 0, 0.1)


def test_ties_are_broken_at_random():
    all_tied = population().sort_values("x").assign(c=0)

    sample = sp.ranked_set_sample(all_tied, 2, 3000, "c", rng=0)

    close(sample.groupby("rank")["x"].mean(), [0, 0], 0, 0.1)


def test_a_small_population_is_reused_with_a_warning():
    air = sp.datasets.load_airquality()

    assert air.shape == (153, 6)
    assert air["ozone"].count() == 116
    with pytest.raises(ValueError, match="rank_by is missing in rows 4"):
        sp.ranked_set_sample(air, 3, 8, "ozone")
    with pytest.warns(SamplingWarning, match="overlap"):
        assert len(sp.ranked_set_sample(air.dropna(), 4, 8, "ozone", rng=0)) == 32


@pytest.mark.parametrize("cycles", [10, 100])
def test_ranked_set_covariance_is_the_stratified_sandwich(cycles):
    data = sp.ranked_set_sample(population(), 4, cycles, "y", rng=0)

    res = smf.pspline_gls("y ~ x", data, ranks="rank").fit()

    X = res.model.exog
    bread = np.linalg.inv(X.T @ X)
    leverage = res.get_influence().hat_matrix_diag
    scores = pd.DataFrame(X * (res.resid.to_numpy() / np.sqrt(1 - leverage))[:, None])
    meat = sum(cycles * part.cov() for _, part in scores.groupby(data["rank"].values))
    assert res.cov_type == "ranked_set"
    close(res.cov_params(), bread @ meat.values @ bread)

    # Efficiency is relative to a simple random sample, whose sandwich has no strata.
    srs_cov = bread @ (len(X) * scores.cov().values) @ bread
    close(res.relative_efficiency(), np.diag(srs_cov) / res.bse**2)
    expected = np.trace(X.T @ X @ srs_cov) / np.trace(X.T @ X @ res.cov_params())
    close(res.curve_efficiency, expected)

    summary = str(res.summary())
    assert "simple random sampling" in summary
    assert f"{res.curve_efficiency:.3f}" in summary


@pytest.mark.parametrize("cycles", [1500, [800, 1200, 1600, 2400]])
def test_one_sample_efficiency_agrees_with_monte_carlo(cycles):
    pop = population()
    sample = sp.ranked_set_sample(pop, 4, cycles, "y", rng=0)
    fewer_cycles = np.array(cycles) // 25

    res = smf.pspline_gls("y ~ x", sample, ranks="rank").fit()
    study = sp.rss_efficiency("y ~ x", pop, 4, fewer_cycles, "y", reps=1500, rng=0)

    efficiencies = [*res.relative_efficiency(), res.curve_efficiency]
    assert (np.abs(res.params - [1, 0.5]) < 4 * res.bse).all()
    assert (np.abs(efficiencies - study["efficiency"]) < 4 * study["se"]).all()
    assert study.index.tolist() == ["Intercept", "x", "curve"]
    assert study["se"].max() < 0.1


def test_ranking_on_the_covariate_gains_nothing_and_needs_no_weights():
    data = sp.ranked_set_sample(population(), 3, 2000, "x", rng=0)
    res = smf.pspline_gls("y ~ x", data, ranks="rank", ranked_on="covariate").fit()

    close(res.relative_efficiency(), [1, 1], 0.01)

    uneven = data[(data["rank"] > 1) | (data["cycle"] < 100)]
    res = smf.pspline_gls("y ~ x", uneven, ranks="rank", ranked_on="covariate").fit()
    close(res.params, smf.ols("y ~ x", uneven).fit().params)


def test_rank_variances_are_feasible_gls():
    data = sp.ranked_set_sample(population(), 3, 2000, "x", rng=0)
    errors = data["y"] - 1 - data["x"] / 2
    data["y"] = 1 + data["x"] / 2 + errors * data["rank"]
    formula = "y ~ ps(x, knots=3)"
    model = smf.pspline_gls(formula, data, ranks="rank", ranked_on="covariate")

    res = model.fit(rank_variances=True)

    np.testing.assert_allclose(res.rank_variances, [1, 4, 9], 0.12)
    variances = data["rank"].map(res.rank_variances)
    expected = smf.pspline_gls(formula, data, sigma=variances).fit()
    close(res.fittedvalues, expected.fittedvalues)
    with pytest.warns(SamplingWarning, match="bias"):
        smf.pspline_gls("y ~ x", data, ranks="rank").fit(rank_variances=True)


def test_planning_uses_the_knots_of_a_sample():
    study = sp.rss_efficiency("y ~ ps(x)", population(2000), 3, 8, "y", reps=30, rng=0)
    again = sp.rss_efficiency("y ~ ps(x)", population(2000), 3, 8, "y", reps=30, rng=0)

    assert study.index[-2] == "ps(x)[k6]"
    assert study.equals(again)


@pytest.mark.parametrize(
    ("ranks", "message"),
    [
        ([0, 1] * 6, "from 1 to the set size"),
        ([1, 3] * 6, "no unit of rank 2"),
        (range(1, 13), "two units of each rank"),
    ],
)
def test_bad_ranks_are_refused(ranks, message):
    with pytest.raises(ValueError, match=message):
        smf.pspline_gls("y ~ x", population(12), ranks=list(ranks)).fit()

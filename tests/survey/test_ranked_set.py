"""Ranked set sampling: drawing, fitting and efficiency."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import statsmodels_pspline as sp
from statsmodels_pspline.exceptions import SamplingWarning

from ..support.compare import close


def population(n=40_000):
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, n)
    return pd.DataFrame({"x": x, "y": 1 + x / 2 + rng.normal(size=n)})


def test_each_rank_is_an_order_statistic():
    data = sp.ranked_set_sample(population(), 3, [3000, 2000, 1000], "x", rng=0)
    assert data.index.is_unique and data.groupby("rank")["cycle"].max().tolist() == [
        3000,
        2000,
        1000,
    ]
    close(data.groupby("rank")["x"].mean(), [-1, 0, 1], 0, 0.1)


def test_ties_are_broken_at_random():
    data = sp.ranked_set_sample(
        population().sort_values("x").assign(c=0), 2, 3000, "c", rng=0
    )
    close(data.groupby("rank")["x"].mean(), [0, 0], 0, 0.1)


def test_a_small_population_is_reused_with_a_warning():
    air = sp.datasets.load_airquality()
    assert air.shape == (153, 6) and air["ozone"].count() == 116
    with pytest.raises(ValueError, match="rank_by is missing in rows 4"):
        sp.ranked_set_sample(air, 3, 8, "ozone")
    with pytest.warns(SamplingWarning, match="overlap"):
        assert len(sp.ranked_set_sample(air.dropna(), 4, 8, "ozone", rng=0)) == 32


@pytest.mark.parametrize("cycles", [10, 100])
def test_ranked_set_covariance_is_the_stratified_sandwich(cycles):
    data = sp.ranked_set_sample(population(), 4, cycles, "y", rng=0)
    res = smf.pspline_gls("y ~ x", data, ranks="rank").fit()
    X = res.model.exog
    bread, h = np.linalg.inv(X.T @ X), res.get_influence().hat_matrix_diag
    scores = pd.DataFrame(X * (res.resid.to_numpy() / np.sqrt(1 - h))[:, None])
    within = sum(cycles * part.cov() for _, part in scores.groupby(data["rank"].values))
    assert res.cov_type == "ranked_set"
    close(res.cov_params(), bread @ within.values @ bread)
    total = bread @ (len(X) * scores.cov().values) @ bread
    close(res.relative_efficiency(), np.diag(total) / res.bse**2)
    close(
        res.curve_efficiency,
        np.trace(X.T @ X @ total) / np.trace(X.T @ X @ res.cov_params()),
    )
    text = str(res.summary())
    assert "simple random sampling" in text and f"{res.curve_efficiency:.3f}" in text


@pytest.mark.parametrize("cycles", [1500, [800, 1200, 1600, 2400]])
def test_one_sample_efficiency_agrees_with_monte_carlo(cycles):
    pop = population()
    data = sp.ranked_set_sample(pop, 4, cycles, "y", rng=0)
    res = smf.pspline_gls("y ~ x", data, ranks="rank").fit()
    assert (np.abs(res.params - [1, 0.5]) < 4 * res.bse).all()
    study = sp.rss_efficiency(
        "y ~ x", pop, 4, np.array(cycles) // 25, "y", reps=1500, rng=0
    )
    found = [*res.relative_efficiency(), res.curve_efficiency]
    assert (np.abs(found - study["efficiency"]) < 4 * study["se"]).all()
    assert (
        study.index.tolist() == ["Intercept", "x", "curve"] and study["se"].max() < 0.1
    )


def test_ranking_on_the_covariate_gains_nothing_and_needs_no_weights():
    data = sp.ranked_set_sample(population(), 3, 2000, "x", rng=0)
    res = smf.pspline_gls("y ~ x", data, ranks="rank", ranked_on="covariate").fit()
    close(res.relative_efficiency(), [1, 1], 0.01)
    uneven = data[(data["rank"] > 1) | (data["cycle"] < 100)]
    res = smf.pspline_gls("y ~ x", uneven, ranks="rank", ranked_on="covariate").fit()
    close(res.params, smf.ols("y ~ x", uneven).fit().params)


def test_rank_variances_are_feasible_gls():
    data = sp.ranked_set_sample(population(), 3, 2000, "x", rng=0)
    data["y"] = 1 + data["x"] / 2 + (data["y"] - 1 - data["x"] / 2) * data["rank"]
    model = smf.pspline_gls(
        "y ~ ps(x, knots=3)", data, ranks="rank", ranked_on="covariate"
    )
    res = model.fit(rank_variances=True)
    np.testing.assert_allclose(res.rank_variances, [1, 4, 9], 0.12)
    known = smf.pspline_gls(
        "y ~ ps(x, knots=3)", data, sigma=data["rank"].map(res.rank_variances)
    ).fit()
    close(res.fittedvalues, known.fittedvalues)
    with pytest.warns(SamplingWarning, match="bias"):
        smf.pspline_gls("y ~ x", data, ranks="rank").fit(rank_variances=True)


def test_planning_uses_the_knots_of_a_sample():
    study = sp.rss_efficiency("y ~ ps(x)", population(2000), 3, 8, "y", reps=30, rng=0)
    assert study.index[-2] == "ps(x)[k6]"
    assert study.equals(
        sp.rss_efficiency("y ~ ps(x)", population(2000), 3, 8, "y", reps=30, rng=0)
    )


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

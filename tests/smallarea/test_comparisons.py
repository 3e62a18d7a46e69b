"""Differences between areas, and their ranks."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.genmod import families

import statsmodels_pspline as sp
from statsmodels_pspline._smallarea.uncertainty.comparison import _tukey

from .regions import AREA, POP, SAMPLE, fit


def dense_error_covariance(res):
    """Return the covariance of the area means' prediction errors, by dense algebra.

    It comes from Henderson's equations, and has the fit's own MSEs on its diagonal.
    """
    X = np.column_stack([np.ones(len(POP)), POP["g"] == "b", POP["x"]])
    Z = 1.0 * np.equal.outer(AREA, range(12))
    C = np.hstack([X, Z])
    sampled = POP.index.isin(SAMPLE.index)
    prior_precision = np.diag([0] * 3 + [1 / res.area_variance] * 12)
    coef_cov = np.linalg.inv(C[sampled].T @ C[sampled] / res.scale + prior_precision)

    targets = (Z[~sampled].T / Z.sum(axis=0)[:, None]) @ C[~sampled]
    covariance = targets @ coef_cov @ targets.T
    np.fill_diagonal(covariance, res.area_means(POP)["mse"])
    return covariance


def test_differences_have_the_errors_of_the_dense_predictor():
    res = fit()
    estimate = res.area_means(POP)["estimate"].to_numpy()
    V = dense_error_covariance(res)
    area_shares = np.bincount(AREA) / len(AREA)

    for reference, weights in [(None, area_shares), (11, np.eye(12)[11])]:
        table = res.compare_areas(POP, reference, simultaneous=False)
        D = np.eye(12) - weights
        assert_allclose(table["difference"], D @ estimate, atol=1e-10)
        assert_allclose(table["se"], np.sqrt(np.diag(D @ V @ D.T)), atol=1e-8)
        width = table["upper"] - table["lower"]
        assert_allclose(width, 2 * 1.959964 * table["se"], atol=1e-5)

    # Simultaneous limits are Sidak's.
    table = res.compare_areas(POP)
    sidak = stats.t.ppf((1 + 0.95 ** (1 / 12)) / 2, 10)
    assert_allclose(table["upper"] - table["difference"], sidak * table["se"])

    # The limits of the ranks come from Tukey's comparisons of all pairs.
    pair_se = np.sqrt(np.add.outer(np.diag(V), np.diag(V)) - 2 * V)
    tukey = stats.studentized_range.ppf(0.95, 12, np.inf) / np.sqrt(2)
    above = np.subtract.outer(estimate, estimate) > tukey * pair_se + 1e-9
    assert above.any()
    assert table["rank"].tolist() == stats.rankdata(estimate).tolist()
    assert table["rank_lower"].tolist() == (1 + above.sum(axis=1)).tolist()
    assert table["rank_upper"].tolist() == (12 - above.sum(axis=0)).tolist()
    assert_allclose(_tukey(0.05, 2), 1.959964, rtol=1e-6)


@pytest.mark.parametrize("name", ["log", "binary"])
def test_comparisons_take_the_options_of_area_means(name):
    res = fit(name)

    table = res.compare_areas(POP, "n", by="region")

    means = res.area_means(POP, by="region")
    independent_se = np.sqrt(means["mse"] + means["mse"]["n"])
    assert_allclose(table["difference"], means["estimate"] - means["estimate"]["n"])
    assert table["se"]["n"] == 0
    assert (table["se"] / independent_se)[1:].between(0.7, 1.1).all()
    assert len(sp.plot_areas(table).axes) == 2

    with pytest.raises(ValueError, match="reference=77 is not an area"):
        res.compare_areas(POP, 77)
    with pytest.raises(ValueError, match="mse=None"):
        res.compare_areas(POP, mse=None)
    with pytest.raises(TypeError, match="Did you mean 'counts'"):
        res.compare_areas(POP, count="k")


def test_only_a_benchmarks_unequal_shifts_add_to_a_comparisons_error():
    res = fit()

    plain = res.compare_areas(POP, benchmark=None)
    benchmarked = res.compare_areas(POP, benchmark=18.0)

    change = benchmarked["difference"] - plain["difference"]
    assert_allclose(benchmarked["se"] ** 2, plain["se"] ** 2 + change**2)


def test_parts_of_an_area_share_its_effect():
    """So the effect of an unsampled area cancels in the difference of its parts."""
    res = fit()

    table = res.compare_areas(POP, (11, "a"), False, by=["area", "g"])

    part_a = POP.query("area == 11 and g == 'a'")
    part_b = POP.query("area == 11 and g == 'b'")
    gap = res.design_matrix(part_b).mean() - res.design_matrix(part_a).mean()
    from_errors = res.scale * (1 / len(part_a) + 1 / len(part_b))
    expected = gap @ res.cov_params() @ gap + from_errors
    assert_allclose(table.loc[(11, "b"), "se"] ** 2, expected)


def test_differences_of_rates_stay_near_their_range():
    model = smf.pspline_mixed(
        "I(y < 5) ~ x", SAMPLE, "area", family=families.Binomial()
    )
    res = model.fit()

    lowest = res.compare_areas(POP)["lower"].min()

    means = res.area_means(POP)
    overall = np.average(means["estimate"], weights=means["N"])
    # The areas' mean error is at least the error of the overall rate.
    error = np.average(means["mse"] ** 0.5, weights=means["N"])
    assert -overall - 3 * error < lowest < -overall


def test_a_high_rate_stands_out_where_the_areas_variance_is_small():
    x = np.append(3.0, np.linspace(-1, 1, 49))
    rate = np.round(40 / (1 + np.exp(1 - x / 2))) / 40
    data = pd.DataFrame({"x": x, "n": 40, "y": rate})
    res = smf.pspline_fh("y ~ x", data, transform="logit", n_eff="n").fit()

    highest = res.compare_areas().iloc[0]

    assert res.area_variance < 1e-6
    assert highest["lower"] > 0
    assert 3 < (highest["difference"] - highest["lower"]) / highest["se"] < 4.5

"""Smoothed sampling variances, and Fay-Herriot fits to areas that have none."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import special

import statsmodels_pspline as sp
from statsmodels_pspline.exceptions import DataWarning, SamplingWarning

from ...support.compare import close


def direct_rates(seed=0, m=400):
    """Return the direct estimates of a low rate in m areas, with a covariate x."""
    rng = np.random.default_rng(seed)
    n = rng.integers(10, 60, m)
    x = rng.normal(size=m)
    x -= (n - 35) / 15  # small samples have the high rates
    area = np.repeat(np.arange(m), n)
    uniforms = rng.random(len(area))
    rates = special.expit(rng.normal(x / 3 - 2.3, 0.3))
    y = uniforms < rates[area]
    return sp.direct_estimates({"y": y, "area": area}, "y", "area").assign(x=x)


@pytest.mark.parametrize("binary", [False, True])
def test_smoothed_variances_are_near_the_true_ones(binary):
    rng = np.random.default_rng(0)
    n = np.append(1, rng.integers(2, 60, 400))
    area = np.repeat(np.arange(401), n)
    if binary:
        y = rng.random(len(area)) < 0.05
        true_variances = 0.0475 / n
    else:
        y = rng.normal(size=len(area)) * n[area] ** 0.25
        true_variances = n**-0.5
    direct = sp.direct_estimates({"y": y, "area": area}, "y", "area")

    ratios = sp.smooth_variances(direct) / true_variances

    assert direct["variance"].isna().any()
    assert ratios.index.equals(direct.index)
    close(ratios[n > 5], 1, 0.15)
    assert ratios.min() > 0


def test_few_areas_get_a_pooled_variance():
    direct = pd.DataFrame(
        {"n": [3, 5, 1, 0], "estimate": 2.0, "variance": [1, 2, np.nan, np.nan]}
    )
    # The units' variances are 3 and 10, on 2 and 4 degrees of freedom.
    pooled = (2 * 3 + 4 * 10) / 6

    close(sp.smooth_variances(direct), pooled / np.array([3, 5, 1, np.nan]))
    with pytest.raises(ValueError, match="two areas with a positive variance"):
        sp.smooth_variances(direct[1:])
    with pytest.raises(ValueError, match="direct_estimates"):
        sp.smooth_variances(direct[["n"]])


def test_smoothed_variances_do_not_bias_a_transformed_fit():
    """The fit is checked against one that is given the effective sample sizes."""
    direct = direct_rates()
    direct["smooth"] = sp.smooth_variances(direct)
    formula = "estimate ~ x"

    with_sizes = smf.pspline_fh(
        formula, direct, "smooth", transform="logit", n_eff="n_eff"
    ).fit()
    with pytest.warns(DataWarning, match="as if it were smoothed"):
        without_sizes = smf.pspline_fh(
            formula, direct, "smooth", transform="logit"
        ).fit()
    actual = without_sizes.area_means()["estimate"].mean()
    expected = with_sizes.area_means()["estimate"].mean()
    close(actual / expected, 1, 0.01)

    positive = direct["estimate"] > 0
    with pytest.warns(DataWarning, match="as if it were smoothed"):
        smf.pspline_fh(formula, direct, "smooth", transform="log", subset=positive)

    percent = direct.assign(
        estimate=100 * direct["estimate"], variance=1e4 * direct["variance"]
    )
    close(sp.smooth_variances(percent) / direct["smooth"], 1e4, 1e-6)


def test_zeros_that_stay_out_of_a_plain_fit_are_named():
    with pytest.warns(DataWarning, match="estimate of 0 and no variance"):
        res = smf.pspline_fh("estimate ~ 1", direct_rates(), "variance").fit()
    with pytest.warns(SamplingWarning, match="leaves out areas"):
        res.area_means(benchmark="direct", sizes=np.ones(400))


def test_a_benchmark_leaves_an_area_taken_whole():
    direct = direct_rates(m=40)
    direct.loc[3, "variance"] = 0
    direct.loc[3, "n_eff"] = np.inf
    res = smf.pspline_fh("estimate ~ x", direct, sp.smooth_variances(direct)).fit()

    table = res.area_means(benchmark=0.15, sizes=np.ones(40))

    close(table["estimate"].mean(), 0.15, 1e-6)
    close(table["estimate"][3], direct["estimate"][3], 1e-6)

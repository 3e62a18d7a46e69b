"""The shift of a log transform, against a dense likelihood and with zeros."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize

from statsmodels_pspline.exceptions import DataWarning

from .unequal_variances import dense_reml, urban_survey


def fit_log(sample, shift):
    """Fit the mixed model of log(y + shift) on x."""
    return smf.pspline_mixed(
        "y ~ x", sample, "area", transform="log", shift=shift
    ).fit()


def test_the_shift_maximizes_the_restricted_likelihood():
    pop, sample = urban_survey()
    pop = pop.assign(y=np.exp(pop["y"] / 3) - 4)
    sample = pop.loc[sample.index]

    def deviance(parameters):
        shift, log_scale, log_area_variance = parameters
        logs = np.log(sample["y"].to_numpy() + shift)
        # Scaled by the geometric mean, the transform has a Jacobian of 1.
        scaled = logs * np.exp(logs.mean())
        error_variances = np.full(len(scaled), np.exp(log_scale))
        return dense_reml(sample, scaled, error_variances, np.exp(log_area_variance))[0]

    res = fit_log(sample, "reml")
    optimum = optimize.minimize(deviance, [4, 1, 0], method="Nelder-Mead", tol=1e-7)
    assert_allclose(res.shift, optimum.x[0], rtol=1e-3)

    fixed_shift = fit_log(sample, res.shift)
    assert_allclose(res.area_means(pop), fixed_shift.area_means(pop), rtol=1e-6)

    table = res.area_indicators(pop, "head_count", 0, reps=10, rng=0)
    assert (table["mse"] > 0).all()


def test_zeros_under_the_log():
    """With many zeros, REML is refused, a tiny shift warns, and a large one works."""
    pop, sample = urban_survey()
    sample = sample.assign(y=np.exp(sample["y"] / 2) * (sample.index % 5 > 1))
    sample_mean = sample["y"].mean()

    with pytest.raises(ValueError, match="66 rows have the least value, 0"):
        fit_log(sample, "reml")

    tiny_shift = fit_log(sample, 0.01)
    with pytest.warns(DataWarning, match="y is far from normal after the transform"):
        table = tiny_shift.area_means(pop)
    assert table["estimate"].mean() > 5 * sample_mean

    table = fit_log(sample, 15).area_means(pop)
    assert_allclose(table["estimate"].mean(), sample_mean, rtol=0.1)

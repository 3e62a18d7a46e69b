"""Totals, poverty severity and the quintile share, against their definitions."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import integrate, stats

from statsmodels_pspline._design.data.transform import Transform
from statsmodels_pspline._smallarea.estimators.indicators import PovertySeverity

from .regions import POP, SAMPLE, fit


@pytest.mark.parametrize("transform", [None, Transform(1.0), Transform(0.5, 0.4)])
def test_severity_is_its_integral(transform):
    inverse = np.asarray if transform is None else transform.inverse
    line = 3.0 if transform is None else transform.forward(3.0)
    density = stats.norm(1.2, 0.6).pdf

    def moment(k):
        """Return the expected k-th power of the relative poverty gap."""
        return integrate.quad(
            lambda t: (1 - inverse(t) / 3) ** k * density(t), -4, line
        )[0]

    actual = PovertySeverity(3.0).moments(np.array([1.2]), np.array([0.6]), transform)

    expected = [moment(2), moment(4) - moment(2) ** 2]
    assert_allclose(np.ravel(actual), expected, rtol=1e-6)


def test_totals_severity_and_quintile_share():
    """Each agrees with its definition, given as a function or through the mean."""

    def share(y):
        return y[y > np.quantile(y, 0.8)].sum() / y[y <= np.quantile(y, 0.2)].sum()

    def squared(y):
        return np.mean(np.maximum(1 - y / 12, 0) ** 2)

    res = fit("log")
    indicators = ["mean", "total", "poverty_severity", "quintile_share", share, squared]

    table = res.area_indicators(POP, indicators, 12, reps=3, draws=200, rng=0)

    estimate = table["estimate"].unstack()
    mse = table["mse"].unstack()
    size = table["N"].unstack()["mean"]
    assert_allclose(estimate["total"], estimate["mean"] * size)
    assert (mse["total"] / mse["mean"] / size**2).between(0.2, 5).all()
    assert_allclose(estimate["quintile_share"], estimate["share"])
    assert_allclose(estimate["poverty_severity"], estimate["squared"], atol=0.006)

    benchmarked = res.area_indicators(POP, "total", benchmark=4e4, mse=None)
    assert_allclose(benchmarked["estimate"].sum(), 4e4)


def test_households_give_their_persons_quintile_share():
    def of_persons(y):
        low, high = np.quantile(y, [0.2, 0.8])
        return y[y > high].sum() / y[y <= low].sum()

    pop = POP.assign(persons=1 + POP.index % 5)
    res = smf.pspline_mixed(
        "y ~ x", pop.loc[SAMPLE.index], "area", transform="log"
    ).fit()
    indicators = ["quintile_share", of_persons]

    table = res.area_indicators(pop, indicators, pop_weights="persons", mse=None, rng=0)

    estimate = table["estimate"].unstack()
    assert_allclose(estimate["quintile_share"], estimate["of_persons"])

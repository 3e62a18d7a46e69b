"""Small parts of an MSE, which a whole one would not show."""

from types import SimpleNamespace

import numpy as np
from numpy.testing import assert_allclose

from statsmodels_pspline._smallarea.estimators.rates.errors import NonSampledRates
from statsmodels_pspline._smallarea.estimators.rates.units import Rate
from statsmodels_pspline._smallarea.population.poverty_lines import FromData
from statsmodels_pspline._smallarea.uncertainty.replicate import DataLine


def test_the_log_links_curvature_is_a_lognormals():
    population = SimpleNamespace(
        pieces=SimpleNamespace(rest=np.array([80.0])), share=0.01
    )
    mean, spread = np.array([3.0]), 0.5
    found = NonSampledRates(None, population)._bend(
        Rate(link="Log"), mean, mean**2 * spread
    )
    assert_allclose(found, mean**2 * (np.expm1(spread) - spread))


def test_a_replicate_estimates_its_line_from_its_own_sample():
    line = FromData(lambda y, weights: np.average(y, weights=weights))
    rest = SimpleNamespace(weights=np.array([2.0]))
    estimator = SimpleNamespace(factors=None, codes=np.zeros(2, int))
    both = DataLine(line, np.array([1.0, 3.0]), rest).both
    given = np.array([4.0, 8.0]), np.array([20.0]), estimator
    assert both(*given, None) == (7.0, 13.0)
    # The second unit's area is not listed, and weighs three times as much.
    estimator.codes[1] = -1
    assert_allclose(both(*given, lambda: np.zeros(2)), (7.0, 44 / 12))

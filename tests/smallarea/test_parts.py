"""Small parts of an MSE, which a whole one would not show."""

from types import SimpleNamespace

import numpy as np
from numpy.testing import assert_allclose

from statsmodels_pspline._smallarea.estimators.rates.errors import curvature_variance
from statsmodels_pspline._smallarea.estimators.rates.units import Rate
from statsmodels_pspline._smallarea.population.poverty_lines import FromData
from statsmodels_pspline._smallarea.uncertainty.replicate import DataLine


def test_the_log_links_curvature_is_a_lognormals():
    part = np.array([3.0])
    log_variance = 0.5

    added = curvature_variance(
        Rate(link="Log"), part, part**2 * log_variance, share=np.array([0.8])
    )
    assert_allclose(added, part**2 * (np.expm1(log_variance) - log_variance))


def replicate_lines(domain_codes, redraw_sample):
    """Return the estimated and the true line, where the line is the weighted mean.

    The sample is 4 and 8, with the weights 1 and 3. Two more units are 20.
    """
    data_line = DataLine(
        line=FromData(lambda y, weights: np.average(y, weights=weights)),
        sample_weights=np.array([1.0, 3.0]),
        nonsampled=SimpleNamespace(weights=np.array([2.0])),
    )
    return data_line.estimated_and_true(
        y=np.array([4.0, 8.0]),
        nonsampled_y=np.array([20.0]),
        estimator=SimpleNamespace(factors=None, codes=np.array(domain_codes)),
        redraw_sample=redraw_sample,
    )


def test_a_replicate_estimates_its_line_from_its_own_sample():
    assert replicate_lines([0, 0], None) == (7.0, 13.0)


def test_a_replicates_true_line_redraws_the_areas_that_are_not_listed():
    # The second unit's area is not listed, and weighs three times as much.
    assert_allclose(replicate_lines([0, -1], lambda: np.zeros(2)), (7.0, 44 / 12))

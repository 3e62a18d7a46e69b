"""A bootstrap replicate's estimated and true poverty lines."""

from types import SimpleNamespace

import numpy as np
from numpy.testing import assert_allclose

from statsmodels_pspline._smallarea.population.poverty_lines import FromData
from statsmodels_pspline._smallarea.uncertainty.replicate import DataLine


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

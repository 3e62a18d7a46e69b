"""What a link's curvature adds to an MSE, which a whole MSE would not show."""

import numpy as np
from numpy.testing import assert_allclose

from statsmodels_pspline._smallarea.estimators.rates.errors import curvature_variance
from statsmodels_pspline._smallarea.estimators.rates.units import Rate


def test_the_log_links_curvature_is_a_lognormals():
    part = np.array([3.0])
    log_variance = 0.5

    added = curvature_variance(
        Rate(link="Log"), part, part**2 * log_variance, share=np.array([0.8])
    )
    assert_allclose(added, part**2 * (np.expm1(log_variance) - log_variance))

"""The comparisons that the other tests rely on see the errors that they should."""

import numpy as np
import pytest

from .compare import close, close_covariance, close_on_scale


def test_close_sees_an_error_in_a_small_element_beside_a_large_one():
    close([1e6 + 0.1, 1e-4], [1e6, 1e-4])
    with pytest.raises(AssertionError):
        close([1e6, 1.001e-4], [1e6, 1e-4])


def test_close_on_scale_gives_each_column_its_own_scale():
    expected = [[1e6, 1e-4], [0, 0]]
    close_on_scale([[1e6, 1e-4], [0.1, 1e-11]], expected)
    with pytest.raises(AssertionError):
        close_on_scale([[1e6, 1e-4], [0, 1e-9]], expected)


def test_close_on_scale_takes_no_scale_from_missing_or_infinite_values():
    expected = [np.nan, np.inf, 1]
    close_on_scale(expected, expected)
    for wrong in ([np.nan, np.inf, 1.001], [0, np.inf, 1], [np.nan, np.inf, np.nan]):
        with pytest.raises(AssertionError):
            close_on_scale(wrong, expected)


def test_close_covariance_scales_an_entry_by_its_two_variances():
    expected = np.diag([1e6, 1e-6])
    close_covariance([[1e6, 1e-7], [1e-7, 1e-6]], expected)
    for wrong in ([[1e6, 0], [0, 1.001e-6]], [[1e6, 1e-5], [1e-5, 1e-6]]):
        with pytest.raises(AssertionError):
            close_covariance(wrong, expected)

"""Comparisons of numbers, each on a stated scale."""

import numpy as np


def close(actual, expected, rtol=1e-6, atol=0.0):
    """Assert that each element is within ``rtol`` of its own expected size.

    This is the comparison for variances, MSEs, standard errors, p-values and edf,
    and for anything else that has no reason to use one of those below.
    """
    actual = np.asarray(actual, float)
    expected = np.asarray(expected, float)
    np.testing.assert_allclose(actual, expected, rtol=rtol, atol=atol)


def close_on_scale(actual, expected, rtol=1e-6):
    """Assert agreement within ``rtol`` of the largest expected size in each column.

    This is for values that share a scale and pass through zero, such as a curve,
    residuals or coefficients: one that falls near zero is no more exact than the
    others. A vector is one column.
    """
    expected = np.asarray(expected, float)
    sizes = np.abs(expected)
    scale = sizes.max(axis=0, initial=0, where=np.isfinite(sizes))
    _close_relative_to(scale, actual, expected, rtol)


def close_covariance(actual, expected, rtol=1e-6):
    """Assert that entry (i, j) is within ``rtol`` of sqrt(V[i, i] V[j, j]).

    V is the expected matrix of covariances or cross-products. Each variance is
    thus compared with its own size.
    """
    expected = np.asarray(expected, float)
    deviations = np.sqrt(expected.diagonal())
    _close_relative_to(np.outer(deviations, deviations), actual, expected, rtol)


def _close_relative_to(scale, actual, expected, rtol):
    """Assert that each error is at most ``rtol * scale``, and that NaNs match."""
    actual = np.asarray(actual, float)
    assert actual.shape == expected.shape

    agrees = np.isclose(actual, expected, rtol=0, atol=rtol * scale, equal_nan=True)
    assert agrees.all(), (
        f"Beyond {rtol} of the scale at {np.argwhere(~agrees).tolist()}: "
        f"{actual[~agrees]}, expected {expected[~agrees]}"
    )

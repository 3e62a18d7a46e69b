"""Tests of a curve from any estimate of its components' covariance.

The statistic is that of `wild`, and its draws are normal, with each component divided
by a variance that has the estimate's degrees of freedom.
"""

from collections.abc import Callable

import numpy as np

from ..._engine.numerics.linalg import psd_root
from ..._typing import Array
from .hypothesis import Hypothesis
from .likelihood_ratio import smoothest, tail_probability

_DRAWS = 20_000


def score_test(
    hypothesis: Hypothesis,
    gram: Array,
    variance: Callable[[Array, Array], Array],
    df: float,
) -> tuple[float, float]:
    """Return the statistic and its p-value, or NaNs if there is nothing to test.

    ``variance`` gives, from the null's coefficients and some columns, the covariance of
    those columns' products with the errors.
    """
    spectrum = hypothesis.decompose(gram)
    columns, gains, logdet = smoothest(spectrum)
    k = len(gains)
    prior = columns * hypothesis.prior[:, None]
    covariance = variance(spectrum.null_coef, columns) + prior.T @ prior if k else prior
    if not k or not covariance.any():
        return np.nan, np.nan
    sd = np.sqrt(np.maximum(covariance.diagonal(), 1e-14 * covariance.max()))
    rng = np.random.default_rng(0)
    z = rng.standard_normal((_DRAWS, k)) @ psd_root(covariance / np.outer(sd, sd))
    z /= np.sqrt(rng.chisquare(df, (_DRAWS, 1)) / df)
    squares = np.vstack([spectrum.z[:k] / sd, z]) ** 2
    # On the scale of a deviance, so that the far tail is near a chi-square's.
    found = (squares @ gains - logdet).max(axis=1)
    found = df * np.log1p(found / df)
    return float(found[0]), tail_probability(found[0], found[1:], spectrum.fixed + 1)


def meat_score_test(
    hypothesis: Hypothesis, gram: Array, meat_root: Array, df: float
) -> tuple[float, float]:
    """Test a curve's scores against the variance that a sandwich's meat gives them."""
    meat = meat_root.T @ meat_root

    def score_variance(null_coef: Array, columns: Array) -> Array:
        return columns.T @ meat @ columns

    return score_test(hypothesis, gram, score_variance, df)

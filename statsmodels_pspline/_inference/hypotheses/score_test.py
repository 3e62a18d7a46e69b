"""Tests of a curve from any estimate of its components' covariance.

The statistic is the likelihood ratio of the studentized components, as in the wild
bootstrap. Its draws are normal, and are divided by an estimate of their scale that has
the covariance's degrees of freedom.
"""

from collections.abc import Callable

import numpy as np

from ..._engine.numerics.linalg import psd_root
from ..._typing import Array
from .components import smoothest_components, tail_probability
from .hypothesis import Hypothesis

# The draws from the null distribution that give a p-value.
_SCORE_DRAWS = 20_000


def score_test(
    hypothesis: Hypothesis,
    gram: Array,
    score_variance: Callable[[Array, Array], Array],
    df: float,
) -> tuple[float, float]:
    """Test a curve's smoothest components against an estimate of their covariance.

    ``score_variance`` takes the null's coefficients and some combinations of the
    working columns. It returns the covariance of their products with the errors.

    Return the statistic and its p-value, or NaNs if there is nothing to test.
    """
    spectrum = hypothesis.decompose(gram)
    components = smoothest_components(spectrum)
    if not components.count:
        return np.nan, np.nan

    covariance = score_variance(spectrum.null_coef, components.columns)
    covariance = covariance + hypothesis.other_curves_bias(components.columns)
    if not covariance.any():
        return np.nan, np.nan
    sd = np.sqrt(np.maximum(covariance.diagonal(), 1e-14 * covariance.max()))

    rng = np.random.default_rng(0)
    correlation_root = psd_root(covariance / np.outer(sd, sd))
    draws = rng.standard_normal((_SCORE_DRAWS, components.count)) @ correlation_root
    draws /= np.sqrt(rng.chisquare(df, (_SCORE_DRAWS, 1)) / df)

    observed = spectrum.z[: components.count] / sd
    statistics = components.statistic(np.vstack([observed, draws]) ** 2)
    # On the scale of a deviance, so that the far tail is near a chi-square's.
    statistics = df * np.log1p(statistics / df)
    p_value = tail_probability(statistics[0], statistics[1:], spectrum.fixed + 1)
    return float(statistics[0]), p_value


def meat_score_test(
    hypothesis: Hypothesis, gram: Array, meat_root: Array, df: float
) -> tuple[float, float]:
    """Test a curve's scores against the variance that a sandwich's meat gives them."""
    meat = meat_root.T @ meat_root

    def score_variance(null_coef: Array, columns: Array) -> Array:
        return columns.T @ meat @ columns

    return score_test(hypothesis, gram, score_variance, df)

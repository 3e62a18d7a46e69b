"""Likelihood-ratio tests of a curve that allow for its estimated smoothing.

The statistic is maximized over the curve's variance, and so is each draw from
its exact null distribution (Crainiceanu, Ruppert, Claeskens and Wand 2005). Along a ray
in the leading components, the statistic passes any value at one point only. So a draw
gives a probability and not a count, and few of them are needed.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import special

from ..._engine.core.spectrum import Spectrum
from ..._typing import Array
from .components import shrinkage

# The quasi-random points over which a p-value is averaged.
_POINTS = 4096
# Fewer will do far in the tail, where only the order of magnitude is known.
_FAR_TAIL_POINTS = 256
# The leading penalized components, whose length is integrated out exactly.
_LEADING = 4
# A statistic whose p-value is about 0.001, beyond which a chi-square tail continues.
_FAR_STATISTIC = 11.0
# What each tested unpenalized component adds to that statistic.
_FAR_STATISTIC_STEP = 2.5
# Above these degrees of freedom, Wilson and Hilferty's cube gives chi-square quantiles.
_CUBE_DF = 20
# A residual sum of squares on so many degrees of freedom stands for a known scale.
_KNOWN_SCALE_DF = 1e7


def likelihood_ratio_statistics(
    spectrum: Spectrum, squares: Array, rss: Array
) -> Array:
    """Return the likelihood-ratio statistic of a curve for each row of ``squares``.

    With the squared components z_k^2, and N the penalized ones' number plus the df of
    ``rss``, it is the maximum over the variance ratio theta of

        N log((rss + sum z_k^2) / (rss + sum z_k^2 / (1 + theta p_k)))
        - sum log(1 + theta p_k).

    Only the first sum includes the unpenalized components.
    """
    shrink, logdet = shrinkage(spectrum)
    count = spectrum.df + len(shrink)
    denominator = squares[:, spectrum.fixed :] @ shrink
    denominator += rss[:, None]
    denominator *= np.exp(logdet / count)
    return count * np.log((squares.sum(axis=1) + rss) / denominator.min(axis=1))


def with_known_scale(spectrum: Spectrum, scale: float | None) -> Spectrum:
    """Return the spectrum with the known error variance ``scale``, if there is one."""
    if scale is None:
        return spectrum
    return replace(spectrum, rss=_KNOWN_SCALE_DF * scale, df=_KNOWN_SCALE_DF)


def likelihood_ratio_statistic(spectrum: Spectrum) -> float:
    """Return the observed likelihood-ratio statistic of a curve's spectrum."""
    squares = spectrum.z[None] ** 2
    rss = np.array([spectrum.rss])
    return float(likelihood_ratio_statistics(spectrum, squares, rss)[0])


@lru_cache(4)
def _normal_points(dimension: int) -> Array:
    """Return fixed standard normal points in that dimension, a column each.

    The first twelve coordinates are quasi-random, and the others pseudo-random. The
    second to twelfth are absolute values, as only their squares are used.
    """
    primes = [2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37]
    uniform = np.outer(np.sqrt(primes), np.arange(1, _POINTS + 1)) % 1
    rng = np.random.default_rng(0)
    return np.vstack(
        [
            special.ndtri(uniform[:1]),
            special.ndtri((1 + uniform[1:]) / 2),
            rng.standard_normal((dimension - len(primes), _POINTS)),
        ]
    )


def _chi_square_from_normal(normals: Array, df: float) -> Array:
    """Turn standard normal values into chi-square ones on ``df``, which may be 0."""
    if df > _CUBE_DF:
        return df * (1 - 2 / (9 * df) + normals * np.sqrt(2 / (9 * df))) ** 3
    if not df:
        return 0 * normals
    return special.chdtri(df, special.ndtr(normals))


def _null_exceedance(spectrum: Spectrum, statistic: float, count: int) -> float:
    """Return the null probability that a curve's likelihood ratio is above a value.

    At a given theta it does so if sum_k weight_k z_k^2 > threshold * rss. Each of
    ``count`` points fixes rss, the later components, and the direction of the leading
    ones. Their squared length is then chi-square, and must pass the least value that
    any theta needs. The result is the mean of those chi-square tail probabilities.
    """
    size = len(spectrum.z)
    shrink, logdet = shrinkage(spectrum)
    threshold = np.expm1((statistic + logdet) / (spectrum.df + len(shrink)))
    shrink = np.vstack([np.zeros((spectrum.fixed, len(threshold))), shrink])
    weights = 1 - shrink * (1 + threshold)

    # A multiple of 64 lets curves of similar size share the cached points.
    points = _normal_points(64 * (size // 64 + 1))[:, :count]
    rss = _chi_square_from_normal(points[0], spectrum.df)
    squares = points[1 : size + 1] ** 2

    k = min(spectrum.fixed + _LEADING, size)
    shortfall = np.vstack([threshold, -weights[k:]]).T @ np.vstack([rss, squares[k:]])
    # What a unit of the leading components' squared length makes up of that shortfall.
    rates = weights[:k].T @ (squares[:k] / squares[:k].sum(axis=0))
    rates /= np.maximum(shortfall, 1e-200, out=shortfall)
    needed_length = 1 / np.maximum(rates.max(axis=0), 1e-200)
    return float(special.chdtrc(k, needed_length).mean())


def _p_value(spectrum: Spectrum, statistic: float) -> float:
    """Return the p-value of a curve's likelihood ratio, from its null distribution.

    Beyond about 0.001, a chi-square tail continues that distribution.
    """
    if statistic < 1e-9:
        return 1.0
    far = _FAR_STATISTIC + _FAR_STATISTIC_STEP * spectrum.fixed
    if statistic <= far:
        return _null_exceedance(spectrum, statistic, _POINTS)

    df = spectrum.fixed + 1
    decay = special.chdtrc(df, statistic) / special.chdtrc(df, far)
    count = _POINTS if decay > 1e-3 else _FAR_TAIL_POINTS
    return float(decay * _null_exceedance(spectrum, far, count))


def likelihood_ratio(
    spectrum: Spectrum, p_value: Callable[[Spectrum, float], float] = _p_value
) -> tuple[float, float]:
    """Test a curve by its likelihood ratio, or by an F test if it has no penalty.

    Return the statistic and its p-value, or NaNs if there is nothing to test.
    ``p_value`` gives the tail of the likelihood ratio's null distribution.
    """
    size = len(spectrum.z)
    penalized_count = size - spectrum.fixed
    if not size or spectrum.df + penalized_count < 1:
        return np.nan, np.nan

    statistic = likelihood_ratio_statistic(spectrum)
    if not penalized_count:
        f = (spectrum.z**2).mean() / (spectrum.rss / spectrum.df)
        return statistic, float(special.fdtrc(size, spectrum.df, f))
    return statistic, p_value(spectrum, statistic)

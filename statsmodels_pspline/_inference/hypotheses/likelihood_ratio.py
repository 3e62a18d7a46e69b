"""Likelihood-ratio tests of a curve that allow for its estimated smoothing.

The statistic is maximized over the curve's variance, and so is each draw from
its exact null distribution (Crainiceanu, Ruppert, Claeskens and Wand 2005). Along a ray
in the leading components, the statistic passes any value at one point only. So a draw
gives a probability and not a count, and few of them are needed.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import special

from ..._engine.core.spectrum import Spectrum
from ..._typing import Array

DRAWS = 40_000  # for results of format 1
_POINTS, _LEADING = 4096, 4
_COMPONENTS = 40
_FAR = 11.0  # a statistic whose p-value is about 0.001
_TAIL = 80  # beyond this many of the largest draws, a chi-square tail continues


def shrinkage(spectrum: Spectrum) -> tuple[Array, Array]:
    """Return 1 / (1 + theta * power) on a grid of theta, and its -log sum."""
    power = spectrum.power[spectrum.fixed :]
    if not len(power):
        return np.ones((0, 1)), np.zeros(1)
    reach = np.log(power[0] / max(power[-1], 1e-30 * power[0]))
    steps = np.linspace(-4, reach + 7, min(int(2 * reach) + 23, 80))
    growth = np.outer(power / power[0], np.append(0.0, np.exp(steps)))
    return 1 / (1 + growth), np.log1p(growth).sum(axis=0)


def smoothest(spectrum: Spectrum) -> tuple[Array, Array, Array]:
    """Return a robust test's columns, their gains, and `shrinkage`'s sum."""
    k = min(len(spectrum.z), max(_COMPONENTS, spectrum.fixed))
    # Signs that are unique make the draws, and so the p-value, unique too.
    columns = spectrum.columns[:, :k] * np.where(spectrum.z[:k] < 0, -1, 1)
    shrink, logdet = shrinkage(replace(spectrum, power=spectrum.power[:k]))
    return (
        columns,
        np.vstack([np.ones((spectrum.fixed, len(logdet))), 1 - shrink]),
        logdet,
    )


def _ratio(spectrum: Spectrum, squares: Array, rss: Array) -> Array:
    """Return the statistic for each row of squared components."""
    shrink, logdet = shrinkage(spectrum)
    count = spectrum.df + len(shrink)
    least = squares[:, spectrum.fixed :] @ shrink
    least += rss[:, None]
    least *= np.exp(logdet / count)
    return count * np.log((squares.sum(axis=1) + rss) / least.min(axis=1))


def with_scale(spectrum: Spectrum, scale: float | None) -> Spectrum:
    """Take the error variance as known, if it is."""
    return spectrum if scale is None else replace(spectrum, rss=1e7 * scale, df=1e7)


def statistic_of(spectrum: Spectrum) -> float:
    return float(_ratio(spectrum, spectrum.z[None] ** 2, np.array([spectrum.rss]))[0])


def tail_probability(statistic: float, draws: Array, df: int) -> float:
    """Return the share of draws that reach the statistic, with a smooth far tail."""
    edge = np.partition(draws, -_TAIL)[-_TAIL]
    if statistic <= edge:
        return float(np.mean(draws >= statistic - 1e-9))
    beyond = special.chdtrc(df, statistic) / special.chdtrc(df, max(edge, 0.0))
    return float(_TAIL / len(draws) * beyond)


@lru_cache(4)
def _normals(size: int) -> Array:
    """Return fixed points, a column each; the first rows are evenly spread."""
    primes = [2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37]
    even = np.outer(np.sqrt(primes), np.arange(1, _POINTS + 1)) % 1
    rest = np.random.default_rng(0).standard_normal((size - len(primes), _POINTS))
    return np.vstack([special.ndtri(even[:1]), special.ndtri((1 + even[1:]) / 2), rest])


def _beyond(spectrum: Spectrum, statistic: float, count: int) -> float:
    """Return the chance of a larger statistic under the null, from that many points."""
    (shrink, logdet), size, df = shrinkage(spectrum), len(spectrum.z), spectrum.df
    growth = np.expm1((statistic + logdet) / (df + len(shrink)))
    gains = 1 - np.vstack([np.zeros((spectrum.fixed, len(growth))), shrink]) * (
        1 + growth
    )
    points, k = (
        _normals(64 * (size // 64 + 1))[:, :count],
        min(spectrum.fixed + _LEADING, size),
    )
    squares = points[1 : size + 1] ** 2
    if df > 20:  # Wilson and Hilferty's cube
        rss = df * (1 - 2 / (9 * df) + points[0] * np.sqrt(2 / (9 * df))) ** 3
    else:
        rss = special.chdtri(df, special.ndtr(points[0])) if df else 0 * points[0]
    lacking = np.vstack([growth, -gains[k:]]).T @ np.vstack([rss, squares[k:]])
    rates = gains[:k].T @ (squares[:k] / squares[:k].sum(axis=0))
    rates /= np.maximum(lacking, 1e-200, out=lacking)
    return float(special.chdtrc(k, 1 / np.maximum(rates.max(axis=0), 1e-200)).mean())


def _p_value(spectrum: Spectrum, statistic: float) -> float:
    df = spectrum.fixed + 1
    if statistic < 1e-9:
        return 1.0
    far = _FAR + 2.5 * spectrum.fixed
    if statistic <= far:
        return _beyond(spectrum, statistic, _POINTS)
    # Far out, only the order of magnitude is known, and few points give that.
    tail = special.chdtrc(df, statistic) / special.chdtrc(df, far)
    return float(tail * _beyond(spectrum, far, _POINTS // (1 if tail > 1e-3 else 16)))


def likelihood_ratio(spectrum: Spectrum, format1: bool = False) -> tuple[float, float]:
    """Return the statistic and its p-value, or NaNs if there is nothing to test."""
    size, fixed, df = len(spectrum.z), spectrum.fixed, spectrum.df
    if not size or df + size - fixed < 1:
        return np.nan, np.nan
    squares, statistic = spectrum.z**2, statistic_of(spectrum)
    if size == fixed:
        f = squares.mean() / (spectrum.rss / df)
        return statistic, float(special.fdtrc(fixed, df, f))
    if not format1:
        return statistic, _p_value(spectrum, statistic)
    # A fixed seed makes the p-value a function of the data alone.
    rng = np.random.default_rng(0)
    draws = []
    for _ in range(20):
        null = rng.standard_normal((DRAWS // 20, size)) ** 2
        draws.append(_ratio(spectrum, null, 2 * rng.standard_gamma(df / 2, len(null))))
    return statistic, tail_probability(statistic, np.concatenate(draws), fixed + 1)

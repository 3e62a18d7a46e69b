"""Likelihood-ratio tests of a curve that allow for its estimated smoothing.

The statistic is maximized over the curve's variance, and so is each draw from
its exact null distribution (Crainiceanu, Ruppert, Claeskens and Wand 2005).
"""

from dataclasses import replace

import numpy as np
from scipy import special

from .._engine.spectrum import Spectrum
from .._typing import Array

DRAWS = 40_000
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


def likelihood_ratio(spectrum: Spectrum) -> tuple[float, float]:
    """Return the statistic and its p-value, or NaNs if there is nothing to test."""
    size, fixed, df = len(spectrum.z), spectrum.fixed, spectrum.df
    if not size or df + size - fixed < 1:
        return np.nan, np.nan
    squares, statistic = spectrum.z**2, statistic_of(spectrum)
    if size == fixed:
        f = squares.mean() / (spectrum.rss / df)
        return statistic, float(special.fdtrc(fixed, df, f))
    # A fixed seed makes the p-value a function of the data alone.
    rng = np.random.default_rng(0)
    draws = []
    for _ in range(20):
        null = rng.standard_normal((DRAWS // 20, size)) ** 2
        draws.append(_ratio(spectrum, null, 2 * rng.standard_gamma(df / 2, len(null))))
    return statistic, tail_probability(statistic, np.concatenate(draws), fixed + 1)

"""What the tests of a curve share: its components' shrinkage, and simulated tails.

Every test maximizes its statistic over a grid of the curve's variance ratio theta.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..._engine.core.spectrum import Spectrum
from ..._typing import Array

# The grid of log theta starts this far below where the smoothest component is shrunk by
# half, and ends this far above where the roughest one is.
_GRID_BELOW = 4
_GRID_ABOVE = 7
# It has two points to a unit of log theta, but no more than this many.
_MAX_GRID_POINTS = 80
# The robust tests use this many of a curve's smoothest components.
_ROBUST_COMPONENTS = 40
# Beyond this many of the largest draws, a chi-square tail continues their distribution.
_TAIL_DRAWS = 80


def shrinkage(spectrum: Spectrum) -> tuple[Array, Array]:
    """Return 1 / (1 + theta * power) for a curve's penalized components.

    It has a row for each component, and a column for each theta of a grid that starts
    at zero. The second result is sum log(1 + theta * power) at each theta.
    """
    power = spectrum.power[spectrum.fixed :]
    if not len(power):
        return np.ones((0, 1)), np.zeros(1)

    log_range = np.log(power[0] / max(power[-1], 1e-30 * power[0]))
    count = int(2 * log_range) + 2 * (_GRID_BELOW + _GRID_ABOVE) + 1
    log_grid = np.linspace(
        -_GRID_BELOW, log_range + _GRID_ABOVE, min(count, _MAX_GRID_POINTS)
    )
    signal = np.outer(power / power[0], np.append(0.0, np.exp(log_grid)))
    return 1 / (1 + signal), np.log1p(signal).sum(axis=0)


@dataclass(frozen=True, kw_only=True)
class SmoothestComponents:
    """The components of a curve that a robust test uses.

    Attributes
    ----------
    columns : (p, k) array
        Their combinations of the working columns.
    gains : (k, thetas) array
        theta * power / (1 + theta * power), or 1 for an unpenalized component.
    logdet : array
        sum log(1 + theta * power), at each theta.
    """

    columns: Array
    gains: Array
    logdet: Array

    @property
    def count(self) -> int:
        return len(self.gains)

    def statistic(self, squares: Array) -> Array:
        """Return the likelihood ratio of squared components that have unit variance.

        It is the maximum over theta of sum_k gain_k square_k - logdet, for each row.
        """
        return (squares @ self.gains - self.logdet).max(axis=-1)


def smoothest_components(spectrum: Spectrum) -> SmoothestComponents:
    """Return a curve's unpenalized components and its smoothest penalized ones."""
    count = min(len(spectrum.z), max(_ROBUST_COMPONENTS, spectrum.fixed))
    # Signs that are unique make the draws, and so the p-value, unique too.
    signs = np.where(spectrum.z[:count] < 0, -1, 1)
    shrink, logdet = shrinkage(replace(spectrum, power=spectrum.power[:count]))
    return SmoothestComponents(
        columns=spectrum.columns[:, :count] * signs,
        gains=np.vstack([np.ones((spectrum.fixed, len(logdet))), 1 - shrink]),
        logdet=logdet,
    )


def tail_probability(statistic: float, draws: Array, df: int) -> float:
    """Return the share of simulated draws that reach a statistic.

    Among and beyond the largest draws, it follows the tail of a chi-square on ``df``.
    """
    tail_start = np.partition(draws, -_TAIL_DRAWS)[-_TAIL_DRAWS]
    if statistic <= tail_start:
        return float(np.mean(draws >= statistic - 1e-9))
    decay = special.chdtrc(df, statistic) / special.chdtrc(df, max(tail_start, 0.0))
    return float(_TAIL_DRAWS / len(draws) * decay)

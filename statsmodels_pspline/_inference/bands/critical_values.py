"""How many standard errors wide an interval or a band must be."""

import numpy as np
from scipy import special

from ..._typing import Array

_DRAWS = 20_000


def critical(alpha: float, df: float | Array = np.inf) -> Array:
    """Return the two-sided quantile of Student's t, or of the normal."""
    return np.asarray(special.stdtrit(np.minimum(df, 1e12), 1 - alpha / 2))


def two_sided(t: Array, df: float) -> Array:
    """Return the p-values that go with `critical`."""
    return 2 * special.stdtr(min(df, 1e12), -np.abs(t))


def simultaneous(root: Array, alpha: float, df: float = np.inf) -> float:
    """Return the quantile of the largest standardized error along a curve.

    The errors are ``root`` times independent standard normals, over a common
    estimate of their scale on ``df`` degrees of freedom.
    """
    norms = np.sqrt((root**2).sum(axis=1))
    unit = root[norms > 1e-9 * norms.max()] / norms[norms > 1e-9 * norms.max(), None]
    if not len(unit):
        return float(critical(alpha, df))
    vectors, values, _ = np.linalg.svd(unit, full_matrices=False)
    unit = (vectors * values)[:, values > 1e-4 * values[0]]
    unit *= np.sign(np.arange(1, len(unit) + 1) ** 0.5 @ unit)  # fix the SVD's signs
    rng = np.random.default_rng(0)  # the band is then a function of the data alone
    spread = np.sqrt(rng.chisquare(df, _DRAWS) / df) if df < np.inf else 1.0
    draws = rng.standard_normal((unit.shape[1], _DRAWS))
    largest = np.concatenate(
        [np.abs(unit @ part).max(axis=0) for part in np.array_split(draws, 40, axis=1)]
    )
    return float(max(np.quantile(largest / spread, 1 - alpha), critical(alpha, df)))

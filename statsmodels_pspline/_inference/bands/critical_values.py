"""How many standard errors wide an interval or a band must be."""

import numpy as np
from scipy import special

from ..._typing import Array

# The simulated curves from which a simultaneous band's critical value is taken.
_BAND_DRAWS = 20_000
# They are made in this many batches, to save memory.
_BATCHES = 40
# Directions of the errors with a singular value below this share of the largest are
# left out of the simulation.
_NEGLIGIBLE_DIRECTION = 1e-4
# Student's t with this many degrees of freedom stands in for the normal.
_NORMAL_DF = 1e12


def critical_value(alpha: float, df: float | Array = np.inf) -> Array:
    """Return the two-sided critical value of Student's t, or of the normal."""
    return np.asarray(special.stdtrit(np.minimum(df, _NORMAL_DF), 1 - alpha / 2))


def two_sided_p_value(t: Array, df: float) -> Array:
    """Return the two-sided p-values of t statistics; ``df`` may be infinite."""
    return 2 * special.stdtr(min(df, _NORMAL_DF), -np.abs(t))


def _correlation_root(root: Array) -> Array:
    """Return a thin root of the correlation of the errors ``root`` times normals.

    Errors without variance are left out. The columns' signs do not depend on the
    singular value decomposition's.
    """
    sd = np.sqrt((root**2).sum(axis=1))
    varies = sd > 1e-9 * sd.max()
    standardized = root[varies] / sd[varies, None]
    if not len(standardized):
        return standardized

    vectors, values, _ = np.linalg.svd(standardized, full_matrices=False)
    thin = (vectors * values)[:, values > _NEGLIGIBLE_DIRECTION * values[0]]
    thin *= np.sign(np.arange(1, len(thin) + 1) ** 0.5 @ thin)
    return thin


def simultaneous_critical_value(root: Array, alpha: float, df: float = np.inf) -> float:
    """Return the 1 - alpha quantile of the largest standardized error along a curve.

    The errors are ``root`` times independent standard normals, over a common estimate
    of their scale on ``df`` degrees of freedom. The quantile is simulated, and is never
    below the pointwise critical value.
    """
    correlation_root = _correlation_root(root)
    if not len(correlation_root):
        return float(critical_value(alpha, df))

    rng = np.random.default_rng(0)  # the band is then a function of the data alone
    scale = np.sqrt(rng.chisquare(df, _BAND_DRAWS) / df) if df < np.inf else 1.0
    normals = rng.standard_normal((correlation_root.shape[1], _BAND_DRAWS))
    largest = np.concatenate(
        [
            np.abs(correlation_root @ batch).max(axis=0)
            for batch in np.array_split(normals, _BATCHES, axis=1)
        ]
    )
    return float(
        max(np.quantile(largest / scale, 1 - alpha), critical_value(alpha, df))
    )

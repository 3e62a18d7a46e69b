"""The robust tests of GLS results that were saved in format 1, which must not change.

They flip the signs of the units' scores, and neither refit nor studentize (Kline and
Santos 2012). Their size holds, but under a skewed covariate they have little power.
"""

import numpy as np

from ..._engine.core.spectrum import Spectrum
from ..._engine.numerics.linalg import psd_root
from ..._typing import Array
from ..covariance.cluster import cluster_factor
from ..covariance.meat import FEW_UNITS, scores
from ..dependence.rows import WeightedRows
from .likelihood_ratio import shrinkage

_FLIPS = 20_000


def _null_scores(rows: WeightedRows, spectrum: Spectrum) -> Array:
    residuals = rows.residuals(spectrum.null_coef)
    if rows.clusters is None:
        residuals /= np.sqrt(np.maximum(1 - rows.leverage, 1e-8))
    else:
        residuals *= cluster_factor(rows, spectrum.null_edf)
    return scores(rows, rows.weights * residuals, rows.to_local @ spectrum.columns)


def sign_flips(rows: WeightedRows, spectrum: Spectrum) -> tuple[float, float]:
    """Return the statistic and its p-value."""
    if not len(spectrum.z):
        return np.nan, np.nan
    shrink, logdet = shrinkage(spectrum)

    def statistic(z: Array) -> Array:
        squares = z**2 / rows.scale
        gains = squares[:, spectrum.fixed :] @ (1 - shrink) - logdet
        return squares[:, : spectrum.fixed].sum(axis=1) + gains.max(axis=1)

    # Roots and an order that are unique, so that the draws are as well.
    signs = np.where(spectrum.z < 0, -1.0, 1.0)
    own, prior = _null_scores(rows, spectrum) * signs, spectrum.prior * signs
    covariance = rows.scale * prior.T @ prior
    count = rows.rows.count if rows.clusters is None else rows.clusters.max() + 1
    if count > FEW_UNITS:
        covariance, own = covariance + own.T @ own, own[:0]
    own = own[np.argsort((own**2).sum(axis=1))]
    root = psd_root(covariance) if covariance.any() else covariance[:0]
    observed, rng, reached = statistic(spectrum.z[None])[0], np.random.default_rng(0), 1
    for _ in range(20):
        flips = 2.0 * rng.integers(2, size=(_FLIPS // 20, len(own))) - 1
        z = flips @ own + rng.standard_normal((len(flips), len(root))) @ root
        reached += int((statistic(z) >= observed * (1 - 1e-9)).sum())
    return float(observed), reached / (_FLIPS + 1)

"""The robust tests of GLS results that were saved in format 1, which must not change.

They flip the signs of the units' scores, and neither refit nor studentize (Kline and
Santos 2012). Their size holds, but under a skewed covariate they have little power.
"""

import numpy as np

from ...._engine.core.spectrum import Spectrum
from ...._engine.numerics.linalg import psd_root
from ...._inference.covariance.meat import FEW_UNITS, score_root
from ...._inference.dependence.clustered import ClusteredRows
from ...._inference.dependence.rows import WeightedRows
from ...._inference.hypotheses.components import shrinkage
from ...._typing import Array

# The number of draws that format 1 had, and the batches in which it drew them.
_FLIPS = 20_000
_BATCHES = 20


def _null_scores(
    rows: WeightedRows, spectrum: Spectrum, clusters: Array | None, strata: Array | None
) -> Array:
    """Return each row's or cluster's scores of a curve's components, under the null.

    Rows have HC2 residuals, and clusters the usual factor for few clusters.
    """
    residuals = rows.residuals(spectrum.null_coef)
    if clusters is None:
        residuals /= np.sqrt(np.maximum(1 - rows.leverage, 1e-8))
    else:
        clustered = ClusteredRows.of(rows, clusters)
        residuals *= clustered.few_clusters_factor(spectrum.null_edf)
    return score_root(
        rows,
        rows.weights * residuals,
        rows.to_local @ spectrum.columns,
        clusters=clusters,
        strata=strata,
    )


def sign_flip_test(
    rows: WeightedRows, spectrum: Spectrum, clusters: Array | None, strata: Array | None
) -> tuple[float, float]:
    """Test a curve by flipping the signs of its rows' or clusters' scores.

    Return the statistic and its p-value, or NaNs if there is nothing to test.
    """
    if not len(spectrum.z):
        return np.nan, np.nan
    shrink, logdet = shrinkage(spectrum)

    def statistic(z: Array) -> Array:
        """Return the likelihood ratio at a known scale, for each row of components."""
        squares = z**2 / rows.scale
        gains = squares[:, spectrum.fixed :] @ (1 - shrink) - logdet
        return squares[:, : spectrum.fixed].sum(axis=1) + gains.max(axis=1)

    # Roots and an order that are unique, so that the draws are as well.
    signs = np.where(spectrum.z < 0, -1.0, 1.0)
    scores = _null_scores(rows, spectrum, clusters, strata) * signs
    prior = spectrum.prior * signs
    normal_covariance = rows.scale * prior.T @ prior
    unit_count = rows.rows.count if clusters is None else clusters.max() + 1
    if unit_count > FEW_UNITS:  # the sum of so many flipped scores is normal
        normal_covariance = normal_covariance + scores.T @ scores
        scores = scores[:0]
    scores = scores[np.argsort((scores**2).sum(axis=1))]
    if normal_covariance.any():
        normal_root = psd_root(normal_covariance)
    else:
        normal_root = normal_covariance[:0]

    observed = statistic(spectrum.z[None])[0]
    rng = np.random.default_rng(0)
    as_large = 1
    for _ in range(_BATCHES):
        flips = 2.0 * rng.integers(2, size=(_FLIPS // _BATCHES, len(scores))) - 1
        normals = rng.standard_normal((len(flips), len(normal_root)))
        z = flips @ scores + normals @ normal_root
        as_large += int((statistic(z) >= observed * (1 - 1e-9)).sum())
    return float(observed), as_large / (_FLIPS + 1)

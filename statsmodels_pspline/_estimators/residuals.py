"""Quantile residuals (Dunn and Smyth 1996)."""

import numpy as np
from scipy import special, stats
from statsmodels.genmod import families

from .._typing import Array
from .generalized import GeneralizedRecord

_SEED = 830_261_774  # not one that simulated data would share


def quantile_residuals(record: GeneralizedRecord) -> Array:
    """Return them; or deviance residuals, where the model names no distribution."""
    family, weights = record.setup.family, record.setup.precision
    y, mu, scale = record.setup.kept.y, record.fitted(), record.scale
    counts, law = np.round(y * weights), None
    whole = scale == 1 and np.allclose(counts, y * weights)
    if isinstance(family, families.Gamma):
        counts, law = (
            y,
            stats.gamma(weights / scale, scale=mu * scale / (weights + 1e-300)),
        )
    elif whole and isinstance(family, families.Poisson):
        law = stats.poisson(mu * weights)
    elif whole and isinstance(family, families.NegativeBinomial):
        law = stats.nbinom(weights / family.alpha, 1 / (1 + family.alpha * mu))
    elif whole and isinstance(family, families.Binomial) and not (weights % 1).any():
        law = stats.binom(weights, mu)
    if law is None:
        return record.deviance_residuals() / np.sqrt(scale)
    level = law.cdf(counts)
    if not isinstance(family, families.Gamma):
        level -= law.pmf(counts) * np.random.default_rng(_SEED).random(len(y))
    return special.ndtri(np.clip(level, 1e-16, 1 - 1e-16))

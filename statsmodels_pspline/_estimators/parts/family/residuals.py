"""Deviance residuals, and the quantile residuals of Dunn and Smyth (1996)."""

import numpy as np
from scipy import special, stats
from statsmodels.genmod import families

from ...._typing import Array, Family
from ..record import FitRecord
from .response import unit_precision

_SEED = 830_261_774  # not one that simulated data would share


def deviance_residuals(record: FitRecord) -> Array:
    """Return the signed roots of the rows' deviances."""
    sample = record.setup.sample
    family = record.setup.link.family
    return family.resid_dev(sample.y, record.fitted(), unit_precision(sample))


def _count_distribution(
    family: Family,
    mu: Array,
    weights: Array,
) -> stats.rv_discrete | None:
    """Return the fitted distribution of the counts ``y * weights``, if any."""
    if isinstance(family, families.Poisson):
        return stats.poisson(mu * weights)
    if isinstance(family, families.NegativeBinomial):
        return stats.nbinom(weights / family.alpha, 1 / (1 + family.alpha * mu))
    if isinstance(family, families.Binomial) and not (weights % 1).any():
        return stats.binom(weights, mu)
    return None


def _probability_transform(record: FitRecord) -> Array | None:
    """Return each response's value of its own fitted distribution function.

    That of a count is drawn uniformly within its jump. None means that the model
    names no distribution, as quasi-likelihood does not.
    """
    sample = record.setup.sample
    family = record.setup.link.family
    weights = unit_precision(sample)
    mu = record.fitted()
    if isinstance(family, families.Gamma):
        gamma_scale = mu * record.scale / (weights + 1e-300)
        return stats.gamma(weights / record.scale, scale=gamma_scale).cdf(sample.y)

    counts = np.round(sample.y * weights)
    if record.scale != 1 or not np.allclose(counts, sample.y * weights):
        return None
    distribution = _count_distribution(family, mu, weights)
    if distribution is None:
        return None
    uniform = np.random.default_rng(_SEED).random(len(counts))
    return distribution.cdf(counts) - distribution.pmf(counts) * uniform


def quantile_residuals(record: FitRecord) -> Array:
    """Return residuals that are standard normal if the model is right.

    Where the model names no distribution, they are scaled deviance residuals.
    """
    probabilities = _probability_transform(record)
    if probabilities is None:
        return deviance_residuals(record) / np.sqrt(record.scale)
    return special.ndtri(np.clip(probabilities, 1e-16, 1 - 1e-16))

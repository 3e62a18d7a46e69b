"""The non-sampled units' spline in pi, where only the sample has pi.

A sampled unit stands for ``1 / pi - 1`` units that were not sampled. Pooling them
over areas assumes that the spline's covariate is distributed alike in every area.
"""

from dataclasses import dataclass

import numpy as np

from ..._checks import warn
from ..._design.data.sample import Sample
from ..._engine.core.crossproducts import add_sums
from ..._engine.core.rows import times
from ..._typing import Array
from ...exceptions import SamplingWarning

_BINS = 10


@dataclass(frozen=True)
class PiDistribution:
    """That distribution, in bins of about equal weight.

    Attributes
    ----------
    basis : array
        Each bin's mean of the spline's local columns.
    within : array
        The fitted curve's variance inside each bin.
    variance : float
        Its variance over all non-sampled units.
    error : float
        The standard error of its estimated mean over them.
    """

    shares: Array
    basis: Array
    within: Array
    variance: float
    error: float


def pi_curve(sample: Sample, local_coef: Array) -> tuple[Array, Array]:
    """Return the spline in pi, and each row's share of the units left unsampled."""
    design, j = sample.design, sample.design.pi_curve
    assert design.pi is not None and j is not None
    band = design.curves[j][1].band(sample.values, np.arange(len(sample.y)))
    weights = 1 / np.minimum(sample.values[design.pi], 1) - 1
    curve = times([band], local_coef[design.blocks[j].columns])
    return curve, weights / max(weights.sum(), 1e-300)


def check_unrelated(sample: Sample, local_coef: Array, scale: float) -> None:
    """Warn if the spline in pi moves with the other terms, and so with the spread."""
    curve, shares = pi_curve(sample, local_coef)
    others = sample.rows.times(local_coef) - curve
    curve, others = curve - shares @ curve, others - shares @ others
    covariance = shares @ (curve * others)
    error = np.linalg.norm(shares * curve * others)
    total = shares @ (curve + others) ** 2 + scale
    if abs(covariance) > max(0.05 * total, 3 * error):
        warn(
            "pi is related to the other covariates, and pi_known=False takes it to be "
            f"unrelated. That misstates the response's variance by "
            f"{2 * abs(covariance) / total:.0%}, and biases these estimates. Give the "
            "population's pi, or fit with design= in place of pi_spline.",
            SamplingWarning,
        )


def mixture(
    sample: Sample, local_coef: Array, factors: Array | float = 1.0
) -> PiDistribution | None:
    """Estimate the distribution; None if every sampled unit was sure to be drawn.

    ``factors`` are what the units weigh in the means.
    """
    design, j = sample.design, sample.design.pi_curve
    assert design.pi is not None and j is not None
    term, pi = design.curves[j][1], np.minimum(sample.values[design.pi], 1)
    weights = (1 / pi - 1) * factors
    rows = np.flatnonzero(weights > 0)
    if not len(rows):
        return None
    rows = rows[np.argsort(term.covariates(sample.values, rows)[0])]
    pi, bands = pi[rows], [term.band(sample.values, rows)]
    weights = weights[rows] / weights[rows].sum()
    middle = np.cumsum(weights) - weights / 2
    bins = np.unique((middle * _BINS).astype(np.intp), return_inverse=True)[1]
    shares = np.bincount(bins, weights)
    basis = np.zeros((len(shares), term.spline.size))
    add_sums(basis, bands, bins, weights / shares[bins])
    coef = local_coef[design.blocks[j].columns]
    curve = times(bands, coef)
    within = np.bincount(bins, weights * (curve - (basis @ coef)[bins]) ** 2) / shares
    squares = (curve - weights @ curve) ** 2
    error = np.sqrt((1 - pi) * weights**2 @ squares)
    return PiDistribution(shares, basis, within, float(weights @ squares), float(error))

"""The non-sampled units' spline in pi, where only the sample has pi.

A sampled unit stands for ``1 / pi - 1`` units that were not sampled. Pooling them
over areas assumes that the spline's covariate is distributed alike in every area.
"""

from dataclasses import dataclass

import numpy as np

from ..._checks import warn
from ..._design.data.sample import Sample
from ..._engine.core.band_products import add_sums
from ..._engine.core.rows import times
from ..._typing import Array
from ...exceptions import SamplingWarning

# The bins of about equal weight that stand for the distribution of pi.
PI_BIN_COUNT = 10

# A covariance between the spline in pi and the other terms gives a warning if it is
# above this share of the response's variance ...
RELATED_PI_MIN_SHARE = 0.05

# ... and above this many of its standard errors.
RELATED_PI_MIN_Z = 3


@dataclass(frozen=True)
class PiDistribution:
    """The distribution of pi among the non-sampled units, in bins.

    Attributes
    ----------
    bin_weights : array
        Each bin's share of those units; they are about equal.
    basis : array
        Each bin's mean of the spline's local columns.
    within : array
        The fitted curve's variance inside each bin.
    variance : float
        Its variance over all non-sampled units.
    error : float
        The standard error of its estimated mean over them.
    """

    bin_weights: Array
    basis: Array
    within: Array
    variance: float
    error: float


def pi_curve(sample: Sample, local_coef: Array) -> tuple[Array, Array]:
    """Return the spline in pi, and each row's share of the units left unsampled."""
    design = sample.design
    assert design.pi is not None and design.pi_curve is not None
    term = design.curves[design.pi_curve][1]
    basis = term.local_basis(sample.values, np.arange(len(sample.y)))
    curve = times([basis], local_coef[design.blocks[design.pi_curve].columns])
    weights = 1 / np.minimum(sample.values[design.pi], 1) - 1
    return curve, weights / max(weights.sum(), 1e-300)


def check_unrelated(sample: Sample, local_coef: Array, scale: float) -> None:
    """Warn if the fitted spline in pi is correlated with the model's other terms.

    Their covariance is part of the response's variance, and pooling leaves it out.
    """
    curve, weights = pi_curve(sample, local_coef)
    others = sample.rows.times(local_coef) - curve
    curve = curve - weights @ curve
    others = others - weights @ others

    covariance = weights @ (curve * others)
    se = np.linalg.norm(weights * curve * others)
    total = weights @ (curve + others) ** 2 + scale
    if abs(covariance) > max(RELATED_PI_MIN_SHARE * total, RELATED_PI_MIN_Z * se):
        warn(
            "pi is related to the other covariates, and pi_known=False takes it to be "
            f"unrelated. That misstates the response's variance by "
            f"{2 * abs(covariance) / total:.0%}, and biases these estimates. Give the "
            "population's pi, or fit with design= in place of pi_spline.",
            SamplingWarning,
        )


def estimate_pi_distribution(
    sample: Sample, local_coef: Array, factors: Array | float = 1.0
) -> PiDistribution | None:
    """Estimate the distribution of pi among the non-sampled units, from the sample.

    ``factors`` are what the units weigh in the means. The result is None if every
    sampled unit was sure to be drawn.
    """
    design = sample.design
    assert design.pi is not None and design.pi_curve is not None
    term = design.curves[design.pi_curve][1]
    pi = np.minimum(sample.values[design.pi], 1)
    weights = (1 / pi - 1) * factors
    rows = np.flatnonzero(weights > 0)
    if not len(rows):
        return None

    # Sort the rows by the spline's covariate, and cut them into bins.
    rows = rows[np.argsort(term.covariates(sample.values, rows)[0])]
    weights = weights[rows] / weights[rows].sum()
    middle = np.cumsum(weights) - weights / 2
    bins = np.unique((middle * PI_BIN_COUNT).astype(np.intp), return_inverse=True)[1]
    bin_weights = np.bincount(bins, weights)

    row_basis = [term.local_basis(sample.values, rows)]
    bin_basis = np.zeros((len(bin_weights), term.spline.size))
    add_sums(bin_basis, row_basis, bins, weights / bin_weights[bins])

    coef = local_coef[design.blocks[design.pi_curve].columns]
    curve = times(row_basis, coef)
    within = np.bincount(bins, weights * (curve - (bin_basis @ coef)[bins]) ** 2)
    squares = (curve - weights @ curve) ** 2
    return PiDistribution(
        bin_weights=bin_weights,
        basis=bin_basis,
        within=within / bin_weights,
        variance=float(weights @ squares),
        error=float(np.sqrt((1 - pi[rows]) * weights**2 @ squares)),
    )

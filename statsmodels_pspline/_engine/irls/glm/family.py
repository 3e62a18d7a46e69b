"""A response whose mean and variance follow a family, for the reweighting loop."""

from dataclasses import dataclass

import numpy as np

from ...._typing import Array, Family
from ...core.coordinate_systems import Coordinates
from ...core.rows import Rows
from ..reweighting import Linearized, Reweighted, WorkingModel

_POSITIVE_FAMILIES = {
    "Poisson",
    "NegativeBinomial",
    "Gamma",
    "InverseGaussian",
    "Tweedie",
}

# If the response's mean is on a bound, the starting mean lies this far inside it.
_START_MARGIN = 1e-3

# A mean is at the edge of its range once the root of its working weight is below this,
# relative to the root of the row's prior weight.
_FLAT_SLOPE = 1e-4


def class_names(value: object) -> set[str]:
    """Return the names of an object's class and of all its base classes.

    The engine knows families and links by these, as it does not import statsmodels.
    """
    return {kind.__name__ for kind in type(value).__mro__}


def mean_range(family: Family) -> tuple[float, float]:
    """Return the lower and the upper bound of a family's mean."""
    names = class_names(family)
    if "Binomial" in names:
        return 0.0, 1.0
    if names & _POSITIVE_FAMILIES:
        return 0.0, np.inf
    return -np.inf, np.inf


@dataclass(frozen=True)
class FamilyModel(WorkingModel):
    """The rows of a model with mu = link^-1(X b + offset) and var(y) = V(mu) / weights.

    ``family`` has the ``link``, ``variance`` and deviance of statsmodels' ones.
    """

    rows: Rows
    y: Array
    offset: Array
    weights: Array
    family: Family
    coordinates: Coordinates

    def predictor(self, coef: Array, effects: Array | None = None) -> Array:
        """Return the linear predictor X coef + offset."""
        return self.rows.times(self.coordinates.to_local @ coef) + self.offset

    def allows(self, mu: Array) -> bool:
        """Tell whether all the means lie in the family's range."""
        low, high = mean_range(self.family)
        return bool(mu.min() >= low and mu.max() <= high)

    def linearize(self, eta: Array) -> Linearized | None:
        """Return the means, root working weights and Pearson residuals at ``eta``.

        The result is None if any is not finite, or a mean is out of range.
        """
        with np.errstate(all="ignore"):
            mu = self.family.link.inverse(eta)
            root_precision = np.sqrt(self.weights / self.family.variance(mu))
            slope = self.family.link.inverse_deriv(eta) * root_precision
            pearson = (self.y - mu) * root_precision
            finite = np.isfinite(pearson @ pearson + slope @ slope)
            if not finite or not self.allows(mu):
                return None
        slope = np.where(slope == 0, 1e-100, slope)
        return Linearized(eta=eta, mu=mu, slope=slope, pearson=pearson)

    def start(self) -> tuple[Linearized, Array]:
        """Return a first linearization, and the constant's coefficients near it.

        As for any GLM, the means start halfway between each response and the overall
        mean. If the link cannot give those, they all start at the overall mean.
        """
        low, high = mean_range(self.family)
        mean = self.y.mean()
        centre = mean
        if mean <= low:
            centre = low + _START_MARGIN
        elif mean >= high:
            centre = high - _START_MARGIN

        for mu in ((self.y + centre) / 2, np.full(len(self.y), centre)):
            with np.errstate(all="ignore"):
                working = self.linearize(np.asarray(self.family.link(mu), float))
            if working is not None:
                intercept = (working.eta - self.offset).mean()
                return working, self.coordinates.level * intercept
        raise ValueError(f"The link cannot give the response's mean, {mean:g}.")

    def drift(self, move: Array) -> float:
        """Return the largest move in eta if the means are bounded, and else zero."""
        low, _ = mean_range(self.family)
        return np.abs(move).max() if low == 0 else 0.0

    def has_means_at_bound(self, working: Linearized) -> bool:
        """Tell whether some means are so near a bound that they have no weight."""
        return bool((np.abs(working.slope) < _FLAT_SLOPE * np.sqrt(self.weights)).any())

    def deviances(self, mu: Array) -> Array:
        """Return each row's weighted part of the deviance, at the means ``mu``."""
        with np.errstate(all="ignore"):
            return self.family.resid_dev(self.y, mu) ** 2 * self.weights

    def deviance(self, state: Reweighted) -> float:
        """Return the deviance of a fit."""
        return float(self.deviances(state.working.mu).sum())

"""A response whose mean and variance follow a family, for the reweighting loop."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...._typing import Array
from ...core.coordinates import Coordinates
from ...core.rows import Rows
from ..reweighting import Linearized, Reweighted, WorkingModel


def names_of(value: Any) -> set[str]:
    """Return the names of a family's or a link's classes."""
    return {kind.__name__ for kind in type(value).__mro__}


def mean_range(family: Any) -> tuple[float, float]:
    """Return the bounds of a family's mean."""
    names = names_of(family)
    if "Binomial" in names:
        return 0.0, 1.0
    positive = {"Poisson", "NegativeBinomial", "Gamma", "InverseGaussian", "Tweedie"}
    return (0.0 if names & positive else -np.inf), np.inf


@dataclass(frozen=True)
class FamilyModel(WorkingModel):
    """``family`` has the ``link``, ``variance`` and deviance of statsmodels' ones."""

    rows: Rows
    y: Array
    offset: Array
    weights: Array
    family: Any
    coordinates: Coordinates

    def predictor(self, coef: Array, effects: Array | None = None) -> Array:
        return self.rows.times(self.coordinates.to_local @ coef) + self.offset

    def allows(self, mu: Array) -> bool:
        low, high = mean_range(self.family)
        return bool(mu.min() >= low and mu.max() <= high)

    def linearize(self, eta: Array) -> Linearized | None:
        with np.errstate(all="ignore"):
            mu = self.family.link.inverse(eta)
            root = np.sqrt(self.weights / self.family.variance(mu))
            slope = self.family.link.inverse_deriv(eta) * root
            pearson = (self.y - mu) * root
            finite = np.isfinite(pearson @ pearson + slope @ slope)
            if not finite or not self.allows(mu):
                return None
        return Linearized(eta, mu, np.where(slope == 0, 1e-100, slope), pearson)

    def start(self) -> tuple[Linearized, Array]:
        """Start from means near the data, as for a GLM."""
        (low, high), mean = mean_range(self.family), self.y.mean()
        centre = np.clip(mean, low + 1e-3 * (mean <= low), high - 1e-3 * (mean >= high))
        for mu in ((self.y + centre) / 2, np.full(len(self.y), centre)):
            with np.errstate(all="ignore"):
                found = self.linearize(np.asarray(self.family.link(mu), float))
            if found is not None:
                return found, self.coordinates.level * (found.eta - self.offset).mean()
        raise ValueError(f"The link cannot give the response's mean, {mean:g}.")

    def runaway(self, move: Array, working: Linearized) -> tuple[float, bool]:
        reach = np.abs(move).max() if mean_range(self.family)[0] == 0 else 0.0
        flat = np.abs(working.slope) < 1e-4 * np.sqrt(self.weights)
        return reach, bool(flat.any())

    def deviances(self, mu: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.family.resid_dev(self.y, mu) ** 2 * self.weights

    def deviance(self, state: Reweighted) -> float:
        return float(self.deviances(state.working.mu).sum())

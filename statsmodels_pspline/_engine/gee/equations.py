"""Generalized estimating equations, as a working model for the reweighting loop."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._typing import Array
from ..coordinates import Coordinates
from ..crossproducts import CrossProducts
from ..problem import Problem, augmented
from ..reweighting import Linearized, Reweighted, Step, WorkingModel
from ..rows import Rows
from ..units import UnitRows
from ..whitening.correlation import Correlation, Independence


def mean_range(family: Any) -> tuple[float, float]:
    """Return the bounds of a family's mean."""
    names = {kind.__name__ for kind in type(family).__mro__}
    if "Binomial" in names:
        return 0.0, 1.0
    positive = {"Poisson", "NegativeBinomial", "Gamma", "InverseGaussian", "Tweedie"}
    return (0.0 if names & positive else -np.inf), np.inf


@dataclass(frozen=True)
class Equations(WorkingModel):
    """The data of a GEE, in panel order.

    Attributes
    ----------
    family : object
        With the ``link``, ``variance`` and deviance of statsmodels' families.
    known_scale : float or None
        The family's own dispersion, if it has one.
    dispersion : float or None
        The dispersion that smoothing may take as known.
    """

    rows: Rows
    y: Array
    offset: Array
    weights: Array
    family: Any
    correlation: Correlation
    coordinates: Coordinates
    known_scale: float | None
    dispersion: float | None

    def predictor(self, coef: Array) -> Array:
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

    def units(self, at: Step | Reweighted, coef: Array, residuals: Array) -> UnitRows:
        """Return the working linear model by subject, given its residuals at coef."""
        ones, to_local = np.ones(len(residuals)), self.coordinates.to_local
        rows = self.rows, to_local, at.working.slope
        return UnitRows(*rows, coef, residuals, ones, self.correlation, at.params)

    def step(self, working: Linearized, shift: Array, last: Reweighted | None) -> Step:
        params = self.correlation.start
        if last is not None:
            params = self.correlation.estimate(working, last.edf, last.params)
        y = working.slope * (working.eta - self.predictor(shift)) + working.pearson
        gram = self.correlation.gram(params, self.rows, working.slope, y)
        matrix = augmented(self.coordinates.to_local)
        data = CrossProducts(gram, len(y)).in_columns(matrix)
        return Step(Problem(self.coordinates, data, shift), working, params, y)

    def runaway(self, move: Array, working: Linearized) -> tuple[float, bool]:
        reach = np.abs(move).max() if mean_range(self.family)[0] == 0 else 0.0
        return reach, (np.abs(working.slope) / np.sqrt(self.weights)).min() < 1e-4

    def deviances(self, mu: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.family.resid_dev(self.y, mu) ** 2 * self.weights

    def deviance(self, state: Reweighted) -> float:
        return float(self.deviances(state.working.mu).sum())

    def scale(self, state: Reweighted) -> float:
        return self.known_scale or state.pearson_scale

    def independent(self) -> Equations:
        """Return these equations under working independence."""
        return replace(self, correlation=Independence(self.correlation.panel))

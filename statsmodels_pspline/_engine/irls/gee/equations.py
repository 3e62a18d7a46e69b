"""Generalized estimating equations, as a working model for the reweighting loop."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...._typing import Array
from ...core.crossproducts import CrossProducts
from ...core.problem import Problem, augmented
from ...errors.independent_units import UnitRows
from ...errors.whitening.correlation import Correlation, Independence
from ..glm.family import FamilyModel
from ..reweighting import Linearized, Reweighted, Step


@dataclass(frozen=True)
class Equations(FamilyModel):
    """The data of a GEE, in panel order.

    Attributes
    ----------
    known_scale : float or None
        The family's own dispersion, if it has one.
    dispersion : float or None
        The dispersion that smoothing may take as known.
    """

    correlation: Correlation
    known_scale: float | None
    dispersion: float | None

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

    def scale(self, state: Reweighted) -> float:
        return self.known_scale or state.pearson_scale

    def independent(self) -> Equations:
        """Return these equations under working independence."""
        return replace(self, correlation=Independence(self.correlation.panel))

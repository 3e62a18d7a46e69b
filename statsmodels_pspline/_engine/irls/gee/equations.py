"""Generalized estimating equations, as a working model for the reweighting loop."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...._typing import Array
from ...core.crossproducts import CrossProducts
from ...core.problem import Problem, with_response_column
from ...errors.independent_units import UnitRows
from ...errors.whitening.correlation import Correlation, Independence
from ..glm.family import FamilyModel
from ..reweighting import Linearized, Reweighted, Step


@dataclass(frozen=True)
class Equations(FamilyModel):
    """The data of a GEE, in panel order.

    A step's ``params`` are those of the working correlation.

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
        return UnitRows(
            rows=self.rows,
            to_local=self.coordinates.to_local,
            slope=at.working.slope,
            coef=coef,
            residuals=residuals,
            intercept_column=np.ones(len(residuals)),
            correlation=self.correlation,
            params=at.params,
        )

    def step(
        self, working: Linearized, preliminary_coef: Array, last: Reweighted | None
    ) -> Step:
        """Estimate the working correlation, and return Fisher scoring's linear model.

        With s the root working weights, its rows are s X. Its response is s X b plus
        the Pearson residual, less the preliminary fit.
        """
        if last is None:
            params = self.correlation.start
        else:
            params = self.correlation.estimate(working, last.edf, last.params)

        y = (
            working.slope * (working.eta - self.predictor(preliminary_coef))
            + working.pearson
        )
        gram = self.correlation.gram(params, self.rows, working.slope, y)
        local = CrossProducts(within=gram, nobs=len(y))
        data = local.in_columns(with_response_column(self.coordinates.to_local))
        problem = Problem(
            coordinates=self.coordinates, data=data, preliminary_coef=preliminary_coef
        )
        return Step(problem=problem, working=working, params=params, y=y)

    def scale(self, state: Reweighted) -> float:
        """Return the family's own dispersion, or else Pearson's estimate of it."""
        return self.known_scale or state.pearson_scale

    def independent(self) -> Equations:
        """Return these equations under working independence."""
        return replace(self, correlation=Independence(self.correlation.panel))

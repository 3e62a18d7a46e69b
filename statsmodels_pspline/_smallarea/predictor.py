"""A fitted area model, as the area estimators need it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._design.data.sample import Sample
from .._design.data.subgroups import Subgroups
from .._design.data.transform import Transform
from .._design.matrix.design import Design
from .._engine.core.fit import Refit
from .._survey.direct import DirectEstimates
from .._typing import Array, Label
from .parts.model import FittedModel
from .parts.mse_formulas import MseFormulas
from .parts.pi import PopulationPi
from .parts.variances import UnitVariances
from .parts.weights import FitWeights
from .uncertainty.resampler import Resampler


@dataclass(frozen=True)
class SampledAreas:
    """The sampled areas. ``label`` names their column in other data.

    ``weighted`` holds each area's Hajek means of the working columns and then of
    the random-effect columns, if pi or survey weights are known. ``varying`` numbers
    the variables that differ within areas.
    """

    label: Label
    ids: pd.Index
    direct: DirectEstimates
    weighted: Array | None
    varying: tuple[int, ...] = ()
    subgroups: Subgroups | None = None


class Resampling:
    """Makes the resampler of a bootstrap. This base class is for tables without one."""

    def from_products(self, predictor: AreaPredictor) -> Resampler:
        """Return the fastest resampler, which need not give the rows' responses."""
        raise NotImplementedError("The predictor was not made for a bootstrap.")

    def from_rows(self, predictor: AreaPredictor, sample: Sample) -> Resampler:
        """Return a resampler that draws a response for each of the sample's rows."""
        return self.from_products(predictor)


NO_RESAMPLING = Resampling()


@dataclass(frozen=True, kw_only=True)
class AreaPredictor:
    """A fitted area model, as parts. A part that is not in use is a null object.

    Bootstrap replicates carry it to other processes, so it holds no data frame.

    Attributes
    ----------
    transform : Transform, optional
        That of a unit-level response.
    weights : FitWeights
        Any survey weights that entered the fit.
    variances : UnitVariances
        How the units' error variances differ.
    pi : PopulationPi
        What stands in for the population's inclusion probabilities, if it lacks them.
    """

    areas: SampledAreas
    model: FittedModel
    transform: Transform | None
    mse: MseFormulas
    weights: FitWeights
    variances: UnitVariances
    pi: PopulationPi
    resampling: Resampling

    def with_fit(self, fit: Refit) -> AreaPredictor:
        """Return the predictor at other estimates of the same model."""
        return replace(self, model=replace(self.model, fit=fit))

    @property
    def frame_design(self) -> Design:
        """The part of the design that the population frame supplies."""
        return self.pi.frame_design(self.model.design)

    @property
    def frame_to_local(self) -> Array:
        """The rows of the model's ``to_local`` for the columns of `frame_design`."""
        return self.model.to_local[~self.pi.unknown_columns(self.model)]

    @property
    def local_coef(self) -> Array:
        """The coefficients of `frame_design`'s local columns."""
        return self.frame_to_local @ self.model.coef

    def relative_variances(self, values: list[Array], count: int) -> Array | float:
        """Return some units' error variances over the scale."""
        return self.variances.relative(self.model.design, values, count)

    def sample_sums(self) -> tuple[Array, Array]:
        """Return each sampled area's sums of the data's and the random columns."""
        areas = self.variances.plain_products(self.model.data).by_area().areas
        intercept = areas.root[:, 0]
        column_sums = np.einsum("ik,ikp->ip", intercept, areas.sums[:, :, :-1])
        random_sums = np.einsum("ik,ijk->ij", intercept, areas.root)
        return column_sums, random_sums

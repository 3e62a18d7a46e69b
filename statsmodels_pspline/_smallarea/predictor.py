"""A fitted area model, as the area estimators need it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._design.data.subgroups import Subgroups
from .._design.data.transform import Transform
from .._design.matrix.design import Design
from .._engine.core.crossproducts import CrossProducts
from .._engine.core.fit import Refit
from .._engine.core.pseudo_equations import PseudoEquations
from .._engine.core.variance_posterior import Variances
from .._survey.direct import DirectEstimates
from .._typing import Array
from .error_scale import ErrorScale
from .population.unknown_pi import PiDistribution
from .uncertainty.resampler import Resampler
from .uncertainty.targets import Targets

# From a generator and the effects: a fit, and the response if it was drawn row by row.
Resample = Callable[[np.random.Generator, Array], tuple[Refit, Array | None]]


@dataclass(frozen=True)
class SampledAreas:
    """The sampled areas. ``label`` names their column in other data.

    ``weighted`` holds each area's Hajek means of the working columns and then of
    the random-effect columns, if pi or survey weights are known. ``varying`` numbers
    the variables that differ within areas.
    """

    label: Any
    ids: pd.Index
    direct: DirectEstimates
    weighted: Array | None
    varying: tuple[int, ...] = ()
    subgroups: Subgroups | None = None


@dataclass(frozen=True)
class AreaPredictor:
    """A sample's cross-products, their fit, and the means to repeat that fit.

    Attributes
    ----------
    to_local : array
        The local columns of ``design`` that make up each column of ``data``.
    shift : array
        The preliminary coefficients, which were taken out of the response in ``data``.
    refit : callable
        Fits the cross-products of another response.
    analytic : callable
        Gives the MSE of targets, from them and their unpredictable variance.
    nonlinear : set
        The variables whose area means cannot stand for them in the fitted model.
    mixture : PiDistribution, optional
        Stands in for the population's pi, if that is unknown.
    likely : list, optional
        The posterior nodes of the variances, if replicates draw among those.
    pseudo, weighted : optional
        The equations and cross-products behind ``fit``, if it has survey weights.
    trust : array or float, optional
        If it has, the rows' Huber weights: the share of each residual that counts.
    resample : callable, optional
        Draws a response at given effects and fits it, if the errors are not normal.
    doubt : array, optional
        A further variance of each direct estimate's true mean.
    error_scale, unweighted : optional
        The errors' unequal variances, and the cross-products without those weights.
    common : callable
        Gives targets' loadings on the standardized errors of the coefficients, and on
        those of any effects that they share.
    """

    design: Design
    areas: SampledAreas
    data: CrossProducts
    to_local: Array
    shift: Array
    fit: Refit
    refit: Callable[[CrossProducts], Refit]
    analytic: Callable[[Targets, Array], Array]
    nonlinear: set[int]
    transform: Transform | None = None
    mixture: PiDistribution | None = None
    likely: list[Variances] | None = None
    pseudo: PseudoEquations | None = None
    weighted: CrossProducts | None = None
    trust: Array | float | None = None
    resample: Resample | None = None
    doubt: Array | None = None
    error_scale: ErrorScale | None = None
    unweighted: CrossProducts | None = None
    common: Callable[[Targets], tuple[Array, Any]] | None = None

    # TRANSITIONAL: stands for an optional field that holds the resampler.
    def robust_resampler(self) -> Resampler | None:
        """Return the resampler of a fit whose errors are not taken to be normal."""
        return None

    @property
    def coef(self) -> Array:
        """The fitted coefficients, with the preliminary ones added back."""
        return self.fit.coef + self.shift

    @property
    def frame_design(self) -> Design:
        """The part of the design that the population frame supplies."""
        return self.design if self.mixture is None else self.design.without_pi()

    def _unknown_pi_columns(self) -> Array:
        """Flag the local columns of the spline in pi, if the population lacks pi."""
        flags = np.zeros(len(self.to_local), bool)
        if self.mixture is not None and self.design.pi_curve is not None:
            flags[self.design.blocks[self.design.pi_curve].columns] = True
        return flags

    @property
    def frame_to_local(self) -> Array:
        """The rows of ``to_local`` for the columns of `frame_design`."""
        return self.to_local[~self._unknown_pi_columns()]

    @property
    def pi_to_local(self) -> Array:
        """The rows of ``to_local`` for the spline in an unknown pi; perhaps none."""
        return self.to_local[self._unknown_pi_columns()]

    @property
    def local_coef(self) -> Array:
        """The coefficients of `frame_design`'s local columns."""
        return self.frame_to_local @ self.coef

    def relative(self, values: list[Array], count: int) -> Array | float:
        """Return some units' error variances over the scale."""
        if self.error_scale is None:
            return 1.0
        return self.error_scale.relative(self.design, values, count)

    def pooled_pi(self) -> Array:
        """Return a non-sampled unit's mean columns of the spline in an unknown pi."""
        assert self.mixture is not None
        return self.mixture.shares @ self.mixture.basis @ self.pi_to_local

    def sample_sums(self) -> tuple[Array, Array]:
        """Return each sampled area's sums of the data's and the random columns."""
        areas = (self.unweighted or self.data).by_area().areas
        intercept = areas.root[:, 0]
        column_sums = np.einsum("ik,ikp->ip", intercept, areas.sums[:, :, :-1])
        random_sums = np.einsum("ik,ijk->ij", intercept, areas.root)
        return column_sums, random_sums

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
from .._engine.core.variance_posterior import PosteriorNode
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
    preliminary_coef : array
        The preliminary coefficients, which were taken out of the response in ``data``.
    refit : callable
        Fits the cross-products of another response.
    analytic_mse : callable
        Gives the MSE of targets, from them and their unpredictable variance.
    nonlinear : set
        The variables whose area means cannot stand for them in the fitted model.
    pi_distribution : PiDistribution, optional
        Stands in for the population's pi, if that is unknown.
    nodes : list, optional
        The posterior nodes of the variances, if replicates draw among those.
    pseudo, weighted : optional
        The equations and cross-products behind ``fit``, if it has survey weights.
    huber_weights : array or float, optional
        If it has, the rows' Huber weights: the share of each residual that counts.
    resample : callable, optional
        Draws a response at given effects and fits it, if the errors are not normal.
    outlier_variance : array, optional
        A further variance of each direct estimate's true mean.
    error_scale, unweighted : optional
        The errors' unequal variances, and the cross-products without those weights.
    common_errors : callable
        Gives targets' loadings on the standardized errors of the coefficients, and on
        those of any effects that they share.
    """

    design: Design
    areas: SampledAreas
    data: CrossProducts
    to_local: Array
    preliminary_coef: Array
    fit: Refit
    refit: Callable[[CrossProducts], Refit]
    analytic_mse: Callable[[Targets, Array], Array]
    nonlinear: set[int]
    transform: Transform | None = None
    pi_distribution: PiDistribution | None = None
    nodes: list[PosteriorNode] | None = None
    pseudo: PseudoEquations | None = None
    weighted: CrossProducts | None = None
    huber_weights: Array | float | None = None
    resample: Resample | None = None
    outlier_variance: Array | None = None
    error_scale: ErrorScale | None = None
    unweighted: CrossProducts | None = None
    common_errors: Callable[[Targets], tuple[Array, Any]] | None = None

    # TRANSITIONAL: stands for an optional field that holds the resampler.
    def robust_resampler(self) -> Resampler | None:
        """Return the resampler of a fit whose errors are not taken to be normal."""
        return None

    @property
    def coef(self) -> Array:
        """The fitted coefficients, with the preliminary ones added back."""
        return self.fit.coef + self.preliminary_coef

    @property
    def frame_design(self) -> Design:
        """The part of the design that the population frame supplies."""
        return self.design if self.pi_distribution is None else self.design.without_pi()

    def _unknown_pi_columns(self) -> Array:
        """Flag the local columns of the spline in pi, if the population lacks pi."""
        flags = np.zeros(len(self.to_local), bool)
        if self.pi_distribution is not None and self.design.pi_curve is not None:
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

    def relative_variances(self, values: list[Array], count: int) -> Array | float:
        """Return some units' error variances over the scale."""
        if self.error_scale is None:
            return 1.0
        return self.error_scale.relative(self.design, values, count)

    def pooled_pi(self) -> Array:
        """Return a non-sampled unit's mean columns of the spline in an unknown pi."""
        assert self.pi_distribution is not None
        return (
            self.pi_distribution.bin_weights
            @ self.pi_distribution.basis
            @ self.pi_to_local
        )

    def sample_sums(self) -> tuple[Array, Array]:
        """Return each sampled area's sums of the data's and the random columns."""
        areas = (self.unweighted or self.data).by_area().areas
        intercept = areas.root[:, 0]
        column_sums = np.einsum("ik,ikp->ip", intercept, areas.sums[:, :, :-1])
        random_sums = np.einsum("ik,ijk->ij", intercept, areas.root)
        return column_sums, random_sums

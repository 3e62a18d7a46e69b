"""A fitted unit-level model, as the area estimators need it."""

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
        The coefficients that were taken out of the response in ``data``.
    analytic : callable
        Gives the MSE of targets, from them and their unpredictable variance.
    nonlinear : set
        The variables whose area means cannot stand for them in the fitted model.
    mixture : Mixture, optional
        Stands in for the population's pi, if that is unknown.
    likely : list
        The variances that replicates draw from, if not just the estimates.
    pseudo, weighted : optional
        The equations and cross-products behind ``fit``, if it has survey weights.
    trust : array or float, optional
        If it has, the share of each row's residual that counts.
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

    def draw_effects(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return new effects for the sample, and the covariance that they have."""
        psi, scale = self.fit.psi, self.fit.scale
        if self.likely is not None:
            shares = np.array([value.share for value in self.likely])
            drawn = self.likely[rng.choice(len(shares), p=shares / shares.sum())]
            psi, scale = drawn.psi, drawn.scale
        return self.data.random.draw(scale * psi, rng), scale * psi

    @property
    def frame_design(self) -> Design:
        """The part of the design that the population frame supplies."""
        return self.design if self.mixture is None else self.design.without_pi()

    def split_local(self) -> tuple[Array, Array]:
        """Return the rows of ``to_local`` for `frame_design`, and the others."""
        j, unknown = self.design.pi_curve, np.zeros(len(self.to_local), bool)
        if self.mixture is not None and j is not None:
            unknown[self.design.blocks[j].columns] = True
        return self.to_local[~unknown], self.to_local[unknown]

    @property
    def local_coef(self) -> Array:
        """The coefficients of `frame_design`'s local columns."""
        return self.split_local()[0] @ (self.fit.coef + self.shift)

    def relative(self, values: list[Array], count: int) -> Array | float:
        """Return some units' error variances over the scale."""
        own = self.error_scale
        return 1.0 if own is None else own.relative(self.design, values, count)

    def pooled_pi(self) -> Array:
        """Return a non-sampled unit's mean columns of the spline in an unknown pi."""
        assert self.mixture is not None
        return self.mixture.shares @ self.mixture.basis @ self.split_local()[1]

    def sample_sums(self) -> tuple[Array, Array]:
        """Return each sampled area's sums of the data's and the random columns."""
        areas = (self.unweighted or self.data).by_area().areas
        first = areas.root[:, 0]
        return np.einsum("ik,ikp->ip", first, areas.sums[:, :, :-1]), np.einsum(
            "ik,ijk->ij", first, areas.root
        )

"""A fitted unit-level model, as the area estimators need it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._design.design import Design
from .._solvers.crossproducts import CrossProducts
from .._solvers.fit import Refit
from .._solvers.prediction_error import Targets
from .._solvers.transform import Transform
from .._typing import Array
from .direct import Direct
from .unknown_pi import Mixture


@dataclass(frozen=True)
class Areas:
    """The sampled areas. ``label`` names their column in other data.

    ``weighted`` holds each area's Hajek means of the working columns and then of
    the random-effect columns, if pi is known. ``varying`` numbers the variables that
    differ within areas.
    """

    label: Any
    ids: pd.Index
    direct: Direct
    weighted: Array | None
    varying: tuple[int, ...] = ()


@dataclass(frozen=True)
class Survey:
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
    """

    design: Design
    areas: Areas
    data: CrossProducts
    to_local: Array
    shift: Array
    fit: Refit
    refit: Callable[[CrossProducts], Refit]
    analytic: Callable[[Targets, Array], Array]
    nonlinear: set[int]
    transform: Transform | None = None
    mixture: Mixture | None = None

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

    def pooled_pi(self) -> Array:
        """Return a non-sampled unit's mean columns of the spline in an unknown pi."""
        assert self.mixture is not None
        return self.mixture.shares @ self.mixture.basis @ self.split_local()[1]

    def sample_sums(self) -> tuple[Array, Array]:
        """Return each sampled area's sums of the data's and the random columns."""
        areas = self.data.areas
        assert areas is not None
        first = areas.root[:, 0]
        return np.einsum("ik,ikp->ip", first, areas.sums[:, :, :-1]), np.einsum(
            "ik,ijk->ij", first, areas.root
        )

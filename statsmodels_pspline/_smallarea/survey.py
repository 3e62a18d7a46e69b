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
from .._typing import Array
from .direct import Direct


@dataclass(frozen=True)
class Areas:
    """The sampled areas. ``label`` names their column in other data.

    ``weighted`` holds each area's Hajek means of the working columns and then of
    the random-effect columns, if pi is known.
    """

    label: Any
    ids: pd.Index
    direct: Direct
    weighted: Array | None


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
    """

    design: Design
    areas: Areas
    data: CrossProducts
    to_local: Array
    shift: Array
    fit: Refit
    refit: Callable[[CrossProducts], Refit]
    analytic: Callable[[Targets, Array], Array]

    def sample_sums(self) -> tuple[Array, Array]:
        """Return each sampled area's sums of the data's and the random columns."""
        areas = self.data.areas
        assert areas is not None
        first = areas.root[:, 0]
        return np.einsum("ik,ikp->ip", first, areas.sums[:, :, :-1]), np.einsum(
            "ik,ijk->ij", first, areas.root
        )

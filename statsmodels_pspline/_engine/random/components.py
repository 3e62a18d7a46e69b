"""Variance components and predicted effects by name, for the layers above the engine.

The search holds all of a structure's parameters in one matrix, ``psi``, whose layout
is the structure's own affair. `RandomStructure.components` names its entries.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._typing import Array


@dataclass(frozen=True, kw_only=True)
class VarianceComponents:
    """The random effects' variances, as a rule over the error variance.

    Attributes
    ----------
    area_covariance : (q, q) array
        Of an area's intercept and any slopes. For spatial effects, it holds the
        variance of the autoregression's innovations.
    subgroup_variance : float
        Of the intercept of a subgroup within an area; zero without subgroups.
    nested : bool
        Whether the model has subgroups.
    spatial_rho : float, optional
        The coefficient of a simultaneous autoregression between neighbours.
    """

    area_covariance: Array
    subgroup_variance: float = 0.0
    nested: bool = False
    spatial_rho: float | None = None

    @property
    def area_variance(self) -> float:
        """The variance of an area's intercept."""
        return self.area_covariance[0, 0]

    @property
    def intercept_variances(self) -> Array:
        """The variance of an area's intercept, and then that of any subgroup's."""
        if self.nested:
            return np.array([self.area_variance, self.subgroup_variance])
        return np.array([self.area_variance])


@dataclass(frozen=True, kw_only=True)
class Effects:
    """Random effects by level.

    Attributes
    ----------
    areas : (m, q) array
        Each area's intercept and any slopes. Spatial effects also have a row for each
        area without a sample, after the others.
    subgroups : array
        Each sampled subgroup's intercept; empty without subgroups.
    """

    areas: Array
    subgroups: Array

"""An error variance that depends on a unit's covariates."""

from dataclasses import dataclass

import numpy as np

from .._design.matrix.design import Design
from .._typing import Array


@dataclass(frozen=True)
class ErrorScale:
    """The log of a unit's variance over the scale, in a design's ``variance`` columns.

    It averages zero over the sample, and ``root`` is that of its coefficients'
    covariance. It is held within the sample's ``limits``, as a line that ran on would
    soon give absurd variances.
    """

    coef: Array
    root: Array
    limits: Array

    def relative(self, design: Design, values: list[Array], count: int) -> Array:
        """Return some units' variances over the scale."""
        assert design.variance is not None
        logs = design.variance.rows(values, count).times(self.coef)
        return np.exp(logs.clip(*self.limits))

    def sums(
        self, design: Design, values: list[Array], codes: Array, count: int, own: Array
    ) -> Array:
        """Sum by code the units' ``own`` weighted variances, then their loadings."""
        assert design.variance is not None
        local = design.variance.sums(values, codes, count, own)[:, :-1]
        return np.column_stack([local[:, 0], local @ self.root])

"""An error variance that depends on a unit's covariates."""

from dataclasses import dataclass

import numpy as np

from .._design.matrix.design import Design
from .._typing import Array


@dataclass(frozen=True)
class ErrorScale:
    """A linear model for the log of a unit's error variance over the scale.

    Attributes
    ----------
    coef : array
        Of a design's ``variance`` columns. The log averages zero over the sample.
    root : array
        A root of the coefficients' covariance.
    limits : array
        The range of the log in the sample. Other units are held within it, as a line
        that ran on would soon give absurd variances.
    """

    coef: Array
    root: Array
    limits: Array

    def relative(self, design: Design, values: list[Array], count: int) -> Array:
        """Return the error variances over the scale, at some units' covariates."""
        assert design.variance is not None
        logs = design.variance.rows(values, count).times(self.coef)
        return np.exp(logs.clip(*self.limits))

    def sums(
        self,
        design: Design,
        values: list[Array],
        codes: Array,
        count: int,
        variances: Array,
    ) -> Array:
        """Sum the units' weighted error ``variances`` by code, with their errors.

        The first column holds the sums. The others hold their loadings on the
        standardized errors of the variance model's coefficients.
        """
        assert design.variance is not None
        sums = design.variance.sums(values, codes, count, variances)[:, :-1]
        return np.column_stack([sums[:, 0], sums @ self.root])

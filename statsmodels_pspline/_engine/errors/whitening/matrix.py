"""Errors with a dense covariance matrix."""

import numpy as np

from ...._splines.basis import SparseColumns
from ...._typing import Array
from ...core.rows import Rows
from ...numerics import linalg
from .base import Whitening


class CovarianceMatrix(Whitening):
    """``factor`` is its lower Cholesky factor."""

    def __init__(self, factor: Array) -> None:
        self.factor, self.variances = factor, np.einsum("ij,ij->i", factor, factor)
        self.logdet = 2 * float(np.log(factor.diagonal()).sum())

    def apply(self, rows: Rows, y: Array) -> tuple[Rows, Array, None]:
        dense, size = self.multiply(rows.dense(np.eye(rows.size))).T, rows.size
        white = Rows(len(y), size, lambda at: [SparseColumns(None, dense[:, at], size)])
        return white, self.multiply(y), None

    def multiply(self, x: Array) -> Array:
        return linalg.solve_lower(self.factor, x)

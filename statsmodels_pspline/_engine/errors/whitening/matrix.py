"""Errors with a dense covariance matrix."""

import numpy as np

from ...._splines.basis import SparseColumns
from ...._typing import Array
from ...core.rows import Rows
from ...numerics import linalg
from .base import Whitening


class CovarianceMatrix(Whitening):
    """Whitens by solving with ``factor``, the covariance's lower Cholesky factor."""

    def __init__(self, factor: Array) -> None:
        self.factor = factor
        self.variances = np.einsum("ij,ij->i", factor, factor)
        self.logdet = 2 * float(np.log(factor.diagonal()).sum())

    def apply(self, rows: Rows, y: Array) -> tuple[Rows, Array, None]:
        """Return the whitened rows, which are dense, and the whitened response."""
        size = rows.size
        columns = self.multiply(rows.dense(np.eye(size))).T

        def evaluate(at: slice | Array) -> list[SparseColumns]:
            return [SparseColumns(None, columns[:, at], size)]

        return Rows(count=len(y), size=size, evaluate=evaluate), self.multiply(y), None

    def multiply(self, x: Array) -> Array:
        return linalg.solve_lower(self.factor, x)

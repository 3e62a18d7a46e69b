"""The sparse Cholesky factor of the spatial model, against NumPy's dense algebra."""

import numpy as np
import pytest
from scipy import sparse

from statsmodels_pspline._engine.numerics.dissection import dissect, plan_fronts
from statsmodels_pspline._engine.numerics.sparse_cholesky import (
    SparseFactor,
)

from ..support.compare import close, close_on_scale


@pytest.mark.parametrize(
    ("size", "reach"), [(5, 0), (300, 0), (500, 0.03), (500, 0.08), (200, 2)]
)
def test_sparse_algebra(size, reach):
    rng = np.random.default_rng(0)
    points = rng.random(size) + 1j * rng.random(size)
    right_sides = rng.normal(size=(size, 9))
    adjacent = np.abs(points[:, None] - points) <= reach
    order, strips = dissect(sparse.csr_array(1.0 * adjacent))
    matrix = (adjacent * rng.random(adjacent.shape))[order][:, order]
    matrix += matrix.T + np.diag(2 * adjacent.sum(axis=1)[order])
    rows, columns = np.nonzero(np.tril(matrix))

    factor = SparseFactor(plan_fronts(strips, rows, columns), matrix[rows, columns])

    close(factor.logdet, np.linalg.slogdet(matrix)[1], 1e-12)
    close(factor.inverse_diagonal(), np.linalg.inv(matrix).diagonal(), 1e-10)
    close_on_scale(
        factor.solve(right_sides), np.linalg.solve(matrix, right_sides), 1e-10
    )

"""Sparse positive definite matrices whose entries lie near the diagonal.

A map's areas can be ordered so. SciPy has the factor, but neither the inverse's
diagonal nor a solve that is quick for many columns; both are done here a block at a
time.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy.linalg import blas, lapack

from .._typing import Array
from . import linalg


class BandedFactor:
    """The Cholesky factor of a symmetric matrix, from its lower triangle's entries."""

    def __init__(self, size: int, rows: Array, columns: Array, values: Array) -> None:
        self._size, self._step = size, int((rows - columns).max()) + 1
        band = np.zeros((size, self._step))
        band[columns, rows - columns] = values
        self._band, info = lapack.dpbtrf(band.T, lower=True, overwrite_ab=True)
        if info:
            raise np.linalg.LinAlgError("the equations are singular")
        self.logdet = 2 * float(np.log(self._band[0]).sum())

    def _blocks(
        self, backward: bool = False
    ) -> Iterator[tuple[slice, slice, Array, Array]]:
        """Yield two runs of rows, the first's triangle, and the block below that.

        Above its diagonal, the triangle holds other entries.
        """
        size, step = self._size, self._step
        dense = as_strided(
            self._band, (size, size), (8, 8 * (step - 1)), writeable=False
        )
        for first in range(0, size, step)[:: -1 if backward else 1]:
            at, after = (
                slice(first, first + step),
                slice(first + step, first + 2 * step),
            )
            yield at, after, dense[at, at], np.triu(dense[after, at], 1)

    def _few(self, right: Array) -> bool:
        return right.shape[1] < 8 or self._step < 16

    def half(self, right: Array) -> Array:
        """Solve with the factor alone."""
        if self._few(right):
            return lapack.dtbtrs(self._band, right, uplo="L")[0]
        out = right.copy()
        for at, after, triangle, below in self._blocks():
            out[at] = blas.dtrsm(1.0, triangle, out[at], lower=True)
            out[after] -= below @ out[at]
        return out

    def back(self, right: Array) -> Array:
        """Solve with the factor's transpose."""
        if self._few(right):
            return lapack.dtbtrs(self._band, right, uplo="L", trans="T")[0]
        out = right.copy()
        for at, after, triangle, below in self._blocks(backward=True):
            rest = out[at] - below.T @ out[after]
            out[at] = blas.dtrsm(1.0, triangle, rest, lower=True, trans_a=True)
        return out

    def solve(self, right: Array) -> Array:
        return self.back(self.half(right))

    def inverse_diagonal(self) -> Array:
        """Return that by Takahashi's recurrence, which needs only blocks along it."""
        if self._step == 1:
            return self._band[0] ** -2.0
        out, last = np.empty(self._size), np.empty((0, 0))
        for at, _, triangle, below in self._blocks(backward=True):
            inverse = linalg.invert_lower(np.tril(triangle))
            link = (
                blas.dtrmm(1.0, inverse, below, side=1, lower=True)
                if below.size
                else below
            )
            last = inverse.T @ inverse + link.T @ (last @ link)
            out[at] = last.diagonal()
        return out


def narrow_order(matrix: Any) -> Array:
    """Return an order of a sparse symmetric matrix that keeps its band narrow."""
    from scipy.sparse import csgraph, csr_matrix

    return csgraph.reverse_cuthill_mckee(csr_matrix(matrix), True).astype(np.intp)

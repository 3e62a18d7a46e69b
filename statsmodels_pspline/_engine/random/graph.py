"""Which areas are neighbours, and the precision that a SAR process has on them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._typing import Array
from ..numerics.sparse_cholesky import SparseFactor, dissect, fronts


@dataclass(frozen=True)
class Graph:
    """``edges`` has a row for each pair of neighbours, in both directions.

    W averages over an area's neighbours, and Q is (I - rho W)'(I - rho W). A matrix is
    given by its ``terms``: its factors on I, W + W' and W'W. Factors are in `order`.
    """

    count: int
    edges: Array

    @cached_property
    def degrees(self) -> Array:
        return np.bincount(self.edges[:, 0], minlength=self.count)

    @cached_property
    def _parts(self) -> tuple[Array, Any, Array]:
        from scipy import sparse

        (rows, columns), shape = self.edges.T, (self.count,) * 2
        w = sparse.csr_array((1 / self.degrees[rows], (rows, columns)), shape)
        linked = w + w.T + w.T @ w + sparse.identity(self.count)
        order, strips = dissect(sparse.csr_array(linked))
        return order, w[order][:, order], strips

    @property
    def order(self) -> Array:
        return self._parts[0]

    def restored(self, values: Array) -> Array:
        """Put rows that are in `order` back in the areas' own."""
        out = np.empty_like(values)
        out[self.order] = values
        return out

    @cached_property
    def _entries(self) -> tuple[Array, Array, Array]:
        """The rows and columns of Q's lower triangle, and the three matrices there."""
        from scipy import sparse

        w = self._parts[1]
        parts = sparse.csr_array(sparse.identity(self.count)), w + w.T, w.T @ w
        rows, columns = sparse.tril(sum(parts)).nonzero()
        values = [np.ravel(part.tocsr()[rows, columns]) for part in parts]
        return rows.astype(np.intp), columns.astype(np.intp), np.array(values)

    @staticmethod
    def terms(rho: float, derivative: int = 0) -> Array:
        """Return those of Q, or of its derivative in rho."""
        return np.array(
            [[1, -rho, rho**2], [0, -1, 2 * rho], [0, 0, 2]][derivative], float
        )

    def times(self, terms: Array, x: Array) -> Array:
        w = self._parts[1]
        return terms[0] * x + terms[1] * (w @ x + w.T @ x) + terms[2] * (w.T @ (w @ x))

    def _values(self, terms: Array, diagonal: Array) -> Array:
        rows, _, values = self._entries
        return terms @ values + values[0] * diagonal[self.order][rows]

    @cached_property
    def _plan(self) -> Any:
        return fronts(self._parts[2], *self._entries[:2])

    def factor(self, terms: Array, diagonal: Array | None = None) -> SparseFactor:
        """Factor a matrix, plus a diagonal in the areas' own order."""
        values = self._entries[2]
        own = terms @ values if diagonal is None else self._values(terms, diagonal)
        return SparseFactor(self._plan, own)

    @cached_property
    def _coupled_plan(self) -> Any:
        (rows, columns), off = (
            (2 * v for v in self._entries[:2]),
            self._entries[2][0] == 0,
        )
        down = np.concatenate([rows, rows + 1, rows + 1, rows[off]])
        across = np.concatenate([columns, columns + 1, columns, columns[off] + 1])
        return fronts(self._parts[2] * [2, 1], down, across)

    def coupled(
        self, first: Array, diagonal: Array, second: Array, link: Array
    ) -> SparseFactor:
        """Factor [[first + diagonal, link], [link, second]], its halves interleaved."""
        values = self._entries[2]
        parts = self._values(first, diagonal), second @ values, link @ values
        own = np.concatenate([*parts, parts[2][values[0] == 0]])
        return SparseFactor(self._coupled_plan, own)

    @cached_property
    def _symmetric(self) -> tuple[Any, Array]:
        """The plan and entries of the symmetric matrix that has W's eigenvalues."""
        w = self._parts[1].tocoo()
        rows, columns = w.row[w.row > w.col], w.col[w.row > w.col]
        degrees, each = self.degrees[self.order], np.arange(self.count)
        values = (degrees[rows] * degrees[columns]) ** -0.5
        places = np.append(each, rows), np.append(each, columns)
        return fronts(self._parts[2], *places), values

    @cached_property
    def _logdets(self) -> dict[float, float]:
        return {}

    def logdet(self, rho: float) -> float:
        """Return log |Q|, from a matrix with fewer entries."""
        if rho not in self._logdets:
            if len(self._logdets) > 20:
                self._logdets.clear()
            plan, values = self._symmetric
            own = np.append(np.ones(self.count), -rho * values)
            self._logdets[rho] = 2 * SparseFactor(plan, own).logdet
        return self._logdets[rho]

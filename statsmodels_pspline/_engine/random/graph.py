"""Which areas are neighbours, and the precision that a SAR process has on them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..._typing import Array
from ..numerics.dissection import Front, dissect, plan_fronts
from ..numerics.sparse_cholesky import SparseFactor

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_MAX_CACHED_LOGDETS = 20


class _OrderedGraph(NamedTuple):
    """The areas' order and separators from `dissect`, and W in that order."""

    order: Array
    separators: Array
    w: csr_array


class _LowerTriangle(NamedTuple):
    """Where Q's lower triangle has entries, and I, W + W' and W'W there, a row each."""

    rows: Array
    columns: Array
    values: Array

    @property
    def off_diagonal(self) -> Array:
        return self.values[0] == 0


@dataclass(frozen=True)
class Graph:
    """``count`` areas, with a row of ``edges`` for each ordered pair of neighbours.

    W averages over an area's neighbours, and Q is (I - rho W)'(I - rho W). A matrix is
    given by its ``terms``: its coefficients on I, W + W' and W'W. Matrices and their
    Cholesky factors have their rows in `order`.
    """

    count: int
    edges: Array

    @cached_property
    def degrees(self) -> Array:
        """Each area's number of neighbours."""
        return np.bincount(self.edges[:, 0], minlength=self.count)

    @cached_property
    def _ordered(self) -> _OrderedGraph:
        """The neighbour matrix W, in an order that keeps the factor of Q sparse."""
        from scipy import sparse

        rows, columns = self.edges.T
        shape = (self.count, self.count)
        w = sparse.csr_array((1 / self.degrees[rows], (rows, columns)), shape)
        pattern = w + w.T + w.T @ w + sparse.identity(self.count)
        order, separators = dissect(sparse.csr_array(pattern))
        return _OrderedGraph(order=order, separators=separators, w=w[order][:, order])

    @property
    def order(self) -> Array:
        """The order in which the areas are eliminated."""
        return self._ordered.order

    def in_area_order(self, values: Array) -> Array:
        """Put rows that are in the order of elimination back in the areas' order."""
        in_area_order = np.empty_like(values)
        in_area_order[self.order] = values
        return in_area_order

    @cached_property
    def _triangle(self) -> _LowerTriangle:
        """The entries of I, W + W' and W'W, wherever Q's lower triangle has one."""
        from scipy import sparse

        w = self._ordered.w
        matrices = [sparse.csr_array(sparse.identity(self.count)), w + w.T, w.T @ w]
        rows, columns = sparse.tril(sum(matrices)).nonzero()
        values = [np.ravel(matrix.tocsr()[rows, columns]) for matrix in matrices]
        return _LowerTriangle(
            rows=rows.astype(np.intp),
            columns=columns.astype(np.intp),
            values=np.array(values),
        )

    @staticmethod
    def terms(rho: float, derivative: int = 0) -> Array:
        """Return the coefficients of Q, or a derivative in rho, on I, W + W', W'W."""
        by_derivative = [[1, -rho, rho**2], [0, -1, 2 * rho], [0, 0, 2]]
        return np.array(by_derivative[derivative], float)

    def times(self, terms: Array, x: Array) -> Array:
        """Multiply ``x`` by the matrix with these coefficients on I, W + W' and W'W."""
        w = self._ordered.w
        return terms[0] * x + terms[1] * (w @ x + w.T @ x) + terms[2] * (w.T @ (w @ x))

    def _entries(self, terms: Array, diagonal: Array | None = None) -> Array:
        """Return the lower triangle's entries of a combination of I, W + W' and W'W.

        Any ``diagonal``, which is in the areas' own order, is added to the matrix.
        """
        rows, _, values = self._triangle
        if diagonal is None:
            return terms @ values
        return terms @ values + values[0] * diagonal[self.order][rows]

    @cached_property
    def _plan(self) -> list[Front]:
        """The plan of the Cholesky factor of any matrix with the sparsity of Q."""
        rows, columns, _ = self._triangle
        return plan_fronts(self._ordered.separators, rows, columns)

    def factor(self, terms: Array, diagonal: Array | None = None) -> SparseFactor:
        """Factor the matrix with these terms, plus a diagonal in the areas' order."""
        return SparseFactor(self._plan, self._entries(terms, diagonal))

    @cached_property
    def _coupled_plan(self) -> list[Front]:
        """The plan of the Cholesky factor of 2 by 2 blocks with the sparsity of Q.

        Area i has the rows 2i and 2i + 1. The entries are listed by block: the first,
        the second, the link's lower triangle, and the link's upper triangle.
        """
        rows = 2 * self._triangle.rows
        columns = 2 * self._triangle.columns
        off_diagonal = self._triangle.off_diagonal
        return plan_fronts(
            self._ordered.separators * [2, 1],  # only the ends are doubled
            np.concatenate([rows, rows + 1, rows + 1, rows[off_diagonal]]),
            np.concatenate([columns, columns + 1, columns, columns[off_diagonal] + 1]),
        )

    def coupled_factor(
        self, first: Array, diagonal: Array, second: Array, link: Array
    ) -> SparseFactor:
        """Factor [[first + diagonal, link], [link, second]], its halves interleaved.

        ``first``, ``second`` and ``link`` are the terms of those matrices.
        """
        link_entries = self._entries(link)
        blocks = [
            self._entries(first, diagonal),
            self._entries(second),
            link_entries,
            link_entries[self._triangle.off_diagonal],
        ]
        return SparseFactor(self._coupled_plan, np.concatenate(blocks))

    @cached_property
    def _symmetrized(self) -> tuple[list[Front], Array]:
        """The plan of the Cholesky factor of I - rho S, and S below its diagonal.

        S is the symmetric matrix that has W's eigenvalues. For two neighbours with d_i
        and d_j neighbours each, it holds 1 / sqrt(d_i d_j).
        """
        w = self._ordered.w.tocoo()
        below = w.row > w.col
        rows = w.row[below]
        columns = w.col[below]
        degrees = self.degrees[self.order]

        diagonal = np.arange(self.count)
        plan = plan_fronts(
            self._ordered.separators,
            np.append(diagonal, rows),
            np.append(diagonal, columns),
        )
        return plan, (degrees[rows] * degrees[columns]) ** -0.5

    @cached_property
    def _logdets(self) -> dict[float, float]:
        """The values of log |Q| that were last computed, by rho."""
        return {}

    def logdet(self, rho: float) -> float:
        """Return log |Q| as 2 log |I - rho W|, whose matrix has fewer entries."""
        if rho not in self._logdets:
            if len(self._logdets) > _MAX_CACHED_LOGDETS:
                self._logdets.clear()
            plan, below_diagonal = self._symmetrized
            entries = np.append(np.ones(self.count), -rho * below_diagonal)
            self._logdets[rho] = 2 * SparseFactor(plan, entries).logdet
        return self._logdets[rho]

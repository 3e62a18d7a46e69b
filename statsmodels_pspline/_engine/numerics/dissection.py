"""Ordering a sparse matrix by nested dissection (George 1973), and planning its factor.

A map is cut in two by a thin strip of areas, a *separator*, again and again. Each
separator is then one small dense problem, its *front*, and the cost of the Cholesky
factor grows as the areas to the power 1.5.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..._typing import Array
from ..control import CUT_SMOOTHING_PASSES

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_LEAF_SIZE = 96  # rows that are not cut further


def _bisect(graph: csr_array) -> Array:
    """Flag about half of a graph's nodes, so that few edges join them to the others."""
    from scipy.sparse import csgraph

    size = graph.shape[0]
    component_count, component = csgraph.connected_components(
        graph, connection="strong"
    )
    if component_count > 1:
        ends = np.cumsum(np.bincount(component))[:-1]
        return component <= np.abs(ends - size / 2).argmin()

    # Going to the farthest node, twice, finds two that are far apart.
    from_start = csgraph.dijkstra(graph, indices=0, unweighted=True)
    from_one = csgraph.dijkstra(graph, indices=from_start.argmax(), unweighted=True)
    from_other = csgraph.dijkstra(graph, indices=from_one.argmax(), unweighted=True)

    # Averaging over neighbours straightens the line between those two.
    score = from_one - from_other
    degrees = graph @ np.ones(size)
    for _ in range(CUT_SMOOTHING_PASSES):
        score = graph @ score / degrees
    ranks = np.argsort(np.argsort(score, kind="stable"))
    return ranks < size // 2


def _separators(nodes: Array, graph: csr_array) -> list[tuple[Array, int]]:
    """Cut a graph in two recursively, and list each separator after its two halves.

    An item holds a separator's ``nodes`` and its number of children. That is 2, or 0
    for a piece that is too small to cut.
    """
    if len(nodes) <= _LEAF_SIZE:
        return [(nodes, 0)]

    left = _bisect(graph)
    borders = [side & (graph @ ~side > 0) for side in (left, ~left)]
    separator = min(borders, key=np.count_nonzero)

    listed = []
    for side in (left & ~separator, ~left & ~separator):
        listed += _separators(nodes[side], graph[side][:, side])
    return [*listed, (nodes[separator], 2)]


def dissect(graph: csr_array) -> tuple[Array, Array]:
    """Order a symmetric matrix of positive entries, whose diagonal is full.

    Returns
    -------
    order : array
        An order of the rows that keeps the Cholesky factor sparse.
    separators : array
        A row for each separator, after those of its children: where it ends in that
        order, and its number of children.
    """
    separators = _separators(np.arange(graph.shape[0]), graph)
    nodes, child_counts = zip(*separators, strict=True)
    ends = np.cumsum([len(separator) for separator in nodes])
    return np.concatenate(nodes), np.array([ends, child_counts]).T


@dataclass(frozen=True)
class Front:
    """The dense matrix in which one separator's rows are eliminated.

    Attributes
    ----------
    pivots : slice
        The separator's rows, which come first in the front.
    later : array
        The later rows that those are linked to, which follow them.
    entries, places : arrays
        Which of the sparse matrix's entries belong here, and their flat places.
    children : list of arrays
        For each child, where its later rows stand in this front.
    """

    pivots: slice
    later: Array
    entries: Array
    places: Array
    children: list[Array]

    @property
    def pivot_count(self) -> int:
        return self.pivots.stop - self.pivots.start


def plan_fronts(separators: Array, rows: Array, columns: Array) -> list[Front]:
    """Plan the Cholesky factor of any matrix with these entries in its lower triangle.

    The matrix is in the order that `dissect` gave along with the ``separators``.
    """
    by_column = np.argsort(columns, kind="stable")
    splits = np.searchsorted(columns[by_column], separators[:-1, 0])
    entries_by_front = np.split(by_column, splits)

    plan = []
    pending: list[Array] = []  # the later rows of fronts whose parent is yet to come
    start = 0
    for (stop, child_count), entries in zip(
        separators.tolist(), entries_by_front, strict=True
    ):
        children = [pending.pop() for _ in range(child_count)]
        linked = np.concatenate([np.arange(start, stop), rows[entries], *children])
        front_rows = np.unique(linked)
        places = np.searchsorted(front_rows, rows[entries]) * len(front_rows)
        places += columns[entries] - start

        front = Front(
            pivots=slice(start, stop),
            later=front_rows[stop - start :],
            entries=entries,
            places=places,
            children=[np.searchsorted(front_rows, child) for child in children],
        )
        plan.append(front)
        pending.append(front.later)
        start = stop
    return plan

"""Sparse positive definite matrices, by nested dissection (George 1973).

SciPy has no sparse Cholesky factor, and its LU does not give the inverse's diagonal.
A map is cut in two by a thin strip of areas, again and again. Each strip is then one
small dense problem, its *front*, and the cost grows as the areas to the power 1.5.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import blas

from ..._typing import Array
from . import linalg

_LEAF = 96  # rows that are not cut further


def _halves(graph: Any) -> Array:
    """Flag about half of the nodes, so that few edges join them to the others."""
    from scipy.sparse import csgraph

    count, labels = csgraph.connected_components(graph, connection="strong")
    if count > 1:
        ends = np.cumsum(np.bincount(labels))[:-1]
        return labels <= np.abs(ends - len(labels) / 2).argmin()
    far = [np.eye(1, len(labels))[0]]
    for _ in range(3):
        far.append(csgraph.dijkstra(graph, indices=far[-1].argmax(), unweighted=True))
    # Averaging over neighbours straightens the line between two distant nodes.
    score, degrees = far[2] - far[3], graph @ np.ones(len(labels))
    for _ in range(20):
        score = graph @ score / degrees
    return np.argsort(np.argsort(score, kind="stable")) < len(labels) // 2


def dissect(graph: Any) -> tuple[Array, Array]:
    """Order a symmetric CSR matrix of positive entries, whose diagonal is full.

    Also return a row for each strip, after those of its two halves if it has any: where
    it ends, and the number of those.
    """
    strips: list[tuple[Array, int]] = []

    def cut(nodes: Array, own: Any) -> None:
        if len(nodes) <= _LEAF:
            strips.append((nodes, 0))
            return
        left = _halves(own)
        edges = [side & (own @ ~side > 0) for side in (left, ~left)]
        strip = min(edges, key=np.count_nonzero)
        for side in (left & ~strip, ~left & ~strip):
            cut(nodes[side], own[side][:, side])
        strips.append((nodes[strip], 2))

    cut(np.arange(graph.shape[0]), graph)
    parts, halves = zip(*strips, strict=True)
    return np.concatenate(parts), np.array([np.cumsum([*map(len, parts)]), halves]).T


@dataclass(frozen=True)
class _Front:
    """The ``own`` rows, and the ``later`` ones that they are linked to.

    The matrix's ``entries`` go to its flat ``places``. ``halves`` holds, for each of
    those, where its later rows stand here.
    """

    own: slice
    later: Array
    entries: Array
    places: Array
    halves: list[Array]

    @property
    def count(self) -> int:
        return self.own.stop - self.own.start


def fronts(strips: Array, rows: Array, columns: Array) -> list[_Front]:
    """Plan the factor of any matrix that has these entries in its lower triangle."""
    order, found, start = np.argsort(columns, kind="stable"), [], 0
    parts = np.split(order, np.searchsorted(columns[order], strips[:-1, 0]))
    waiting: list[Array] = []
    for (stop, count), entries in zip(strips.tolist(), parts, strict=True):
        halves = [waiting.pop() for _ in range(count)]
        linked = np.concatenate([np.arange(start, stop), rows[entries], *halves])
        every = np.unique(linked)
        places = np.searchsorted(every, rows[entries]) * len(every)
        places += columns[entries] - start
        inside = [np.searchsorted(every, half) for half in halves]
        waiting.append(every[stop - start :])
        found.append(_Front(slice(start, stop), waiting[-1], entries, places, inside))
        start = stop
    return found


class SparseFactor:
    """The Cholesky factor of the matrix whose planned entries have these values."""

    def __init__(self, plan: list[_Front], values: Array) -> None:
        self._parts: list[tuple[_Front, Array, Array]] = []
        self.logdet, waiting = 0.0, list[Array]()
        for front in plan:
            k, size = front.count, front.count + len(front.later)
            lower: Array = np.zeros(size * size)
            lower[front.places] = values[front.entries]
            for at in front.halves:
                np.add.at(lower, (at[:, None] * size + at).ravel(), waiting.pop())
            lower = lower.reshape(size, size)
            factor = linalg.cholesky(lower[:k, :k].T) if k else lower[:0, :0]
            self.logdet += 2 * float(np.log(factor.diagonal()).sum())
            inverse, below = linalg.invert_lower(factor), lower[k:, :k]
            if below.size:
                below = blas.dtrmm(1.0, inverse, below.T, lower=True).T
            waiting.append((lower[k:, k:] - below @ below.T).ravel())
            self._parts.append((front, inverse, below.copy("K")))

    def half(self, right: Array) -> Array:
        """Solve with the factor alone."""
        out = right.copy()
        for front, inverse, below in self._parts:
            out[front.own] = inverse @ out[front.own]
            out[front.later] -= below @ out[front.own]
        return out

    def back(self, right: Array) -> Array:
        """Solve with the factor's transpose."""
        out = right.copy()
        for front, inverse, below in self._parts[::-1]:
            out[front.own] = inverse.T @ (out[front.own] - below.T @ out[front.later])
        return out

    def solve(self, right: Array) -> Array:
        return self.back(self.half(right))

    def inverse_diagonal(self) -> Array:
        """Return that by Takahashi's recurrence, which stays within the fronts."""
        found, waiting = [], [np.empty((0, 0))]
        for front, inverse, below in self._parts[::-1]:
            later, link = waiting.pop(), below @ inverse
            across = -later @ link
            if not front.halves:
                found.append((inverse**2).sum(axis=0) - (link * across).sum(axis=0))
                continue
            own = inverse.T @ inverse - link.T @ across
            whole = np.block([[own, across.T], [across, later]])
            waiting += [whole[at][:, at] for at in front.halves[::-1]]
            found.append(own.diagonal().copy())
        return np.concatenate(found[::-1])

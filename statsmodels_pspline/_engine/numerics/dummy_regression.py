"""Least squares on the dummies of factors with very many levels.

The first factor's equations are diagonal, and are eliminated. What they leave of the
others is solved directly if it is small, and else by conjugate gradients.
"""

from __future__ import annotations

from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from ..._typing import Array
from ..core.rows import CHUNK
from . import linalg

DIRECT = 2000  # levels


def connected(codes: list[Array]) -> tuple[int, Array]:
    """Return the sets of levels that rows link: their number, and each level's."""
    from scipy.sparse import coo_matrix, csgraph

    starts = np.cumsum([0, *(own.max() + 1 for own in codes)])
    others = np.concatenate([own + at for own, at in zip(codes, starts, strict=False)])
    edges = np.tile(codes[0], len(codes)), others
    graph = coo_matrix((np.ones(len(others), bool), edges), (starts[-1],) * 2)
    return csgraph.connected_components(graph, directed=False)


def singletons(codes: list[Array]) -> Array:
    """Flag the rows that are alone in a level, or are so once those have gone."""
    alone = np.zeros(len(codes[0]), bool)
    for _ in range(100):
        new = np.any([np.bincount(own, ~alone)[own] == 1 for own in codes], 0) & ~alone
        if not new.any():
            break
        alone |= new
    return alone


class DummyEquations:
    """The normal equations of a sparse ``matrix``, whose ``first`` columns lead."""

    def __init__(self, matrix: Any, weights: Array | None, first: int) -> None:
        weighted = matrix if weights is None else matrix.multiply(weights[:, None])
        normal = (matrix.T @ weighted).tocsr()
        block = normal[:first, :first]
        self.first = k = first * (block.count_nonzero() == first)
        self._sizes, self._link = normal.diagonal()[:k, None], normal[:k, k:]
        self._others = normal[k:, k:]
        self.direct = self._others.shape[0] <= DIRECT

    @cached_property
    def _root(self) -> tuple[Array, Array]:
        link, others = self._link, self._others
        left = (others - link.T @ link.multiply(1 / self._sizes)).toarray()
        return linalg.graded_root(left, np.sqrt(others.diagonal()))

    def rank(self, codes: list[Array]) -> int:
        """Without a direct solution, three factors or more may get too large a one."""
        if self.direct:
            return self.first + len(self._root[0])
        lost = np.zeros(len(codes), int)
        for j, k in combinations(range(len(codes)), 2):
            lost[k] = max(lost[k], connected([codes[j], codes[k]])[0])
        return sum(int(own.max()) + 1 for own in codes) - int(lost.sum())

    @property
    def logdet(self) -> float:
        """That of the equations, in the directions that they have."""
        root = self._root[0]
        return float(np.log(self._sizes).sum() + np.linalg.slogdet(root @ root.T)[1])

    def _iterate(self, right: Array, size: Array) -> Array:
        """SciPy's version takes one column at a time, which is far slower."""
        link, diagonal = self._link, self._others.diagonal()[:, None]
        x, left, step, last = 0 * right, right.copy(), 0 * right, 1.0
        for _ in range(20_000):
            scaled = left / diagonal
            now = np.einsum("ij,ij->j", left, scaled)
            if not (moving := now > 1e-22 * size).any():
                return x
            step, last = scaled + now / last * step, now + 1e-300
            pushed = self._others @ step - link.T @ (link @ step / self._sizes)
            length = moving * now / (np.einsum("ij,ij->j", step, pushed) + 1e-300)
            x += length * step
            left -= length * pushed
        raise ValueError(
            "The factors in absorb are too weakly linked to be solved for."
        )

    def solve(self, right: Array) -> Array:
        own = right[: self.first] / self._sizes
        rest = right[self.first :] - self._link.T @ own
        if self.direct:
            rest = self._root[1] @ (self._root[1].T @ rest)
        else:
            size = (right[self.first :] ** 2 / self._others.diagonal()[:, None]).sum(0)
            rest = self._iterate(rest, size + (own * right[: self.first]).sum(axis=0))
        own -= self._link @ rest / self._sizes
        return np.vstack([own, rest])

    def quadratic(self, matrix: Any) -> Array:
        """Return each row's quadratic form in the inverse, for a direct solution."""
        own, rest = matrix[:, : self.first], matrix[:, self.first :]
        scaled = own.multiply(1 / self._sizes.T).tocsr()
        found = np.ravel(scaled.multiply(own).sum(axis=1))
        for first in range(0, len(found) if rest.shape[1] else 0, CHUNK // 8):
            at = slice(first, first + CHUNK // 8)
            half = (rest[at] - scaled[at] @ self._link) @ self._root[1]
            found[at] += (half**2).sum(axis=1)
        return found

"""The penalized equations at given variance ratios.

``theta[j]`` is curve j's variance over the error variance, or 1 / lam.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..._typing import Array
from ..numerics import linalg


def scaling_and_ridge(
    p: int, blocks: tuple[slice, ...], theta: Array
) -> tuple[Array, Array]:
    """Return the diagonals of S and J in `System`."""
    scaling, ridge = np.ones(p), np.zeros(p)
    for block, ratio in zip(blocks, theta.tolist(), strict=True):
        if ratio < np.inf:
            scaling[block], ridge[block] = ratio**0.5, 1.0
    return scaling, ridge


def resolvable(gram: Array, blocks: tuple[slice, ...], theta: Array) -> Array:
    """Raise ratios of zero just enough for their limits to be computed."""
    sizes = np.array([gram.diagonal()[block].sum() for block in blocks])
    return np.maximum(theta, 1e-6 / np.where(sizes > 0, sizes, np.inf))


class System:
    """The factored matrix M = S G S + J, for a Gram matrix G.

    S scales each penalized column by the root of its ``theta``, and J is one on
    those columns. So ``theta = 0`` is exact, and ``theta = inf`` is unpenalized.
    """

    def __init__(self, gram: Array, blocks: tuple[slice, ...], theta: Array) -> None:
        p = len(gram)
        self.blocks = blocks
        self.scaling, self.ridge = scaling_and_ridge(p, blocks, theta)
        matrix = gram * self.scaling
        matrix *= self.scaling[:, None]
        matrix.flat[:: p + 1] += self.ridge
        self.factor = linalg.cholesky(matrix) if p else matrix
        self.logdet = 2 * float(np.log(self.factor.diagonal()).sum())

    @cached_property
    def root(self) -> Array:
        """The matrix R with R'R equal to the inverse of M."""
        return linalg.invert_lower(self.factor)

    @cached_property
    def inverse(self) -> Array:
        return self.root.T @ self.root

    @cached_property
    def kept(self) -> Array:
        """I - M^-1 J, whose diagonal is each column's effective df."""
        kept = self.inverse * -self.ridge
        kept.flat[:: len(kept) + 1] += 1.0
        return kept

    def member(self, free: Array) -> Array:
        """Return indicator rows of the columns of the blocks numbered ``free``."""
        out = np.zeros((len(free), len(self.scaling)))
        for row, j in zip(out, free, strict=True):
            row[self.blocks[j]] = 1.0
        return out


class Solution(System):
    """The system solved for the response in the last column of ``gram``.

    A criterion may keep its ``traces`` here, which no response changes.
    """

    traces: tuple[Array, Array] | None = None

    def __init__(self, gram: Array, blocks: tuple[slice, ...], theta: Array) -> None:
        super().__init__(gram[:-1, :-1], blocks, theta)
        self._solve(gram)

    def _solve(self, gram: Array) -> None:
        self._half = linalg.solve_lower(self.factor, gram[-1, :-1] * self.scaling)
        # Below this, a sum of squares is rounding error.
        self.floor = 1e-14 * abs(float(gram[-1, -1])) + 1e-200
        self.prss = max(float(gram[-1, -1] - self._half @ self._half), self.floor)

    def for_response(self, gram: Array) -> Solution:
        """Solve for another response of the same columns, with this factor."""
        twin = object.__new__(Solution)
        own = ("scaled", "coef")
        vars(twin).update({k: v for k, v in vars(self).items() if k not in own})
        twin._solve(gram)
        return twin

    @cached_property
    def scaled(self) -> Array:
        """The coefficients over S; the penalty is their sum of squares on J."""
        return linalg.solve_lower(self.factor, self._half, transpose=True)

    @cached_property
    def coef(self) -> Array:
        return self.scaled * self.scaling

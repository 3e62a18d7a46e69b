"""The penalized least-squares equations at known variance ratios.

``theta[j]`` is curve j's variance over the error variance, or 1 / lam, and
``blocks[j]`` holds that curve's penalized columns.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..._typing import Array
from ..numerics import linalg


def scaling_and_ridge(
    p: int, blocks: tuple[slice, ...], theta: Array
) -> tuple[Array, Array]:
    """Return the diagonals of S and J in the penalized equations S G S + J.

    On a block with a finite ratio, S is the root of that ratio and J is 1. On the
    others of the ``p`` columns, S is 1 and J is 0.
    """
    scaling = np.ones(p)
    ridge = np.zeros(p)
    for block, ratio in zip(blocks, theta.tolist(), strict=True):
        if ratio < np.inf:
            scaling[block] = ratio**0.5
            ridge[block] = 1.0
    return scaling, ridge


def floored_ratios(gram: Array, blocks: tuple[slice, ...], theta: Array) -> Array:
    """Raise variance ratios of zero just enough for their limits to be computed.

    The floor is 1e-6 over the trace of the curve's block of the Gram matrix.
    """
    traces = np.array([gram.diagonal()[block].sum() for block in blocks])
    return np.maximum(theta, 1e-6 / np.where(traces > 0, traces, np.inf))


class System:
    """The factored matrix M = S G S + J, for a Gram matrix G.

    S scales each penalized column by the root of its ``theta``, and J is one on
    those columns. So ``theta = 0`` is exact, and ``theta = inf`` is unpenalized.

    Attributes
    ----------
    scaling, ridge : arrays
        The diagonals of S and J.
    factor : array
        The lower Cholesky factor of M.
    logdet : float
        log |M|.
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
        """The inverse of M."""
        return self.root.T @ self.root

    @cached_property
    def influence(self) -> Array:
        """The influence matrix K = I - M^-1 J; its diagonal is each column's edf."""
        influence = self.inverse * -self.ridge
        influence.flat[:: len(influence) + 1] += 1.0
        return influence

    def block_indicators(self, free: Array) -> Array:
        """Return a row for each block numbered in ``free``, with 1 in its columns."""
        indicators = np.zeros((len(free), len(self.scaling)))
        for row, j in zip(indicators, free, strict=True):
            row[self.blocks[j]] = 1.0
        return indicators


class Solution(System):
    """The penalized equations, solved for the response in the last column of ``gram``.

    Attributes
    ----------
    prss : float
        The penalized residual sum of squares, y'y - g' S M^-1 S g for g = X'y.
    floor : float
        Below this, a sum of squares is rounding error.
    traces : tuple of arrays, optional
        A criterion may keep its traces here, which no response changes.
    """

    traces: tuple[Array, Array] | None = None

    def __init__(self, gram: Array, blocks: tuple[slice, ...], theta: Array) -> None:
        super().__init__(gram[:-1, :-1], blocks, theta)
        self._solve_forward(gram)

    def _solve_forward(self, gram: Array) -> None:
        """Store L^-1 S X'y, for the Cholesky factor L, and the penalized RSS."""
        self._forward = linalg.solve_lower(self.factor, gram[-1, :-1] * self.scaling)
        self.floor = 1e-14 * abs(float(gram[-1, -1])) + 1e-200
        self.prss = max(float(gram[-1, -1] - self._forward @ self._forward), self.floor)

    def for_response(self, gram: Array) -> Solution:
        """Solve for another response of the same columns, with this factor."""
        solution = object.__new__(Solution)
        attributes = vars(solution)
        attributes.update(vars(self))
        # These cached properties belong to the old response.
        attributes.pop("scaled", None)
        attributes.pop("coef", None)
        solution._solve_forward(gram)
        return solution

    @cached_property
    def scaled(self) -> Array:
        """The coefficients over S; the penalty is their sum of squares on J."""
        return linalg.solve_lower(self.factor, self._forward, transpose=True)

    @cached_property
    def coef(self) -> Array:
        """The coefficients, b = S M^-1 S X'y."""
        return self.scaled * self.scaling

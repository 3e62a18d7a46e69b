"""The Cholesky factor of a sparse positive definite matrix, one dense front at a time.

SciPy has no sparse Cholesky factor, and its LU does not give the inverse's diagonal.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import blas

from ..._typing import Array
from . import linalg
from .dissection import Front


def _assemble(front: Front, values: Array, updates: list[Array]) -> Array:
    """Return a front's lower triangle: the matrix's entries, plus its children's.

    The children's Schur complements are taken off the end of ``updates``.
    """
    size = front.pivot_count + len(front.later)
    flat = np.zeros(size * size)
    flat[front.places] = values[front.entries]
    for rows in front.children:
        np.add.at(flat, (rows[:, None] * size + rows).ravel(), updates.pop())
    return flat.reshape(size, size)


class SparseFactor:
    """The lower Cholesky factor L of the matrix with these ``values`` in a ``plan``.

    ``logdet`` is the matrix's log-determinant. For each front, the factor keeps the
    inverse of its diagonal block, and the block below that.
    """

    def __init__(self, plan: list[Front], values: Array) -> None:
        self._blocks: list[tuple[Front, Array, Array]] = []
        self.logdet = 0.0
        updates: list[Array] = []
        for front in plan:
            k = front.pivot_count
            lower = _assemble(front, values, updates)
            factor = linalg.cholesky(lower[:k, :k].T) if k else lower[:0, :0]
            self.logdet += 2 * float(np.log(factor.diagonal()).sum())

            inverse = linalg.invert_lower(factor)
            below = lower[k:, :k]
            if below.size:
                below = blas.dtrmm(1.0, inverse, below.T, lower=True).T
            updates.append((lower[k:, k:] - below @ below.T).ravel())
            self._blocks.append((front, inverse, below.copy("K")))

    def solve_lower(self, right: Array) -> Array:
        """Return L^-1 ``right``, by forward substitution."""
        x = right.copy()
        for front, inverse, below in self._blocks:
            x[front.pivots] = inverse @ x[front.pivots]
            x[front.later] -= below @ x[front.pivots]
        return x

    def solve_upper(self, right: Array) -> Array:
        """Return L^-T ``right``, by back substitution."""
        x = right.copy()
        for front, inverse, below in reversed(self._blocks):
            x[front.pivots] = inverse.T @ (x[front.pivots] - below.T @ x[front.later])
        return x

    def solve(self, right: Array) -> Array:
        """Return the matrix's inverse times ``right``."""
        return self.solve_upper(self.solve_lower(right))

    def inverse_diagonal(self) -> Array:
        """Return the diagonal of the matrix's inverse, by Takahashi's recurrence.

        It needs the inverse only within the fronts, and goes from parents to children.
        """
        diagonals = []
        pending = [np.empty((0, 0))]  # the inverse on the later rows of fronts to come
        for front, inverse, below in reversed(self._blocks):
            later_block = pending.pop()
            multipliers = below @ inverse
            cross_block = -later_block @ multipliers
            if not front.children:
                correction = (multipliers * cross_block).sum(axis=0)
                diagonals.append((inverse**2).sum(axis=0) - correction)
                continue

            pivot_block = inverse.T @ inverse - multipliers.T @ cross_block
            whole = np.block([[pivot_block, cross_block.T], [cross_block, later_block]])
            pending += [whole[rows][:, rows] for rows in reversed(front.children)]
            diagonals.append(pivot_block.diagonal().copy())
        return np.concatenate(diagonals[::-1])

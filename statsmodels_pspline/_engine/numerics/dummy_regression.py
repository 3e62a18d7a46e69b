"""Least squares on the dummies of factors with very many levels.

The first factor's equations are diagonal, and are eliminated. What they leave of the
others is solved directly if it is small, and else by conjugate gradients.
"""

from __future__ import annotations

from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from ..._typing import Array
from ..control import CONJUGATE_GRADIENTS, SINGLETON_PASSES
from ..core.rows import CHUNK
from . import linalg

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# The most levels, beyond the first factor's, that are solved for with a dense matrix.
MAX_DIRECT_LEVELS = 2000


def connected_sets(codes: list[Array]) -> tuple[int, Array]:
    """Return the connected sets of some factors' levels: their count, and each level's.

    Two levels are linked if a row has both. ``codes`` holds each factor's codes, and
    the levels are numbered through the factors in turn.
    """
    from scipy.sparse import coo_matrix, csgraph

    starts = np.cumsum([0, *(factor.max() + 1 for factor in codes)])
    levels = np.concatenate([factor + starts[k] for k, factor in enumerate(codes)])
    first_levels = np.tile(codes[0], len(codes))
    shape = (starts[-1], starts[-1])
    graph = coo_matrix((np.ones(len(levels), bool), (first_levels, levels)), shape)
    return csgraph.connected_components(graph, directed=False)


def singletons(codes: list[Array]) -> Array:
    """Flag the rows that are alone in a factor's level, or are once those have gone."""
    flagged = np.zeros(len(codes[0]), bool)
    for _ in range(SINGLETON_PASSES):
        alone = [np.bincount(factor, ~flagged)[factor] == 1 for factor in codes]
        newly_flagged = np.any(alone, axis=0) & ~flagged
        if not newly_flagged.any():
            break
        flagged |= newly_flagged
    return flagged


class DummyEquations:
    """The weighted normal equations of a sparse matrix of dummies.

    They are [[D, B], [B', E]]. D is the block of the first factor's ``first_levels``
    columns if that is diagonal, and else it is empty. Eliminating D leaves the Schur
    complement S = E - B'D^-1 B.

    Attributes
    ----------
    eliminated : int
        The size of D.
    direct : bool
        Whether S is small enough to be factored.
    """

    def __init__(
        self, dummies: csr_array, weights: Array | None, first_levels: int
    ) -> None:
        weighted = dummies if weights is None else dummies.multiply(weights[:, None])
        normal = (dummies.T @ weighted).tocsr()
        first_block = normal[:first_levels, :first_levels]
        is_diagonal = first_block.count_nonzero() == first_levels
        k = first_levels if is_diagonal else 0

        self.eliminated = k
        self._d = normal.diagonal()[:k, None]
        self._b = normal[:k, k:]
        self._e = normal[k:, k:]
        self.direct = self._e.shape[0] <= MAX_DIRECT_LEVELS

    @cached_property
    def _schur_root(self) -> tuple[Array, Array]:
        """A root of the Schur complement E - B'D^-1 B, and that root's right inverse.

        The root has as many rows as the Schur complement has rank.
        """
        schur = (self._e - self._b.T @ self._b.multiply(1 / self._d)).toarray()
        return linalg.graded_root(schur, np.sqrt(self._e.diagonal()))

    def rank(self, codes: list[Array]) -> int:
        """Return the rank of the dummies of the factors that have these codes.

        Without a direct solution it is counted from the connected sets of each pair of
        factors, which may give too much for three factors or more.
        """
        if self.direct:
            root, _ = self._schur_root
            return self.eliminated + len(root)

        redundant = np.zeros(len(codes), int)
        for j, k in combinations(range(len(codes)), 2):
            set_count, _ = connected_sets([codes[j], codes[k]])
            redundant[k] = max(redundant[k], set_count)
        return sum(int(factor.max()) + 1 for factor in codes) - int(redundant.sum())

    @property
    def logdet(self) -> float:
        """The equations' log-determinant, over the directions that are not singular."""
        root, _ = self._schur_root
        return float(np.log(self._d).sum() + np.linalg.slogdet(root @ root.T)[1])

    def _conjugate_gradients(self, right: Array, squared_norms: Array) -> Array:
        """Solve (E - B'D^-1 B) x = ``right`` by preconditioned conjugate gradients.

        A column stops once its residual is negligible beside its ``squared_norms``.
        SciPy's version takes one column at a time, which is far slower.
        """
        diagonal = self._e.diagonal()[:, None]
        x = 0 * right
        residual = right.copy()
        direction = 0 * right
        previous_squares = 1.0
        for _ in range(CONJUGATE_GRADIENTS.maxiter):
            preconditioned = residual / diagonal
            squares = np.einsum("ij,ij->j", residual, preconditioned)
            moving = squares > CONJUGATE_GRADIENTS.tol * squared_norms
            if not moving.any():
                return x

            direction = preconditioned + squares / previous_squares * direction
            previous_squares = squares + 1e-300
            image = self._e @ direction - self._b.T @ (self._b @ direction / self._d)
            curvature = np.einsum("ij,ij->j", direction, image) + 1e-300
            step_length = moving * squares / curvature
            x += step_length * direction
            residual -= step_length * image
        raise ValueError(
            "The factors in absorb are too weakly linked to be solved for."
        )

    def solve(self, right: Array) -> Array:
        """Return a solution of the normal equations for each column of ``right``."""
        first_right = right[: self.eliminated]
        other_right = right[self.eliminated :]
        first_effects = first_right / self._d
        reduced_right = other_right - self._b.T @ first_effects

        if self.direct:
            _, inverse_root = self._schur_root
            other_effects = inverse_root @ (inverse_root.T @ reduced_right)
        else:
            squared_norms = (other_right**2 / self._e.diagonal()[:, None]).sum(axis=0)
            squared_norms += (first_effects * first_right).sum(axis=0)
            other_effects = self._conjugate_gradients(reduced_right, squared_norms)

        first_effects -= self._b @ other_effects / self._d
        return np.vstack([first_effects, other_effects])

    def quadratic(self, matrix: csr_array) -> Array:
        """Return x'N^- x for each row x of ``matrix``, with N the normal equations.

        It needs a direct solution.
        """
        first_columns = matrix[:, : self.eliminated]
        other_columns = matrix[:, self.eliminated :]
        scaled = first_columns.multiply(1 / self._d.T).tocsr()
        forms = np.ravel(scaled.multiply(first_columns).sum(axis=1))
        if not other_columns.shape[1]:
            return forms

        _, inverse_root = self._schur_root
        chunk = CHUNK // 8
        for start in range(0, len(forms), chunk):
            rows = slice(start, start + chunk)
            half = (other_columns[rows] - scaled[rows] @ self._b) @ inverse_root
            forms[rows] += (half**2).sum(axis=1)
        return forms

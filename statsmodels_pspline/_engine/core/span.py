"""Linear dependence among columns, judged from their cross-products."""

import numpy as np

from ..._typing import Array

# A column is aliased if the earlier ones leave less than this of its squared length.
_ALIASED = 1e-11


class ColumnSpan:
    """A growing set of linearly independent columns of the data.

    A column is given as a vector of coefficients on the columns whose cross-products
    are ``gram``, so the inner product of u and v is u' gram v.
    """

    def __init__(self, gram: Array) -> None:
        self.gram = gram
        self.vectors = np.empty((len(gram), 0))
        self._orthonormal = self.vectors

    def _new_direction(self, vector: Array) -> Array | None:
        """Return the unit vector along the part of ``vector`` outside the span.

        It is None if that part is mere rounding error. Gram-Schmidt is run twice, as
        once leaves a small part inexact.
        """
        products = self.gram @ vector
        residual = vector - self._orthonormal @ (products @ self._orthonormal)
        residual -= self._orthonormal @ (self.gram @ residual @ self._orthonormal)
        squared = residual @ self.gram @ residual

        # The length that the column would have if none of its terms cancelled.
        gross_length = np.abs(vector) @ np.sqrt(np.abs(self.gram.diagonal()))
        if squared <= _ALIASED * max(vector @ products, 1e-3 * gross_length**2):
            return None
        return residual / np.sqrt(squared)

    def contains(self, vector: Array) -> bool:
        """Tell whether ``vector`` is a combination of the span's vectors."""
        return self._new_direction(vector) is None

    def contains_all(self, vectors: Array) -> bool:
        """Tell whether ``vectors`` has columns, and every one lies in the span."""
        return bool(vectors.size) and all(map(self.contains, vectors.T))

    def add(self, vector: Array) -> bool:
        """Add ``vector`` unless it is in the span, and tell whether it was added."""
        direction = self._new_direction(vector)
        if direction is None:
            return False
        self._orthonormal = np.column_stack([self._orthonormal, direction])
        self.vectors = np.column_stack([self.vectors, vector])
        return True

    def coefficients(self, vector: Array) -> Array:
        """Express ``vector`` in the span's vectors, with rounding noise set to zero.

        The noise would otherwise be multiplied by powers of a covariate's mean.
        """
        projection = self._orthonormal.T @ self.gram
        triangle = projection @ self.vectors
        target = projection @ vector
        coef = np.linalg.solve(triangle, target)

        contributions = np.abs(coef) * np.sqrt((triangle**2).sum(axis=0))
        return np.where(contributions > 1e-9 * np.sqrt(target @ target), coef, 0.0)

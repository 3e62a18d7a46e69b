"""Cross-products of a simulated response, drawn without visiting the rows."""

import numpy as np

from ..._typing import Array
from ..numerics import linalg
from .crossproducts import CrossProducts


class ResponseSimulator:
    """Draws y = X coef + Z effects + e with normal errors, the design held fixed.

    The products of e with orthonormal directions of X and Z are standard normal,
    and the rest of e'e is chi-square. So a draw's cost does not depend on n.
    """

    def __init__(self, data: CrossProducts, coef: Array, scale: float) -> None:
        self.data = data
        self._coef = coef
        self._sd = scale**0.5

        # The design within the groups, in orthonormal directions.
        norms = np.sqrt(data.total().diagonal()[:-1])
        self._root, _ = linalg.graded_root(data.within[:-1, :-1], norms)
        self._mean = self._root @ coef
        self._df_resid = data.nobs - len(self._root) - data.random.rank

        # Projected draws do not depend on the eigenvectors' signs.
        directions = self._root / np.where(norms > 0, norms, 1.0)
        lengths = np.sqrt((directions**2).sum(axis=1, keepdims=True))
        self._projection = directions / lengths

    def draw(self, rng: np.random.Generator, effects: Array) -> CrossProducts:
        """Return the cross-products of a new response with these area effects."""
        noise = self._projection @ rng.standard_normal(self._root.shape[1])
        y = self._mean + self._sd * noise  # in the orthonormal directions
        chi_square = 2 * rng.standard_gamma(max(self._df_resid, 0) / 2)

        within = self.data.within.copy()
        within[-1, :-1] = within[:-1, -1] = y @ self._root
        within[-1, -1] = y @ y + self._sd**2 * chi_square
        random = self.data.random.simulate(self._coef, effects, self._sd, rng)
        return CrossProducts(within=within, nobs=self.data.nobs, random=random)

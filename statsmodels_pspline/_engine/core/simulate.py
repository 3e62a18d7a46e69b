"""Cross-products of a simulated response, drawn without visiting the rows."""

import numpy as np

from ..._typing import Array
from ..numerics import linalg
from .crossproducts import CrossProducts


class ResponseSimulator:
    """Draws y = C coef + Z effects + e with normal errors, C held fixed.

    The products of e with orthonormal directions of C and Z are standard normal,
    and the rest of e'e is chi-square. So a draw's cost does not depend on n.
    """

    def __init__(self, data: CrossProducts, coef: Array, scale: float) -> None:
        self.data, self._coef, self._sd = data, coef, scale**0.5
        norms = np.sqrt(data.total().diagonal()[:-1])
        self._root = linalg.graded_root(data.within[:-1, :-1], norms)[0]
        self._mean = self._root @ coef
        # Projected draws do not depend on the eigenvectors' signs.
        unit = self._root / np.where(norms > 0, norms, 1.0)
        self._project = unit / np.sqrt((unit**2).sum(axis=1, keepdims=True))
        self._df = data.nobs - len(self._root) - data.random.rank

    def draw(self, rng: np.random.Generator, effects: Array) -> CrossProducts:
        """Return the cross-products of a new response with these area effects."""
        noise = self._project @ rng.standard_normal(self._root.shape[1])
        y = self._mean + self._sd * noise
        within = self.data.within.copy()
        within[-1, :-1] = within[:-1, -1] = y @ self._root
        rest = 2 * rng.standard_gamma(max(self._df, 0) / 2)
        within[-1, -1] = y @ y + self._sd**2 * rest
        random = self.data.random.simulate(self._coef, effects, self._sd, rng)
        return CrossProducts(within, self.data.nobs, random)

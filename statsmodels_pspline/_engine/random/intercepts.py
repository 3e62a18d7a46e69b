"""A random intercept for each area."""

from __future__ import annotations

import numpy as np

from ..._typing import Array
from .. import linalg
from .areas import AreaEffects
from .structure import Parameters


class Ratios(Parameters):
    """Independent variances, each on the same scale as a curve's variance ratio."""

    def __init__(self, *units: float) -> None:
        self._units = np.array(units)
        self.start = np.ones(len(units))
        self.lower, self.upper, self.reach = (k * self.start for k in (0, 40, 9))

    def psi(self, x: Array) -> Array:
        return np.diag(self._units * np.expm1(x))

    def position(self, psi: Array) -> Array:
        return np.log1p(psi.diagonal() / self._units)

    def chain(self, x: Array, gradient: Array) -> tuple[Array, Array]:
        jacobian = np.diag(self._units * np.exp(x))
        return jacobian, jacobian * gradient


class RandomIntercepts(AreaEffects):
    @classmethod
    def of(cls, zz: Array, zc: Array) -> RandomIntercepts:
        root = np.sqrt(zz)
        return cls(root, zc / np.where(root > 0, root, np.inf))

    def parameters(self) -> Parameters:
        return Ratios(self.unit)

    def whitened(self, psi: Array) -> tuple[Array, Array, Array]:
        factor = np.sqrt(1 + psi * self.root**2)
        return factor, self.root / factor, self.sums * (1 / factor)

    def pooled(self) -> RandomIntercepts:
        """Replace many areas of one size by a few with the same cross-products."""
        root, sums, size = self.root[:, 0, 0], self.sums[:, 0], self.sums.shape[2]
        if len(root) < 4 * size:
            return self
        values, which, counts = np.unique(root, return_inverse=True, return_counts=True)
        single = counts[which] <= size
        parts = [(root[single], sums[single], np.ones(single.sum()))]
        for k in np.flatnonzero(counts > size):
            own, ones = sums[which == k], np.ones(size)
            factor = linalg.pivoted_root(own.T @ own)
            parts.append((values[k] * ones, factor, len(own) / size * ones))
        root, sums, counts = (np.concatenate(part) for part in zip(*parts, strict=True))
        return RandomIntercepts(root[:, None, None], sums[:, None], counts)

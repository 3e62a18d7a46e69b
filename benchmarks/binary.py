"""Binary responses with given means and correlations."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import optimize, special


def _both_below(a: float, b: float, rho: float) -> float:
    """Return the bivariate normal distribution function, by Plackett's identity."""
    nodes, weights = np.polynomial.legendre.leggauss(40)
    r = rho * (nodes + 1) / 2
    density = np.exp(-(a * a - 2 * r * a * b + b * b) / (2 * (1 - r * r))) / np.sqrt(
        1 - r * r
    )
    return special.ndtr(a) * special.ndtr(b) + rho / 2 * weights @ density / (2 * np.pi)


class Binary:
    """Thresholded normals, correlated so that the outcomes are as asked.

    This is the method of Emrich and Piedmonte (1991).
    """

    def __init__(self, mean: Any, correlation: Any) -> None:
        self.cuts, latent = special.ndtri(mean), np.eye(len(mean))
        spread = np.sqrt(mean * (1 - mean))
        for i, j in zip(*np.triu_indices(len(mean), 1), strict=True):
            both = mean[i] * mean[j] + correlation[i, j] * spread[i] * spread[j]
            latent[i, j] = latent[j, i] = optimize.brentq(
                lambda r, i=i, j=j, both=both: (
                    _both_below(*self.cuts[[i, j]], r) - both
                ),
                -0.9,
                0.999,
            )
        self.root = np.linalg.cholesky(latent)

    def draw(self, subjects: int, rng: np.random.Generator) -> Any:
        return 1.0 * (
            rng.normal(size=(subjects, len(self.cuts))) @ self.root.T < self.cuts
        )

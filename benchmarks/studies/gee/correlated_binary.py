"""Binary responses with given means and correlations."""

import numpy as np
from scipy import optimize, special


def _bivariate_normal_cdf(a: float, b: float, rho: float) -> float:
    """Return P(X < a, Y < b) for standard normals, by Plackett's identity."""
    nodes, weights = np.polynomial.legendre.leggauss(40)
    r = rho * (nodes + 1) / 2
    exponent = -(a * a - 2 * r * a * b + b * b) / (2 * (1 - r * r))
    density = np.exp(exponent) / np.sqrt(1 - r * r)
    return special.ndtr(a) * special.ndtr(b) + rho / 2 * weights @ density / (2 * np.pi)


def _tetrachoric_correlation(a: float, b: float, probability: float) -> float:
    """Return the correlation of standard normals that gives P(X < a, Y < b)."""
    return optimize.brentq(
        lambda rho: _bivariate_normal_cdf(a, b, rho) - probability, -0.9, 0.999
    )


class CorrelatedBinary:
    """Thresholded normals, whose outcomes have the given means and correlations.

    This is the method of Emrich and Piedmonte (1991).
    """

    def __init__(self, mean: np.ndarray, correlation: np.ndarray) -> None:
        self.thresholds = special.ndtri(mean)
        sd = np.sqrt(mean * (1 - mean))

        latent = np.eye(len(mean))
        for i, j in zip(*np.triu_indices(len(mean), 1), strict=True):
            joint_probability = mean[i] * mean[j] + correlation[i, j] * sd[i] * sd[j]
            latent[i, j] = latent[j, i] = _tetrachoric_correlation(
                self.thresholds[i], self.thresholds[j], joint_probability
            )
        self.cholesky = np.linalg.cholesky(latent)

    def draw(self, subjects: int, rng: np.random.Generator) -> np.ndarray:
        """Draw a row of correlated zeros and ones for each subject."""
        latent = rng.normal(size=(subjects, len(self.thresholds))) @ self.cholesky.T
        return (latent < self.thresholds).astype(float)

"""The errors of the fence's parametric bootstrap, drawn without any rows."""

import numpy as np

from ..._typing import Array
from ..numerics import linalg
from .candidates import ROUNDING_SHARE, Candidates, ProjectedResponse


class ErrorDraws:
    """A fixed set of ``reps`` draws of normal errors, which can be added to any mean.

    A draw is a vector in the candidates' orthonormal coordinates, and a scaled
    chi-square for its sum of squares outside their space.

    Parameters
    ----------
    covariance : array
        That of the errors' products with the fine columns.
    total_variance : float
        The errors' variances, summed over the rows.
    """

    def __init__(
        self,
        candidates: Candidates,
        covariance: Array,
        total_variance: float,
        reps: int,
        rng: np.random.Generator,
    ) -> None:
        self._candidates = candidates
        self.reps = reps

        error_sd = np.sqrt(total_variance / candidates.nobs)
        fine_root, _ = linalg.graded_root(covariance, candidates.norms * error_sd)
        root = (fine_root @ candidates.inverse).T
        self._root = candidates.beyond_shared(root)

        # Normals projected on the eigenvectors give errors that are free of the
        # eigenvectors' signs.
        eigenvectors = fine_root / np.where(candidates.norms > 0, candidates.norms, 1)
        eigenvectors /= np.sqrt((eigenvectors**2).sum(axis=1, keepdims=True))
        normals = eigenvectors @ rng.standard_normal((len(covariance), reps))
        self._inside = self._root @ normals
        self._projected = candidates.project(self._inside)

        df = candidates.nobs - len(root)
        mean_square = max(total_variance - (root**2).sum(), 0.0) / max(df, 1)
        chi_square = 2 * rng.standard_gamma(max(df, 0) / 2, reps)
        self._outside = mean_square * chi_square + ROUNDING_SHARE * total_variance

    def lack_of_fit(self, mean: Array, error_factor: float = 1.0) -> Array:
        """Return each candidate's Q for the samples ``mean + error_factor * error``."""
        response = ProjectedResponse(
            inside=mean + error_factor * self._inside,
            outside=error_factor**2 * self._outside,
        )
        projected = self._candidates.project(mean) + error_factor * self._projected
        return self._candidates.lack_of_fit(response, projected)

    def fitted_by_knots(self, k: int) -> float:
        """Return the expected sum of squares of errors that candidate k's knots fit."""
        whole = ((self._candidates.spans[k].T @ self._root) ** 2).sum()
        polynomial = ((self._candidates.polynomials[k].T @ self._root) ** 2).sum()
        return float(whole - polynomial)

"""Every candidate's lack of fit, from one set of cross-products.

All candidates lie in one *fine* space of columns. In orthonormal coordinates of
that space a response is a short vector, and each candidate is a projection.
"""

from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ..numerics import linalg


def _orthonormal(columns: Array, norms: Array) -> Array:
    """Return a basis of the columns' span; rank is judged against ``norms``."""
    unit = columns / np.where(norms > 0, norms, 1)
    vectors, values, _ = np.linalg.svd(unit, full_matrices=False)
    return vectors[:, values > 1e-5]


@dataclass(frozen=True)
class ProjectedResponse:
    """Responses in orthonormal coordinates, a column each, without the fixed terms.

    ``outside`` is the sum of squares that the fine space does not reach.
    """

    inside: Array
    outside: Array


class Candidates:
    """The candidates' spans, beyond the terms that all of them share.

    Parameters
    ----------
    gram : array
        The unweighted cross-products of the fine columns.
    shared : array
        The columns in every candidate, as combinations of fine ones.
    own : list of arrays
        Each candidate's further columns, from the simplest candidate on.
    degrees, polynomials : array, dict of arrays
        Each candidate's degree, and the columns of the polynomial of each degree.
    """

    def __init__(
        self,
        gram: Array,
        nobs: int,
        shared: Array,
        own: list[Array],
        degrees: Array,
        polynomials: dict[int, Array],
    ) -> None:
        self.nobs, self.norms = nobs, np.sqrt(gram.diagonal())
        self.root, self.inverse = linalg.graded_root(gram)
        self.shared = self.span(shared, np.empty((len(self.root), 0)))
        self.spans = [self.span(columns, self.shared) for columns in own]
        lines = {d: self.span(c, self.shared) for d, c in polynomials.items()}
        self.polynomials = [lines[d] for d in degrees]
        self.keep(np.arange(len(own)))

    def span(self, columns: Array, without: Array) -> Array:
        seen = self.root @ columns
        rest = seen - without @ (without.T @ seen)
        return _orthonormal(rest, np.sqrt((seen**2).sum(axis=0)))

    def keep(self, chosen: Array) -> None:
        """Retain some of the candidates."""
        self.spans = [self.spans[k] for k in chosen]
        self.polynomials = [self.polynomials[k] for k in chosen]
        self.ranks = np.array([span.shape[1] for span in self.spans], np.intp)
        self.knots = self.ranks - [span.shape[1] for span in self.polynomials]
        self.df = self.nobs - self.shared.shape[1] - self.ranks
        self._stacked = np.hstack([self.shared[:, :0], *self.spans]).T
        self._member = np.repeat(np.eye(len(self.spans)), self.ranks, axis=1)

    def beyond_shared(self, vectors: Array) -> Array:
        return vectors - self.shared @ (self.shared.T @ vectors)

    def response(self, products: Array) -> ProjectedResponse:
        """Place a response, given its products with the fine columns and itself."""
        inside = (products[:-1] @ self.inverse)[:, None]
        floor = 1e-13 * products[-1] + 1e-200
        outside = np.maximum(products[-1] - (inside**2).sum(axis=0), floor)
        return ProjectedResponse(self.beyond_shared(inside), outside)

    def project(self, inside: Array) -> Array:
        return self._stacked @ inside

    def lack_of_fit(
        self, response: ProjectedResponse, projected: Array | None = None
    ) -> Array:
        """Return Q, a row per candidate and a column per response."""
        projected = self.project(response.inside) if projected is None else projected
        total = (response.inside**2).sum(axis=0)
        return response.outside + np.maximum(total - self._member @ projected**2, 0)

    def fitted(self, k: int, response: ProjectedResponse) -> Array:
        return self.spans[k] @ (self.spans[k].T @ response.inside)

    def columns(self, k: int) -> Array:
        """Return orthonormal columns for all of candidate k, in fine terms."""
        return self.inverse @ np.hstack([self.shared, self.spans[k]])


class ErrorDraws:
    """A fixed set of draws of the errors, which can be added to any mean.

    ``covariance`` is that of the errors' products with the fine columns, and
    ``total`` is the errors' summed variance.
    """

    def __init__(
        self,
        candidates: Candidates,
        covariance: Array,
        total: float,
        reps: int,
        rng: np.random.Generator,
    ) -> None:
        self._candidates, self.reps = candidates, reps
        size = np.sqrt(total / candidates.nobs)
        root = linalg.graded_root(covariance, candidates.norms * size)[0]
        half = (root @ candidates.inverse).T
        unit = root / np.where(candidates.norms > 0, candidates.norms, 1)
        # Projected draws do not depend on the eigenvectors' signs.
        unit /= np.sqrt((unit**2).sum(axis=1, keepdims=True))
        self._root = candidates.beyond_shared(half)
        draws = unit @ rng.standard_normal((len(covariance), reps))
        self._inside = self._root @ draws
        self._projected = candidates.project(self._inside)
        df = candidates.nobs - len(half)
        rest = max(total - (half**2).sum(), 0.0) / max(df, 1)
        chi_square = 2 * rng.standard_gamma(max(df, 0) / 2, reps)
        self._outside = rest * chi_square + 1e-13 * total

    def lack_of_fit(self, mean: Array, stretch: float = 1.0) -> Array:
        """Return Q for the responses ``mean + stretch * errors``."""
        inside = mean + stretch * self._inside
        response = ProjectedResponse(inside, stretch**2 * self._outside)
        projected = self._candidates.project(mean) + stretch * self._projected
        return self._candidates.lack_of_fit(response, projected)

    def taken_up(self, k: int) -> float:
        """Return the mean sum of squares of the errors that candidate k's knots fit."""
        spans = self._candidates.spans[k], self._candidates.polynomials[k]
        whole, polynomial = (((s.T @ self._root) ** 2).sum() for s in spans)
        return float(whole - polynomial)

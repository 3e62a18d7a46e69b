"""Every candidate's lack of fit Q, from one set of cross-products.

Q is the residual sum of squares of an unpenalized fit. All candidates lie in one *fine*
space of columns. In orthonormal coordinates of that space a response is a short vector,
and each candidate is a projection.
"""

from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ..numerics import linalg

ROUNDING_SHARE = 1e-13  # of a sum of squares; the floor that keeps every Q positive
_RANK_TOLERANCE = 1e-5  # of a singular value of columns that had unit length


@dataclass(frozen=True)
class ProjectedResponse:
    """Responses in orthonormal coordinates, a column each, without the fixed terms.

    ``inside`` holds the coordinates, and ``outside`` is the sum of squares that the
    fine space does not reach.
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

    Attributes
    ----------
    root, inverse : arrays
        The map from fine coefficients to orthonormal coordinates, and the map back.
    shared, spans, polynomials : array, lists of arrays
        Orthonormal bases of the shared terms, and of each candidate and its polynomial
        part beyond those.
    ranks, knots, df : arrays
        Each candidate's rank beyond the shared terms, its rank beyond its polynomial,
        and its residual degrees of freedom.
    """

    def __init__(
        self,
        gram: Array,
        nobs: int,
        shared: Array,
        further_columns: list[Array],
        degrees: Array,
        polynomials: dict[int, Array],
    ) -> None:
        self.nobs = nobs
        self.norms = np.sqrt(gram.diagonal())
        self.root, self.inverse = linalg.graded_root(gram)

        self.shared = self._basis(shared, np.empty((len(self.root), 0)))
        self.spans = [self._basis(columns, self.shared) for columns in further_columns]
        by_degree = {
            degree: self._basis(columns, self.shared)
            for degree, columns in polynomials.items()
        }
        self.polynomials = [by_degree[degree] for degree in degrees]
        self.keep(np.arange(len(further_columns)))

    def _basis(self, columns: Array, without: Array) -> Array:
        """Return an orthonormal basis of what some columns add to the span ``without``.

        The columns are combinations of fine ones, and both bases are in orthonormal
        coordinates. Rank is judged against the columns' whole lengths.
        """
        vectors = self.root @ columns
        norms = np.sqrt((vectors**2).sum(axis=0))
        residuals = vectors - without @ (without.T @ vectors)
        scaled = residuals / np.where(norms > 0, norms, 1)
        basis, singular_values, _ = np.linalg.svd(scaled, full_matrices=False)
        return basis[:, singular_values > _RANK_TOLERANCE]

    def keep(self, chosen: Array) -> None:
        """Retain only the candidates that have these numbers."""
        self.spans = [self.spans[k] for k in chosen]
        self.polynomials = [self.polynomials[k] for k in chosen]
        self.ranks = np.array([span.shape[1] for span in self.spans], np.intp)
        self.knots = self.ranks - [span.shape[1] for span in self.polynomials]
        self.df = self.nobs - self.shared.shape[1] - self.ranks

        # All the bases' vectors as rows, and for each candidate which of them it has.
        no_columns = self.shared[:, :0]
        self._stacked_bases = np.hstack([no_columns, *self.spans]).T
        self._membership = np.repeat(np.eye(len(self.spans)), self.ranks, axis=1)

    def beyond_shared(self, vectors: Array) -> Array:
        """Return vectors in orthonormal coordinates, less the shared terms' part."""
        return vectors - self.shared @ (self.shared.T @ vectors)

    def response(self, products: Array) -> ProjectedResponse:
        """Project a response, given its products with the fine columns and itself."""
        total_squares = products[-1]
        inside = (products[:-1] @ self.inverse)[:, None]
        floor = ROUNDING_SHARE * total_squares + 1e-200
        return ProjectedResponse(
            inside=self.beyond_shared(inside),
            outside=np.maximum(total_squares - (inside**2).sum(axis=0), floor),
        )

    def project(self, inside: Array) -> Array:
        """Return some vectors' coordinates in each candidate's basis, stacked."""
        return self._stacked_bases @ inside

    def lack_of_fit(
        self, response: ProjectedResponse, projected: Array | None = None
    ) -> Array:
        """Return the residual sums of squares Q: a row a candidate, a column a sample.

        ``projected`` is `project` of the response, if that is at hand.
        """
        if projected is None:
            projected = self.project(response.inside)
        total = (response.inside**2).sum(axis=0)
        return response.outside + np.maximum(total - self._membership @ projected**2, 0)

    def fitted(self, k: int, response: ProjectedResponse) -> Array:
        """Return candidate k's unpenalized fit, in orthonormal coordinates."""
        return self.spans[k] @ (self.spans[k].T @ response.inside)

    def columns(self, k: int) -> Array:
        """Return orthonormal columns for all of candidate k, in fine terms."""
        return self.inverse @ np.hstack([self.shared, self.spans[k]])

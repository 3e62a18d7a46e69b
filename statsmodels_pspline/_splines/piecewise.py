"""Polynomials with no continuity between knots: a space that holds many splines."""

import numpy as np

from .._typing import Array
from . import local
from .basis import Basis, Penalty, SparseColumns


def _chebyshev_points(degree: int) -> Array:
    """Return Chebyshev's extrema on [0, 1]. With both ends, an outlier is exact."""
    return (1 - np.cos(np.pi * np.arange(degree + 1) / max(degree, 1))) / 2


def nodes(edges: Array, degree: int) -> Array:
    """Return the points where a piecewise polynomial's values are its coefficients."""
    fractions = _chebyshev_points(degree)
    points = edges[:-1, None] * (1 - fractions) + edges[1:, None] * fractions
    points[1:, 0] = np.nextafter(points[1:, 0], np.inf)  # a step is right of its knot
    return points.ravel()


class Piecewise(Basis):
    """Lagrange's basis on each interval; the end pieces continue. Not for users."""

    @property
    def size(self) -> int:
        return (len(self.knots) + 1) * (self.degree + 1)

    def evaluate(self, t: Array, deriv: int = 0) -> SparseColumns:
        """Evaluate the Lagrange polynomials of the interval that holds each ``t``."""
        edges = np.r_[self.lower, self.knots, self.upper]
        fractions = _chebyshev_points(self.degree)
        piece = local.interval(self.knots, t)
        gaps = (t - edges[piece]) / np.diff(edges)[piece] - fractions[:, None]
        values = [
            np.delete(gaps, k, axis=0).prod(axis=0)
            / np.delete(node - fractions, k).prod()
            for k, node in enumerate(fractions)
        ]
        return SparseColumns(
            start=piece * len(fractions), values=np.array(values), size=self.size
        )

    def penalty(self) -> Penalty:
        raise TypeError("piecewise polynomials are not penalized")

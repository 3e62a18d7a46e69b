"""Polynomials with no continuity between knots: a space that holds many splines."""

import numpy as np

from .._typing import Array
from . import local
from .basis import Basis, Penalty, SparseColumns


def _fractions(degree: int) -> Array:
    """Return Chebyshev's extrema on [0, 1]. With both ends, an outlier is exact."""
    return (1 - np.cos(np.pi * np.arange(degree + 1) / max(degree, 1))) / 2


def nodes(edges: Array, degree: int) -> Array:
    """Return the points at which a function's values are its coefficients."""
    at = _fractions(degree)
    points = edges[:-1, None] * (1 - at) + edges[1:, None] * at
    points[1:, 0] = np.nextafter(points[1:, 0], np.inf)  # a step is right of its knot
    return points.ravel()


class Piecewise(Basis):
    """Lagrange's basis on each interval; the end pieces continue. Not for users."""

    @property
    def size(self) -> int:
        return (len(self.knots) + 1) * (self.degree + 1)

    def evaluate(self, t: Array, deriv: int = 0) -> SparseColumns:
        edges, at = np.r_[self.lower, self.knots, self.upper], _fractions(self.degree)
        piece = local.interval(self.knots, t)
        gaps = (t - edges[piece]) / np.diff(edges)[piece] - at[:, None]
        values = [
            np.delete(gaps, k, axis=0).prod(axis=0) / np.delete(node - at, k).prod()
            for k, node in enumerate(at)
        ]
        return SparseColumns(piece * len(at), np.array(values), self.size)

    def penalty(self) -> Penalty:
        raise TypeError("piecewise polynomials are not penalized")

"""Ratios of variances between two fits of the same columns."""

import numpy as np

from .._engine.core.coordinates import Coordinates
from .._engine.numerics import linalg
from .._typing import Array


def ratio(top: Array | float, bottom: Array) -> Array:
    """Divide, giving NaN where the divisor is zero."""
    return top / np.where(bottom > 0, bottom, np.nan)


def term_variances(
    coordinates: Coordinates, terms: list[Array], root: Array
) -> list[Array]:
    """Return the variances of a parametric term's coefficients, or a curve's sum.

    ``terms`` holds each term's columns, the curves last. A curve's variance is
    summed over the sample.
    """
    first = len(terms) - len(coordinates.curves)
    found = [((coordinates.to_params[k] @ root) ** 2).sum(1) for k in terms[:first]]
    for at, curve in zip(terms[first:], coordinates.curves, strict=True):
        found.append(np.atleast_1d(np.sum(curve.gram @ root[at] * root[at])))
    return found


def unpenalized_root(gram: Array, meat_root: Array) -> tuple[Array, bool]:
    """Return a root of the unpenalized covariance, and whether that fit is unique."""
    inverse = linalg.graded_root(gram)[1]
    return inverse @ (meat_root @ inverse).T, inverse.shape[1] == len(gram)

"""Ratios of variances between two fits of the same columns."""

import numpy as np

from .._engine.core.coordinate_systems import Coordinates
from .._engine.numerics import linalg
from .._typing import Array


def ratio_or_nan(numerator: Array | float, denominator: Array) -> Array:
    """Divide, giving NaN where the denominator is not positive."""
    return numerator / np.where(denominator > 0, denominator, np.nan)


def term_variances(
    coordinates: Coordinates, terms: list[Array], root: Array
) -> list[Array]:
    """Return each term's variances under the covariance ``root @ root.T``.

    ``terms`` holds each term's columns, the curves last. A parametric term has a
    variance for each coefficient. A curve has one: its values', summed over the sample.
    """
    first_curve = len(terms) - len(coordinates.curves)
    variances = [
        ((coordinates.to_params[columns] @ root) ** 2).sum(axis=1)
        for columns in terms[:first_curve]
    ]
    for columns, curve in zip(terms[first_curve:], coordinates.curves, strict=True):
        total = np.sum(curve.gram @ root[columns] * root[columns])
        variances.append(np.atleast_1d(total))
    return variances


def unpenalized_root(gram: Array, meat_root: Array) -> tuple[Array, bool]:
    """Return a root of the sandwich G^- M G^- of a fit without any penalty.

    G is ``gram``, and M the meat. The flag tells whether G has full rank, so that the
    unpenalized fit is unique.
    """
    inverse_root = linalg.graded_root(gram)[1]
    unique = inverse_root.shape[1] == len(gram)
    return inverse_root @ (meat_root @ inverse_root).T, unique

"""Ratios of variances between two fits of the same columns."""

from __future__ import annotations

import numpy as np

from .._typing import Array
from . import linalg
from .coordinates import Coordinates


def ratio(top: Array | float, bottom: Array) -> Array:
    """Divide, giving NaN where the divisor is zero."""
    return top / np.where(bottom > 0, bottom, np.nan)


def by_coefficient(coordinates: Coordinates, baseline: Array, here: Array) -> Array:
    """Compare the reported coefficients, given roots of both covariances."""
    top, bottom = (
        ((coordinates.to_params @ r) ** 2).sum(axis=1) for r in (baseline, here)
    )
    return ratio(top, bottom)


def overall(gram: Array, baseline: Array, here: Array) -> float:
    """Compare the summed variance of the rows whose cross-products are ``gram``."""
    top, bottom = (np.sum((gram @ root) * root) for root in (baseline, here))
    return float(ratio(top, bottom))


def term_variances(
    coordinates: Coordinates, terms: list[Array], root: Array
) -> list[Array]:
    """Return the variances of a parametric term's coefficients, or a curve's sum.

    ``terms`` holds each term's columns, the curves last. A curve's variance is
    summed over the sample.
    """
    first = len(terms) - len(coordinates.curves)
    found = [
        ((coordinates.to_params[at] @ root) ** 2).sum(axis=1) for at in terms[:first]
    ]
    for at, curve in zip(terms[first:], coordinates.curves, strict=True):
        found.append(np.atleast_1d(np.sum(curve.gram @ root[at] * root[at])))
    return found


def unpenalized_root(gram: Array, meat_root: Array) -> tuple[Array, bool]:
    """Return a root of the unpenalized covariance, and whether that fit is unique."""
    inverse = linalg.graded_root(gram)[1]
    return inverse @ (meat_root @ inverse).T, inverse.shape[1] == len(gram)

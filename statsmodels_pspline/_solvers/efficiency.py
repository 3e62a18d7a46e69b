"""Ratios of variances between two fits of the same columns."""

from __future__ import annotations

import numpy as np

from .._typing import Array
from . import linalg
from .coordinates import Coordinates


def _ratio(top: Array, bottom: Array) -> Array:
    return top / np.where(bottom > 0, bottom, np.nan)


def by_coefficient(coordinates: Coordinates, baseline: Array, here: Array) -> Array:
    """Compare the reported coefficients, given roots of both covariances."""
    top, bottom = (
        ((coordinates.to_params @ r) ** 2).sum(axis=1) for r in (baseline, here)
    )
    return _ratio(top, bottom)


def overall(gram: Array, baseline: Array, here: Array) -> float:
    """Compare the summed variance of the rows whose cross-products are ``gram``."""
    top, bottom = (np.sum((gram @ root) * root) for root in (baseline, here))
    return float(_ratio(top, bottom))


def by_term(
    coordinates: Coordinates, terms: list[Array], baseline: Array, here: Array
) -> list[float]:
    """Compare parametric terms by their coefficients, and curves over the sample.

    ``terms`` holds each term's columns, the curves last.
    """
    ratios = by_coefficient(coordinates, baseline, here)
    first = len(terms) - len(coordinates.curves)
    found = [float(ratios[at].mean()) for at in terms[:first]]
    for at, curve in zip(terms[first:], coordinates.curves, strict=True):
        found.append(overall(curve.gram, baseline[at], here[at]))
    return found


def unpenalized_root(gram: Array, meat_root: Array) -> tuple[Array, bool]:
    """Return a root of the unpenalized covariance, and whether that fit is unique."""
    inverse = linalg.graded_root(gram)[1]
    return inverse @ (meat_root @ inverse).T, inverse.shape[1] == len(gram)

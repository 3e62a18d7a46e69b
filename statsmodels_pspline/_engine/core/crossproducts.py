"""One pass over the rows, after which their number no longer matters.

C is the design with the response as its last column, and Z holds the random effects'
columns.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._splines.basis import SparseColumns
from ..._typing import Array
from ..random.independent import AreaEffects
from ..random.structure import (
    NO_EFFECTS,
    Eliminated,
    RandomStructure,
)
from .band_products import add_gram, add_sums
from .groups import Groups
from .rows import Rows


@dataclass(frozen=True)
class CrossProducts:
    """Weighted cross-products C'C of the design, with the response as last column.

    ``random`` holds the part that the random effects' columns span, and ``within``
    the remainder. Every later sum then adds positive parts, and nothing cancels
    however large the effects' variance.
    """

    within: Array
    nobs: int
    random: RandomStructure = NO_EFFECTS

    @property
    def areas(self) -> AreaEffects:
        """``random``, for the code that needs it to be independent areas."""
        assert isinstance(self.random, AreaEffects)
        return self.random

    def by_area(self) -> CrossProducts:
        """Return the cross-products with the areas as the only random effects."""
        areas, within_areas = self.random.areas_only()
        return CrossProducts(
            within=self.within + within_areas, nobs=self.nobs, random=areas
        )

    def total(self) -> Array:
        """Return the cross-products of all rows, ignoring the random effects."""
        return self.within + self.random.gram()

    def in_columns(self, matrix: Array) -> CrossProducts:
        """Return the cross-products of ``C @ matrix``, whose last is the response."""
        return CrossProducts(
            within=matrix.T @ self.within @ matrix,
            nobs=self.nobs,
            random=self.random.in_columns(matrix),
        )

    def residual_sum(self, coef: Array, effects: Array) -> float:
        """Return the weighted sum of squares of y - X coef - Z effects."""
        residual = np.append(-coef, 1.0)  # as a combination of the columns
        within = residual @ self.within @ residual
        between = self.random.residual_sum(coef, effects)
        return max(float(within + between), 0.0)

    def eliminate(self, psi: Array) -> Eliminated:
        """Integrate out the random effects: return C'V^-1 C for V = I + Z psi Z'."""
        return self.random.eliminate(self.within, self.nobs, psi)


def group_sums(
    rows: Rows, codes: Array, count: int, weights: Array | None = None
) -> Array:
    """Return the weighted column sums of each of ``count`` groups."""
    sums = np.zeros((count, rows.size))
    for chunk, bands in rows:
        add_sums(sums, bands, codes[chunk], None if weights is None else weights[chunk])
    return sums


def _add_effect_sums(
    sums: Array,
    bands: list[SparseColumns],
    groups: Groups,
    chunk: slice,
    weights: Array | None,
) -> None:
    """Add one chunk of rows to each group's weighted Z'C and Z'Z.

    ``bands`` are the chunk's columns C, and ``sums[k, g]`` holds row k of group g's
    Z'(C, Z).
    """
    z = bands[0].values[:1]  # the ones
    if groups.slopes is not None:
        z = np.vstack([z, groups.slopes[:, chunk]])
    bands = [*bands, SparseColumns(start=None, values=z, size=len(z))]
    codes = groups.codes[chunk]

    add_sums(sums[0], bands, codes, weights)
    for k in range(1, len(z)):
        add_sums(sums[k], bands, codes, z[k] if weights is None else z[k] * weights)


def accumulate(
    rows: Rows, y: Array, weights: Array | None = None, groups: Groups | None = None
) -> CrossProducts:
    """Return the weighted cross-products of the local columns and the response.

    ``y`` may be a stack of responses, one to a row, which become the last columns.
    """
    y = np.atleast_2d(y)
    size = rows.size + len(y)
    nobs = rows.count if weights is None else int(np.count_nonzero(weights))
    gram = np.zeros((size, size))
    if groups is not None:
        q = 1 if groups.slopes is None else 1 + len(groups.slopes)
        sums = np.zeros((q, groups.count, size + q))

    for chunk, bands in rows:
        bands = [*bands, SparseColumns(start=None, values=y[:, chunk], size=len(y))]
        if weights is None:
            chunk_weights = None
            add_gram(gram, bands)
        else:
            chunk_weights = weights[chunk]
            root_weights = np.sqrt(chunk_weights)
            add_gram(gram, [band.scaled(root_weights) for band in bands])
        if groups is not None:
            _add_effect_sums(sums, bands, groups, chunk, chunk_weights)

    gram = np.triu(gram) + np.triu(gram, 1).T
    if groups is None:
        return CrossProducts(within=gram, nobs=nobs)

    zc, zz = np.split(sums.transpose(1, 0, 2), [size], axis=2)
    random = groups.structure(zz, zc)
    # With a group for each row, the difference would be rounding error alone.
    within = gram - random.gram() if groups.count < nobs else np.zeros_like(gram)
    return CrossProducts(within=within, nobs=nobs, random=random)


def weighted_gram(rows: Rows, weights: Array | None, columns: Array) -> Array:
    """Return the weighted cross-products of some combinations of the local columns."""
    gram = accumulate(rows, np.zeros(rows.count), weights).within[:-1, :-1]
    return columns.T @ gram @ columns

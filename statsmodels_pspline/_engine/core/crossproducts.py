"""One pass over the rows, after which their number no longer matters.

C is the design with the response as its last column, and Z holds the random effects'
columns.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._splines.basis import SparseColumns
from ..._typing import Array
from ..random.graph import Graph
from ..random.independent import AreaEffects
from ..random.intercepts import RandomIntercepts
from ..random.nested import NestedIntercepts
from ..random.slopes import RandomSlopes
from ..random.spatial import SpatialEffects
from ..random.structure import (
    NO_EFFECTS,
    ConditionalVariances,
    Eliminated,
    RandomStructure,
)
from .rows import FEW_ROWS, Rows, band_columns, stack

_WIDE = 8  # dense columns beyond which BLAS beats one bincount for each


@dataclass(frozen=True)
class Groups:
    """The random effects' design: each row's group, and its columns of Z.

    Attributes
    ----------
    codes : array
        Each row's area or, if there are subgroups, its subgroup.
    count : int
        The number of those groups.
    slopes : (q - 1, rows) array, optional
        The random-effect columns after the intercept.
    parent : array, optional
        Each subgroup's area.
    relative_variance : array, optional
        The relative variance of each subgroup's effect.
    graph : Graph, optional
        The areas' neighbours, for spatial effects.
    """

    codes: Array
    count: int
    slopes: Array | None = None
    parent: Array | None = None
    relative_variance: Array | None = None
    graph: Graph | None = None

    @property
    def areas(self) -> Array:
        """Each row's area."""
        return self.codes if self.parent is None else self.parent[self.codes]

    def structure(self, zz: Array, zc: Array) -> RandomStructure:
        """Return the random structure that has these Z'Z and Z'C, by group."""
        if self.graph is not None:
            return SpatialEffects(self.graph, zz[:, 0, 0].copy(), zc[:, 0] / zz[:, 0])
        if self.parent is not None:
            weights = zz[:, 0, 0].copy()
            means = zc[:, 0] / zz[:, 0]
            relative = (
                np.ones(self.count)
                if self.relative_variance is None
                else self.relative_variance
            )
            return NestedIntercepts(self.parent, weights, means, relative)
        if self.slopes is not None:
            return RandomSlopes.of(zz, zc)
        return RandomIntercepts.of(zz, zc)

    def intercepts(self, effects: Array) -> Array:
        """Return each group's random intercept, with its area's if it is a subgroup."""
        if self.parent is None:
            return effects[: self.count, 0]
        return effects[self.parent, 0] + effects[-self.count :, 0]

    def intercept_error_variances(self, conditional: ConditionalVariances) -> Array:
        """Return the variance of the error in each group's `intercepts`.

        It is conditional on the sample and the coefficients, and over the scale.
        """
        area_variances = conditional.covariances[:-1, 0, 0]
        if self.parent is None:
            return area_variances[: self.count]
        from_area = area_variances[self.parent] * (1 - conditional.shrinkage[:-1]) ** 2
        return from_area + conditional.variance[:-1]

    def row_effects(self, effects: Array) -> Array:
        """Return Z times the effects."""
        intercepts = self.intercepts(effects)[self.codes]
        if self.slopes is None:
            return intercepts
        return intercepts + (effects[self.codes, 1:].T * self.slopes).sum(axis=0)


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


def _add_cross(out: Array, a: SparseColumns, b: SparseColumns) -> None:
    """Add a'b, the cross-products of two bands of columns, to ``out``."""
    both_dense = a.start is None and b.start is None
    if both_dense or max(len(a.values), len(b.values)) > _WIDE:
        out += a.dense() @ b.dense().T
    elif b.start is None:
        _add_cross(out.T, b, a)
    elif a.start is None:
        for i, left in enumerate(a.values):
            for j, right in enumerate(b.values):
                out[i, j:] += np.bincount(b.start, left * right, b.size - j)
    elif a.size * b.size > len(a.start):  # bincount would mostly allocate
        corner = a.start * b.size + b.start  # of each row's block of ``out``
        flat = np.zeros(a.size * b.size)
        for i, left in enumerate(a.values):
            for j, right in enumerate(b.values, i * b.size):
                np.add.at(flat[j:], corner, left * right)
        out += flat.reshape(out.shape)
    else:
        corner = a.start * b.size + b.start
        for i, left in enumerate(a.values):
            for j, right in enumerate(b.values):
                sums = np.bincount(corner, left * right, a.size * b.size)
                sums = sums.reshape(a.size, b.size)
                out[i:, j:] += sums[: a.size - i, : b.size - j]


def _add_square(out: Array, a: SparseColumns) -> None:
    """Add a'a, the cross-products of a band of columns, to the upper triangle."""
    if a.start is None or len(a.values) > _WIDE:
        dense = a.dense()
        out += dense @ dense.T
        return

    starts = np.arange(a.size - len(a.values) + 1)
    for i, left in enumerate(a.values):
        for j, right in enumerate(a.values[i:], i):
            sums = np.bincount(a.start, left * right, len(starts))
            out[starts + i, starts + j] += sums


def add_gram(out: Array, bands: list[SparseColumns]) -> None:
    """Add the bands' cross-products to the upper triangle of ``out``.

    What is left in the lower triangle means nothing.
    """
    if bands[0].values.shape[1] < FEW_ROWS:
        dense = stack(bands)
        out += dense @ dense.T
        return

    columns = band_columns(bands)
    for i, band in enumerate(bands):
        _add_square(out[columns[i], columns[i]], band)
        for j in range(i + 1, len(bands)):
            _add_cross(out[columns[i], columns[j]], band, bands[j])


def add_products(
    out: Array, left: list[SparseColumns], right: list[SparseColumns]
) -> None:
    """Add left' right, the cross-products of two sets of bands, to ``out``."""
    for a, a_columns in zip(left, band_columns(left), strict=True):
        for b, b_columns in zip(right, band_columns(right), strict=True):
            _add_cross(out[a_columns, b_columns], a, b)


def add_sums(
    out: Array, bands: list[SparseColumns], codes: Array, weights: Array | None = None
) -> None:
    """Add each row, times its weight, to the row of ``out`` that its code names."""
    flat = out.reshape(-1)
    row_starts = codes * out.shape[1]
    for band, columns in zip(bands, band_columns(bands), strict=True):
        starts = row_starts if band.start is None else row_starts + band.start
        for j, values in enumerate(band.values, columns.start):
            if band.start is None and not values.any():  # the intercept's, centred
                continue
            # bincount would allocate all the areas anew for every chunk.
            np.add.at(flat[j:], starts, values if weights is None else values * weights)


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

"""One pass over the rows, after which their number no longer matters."""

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
from ..random.structure import NO_EFFECTS, Conditional, Eliminated, RandomStructure
from .rows import Rows, offsets, stack

_FEW_ROWS = 600  # below this, one dense product beats many small calls
_WIDE = 8  # dense columns beyond which BLAS beats one bincount for each


@dataclass(frozen=True)
class Groups:
    """Each row's area, and its random-effect columns after the intercept.

    With subgroups, ``codes`` are theirs. Each then has an area, its ``parent``, and its
    effect may have a ``relative`` variance. Areas may instead be neighbours on a
    ``graph``.
    """

    codes: Array
    count: int
    slopes: Array | None = None  # (q - 1, rows)
    parent: Array | None = None
    relative: Array | None = None
    graph: Graph | None = None

    @property
    def areas(self) -> Array:
        """Each row's area."""
        return self.codes if self.parent is None else self.parent[self.codes]

    def structure(self, zz: Array, zc: Array) -> RandomStructure:
        """Return the structure that has these Z'Z and Z'C, by code."""
        if self.graph is not None:
            return SpatialEffects(self.graph, zz[:, 0, 0].copy(), zc[:, 0] / zz[:, 0])
        if self.parent is None:
            kind = RandomIntercepts if self.slopes is None else RandomSlopes
            return kind.of(zz, zc)
        relative = np.ones(self.count) if self.relative is None else self.relative
        weight, means = zz[:, 0, 0].copy(), zc[:, 0] / zz[:, 0]
        return NestedIntercepts(self.parent, weight, means, relative)

    def intercepts(self, effects: Array) -> Array:
        """Return each code's sum of the intercepts that its rows have."""
        if self.parent is None:
            return effects[: self.count, 0]
        return effects[self.parent, 0] + effects[-self.count :, 0]

    def variances(self, given: Conditional) -> Array:
        """Return the variance of the error in `intercepts`."""
        areas = given.covariances[:-1, 0, 0]
        if self.parent is None:
            return areas[: self.count]
        return (
            areas[self.parent] * (1 - given.shrinkage[:-1]) ** 2 + given.variance[:-1]
        )

    def of_rows(self, effects: Array) -> Array:
        """Return Z times the effects."""
        found = self.intercepts(effects)[self.codes]
        if self.slopes is None:
            return found
        return found + (effects[self.codes, 1:].T * self.slopes).sum(axis=0)


@dataclass(frozen=True)
class CrossProducts:
    """Weighted cross-products of the design, with the response as last column.

    ``within`` leaves out what ``random`` holds. Every later sum then adds positive
    parts, and nothing cancels however large the effects' variance.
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
        """Return them with the areas as the only effects."""
        areas, rest = self.random.outermost()
        return CrossProducts(self.within + rest, self.nobs, areas)

    def total(self) -> Array:
        """Return the cross-products of all rows, ignoring the random effects."""
        return self.within + self.random.gram()

    def in_columns(self, matrix: Array) -> CrossProducts:
        """Express them in combinations of the columns, the response's among them."""
        within = matrix.T @ self.within @ matrix
        return CrossProducts(within, self.nobs, self.random.in_columns(matrix))

    def residual_sum(self, coef: Array, effects: Array) -> float:
        weights = np.append(-coef, 1.0)
        found = weights @ self.within @ weights + self.random.residual_sum(
            coef, effects
        )
        return max(float(found), 0.0)

    def eliminate(self, psi: Array) -> Eliminated:
        return self.random.eliminate(self.within, self.nobs, psi)


def _add_cross(out: Array, a: SparseColumns, b: SparseColumns) -> None:
    """Add a'b to ``out``."""
    if max(len(a.values), len(b.values)) > _WIDE or a.start is b.start is None:
        out += a.dense() @ b.dense().T
    elif a.start is None:
        assert b.start is not None
        for i, left in enumerate(a.values):
            for j, right in enumerate(b.values):
                out[i, j:] += np.bincount(b.start, left * right, b.size - j)
    elif b.start is None:
        _add_cross(out.T, b, a)
    elif a.size * b.size > len(a.start):  # bincount would mostly allocate
        cell, flat = a.start * b.size + b.start, np.zeros(a.size * b.size)
        for i, left in enumerate(a.values):
            for j, right in enumerate(b.values, i * b.size):
                np.add.at(flat[j:], cell, left * right)
        out += flat.reshape(out.shape)
    else:
        cell = a.start * b.size + b.start
        for i, left in enumerate(a.values):
            for j, right in enumerate(b.values):
                sums = np.bincount(cell, left * right, a.size * b.size)
                sums = sums.reshape(a.size, b.size)
                out[i:, j:] += sums[: a.size - i, : b.size - j]


def _add_square(out: Array, a: SparseColumns) -> None:
    """Add the upper triangle of a'a to ``out``."""
    if a.start is None or len(a.values) > _WIDE:
        dense = a.dense()
        out += dense @ dense.T
        return
    at = np.arange(a.size - len(a.values) + 1)
    for i, left in enumerate(a.values):
        for j, right in enumerate(a.values[i:], i):
            out[at + i, at + j] += np.bincount(a.start, left * right, len(at))


def add_gram(out: Array, bands: list[SparseColumns]) -> None:
    """Add the bands' cross-products to the upper triangle of ``out``."""
    if bands[0].values.shape[1] < _FEW_ROWS:
        dense = stack(bands)
        out += dense @ dense.T
        return
    columns = offsets(bands)
    for i, a in enumerate(bands):
        _add_square(out[columns[i], columns[i]], a)
        for b, right in zip(bands[i + 1 :], columns[i + 1 :], strict=True):
            _add_cross(out[columns[i], right], a, b)


def add_products(
    out: Array, left: list[SparseColumns], right: list[SparseColumns]
) -> None:
    """Add the cross-products of two sets of bands to ``out``."""
    for a, first in zip(left, offsets(left), strict=True):
        for b, second in zip(right, offsets(right), strict=True):
            _add_cross(out[first, second], a, b)


def add_sums(
    out: Array, bands: list[SparseColumns], codes: Array, weights: Array | None = None
) -> None:
    """Add each row, times its weight, to the row of ``out`` that its code names."""
    flat, base = out.reshape(-1), codes * out.shape[1]
    for band, columns in zip(bands, offsets(bands), strict=True):
        at = base if band.start is None else base + band.start
        for j, values in enumerate(band.values, columns.start):
            if band.start is None and not values.any():  # the intercept's, centred
                continue
            # bincount would allocate all the areas anew for every chunk.
            np.add.at(flat[j:], at, values if weights is None else values * weights)


def group_sums(
    rows: Rows, codes: Array, count: int, weights: Array | None = None
) -> Array:
    """Return the weighted column sums of each of ``count`` groups."""
    out = np.zeros((count, rows.size))
    for at, bands in rows:
        add_sums(out, bands, codes[at], None if weights is None else weights[at])
    return out


def accumulate(
    rows: Rows, y: Array, weights: Array | None = None, groups: Groups | None = None
) -> CrossProducts:
    """Return the cross-products of the local columns and ``y``, or a stack of them."""
    y = np.atleast_2d(y)
    size = rows.size + len(y)
    gram = np.zeros((size, size))
    nobs = rows.count if weights is None else int(np.count_nonzero(weights))
    if groups is not None:
        q = 1 if groups.slopes is None else 1 + len(groups.slopes)
        sums = np.zeros((q, groups.count, size + q))
    for at, bands in rows:
        bands = [*bands, SparseColumns(None, y[:, at], len(y))]
        w = None if weights is None else weights[at]
        add_gram(gram, bands if w is None else [b.scaled(np.sqrt(w)) for b in bands])
        if groups is None:
            continue
        z = bands[0].values[:1]
        if groups.slopes is not None:
            z = np.vstack([z, groups.slopes[:, at]])
        for k in range(q):
            factor = w if k == 0 else z[k] * (1.0 if w is None else w)
            both = [*bands, SparseColumns(None, z, q)]
            add_sums(sums[k], both, groups.codes[at], factor)
    gram = np.triu(gram) + np.triu(gram, 1).T
    if groups is None:
        return CrossProducts(gram, nobs)
    zc, zz = np.split(sums.transpose(1, 0, 2), [size], axis=2)
    random = groups.structure(zz, zc)
    within = gram - random.gram() if groups.count < nobs else np.zeros_like(gram)
    return CrossProducts(within, nobs, random)


def weighted_gram(rows: Rows, weights: Array | None, columns: Array) -> Array:
    """Return the weighted cross-products of some combinations of the local columns."""
    gram = accumulate(rows, np.zeros(rows.count), weights).within[:-1, :-1]
    return columns.T @ gram @ columns

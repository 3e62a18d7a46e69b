"""One pass over the rows, after which their number no longer matters."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._splines.basis import Band
from .._typing import Array
from . import linalg
from .rows import Rows, offsets, stack

_FEW_ROWS = 600  # below this, one dense product beats many small calls
_WIDE = 8  # dense columns beyond which BLAS beats one bincount for each


@dataclass(frozen=True)
class Groups:
    """Each row's area, and its random-effect columns after the intercept."""

    codes: Array
    count: int
    slopes: Array | None = None  # (q - 1, rows)


@dataclass(frozen=True)
class Areas:
    """The between-area part of the cross-products.

    With Z the random-effect columns of area i and C the design with the response
    appended, ``root[i] @ root[i].T`` is Z'Z and ``root[i] @ sums[i]`` is Z'C.
    After `pooled`, an entry stands for ``counts`` areas.
    """

    root: Array  # (m, q, q)
    sums: Array  # (m, q, p + 1)
    counts: Array | None = None


@dataclass(frozen=True)
class CrossProducts:
    """Weighted cross-products of the design, with the response as last column.

    With ``areas``, ``within`` leaves out what they hold. Every later sum then
    adds positive parts, and nothing cancels however large the area variance.
    """

    within: Array
    nobs: int
    areas: Areas | None = None

    def total(self) -> Array:
        """Return the cross-products of all rows, ignoring the areas."""
        if self.areas is None:
            return self.within
        flat = self.areas.sums.reshape(-1, len(self.within))
        return self.within + flat.T @ flat


def _add_cross(out: Array, a: Band, b: Band) -> None:
    """Add a'b to ``out``."""
    if a.start is None and (b.start is None or a.size > _WIDE):
        out += a.values @ b.dense().T
    elif a.start is None:
        assert b.start is not None
        for i, left in enumerate(a.values):
            for j, right in enumerate(b.values):
                out[i, j:] += np.bincount(b.start, left * right, b.size - j)
    elif b.start is None:
        _add_cross(out.T, b, a)
    else:
        cell = a.start * b.size + b.start
        for i, left in enumerate(a.values):
            for j, right in enumerate(b.values):
                sums = np.bincount(cell, left * right, a.size * b.size)
                sums = sums.reshape(a.size, b.size)
                out[i:, j:] += sums[: a.size - i, : b.size - j]


def _add_square(out: Array, a: Band) -> None:
    """Add the upper triangle of a'a to ``out``."""
    if a.start is None:
        out += a.values @ a.values.T
        return
    at = np.arange(a.size - len(a.values) + 1)
    for i, left in enumerate(a.values):
        for j, right in enumerate(a.values[i:], i):
            out[at + i, at + j] += np.bincount(a.start, left * right, len(at))


def add_gram(out: Array, bands: list[Band]) -> None:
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


def add_sums(
    out: Array, bands: list[Band], codes: Array, weights: Array | None = None
) -> None:
    """Add each row, times its weight, to the row of ``out`` that its code names."""
    flat, base = out.reshape(-1), codes * out.shape[1]
    for band, columns in zip(bands, offsets(bands), strict=True):
        at = base if band.start is None else base + band.start
        for j, values in enumerate(band.values, columns.start):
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


def whiten(
    rows: Rows, y: Array, weights: Array | None
) -> tuple[Rows, Array, Array | None]:
    """Take out the correlation, if ``weights`` is a covariance's Cholesky factor."""
    if weights is None or weights.ndim == 1:
        return rows, y, weights
    dense = linalg.solve_lower(weights, rows.dense(np.eye(rows.size))).T
    white = Rows(
        rows.count, rows.size, lambda at: [Band(None, dense[:, at], rows.size)]
    )
    return white, linalg.solve_lower(weights, y), None


def accumulate(
    rows: Rows, y: Array, weights: Array | None = None, groups: Groups | None = None
) -> tuple[Array, Areas | None]:
    """Return all the local cross-products, and the areas' part of them."""
    rows, y, weights = whiten(rows, y, weights)
    size = rows.size + 1
    gram = np.zeros((size, size))
    if groups is not None:
        q = 1 if groups.slopes is None else 1 + len(groups.slopes)
        sums = np.zeros((q, groups.count, size + q))
    for at, bands in rows:
        bands = [*bands, Band(None, y[None, at], 1)]
        w = None if weights is None else weights[at]
        add_gram(gram, bands if w is None else [b.scaled(np.sqrt(w)) for b in bands])
        if groups is None:
            continue
        z = bands[0].values[:1]
        if groups.slopes is not None:
            z = np.vstack([z, groups.slopes[:, at]])
        for k in range(q):
            factor = w if k == 0 else z[k] * (1.0 if w is None else w)
            add_sums(sums[k], [*bands, Band(None, z, q)], groups.codes[at], factor)
    gram = np.triu(gram) + np.triu(gram, 1).T
    if groups is None:
        return gram, None
    sums = sums.transpose(1, 0, 2)
    return gram, _between(sums[:, :, size:], sums[:, :, :size])


def _between(zz: Array, zc: Array) -> Areas:
    if zz.shape[1] == 1:
        root = np.sqrt(zz)
        return Areas(root, zc / np.where(root > 0, root, np.inf))
    values, vectors = np.linalg.eigh(zz)
    # An area with fewer units than random effects has directions without data.
    seen = values > 1e-12 * values[:, -1:]
    sizes = np.sqrt(np.where(seen, values, 0.0))
    sums = vectors.transpose(0, 2, 1) @ zc / np.where(seen, sizes, np.inf)[:, :, None]
    return Areas(vectors * sizes[:, None, :], sums)


def transformed(
    gram: Array, areas: Areas | None, matrix: Array, nobs: int
) -> CrossProducts:
    """Express what `accumulate` returned in the columns of ``matrix``."""
    if areas is None:
        return CrossProducts(matrix.T @ gram @ matrix, nobs)
    m, q, size = areas.sums.shape
    flat = areas.sums.reshape(m * q, size)
    within = gram - flat.T @ flat if m < nobs else np.zeros_like(gram)
    sums = (flat @ matrix).reshape(m, q, -1)
    return CrossProducts(matrix.T @ within @ matrix, nobs, Areas(areas.root, sums))


def pooled(data: CrossProducts) -> CrossProducts:
    """Replace many areas of one size by a few entries with the same cross-products.

    Every criterion is unchanged, and cheaper; the areas' own effects are lost.
    """
    areas, size = data.areas, len(data.within)
    if areas is None or areas.root.shape[1] > 1 or len(areas.root) < 4 * size:
        return data
    root, sums = areas.root[:, 0, 0], areas.sums[:, 0]
    values, which, counts = np.unique(root, return_inverse=True, return_counts=True)
    many = counts > size
    if not many.any():
        return data
    single = ~many[which]
    parts = [(root[single], sums[single], np.ones(single.sum()))]
    for k in np.flatnonzero(many):
        own = sums[which == k]
        factor = linalg.pivoted_root(own.T @ own)
        parts.append((np.full(size, values[k]), factor, np.full(size, len(own) / size)))
    root, sums, counts = (np.concatenate(part) for part in zip(*parts, strict=True))
    return replace(data, areas=Areas(root[:, None, None], sums[:, None], counts))

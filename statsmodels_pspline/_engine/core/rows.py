"""A design matrix that is only ever held a chunk of rows at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ..._splines.basis import SparseColumns
from ..._typing import Array

CHUNK = 16384  # rows; a chunk's few arrays then stay in the processor's cache
_KEEP_BYTES = 2**27


def stack(bands: list[SparseColumns]) -> Array:
    """Return the bands side by side, dense and transposed: columns by rows."""
    return np.vstack([band.dense() for band in bands])


def product(bands: list[SparseColumns], matrix: Array) -> Array:
    """Multiply the bands by a matrix."""
    width, count = sum(len(band.values) for band in bands), bands[0].values.shape[1]
    if 8 * width > len(matrix) or count < 600:
        return stack(bands).T @ matrix
    from scipy import sparse

    columns, values = np.empty((count, width), np.int32), np.empty((count, width))
    for k, entry in enumerate(_entries(bands)):
        columns[:, k], values[:, k] = entry
    starts = np.arange(0, values.size + 1, width, dtype=np.int32)
    parts = values.ravel(), columns.ravel(), starts
    return sparse.csr_array(parts, (count, len(matrix))) @ matrix


def offsets(bands: list[SparseColumns]) -> list[slice]:
    """Return each band's columns."""
    ends = np.cumsum([band.size for band in bands]).tolist()
    return [slice(end - b.size, end) for b, end in zip(bands, ends, strict=True)]


def times(bands: list[SparseColumns], coef: Array) -> Array:
    """Multiply the bands by a vector."""
    out = np.zeros(bands[0].values.shape[1])
    for band, columns in zip(bands, offsets(bands), strict=True):
        part = coef[columns]
        if band.start is None:
            out += part @ band.values
        else:
            for j, values in enumerate(band.values):
                out += part[j:].take(band.start) * values
    return out


def _entries(bands: list[SparseColumns]) -> list[tuple[Array | int, Array]]:
    """List the values that a row may have, each with its column."""
    return [
        (j if band.start is None else band.start + j, values)
        for band, columns in zip(bands, offsets(bands), strict=True)
        for j, values in enumerate(band.values, columns.start)
    ]


def _form(a: SparseColumns, matrix: Array, b: SparseColumns) -> Array:
    """Return a' matrix b for each row."""
    if a.start is None:
        if b.start is None:
            return np.einsum("ij,ij->j", matrix @ b.values, a.values)
        pairs = zip(a.values, matrix, strict=True)
        return sum(v * times([b], own) for v, own in pairs if own.any())  # type: ignore[return-value]
    if b.start is None:
        return _form(b, matrix.T, a)
    flat, at, out = matrix.ravel(), a.start * b.size + b.start, np.zeros(len(a.start))
    for i, left in enumerate(a.values):
        total = flat[i * b.size :].take(at) * b.values[0]
        for j, right in enumerate(b.values[1:], i * b.size + 1):
            total += flat[j:].take(at) * right
        total *= left
        out += total
    return out


@dataclass
class Rows:
    """``count`` rows of ``size`` local columns, the first of which is all ones.

    ``evaluate`` gives the bands of some rows, selected by a slice or by
    position. With ``keep``, a narrow design is evaluated once only.
    """

    count: int
    size: int
    evaluate: Callable[[slice | Array], list[SparseColumns]]
    keep: bool = False
    _kept: dict[int, list[SparseColumns]] = field(default_factory=dict, repr=False)

    def __iter__(self) -> Iterator[tuple[slice, list[SparseColumns]]]:
        step = min(CHUNK, max(2**22 // self.size, 256))
        for first in range(0, self.count, step):
            rows = slice(first, min(first + step, self.count))
            bands = self._kept.get(first) or self.evaluate(rows)
            width = sum(len(band.values) + 1 for band in bands)
            if self.keep and 8 * width * self.count <= _KEEP_BYTES:
                self._kept[first] = bands
            yield rows, bands

    def taken(self, order: Array) -> Rows:
        """Return some of the rows, in that order."""
        return Rows(len(order), self.size, lambda k: self.evaluate(order[k]), self.keep)

    def squared(self) -> Rows:
        """Return the rows with every value squared."""

        def evaluate(at: slice | Array) -> list[SparseColumns]:
            kept = self._kept.get(at.start) if isinstance(at, slice) else None
            return [replace(b, values=b.values**2) for b in kept or self.evaluate(at)]

        return Rows(self.count, self.size, evaluate)

    def times(self, coef: Array) -> Array:
        """Multiply by a vector."""
        out = np.empty(self.count)
        for rows, bands in self:
            out[rows] = times(bands, coef)
        return out

    def totals(self, weights: Array) -> Array:
        """Multiply the transpose by a vector."""
        out = np.zeros(self.size)
        for rows, bands in self:
            for band, columns in zip(bands, offsets(bands), strict=True):
                if band.start is None:
                    out[columns] += band.values @ weights[rows]
                    continue
                for j, values in enumerate(band.values * weights[rows]):
                    out[columns][j:] += np.bincount(band.start, values, band.size - j)
        return out

    def mapped(self, matrix: Array) -> Iterator[tuple[slice, Array]]:
        """Yield each chunk times a matrix."""
        for rows, bands in self:
            yield rows, product(bands, matrix)

    def squared_norms(self, matrix: Array) -> Array:
        """Return each row's squared length after multiplying by a matrix."""
        out = np.empty(self.count)
        for rows, part in self.mapped(matrix):
            out[rows] = np.einsum("ij,ij->i", part, part)
        return out

    def quadratic(self, matrix: Array) -> Array:
        """Return x' matrix x for each row x, from the few values that it has."""
        out = np.zeros(self.count)
        for rows, bands in self:
            width = sum(len(band.values) for band in bands)
            if 20 * width**2 > self.size**2 or self.count < 600:
                dense = stack(bands)
                out[rows] = np.einsum("ij,ij->j", matrix @ dense, dense)
                continue
            columns = offsets(bands)
            for k, (band, own) in enumerate(zip(bands, columns, strict=True)):
                out[rows] += _form(band, matrix[own, own], band)
                for other, theirs in zip(bands[:k], columns, strict=False):
                    out[rows] += _form(other, 2 * matrix[theirs, own], band)
        return out

    def paired(self, vectors: Array, codes: Array) -> Array:
        """Multiply each row by the one of ``vectors`` that its code names."""
        out, flat = np.zeros(self.count), vectors.ravel()
        for rows, bands in self:
            base = codes[rows] * self.size
            for column, values in _entries(bands):
                out[rows] += flat.take(base + column) * values
        return out

    def dense(self, matrix: Array) -> Array:
        """Multiply by a matrix, for callers that do want every row at once."""
        out = np.empty((self.count, matrix.shape[1]))
        for rows, part in self.mapped(matrix):
            out[rows] = part
        return out

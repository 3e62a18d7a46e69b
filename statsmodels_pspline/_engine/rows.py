"""A design matrix that is only ever held a chunk of rows at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from .._splines.basis import SparseColumns
from .._typing import Array

CHUNK = 16384  # rows; a chunk's few arrays then stay in the processor's cache
_KEEP_BYTES = 2**27


def stack(bands: list[SparseColumns]) -> Array:
    """Return the bands side by side, dense and transposed: columns by rows."""
    return np.vstack([band.dense() for band in bands])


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
            yield rows, stack(bands).T @ matrix

    def squared_norms(self, matrix: Array) -> Array:
        """Return each row's squared length after multiplying by a matrix."""
        out = np.empty(self.count)
        for rows, part in self.mapped(matrix):
            out[rows] = np.einsum("ij,ij->i", part, part)
        return out

    def quadratic(self, matrix: Array) -> Array:
        """Return x' matrix x for each row x, from the few values that it has."""
        out, flat = np.zeros(self.count), matrix.ravel()
        for rows, bands in self:
            entries = _entries(bands)
            if 20 * len(entries) ** 2 > self.size**2 or self.count < 600:
                dense = stack(bands)
                out[rows] = np.einsum("ij,ij->j", matrix @ dense, dense)
                continue
            for k, (column, values) in enumerate(entries):
                base = column * self.size
                total = flat.take(base + column) * values / 2
                for other, theirs in entries[:k]:
                    total += flat.take(base + other) * theirs
                out[rows] += 2 * total * values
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

"""A design matrix that is only ever held a chunk of rows at a time.

A chunk is a list of *bands*: `SparseColumns` that stand side by side.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ..._splines.basis import SparseColumns
from ..._typing import Array

CHUNK = 16384  # rows; a chunk's few arrays then stay in the processor's cache
FEW_ROWS = 600  # below this, one dense product beats many small calls
_CHUNK_VALUES = 2**22  # a wide design has shorter chunks, of this many dense values
_SHORTEST_CHUNK = 256  # rows
_CACHE_BYTES = 2**27  # the largest design whose bands are stored


def stack(bands: list[SparseColumns]) -> Array:
    """Return the bands side by side, dense and transposed: columns by rows."""
    return np.vstack([band.dense() for band in bands])


def band_columns(bands: list[SparseColumns]) -> list[slice]:
    """Return the columns that each band takes up when they stand side by side."""
    ends = np.cumsum([band.size for band in bands]).tolist()
    return [slice(end - band.size, end) for band, end in zip(bands, ends, strict=True)]


def _entries(bands: list[SparseColumns]) -> list[tuple[Array | int, Array]]:
    """List the non-zero entries that a row of the bands may have.

    Each is a pair of its column, one for all the rows or one for each, and its value
    in each row.
    """
    return [
        (j if band.start is None else band.start + j, values)
        for band, columns in zip(bands, band_columns(bands), strict=True)
        for j, values in enumerate(band.values, columns.start)
    ]


def product(bands: list[SparseColumns], matrix: Array) -> Array:
    """Multiply the bands by a matrix, as a sparse product if that is faster."""
    width = sum(len(band.values) for band in bands)
    count = bands[0].values.shape[1]
    if 8 * width > len(matrix) or count < FEW_ROWS:
        return stack(bands).T @ matrix

    from scipy import sparse

    columns = np.empty((count, width), np.int32)
    values = np.empty((count, width))
    for k, entry in enumerate(_entries(bands)):
        columns[:, k], values[:, k] = entry
    row_starts = np.arange(0, values.size + 1, width, dtype=np.int32)
    design = sparse.csr_array(
        (values.ravel(), columns.ravel(), row_starts), shape=(count, len(matrix))
    )
    return design @ matrix


def times(bands: list[SparseColumns], coef: Array) -> Array:
    """Multiply the bands by a vector."""
    out = np.zeros(bands[0].values.shape[1])
    for band, columns in zip(bands, band_columns(bands), strict=True):
        band_coef = coef[columns]
        if band.start is None:
            out += band_coef @ band.values
        else:
            for j, values in enumerate(band.values):
                out += band_coef[j:].take(band.start) * values
    return out


def _bilinear_form(a: SparseColumns, matrix: Array, b: SparseColumns) -> Array | float:
    """Return a_i' matrix b_i for each row i of two bands, without making them dense."""
    if a.start is None and b.start is None:
        return np.einsum("ij,ij->j", matrix @ b.values, a.values)
    if a.start is None:
        return sum(
            values * times([b], matrix_row)
            for values, matrix_row in zip(a.values, matrix, strict=True)
            if matrix_row.any()
        )
    if b.start is None:
        return _bilinear_form(b, matrix.T, a)

    flat = matrix.ravel()
    corner = a.start * b.size + b.start  # of each row's block of the matrix
    out = np.zeros(len(a.start))
    for i, left in enumerate(a.values):
        total = flat[i * b.size :].take(corner) * b.values[0]
        for j, right in enumerate(b.values[1:], i * b.size + 1):
            total += flat[j:].take(corner) * right
        total *= left
        out += total
    return out


@dataclass
class Rows:
    """A design of ``count`` rows and ``size`` local columns, the first all ones.

    Attributes
    ----------
    evaluate : callable
        Gives the bands of some rows, selected by a slice or by position.
    keep : bool
        Whether a narrow design is stored, and so evaluated once only.
    """

    count: int
    size: int
    evaluate: Callable[[slice | Array], list[SparseColumns]]
    keep: bool = False
    _stored: dict[int, list[SparseColumns]] = field(default_factory=dict, repr=False)

    def __iter__(self) -> Iterator[tuple[slice, list[SparseColumns]]]:
        """Yield each chunk's rows, with its bands."""
        step = min(CHUNK, max(_CHUNK_VALUES // self.size, _SHORTEST_CHUNK))
        for first in range(0, self.count, step):
            rows = slice(first, min(first + step, self.count))
            bands = self._stored.get(first) or self.evaluate(rows)
            row_bytes = 8 * sum(len(band.values) + 1 for band in bands)
            if self.keep and row_bytes * self.count <= _CACHE_BYTES:
                self._stored[first] = bands
            yield rows, bands

    def taken(self, order: Array) -> Rows:
        """Return the rows at the positions ``order``, in that order."""
        return Rows(
            count=len(order),
            size=self.size,
            evaluate=lambda rows: self.evaluate(order[rows]),
            keep=self.keep,
        )

    def squared(self) -> Rows:
        """Return the rows with every value squared."""

        def evaluate(rows: slice | Array) -> list[SparseColumns]:
            """Return the bands of some rows with their values squared."""
            stored = self._stored.get(rows.start) if isinstance(rows, slice) else None
            bands = stored or self.evaluate(rows)
            return [replace(band, values=band.values**2) for band in bands]

        return Rows(count=self.count, size=self.size, evaluate=evaluate)

    def times(self, coef: Array) -> Array:
        """Return the design times a vector, X coef."""
        out = np.empty(self.count)
        for rows, bands in self:
            out[rows] = times(bands, coef)
        return out

    def totals(self, weights: Array) -> Array:
        """Return the weighted sum of each column, X' weights."""
        out = np.zeros(self.size)
        for rows, bands in self:
            for band, columns in zip(bands, band_columns(bands), strict=True):
                if band.start is None:
                    out[columns] += band.values @ weights[rows]
                    continue
                for j, values in enumerate(band.values * weights[rows]):
                    out[columns][j:] += np.bincount(band.start, values, band.size - j)
        return out

    def chunks_times(self, matrix: Array) -> Iterator[tuple[slice, Array]]:
        """Yield each chunk's rows, with that chunk of the design times a matrix."""
        for rows, bands in self:
            yield rows, product(bands, matrix)

    def dense(self, matrix: Array) -> Array:
        """Return the design times a matrix, for callers that want every row at once."""
        out = np.empty((self.count, matrix.shape[1]))
        for rows, chunk in self.chunks_times(matrix):
            out[rows] = chunk
        return out

    def squared_norms(self, matrix: Array) -> Array:
        """Return each row's squared length after multiplying by a matrix."""
        out = np.empty(self.count)
        for rows, chunk in self.chunks_times(matrix):
            out[rows] = np.einsum("ij,ij->i", chunk, chunk)
        return out

    def quadratic(self, matrix: Array) -> Array:
        """Return x' matrix x for each row x, for a symmetric matrix.

        A sparse design uses only the few values that a row has.
        """
        out = np.zeros(self.count)
        for rows, bands in self:
            width = sum(len(band.values) for band in bands)
            if 20 * width**2 > self.size**2 or self.count < FEW_ROWS:
                dense = stack(bands)
                out[rows] = np.einsum("ij,ij->j", matrix @ dense, dense)
                continue

            columns = band_columns(bands)
            for k, band in enumerate(bands):
                out[rows] += _bilinear_form(band, matrix[columns[k], columns[k]], band)
                for j, earlier in enumerate(bands[:k]):
                    off_diagonal = 2 * matrix[columns[j], columns[k]]
                    out[rows] += _bilinear_form(earlier, off_diagonal, band)
        return out

    def dot_by_code(self, vectors: Array, codes: Array) -> Array:
        """Return x_i' vectors[codes[i]] for each row x_i."""
        out = np.zeros(self.count)
        flat = vectors.ravel()
        for rows, bands in self:
            vector_starts = codes[rows] * self.size
            for column, values in _entries(bands):
                out[rows] += flat.take(vector_starts + column) * values
        return out

"""Cross-products and group sums of a chunk of rows whose columns are stored as bands.

A band holds only the few values of a basis that are not zero in each row.
"""

import numpy as np

from ..._splines.basis import SparseColumns
from ..._typing import Array
from .rows import FEW_ROWS, band_columns, stack

_WIDE = 8  # dense columns beyond which BLAS beats one bincount for each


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

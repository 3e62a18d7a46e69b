"""Errors that follow a first-order autoregression, with any gaps."""

from __future__ import annotations

import numpy as np

from ...._splines.basis import SparseColumns
from ...._typing import Array
from ...core.rows import Rows, stack
from ..timeline import Timeline
from .base import Whitening


class Innovations(Whitening):
    """Whitens AR(1) errors by the Prais-Winsten transform.

    Each row is first scaled by the square root of its ``precision``. With r its
    correlation with the one before, x_t then becomes (x_t - r x_(t-1)) / sqrt(1 - r^2).
    """

    def __init__(self, timeline: Timeline, rho: float, precision: Array) -> None:
        self.timeline = timeline
        self.rho = rho
        self.precision = precision
        self.variances = 1 / precision

        correlation = timeline.correlation_with_previous(rho)[timeline.places]
        innovation_sd = np.sqrt(1 - correlation**2)
        root = np.sqrt(precision)
        self._previous = timeline.previous
        self._on_current = root / innovation_sd
        self._on_previous = -correlation / innovation_sd * root[self._previous]
        self.logdet = -2 * float(np.log(self._on_current).sum())

    def apply(self, rows: Rows, y: Array) -> tuple[Rows, Array, None]:
        """Return the innovations of the rows and of a response; they need no weight."""

        def scaled(at: slice | Array, factors: Array) -> Array:
            return stack([band.scaled(factors) for band in rows.evaluate(at)])

        def evaluate(at: slice | Array) -> list[SparseColumns]:
            values = scaled(at, self._on_current[at])
            values += scaled(self._previous[at], self._on_previous[at])
            return [SparseColumns(None, values, rows.size)]

        white = Rows(count=rows.count, size=rows.size, evaluate=evaluate, keep=True)
        return white, self.multiply(y), None

    def dummies(self, codes: Array) -> list[tuple[Array, Array | float]]:
        return [(codes, self._on_current), (codes[self._previous], self._on_previous)]

    def multiply(self, x: Array) -> Array:
        return (x.T * self._on_current + x[self._previous].T * self._on_previous).T

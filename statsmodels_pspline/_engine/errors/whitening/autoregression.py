"""Errors that follow a first-order autoregression, with any gaps."""

from __future__ import annotations

import numpy as np

from ...._splines.basis import SparseColumns
from ...._typing import Array
from ...core.rows import Rows, stack
from ..timeline import Timeline
from .base import Whitening


class Innovations(Whitening):
    """Each row less what the one before foretells. ``precision`` weights the rows."""

    def __init__(self, timeline: Timeline, rho: float, precision: Array) -> None:
        self.timeline, self.rho, self.precision = timeline, rho, precision
        self._before, carried = (
            timeline.previous,
            timeline.carried(rho)[timeline.places],
        )
        root, left = np.sqrt(precision), np.sqrt(1 - carried**2)
        self._own, self._back = root / left, -carried / left * root[self._before]
        self.variances, self.logdet = 1 / precision, -2 * float(np.log(self._own).sum())

    def apply(self, rows: Rows, y: Array) -> tuple[Rows, Array, None]:
        def evaluate(at: slice | Array) -> list[SparseColumns]:
            bands = (b.scaled(self._own[at]) for b in rows.evaluate(at))
            before = (b.scaled(self._back[at]) for b in rows.evaluate(self._before[at]))
            values = stack(list(bands)) + stack(list(before))
            return [SparseColumns(None, values, rows.size)]

        return Rows(rows.count, rows.size, evaluate, True), self.multiply(y), None

    def dummies(self, codes: Array) -> list[tuple[Array, Array | float]]:
        return [(codes, self._own), (codes[self._before], self._back)]

    def multiply(self, x: Array) -> Array:
        return (x.T * self._own + x[self._before].T * self._back).T

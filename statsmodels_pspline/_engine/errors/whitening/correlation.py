"""Working correlations without an order in time, and what all of them share.

The moment estimators are statsmodels', with the effective df for the column count.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ...._splines.basis import SparseColumns
from ...._typing import Array
from ...core.crossproducts import accumulate, add_sums
from ...core.rows import Rows, stack
from ...irls.reweighting import Linearized
from ...numerics import linalg
from ..panel import Panel, SubjectBatch

LARGEST = 0.9999  # of a correlation, so that its matrix can be inverted


class Correlation(ABC):
    """A family of correlation matrices R, one for each subject."""

    start: Any = 0.0  # the parameters at independence

    def __init__(self, panel: Panel) -> None:
        self.panel = panel

    @abstractmethod
    def estimate(self, working: Linearized, edf: float, previous: Any) -> Any:
        """Return the parameters that the residuals suggest."""

    @abstractmethod
    def solve(self, params: Any, batch: SubjectBatch, x: Array) -> Array:
        """Multiply ``x``, of shape (subjects, visits, columns), by the inverse of R."""

    def solve_vector(self, params: Any, values: Array) -> Array:
        out = np.empty(len(values))
        for batch in self.panel.batches():
            x = batch.shaped(values[batch.rows, None])
            out[batch.rows] = self.solve(params, batch, x).ravel()
        return out

    def whiten(self, params: Any, batch: SubjectBatch, x: Array) -> Array:
        """Return for each subject a matrix whose cross-products are x'R^-1 x.

        It has no more rows than columns.
        """
        if batch.size > x.shape[2]:
            return linalg.roots(x.transpose(0, 2, 1) @ self.solve(params, batch, x))
        eye = np.broadcast_to(np.eye(batch.size), (len(x), batch.size, batch.size))
        return linalg.roots(self.solve(params, batch, eye)) @ x

    def gram(self, params: Any, rows: Rows, slope: Array, y: Array) -> Array:
        """Return C'R^-1 C, where C is the rows times ``slope``, then ``y``."""
        gram = np.zeros((rows.size + 1, rows.size + 1))
        for batch in self.panel.batches(rows.size):
            bands = [b.scaled(slope[batch.rows]) for b in rows.evaluate(batch.rows)]
            bands.append(SparseColumns(None, y[None, batch.rows], 1))
            dense = np.ascontiguousarray(stack(bands).T)
            solved = self.solve(params, batch, batch.shaped(dense))
            gram += dense.T @ solved.reshape(dense.shape)
        return (gram + gram.T) / 2


class Independence(Correlation):
    def estimate(self, working: Linearized, edf: float, previous: Any) -> float:
        return 0.0

    def solve(self, params: Any, batch: SubjectBatch, x: Array) -> Array:
        return x

    def gram(self, params: Any, rows: Rows, slope: Array, y: Array) -> Array:
        return accumulate(rows, y / slope, slope**2).within

    def whiten(self, params: Any, batch: SubjectBatch, x: Array) -> Array:
        return x if batch.size <= x.shape[2] else super().whiten(params, batch, x)


class Exchangeable(Independence):
    def estimate(self, working: Linearized, edf: float, previous: Any) -> float:
        r, sizes = working.pearson, self.panel.sizes
        pairs, squares = (sizes * (sizes - 1)).sum() / 2, r @ r
        if not pairs or not squares:
            return 0.0
        products = ((self.panel.totals(r) ** 2).sum() - squares) / 2
        scale = squares / max(len(r) - edf, 1)
        alpha = products / scale / max(pairs - edf, pairs / 2)
        return float(np.clip(alpha, -0.99 / (sizes.max() - 1), LARGEST))

    def solve(self, params: Any, batch: SubjectBatch, x: Array) -> Array:
        share = params / (1 + (batch.size - 1) * params)
        return (x - share * x.sum(axis=1, keepdims=True)) / (1 - params)

    def gram(self, params: Any, rows: Rows, slope: Array, y: Array) -> Array:
        sums = np.zeros((len(self.panel.sizes), rows.size + 1))
        for at, bands in rows:
            bands = [*bands, SparseColumns(None, (y[at] / slope[at])[None], 1)]
            add_sums(sums, bands, self.panel.subject[at], slope[at])
        sums *= np.sqrt(abs(params) / (1 + (self.panel.sizes - 1) * params))[:, None]
        between = np.sign(params) * (sums.T @ sums)
        return (super().gram(params, rows, slope, y) - between) / (1 - params)

    def whiten(self, params: Any, batch: SubjectBatch, x: Array) -> Array:
        if batch.size > x.shape[2]:
            return super().whiten(params, batch, x)
        kept = np.sqrt((1 - params) / (1 + (batch.size - 1) * params))
        return (x - (1 - kept) * x.mean(axis=1, keepdims=True)) / np.sqrt(1 - params)

"""Working correlations without an order in time, and what all of them share.

The moment estimators are statsmodels', with the effective df for the column count.
"""

from abc import ABC, abstractmethod
from typing import Any, TypeAlias

import numpy as np

from ...._splines.basis import SparseColumns
from ...._typing import Array
from ...core.band_products import add_sums
from ...core.crossproducts import accumulate
from ...core.rows import Rows, stack
from ...irls.reweighting import Linearized
from ...numerics import linalg
from ..panel import Panel, SubjectBatch

# A number, a vector or a matrix, or whatever a user's own structure keeps.
CorrelationParams: TypeAlias = Any

MAX_CORRELATION = 0.9999  # so that a correlation matrix can be inverted
# An exchangeable matrix of n rows is singular at the correlation -1 / (n - 1). An
# estimate may go this share of the way there.
_NEGATIVE_LIMIT_SHARE = 0.99


def with_response_band(bands: list[SparseColumns], y: Array) -> list[SparseColumns]:
    """Return some rows' bands, followed by ``y`` as one more column."""
    return [*bands, SparseColumns(None, y[None], 1)]


class Correlation(ABC):
    """A family of working correlation matrices R, one for each subject of a panel.

    ``start`` holds the parameters at independence.
    """

    start: CorrelationParams = 0.0

    def __init__(self, panel: Panel) -> None:
        self.panel = panel

    @abstractmethod
    def estimate(
        self, working: Linearized, edf: float, previous: CorrelationParams
    ) -> CorrelationParams:
        """Estimate the parameters from the Pearson residuals of a fit with ``edf``."""

    @abstractmethod
    def solve(self, params: CorrelationParams, batch: SubjectBatch, x: Array) -> Array:
        """Multiply ``x``, of shape (subjects, visits, columns), by the inverse of R."""

    def solve_vector(self, params: CorrelationParams, values: Array) -> Array:
        """Multiply a value for each of the panel's rows by the inverse of R."""
        solved = np.empty(len(values))
        for batch in self.panel.batches():
            x = batch.shaped(values[batch.rows, None])
            solved[batch.rows] = self.solve(params, batch, x).ravel()
        return solved

    def whiten(self, params: CorrelationParams, batch: SubjectBatch, x: Array) -> Array:
        """Return for each subject a matrix whose cross-products are x'R^-1 x.

        It has no more rows than columns.
        """
        if batch.size > x.shape[2]:
            return linalg.stacked_roots(
                x.transpose(0, 2, 1) @ self.solve(params, batch, x)
            )
        identity = np.broadcast_to(np.eye(batch.size), (len(x), batch.size, batch.size))
        return linalg.stacked_roots(self.solve(params, batch, identity)) @ x

    def gram(
        self, params: CorrelationParams, rows: Rows, slope: Array, y: Array
    ) -> Array:
        """Return C'R^-1 C, where C is the rows times ``slope``, then ``y``."""
        gram = np.zeros((rows.size + 1, rows.size + 1))
        for batch in self.panel.batches(rows.size):
            at = batch.rows
            bands = [band.scaled(slope[at]) for band in rows.evaluate(at)]
            dense = np.ascontiguousarray(stack(with_response_band(bands, y[at])).T)
            solved = self.solve(params, batch, batch.shaped(dense))
            gram += dense.T @ solved.reshape(dense.shape)
        return (gram + gram.T) / 2


class Independence(Correlation):
    """No correlation: R is the identity."""

    def estimate(self, working: Linearized, edf: float, previous: float) -> float:
        return 0.0

    def solve(self, params: float, batch: SubjectBatch, x: Array) -> Array:
        return x

    def gram(self, params: float, rows: Rows, slope: Array, y: Array) -> Array:
        return accumulate(rows, y / slope, slope**2).within

    def whiten(self, params: float, batch: SubjectBatch, x: Array) -> Array:
        return x if batch.size <= x.shape[2] else super().whiten(params, batch, x)


class Exchangeable(Independence):
    """One correlation a between any two of a subject's n rows.

    R^-1 is (I - c 11') / (1 - a), where c = a / (1 + (n - 1) a).
    """

    def estimate(self, working: Linearized, edf: float, previous: float) -> float:
        """Return the mean product of two residuals of a subject, over their variance.

        Both means lose ``edf`` degrees of freedom, but the pairs at most half of them.
        """
        residuals = working.pearson
        sizes = self.panel.sizes
        pair_count = (sizes * (sizes - 1)).sum() / 2
        squares = residuals @ residuals
        if not pair_count or not squares:
            return 0.0

        products = ((self.panel.totals(residuals) ** 2).sum() - squares) / 2
        scale = squares / max(len(residuals) - edf, 1)
        correlation = products / scale / max(pair_count - edf, pair_count / 2)
        lowest = -_NEGATIVE_LIMIT_SHARE / (sizes.max() - 1)
        return float(np.clip(correlation, lowest, MAX_CORRELATION))

    def solve(self, params: float, batch: SubjectBatch, x: Array) -> Array:
        c = params / (1 + (batch.size - 1) * params)
        return (x - c * x.sum(axis=1, keepdims=True)) / (1 - params)

    def gram(self, params: float, rows: Rows, slope: Array, y: Array) -> Array:
        """Return C'R^-1 C for an exchangeable R, from C'C and each subject's sums."""
        sums = np.zeros((len(self.panel.sizes), rows.size + 1))
        for at, bands in rows:
            bands = with_response_band(bands, y[at] / slope[at])
            add_sums(sums, bands, self.panel.subject[at], slope[at])

        c = params / (1 + (self.panel.sizes - 1) * params)
        sums *= np.sqrt(np.abs(c))[:, None]
        between = np.sign(params) * (sums.T @ sums)
        return (super().gram(params, rows, slope, y) - between) / (1 - params)

    def whiten(self, params: float, batch: SubjectBatch, x: Array) -> Array:
        """Return R^-1/2 x for each subject, by taking away a share of its mean.

        A subject with more rows than columns gets a square root of x'R^-1 x instead.
        """
        if batch.size > x.shape[2]:
            return super().whiten(params, batch, x)
        share = 1 - np.sqrt((1 - params) / (1 + (batch.size - 1) * params))
        return (x - share * x.mean(axis=1, keepdims=True)) / np.sqrt(1 - params)

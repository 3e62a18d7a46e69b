"""Fixed effects that are taken out of the rows, after any other whitening.

Each column keeps its mean, so the model keeps its intercept, and the effects average
zero.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...._splines.basis import SparseColumns
from ...._typing import Array
from ...core.crossproducts import CrossProducts, Groups, accumulate, group_sums
from ...core.rows import Rows, stack
from ...numerics.dummy_regression import DummyEquations, singletons
from .base import Whitening


def _less(rows: Rows, dummies: Any, effects: Array) -> Rows:
    def evaluate(at: slice | Array) -> list[SparseColumns]:
        values = stack(rows.evaluate(at)) - (dummies[at] @ effects).T
        return [SparseColumns(None, values, rows.size)]

    return Rows(rows.count, rows.size, evaluate, True)


class Absorbed(Whitening):
    """``codes`` has a row for each factor, that with the most levels first."""

    def __init__(self, inner: Whitening, codes: Array) -> None:
        self.inner, self.codes = inner, codes
        self.counted, self.logdet = inner.counted, inner.logdet
        self.variances, self.timeline = inner.variances, inner.timeline
        self.starts = np.cumsum([0, *(codes.max(axis=1) + 1)])
        ones = np.ones(codes.shape[1])
        none = Rows(len(ones), 0, lambda at: [])
        _, self._ones, self._weights = inner.apply(none, ones)
        self._w = ones if self._weights is None else self._weights
        self._last: tuple[Rows, Array, Array] | None = None

    @property
    def absorbed_effects(self) -> Absorbed:
        return self

    def with_inner(self, other: Whitening) -> Absorbed:
        return Absorbed(other, self.codes)

    def matrix(self, codes: Array, inner: Whitening) -> Any:
        """Return the dummies of some rows, as a sparse matrix."""
        from scipy import sparse

        count = codes.shape[1]
        pairs = [
            p for own in codes + self.starts[:-1, None] for p in inner.dummies(own)
        ]
        levels = np.column_stack([own for own, _ in pairs]).ravel()
        values = np.column_stack([np.broadcast_to(v, count) for _, v in pairs]).ravel()
        ends = len(pairs) * np.arange(count + 1)
        return sparse.csr_array((values, levels, ends), (count, self.starts[-1]))

    @cached_property
    def _dummies(self) -> Any:
        return self.matrix(self.codes, self.inner)

    @cached_property
    def equations(self) -> DummyEquations:
        return DummyEquations(self._dummies, self._weights, self.starts[1])

    @cached_property
    def absorbed(self) -> int:  # type: ignore[override]
        return self.equations.rank(list(self.codes)) - 1

    @cached_property
    def alone(self) -> Array:
        return singletons(list(self.codes))

    @property
    def size(self) -> float:
        """The information on the constant."""
        return float(self._w @ self._ones**2)

    def _solved(self, sums: Array) -> Array:
        """Return effects that average zero, from their equations' right sides."""
        found, first = self.equations.solve(sums), self.starts[1]
        found[:first] -= sums[:first].sum(axis=0) / self.size
        return found

    def effects(self, y: Array) -> Array:
        """Return those of a response."""
        y = self.inner.multiply(y) * np.sqrt(self._w)
        return self._solved(self._dummies.T @ y[:, None])[:, 0]

    def column_effects(self, rows: Rows) -> tuple[Array, Array]:
        """Return those of each local column, and their equations' right sides."""
        if self._last is None or self._last[0] is not rows:
            white = self.inner.apply(rows, self._ones)[0]
            parts = [
                sum(
                    group_sums(white, codes, count, self._w * values)
                    for codes, values in self.inner.dummies(own)
                )
                for own, count in zip(self.codes, np.diff(self.starts), strict=True)
            ]
            sums = np.vstack(parts)
            self._last = rows, self._solved(sums), sums
        return self._last[1:]

    def _response(self, y: Array) -> Array:
        return self.inner.multiply(y) / np.sqrt(self._w) - self._dummies @ self.effects(
            y
        )

    def apply(self, rows: Rows, y: Array) -> tuple[Rows, Array, Array | None]:
        white, effects = self.inner.apply(rows, y)[0], self.column_effects(rows)[0]
        return _less(white, self._dummies, effects), self._response(y), self._weights

    def within(self, sample: Rows, new: Rows, codes: Array) -> Rows:
        """Return new rows less what their levels' effects take of each column."""
        effects, dummies = (
            self.column_effects(sample)[0],
            self.matrix(codes, Whitening()),
        )
        return _less(new, dummies, effects)

    def products(self, rows: Rows, y: Array, groups: Groups | None) -> CrossProducts:
        """Correct the plain cross-products, which spares the dense rows."""
        (effects, sums), left = self.column_effects(rows), self._response(y)
        found = accumulate(self.inner.apply(rows, y)[0], left, self._weights)
        gram, whole = found.within, found.within.diagonal().copy()
        gram[:-1, :-1] -= (sums.T @ effects + effects.T @ sums) / 2
        # Of a column that the factors span, only its mean and rounding error are left.
        mean = gram[0] / gram[0, 0]
        spanned = gram.diagonal() - mean * gram[0] < 1e-11 * whole
        spanned[[0, -1]] = False
        gram[spanned] = np.outer(mean[spanned], gram[0])
        gram[:, spanned] = gram[spanned].T
        return replace(found, nobs=found.nobs - self.absorbed)

    def multiply(self, x: Array) -> Array:
        return np.apply_along_axis(self._response, 0, x) * np.sqrt(self._w).reshape(
            -1, *[1] * (x.ndim - 1)
        )

    def spans(self, x: Array) -> bool:
        """Tell whether a column is a sum of the factors' effects."""
        x = x - x.mean()
        effects = self.effects(x)[self.codes + self.starts[:-1, None]].sum(axis=0)
        return bool((x - effects).std() < 1e-6 * x.std())

    def _need_direct(self, what: str) -> None:
        if not self.equations.direct:
            raise ValueError(
                f"{what} is not available where absorb has two factors of over 2,000 "
                "levels each, or one that changes along a series."
            )

    def variance(self, codes: Array, what: str) -> Array:
        """Return that of the sum of some rows' effects, over the scale."""
        self._need_direct(what)
        return self.equations.quadratic(self.matrix(codes, Whitening())) - 1 / self.size

    @cached_property
    def leverage(self) -> Array:
        """What the effects add to each row's."""
        self._need_direct("The leverage, which HC3 and get_influence need,")
        return self._w * (
            self.equations.quadratic(self._dummies) - self._ones**2 / self.size
        )

    @cached_property
    def rough_leverage(self) -> Array:
        if self.equations.direct:
            return self.leverage
        shares = sum(self._w / np.bincount(own, self._w)[own] for own in self.codes)
        return np.minimum(shares, 0.9)

    def crossing(self, clusters: Array) -> int:
        """Count the degrees of freedom of the factors that do not nest in clusters."""
        nested = []
        for own in self.codes:
            one = np.zeros(own.max() + 1, clusters.dtype)
            one[own] = clusters
            nested += [own] * bool((one[own] == clusters).all())
        inside = Absorbed(Whitening(), np.array(nested)).absorbed if nested else 0
        return self.absorbed - inside

    @property
    def effects_logdet(self) -> float:
        """What integrating the effects out adds to a restricted likelihood."""
        self._need_direct("errors='ar1'")
        return self.equations.logdet - np.log(self.size)

"""Fixed effects that are taken out of the rows, after any other whitening.

Each column keeps its mean, so the model keeps its intercept, and the effects average
zero.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ...._splines.basis import SparseColumns
from ...._typing import Array
from ...core.crossproducts import CrossProducts, accumulate, group_sums
from ...core.groups import Groups
from ...core.rows import Rows, stack
from ...numerics.dummy_regression import DummyEquations, singletons
from .base import IDENTITY, Whitening

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# The factors span a column if they leave only rounding error of it: less than this
# share of its sum of squares, in cross-products,
_SPANNED_SQUARES = 1e-11
# or this share of its standard deviation, row by row.
_SPANNED_SD = 1e-6
# The cap on an approximate leverage, whose sum over factors could pass one.
_MAX_ROUGH_LEVERAGE = 0.9


def _without_effects(rows: Rows, dummies: csr_array, effects: Array) -> Rows:
    """Return the rows less ``dummies @ effects``, to be evaluated a chunk at a time."""

    def evaluate(at: slice | Array) -> list[SparseColumns]:
        values = stack(rows.evaluate(at)) - (dummies[at] @ effects).T
        return [SparseColumns(None, values, rows.size)]

    return Rows(count=rows.count, size=rows.size, evaluate=evaluate, keep=True)


def _nests_in(factor: Array, clusters: Array) -> bool:
    """Tell whether each level of a factor lies within one cluster."""
    cluster_of_level = np.zeros(factor.max() + 1, clusters.dtype)
    cluster_of_level[factor] = clusters
    return bool((cluster_of_level[factor] == clusters).all())


class Absorbed(Whitening):
    """The whitening ``inner``, followed by the removal of some factors' fixed effects.

    Attributes
    ----------
    codes : array
        A row of codes for each factor, that with the most levels first.
    starts : array
        Where each factor's levels start among all levels, and then their number.
    """

    def __init__(self, inner: Whitening, codes: Array) -> None:
        self.inner = inner
        self.codes = codes
        self.starts = np.cumsum([0, *(codes.max(axis=1) + 1)])
        self.counted = inner.counted
        self.logdet = inner.logdet
        self.variances = inner.variances
        self.timeline = inner.timeline

        ones = np.ones(codes.shape[1])
        no_columns = Rows(count=len(ones), size=0, evaluate=lambda at: [])
        _, self._white_constant, self._optional_weights = inner.apply(no_columns, ones)
        self._weights = ones
        if self._optional_weights is not None:
            self._weights = self._optional_weights
        self._cached_rows: Rows | None = None
        self._cached_column_effects = np.empty(0), np.empty(0)

    @property
    def absorbed_effects(self) -> Absorbed:
        return self

    def with_inner(self, other: Whitening) -> Absorbed:
        return Absorbed(other, self.codes)

    def _dummy_matrix(self, codes: Array, whitening: Whitening) -> csr_array:
        """Return the factors' whitened dummies for rows with these codes, sparsely."""
        from scipy import sparse

        count = codes.shape[1]
        terms = [
            term
            for factor in codes + self.starts[:-1, None]
            for term in whitening.dummies(factor)
        ]
        levels = np.column_stack([level for level, _ in terms]).ravel()
        values = np.column_stack([np.broadcast_to(v, count) for _, v in terms]).ravel()
        row_starts = len(terms) * np.arange(count + 1)
        return sparse.csr_array((values, levels, row_starts), (count, self.starts[-1]))

    @cached_property
    def _dummies(self) -> csr_array:
        """The absorbed factors' whitened dummies, for the sample's rows."""
        return self._dummy_matrix(self.codes, self.inner)

    @cached_property
    def equations(self) -> DummyEquations:
        """The normal equations of the absorbed effects."""
        return DummyEquations(self._dummies, self._optional_weights, self.starts[1])

    @cached_property
    def absorbed_df(self) -> int:  # type: ignore[override]
        """The effects' degrees of freedom, beyond the constant."""
        return self.equations.rank(list(self.codes)) - 1

    @cached_property
    def is_singleton(self) -> Array:
        """Flags the singletons: rows that have an effect to themselves."""
        return singletons(list(self.codes))

    @property
    def constant_information(self) -> float:
        """The information on the constant, 1'V^-1 1 for errors of covariance V."""
        return float(self._weights @ self._white_constant**2)

    def _centred_effects(self, sums: Array) -> Array:
        """Solve the absorbed effects' normal equations, so that they average zero.

        ``sums`` holds the right sides. The mean is taken out of the first factor.
        """
        first_factor = slice(self.starts[1])
        effects = self.equations.solve(sums)
        effects[first_factor] -= (
            sums[first_factor].sum(axis=0) / self.constant_information
        )
        return effects

    def effects(self, y: Array) -> Array:
        """Return the effect of every level, in a regression of ``y`` on the factors."""
        weighted = self.inner.multiply(y) * np.sqrt(self._weights)
        return self._centred_effects(self._dummies.T @ weighted[:, None])[:, 0]

    def _level_sums(self, rows: Rows) -> Array:
        """Return the weighted products of the whitened dummies and whitened columns."""
        white_rows, _, _ = self.inner.apply(rows, self._white_constant)
        by_factor = [
            sum(
                group_sums(white_rows, levels, count, self._weights * values)
                for levels, values in self.inner.dummies(factor)
            )
            for factor, count in zip(self.codes, np.diff(self.starts), strict=True)
        ]
        return np.vstack(by_factor)

    def column_effects(self, rows: Rows) -> tuple[Array, Array]:
        """Return the levels' effects on each column, and their equations' right sides.

        The result for the latest ``rows`` is kept.
        """
        if self._cached_rows is not rows:
            sums = self._level_sums(rows)
            self._cached_column_effects = self._centred_effects(sums), sums
            self._cached_rows = rows
        return self._cached_column_effects

    def _within_response(self, y: Array) -> Array:
        """Return a response, whitened but not weighted, less its absorbed effects."""
        effects = self.effects(y)
        return self.inner.multiply(y) / np.sqrt(self._weights) - self._dummies @ effects

    def apply(self, rows: Rows, y: Array) -> tuple[Rows, Array, Array | None]:
        """Return the whitened rows and response less their effects, and the weights."""
        white_rows = self.inner.apply(rows, y)[0]
        effects, _ = self.column_effects(rows)
        within_rows = _without_effects(white_rows, self._dummies, effects)
        return within_rows, self._within_response(y), self._optional_weights

    def within(self, sample: Rows, new: Rows, codes: Array) -> Rows:
        """Return new rows, less their levels' effects on the ``sample``'s columns."""
        effects, _ = self.column_effects(sample)
        return _without_effects(new, self._dummy_matrix(codes, IDENTITY), effects)

    def products(self, rows: Rows, y: Array, groups: Groups | None) -> CrossProducts:
        """Return the cross-products of the rows and response, less their effects.

        They come from correcting the plain cross-products, which spares dense rows.
        """
        effects, sums = self.column_effects(rows)
        within_y = self._within_response(y)
        white_rows = self.inner.apply(rows, y)[0]
        products = accumulate(white_rows, within_y, self._optional_weights)
        gram = products.within
        plain_squares = gram.diagonal().copy()
        gram[:-1, :-1] -= (sums.T @ effects + effects.T @ sums) / 2

        # Of a column that the factors span, only its mean and rounding error are left.
        means = gram[0] / gram[0, 0]
        centred_squares = gram.diagonal() - means * gram[0]
        spanned = centred_squares < _SPANNED_SQUARES * plain_squares
        spanned[[0, -1]] = False  # the constant and the response
        gram[spanned] = np.outer(means[spanned], gram[0])
        gram[:, spanned] = gram[spanned].T
        return replace(products, nobs=products.nobs - self.absorbed_df)

    def multiply(self, x: Array) -> Array:
        """Whiten and weight a vector or each column of a matrix, less its effects."""
        within = np.apply_along_axis(self._within_response, 0, x)
        by_row = (-1,) + (1,) * (x.ndim - 1)
        within *= np.sqrt(self._weights).reshape(by_row)
        return within

    def spans(self, x: Array) -> bool:
        """Tell whether a column is a sum of the factors' effects."""
        x = x - x.mean()
        fitted = self.effects(x)[self.codes + self.starts[:-1, None]].sum(axis=0)
        return bool((x - fitted).std() < _SPANNED_SD * x.std())

    def _require_direct(self, what: str) -> None:
        """Refuse ``what`` unless the absorbed effects are solved for directly."""
        if not self.equations.direct:
            raise ValueError(
                f"{what} is not available where absorb has two factors of over 2,000 "
                "levels each, or one that changes along a series."
            )

    def variance(self, codes: Array, what: str) -> Array:
        """Return the variance of the summed effects of rows with these codes.

        It is over the scale. ``what`` names the caller, for the message of a refusal.
        """
        self._require_direct(what)
        dummies = self._dummy_matrix(codes, IDENTITY)
        return self.equations.quadratic(dummies) - 1 / self.constant_information

    @cached_property
    def leverage(self) -> Array:
        """What the absorbed effects add to each row's leverage, beyond the constant."""
        self._require_direct("The leverage, which HC3 and get_influence need,")
        forms = self.equations.quadratic(self._dummies)
        return self._weights * (
            forms - self._white_constant**2 / self.constant_information
        )

    @cached_property
    def rough_leverage(self) -> Array:
        """`leverage`, or else the sum of each row's shares of its levels' weights."""
        if self.equations.direct:
            return self.leverage
        shares = sum(
            self._weights / np.bincount(factor, self._weights)[factor]
            for factor in self.codes
        )
        return np.minimum(shares, _MAX_ROUGH_LEVERAGE)

    def non_nested_df(self, clusters: Array) -> int:
        """Count the degrees of freedom of the factors that do not nest in clusters."""
        nested = [factor for factor in self.codes if _nests_in(factor, clusters)]
        if not nested:
            return self.absorbed_df
        return self.absorbed_df - Absorbed(IDENTITY, np.array(nested)).absorbed_df

    @property
    def effects_logdet(self) -> float:
        """What integrating the effects out adds to minus twice a REML likelihood."""
        self._require_direct("errors='ar1'")
        return self.equations.logdet - np.log(self.constant_information)

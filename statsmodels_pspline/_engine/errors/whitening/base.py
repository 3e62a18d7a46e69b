"""What the engine needs of the errors' covariance. The base class is the identity."""

from __future__ import annotations

from typing import Protocol

from ...._typing import Array
from ...core.crossproducts import CrossProducts, accumulate
from ...core.groups import Groups
from ...core.rows import Rows
from ...numerics.dummy_regression import DummyEquations
from ..timeline import Timeline


class Whitening:
    """The errors' covariance up to the scale, and the map that makes it the identity.

    Attributes
    ----------
    counted : array or None
        Flags the rows that count, unless all do.
    logdet : float
        The log-determinant of the covariance, on the rows that count.
    variances : array or None
        The covariance's diagonal, unless that is all ones.
    timeline : Timeline or None
        The rows' order in time, if the errors are serially correlated.
    absorbed_df : int
        The degrees of freedom of any absorbed fixed effects, beyond the constant.
    balance : array or None
        Design weights, where the fit has them as well as precisions.
    """

    counted: Array | None = None
    logdet = 0.0
    variances: Array | None = None
    timeline: Timeline | None = None
    absorbed_df = 0
    balance: Array | None = None

    @property
    def absorbed_effects(self) -> AbsorbedEffects | None:
        """The fixed effects that are taken out of the rows, if there are any."""
        return None

    def with_inner(self, other: Whitening) -> Whitening:
        """Return the whitening ``other``, with any absorbed effects around it."""
        return other

    def apply(self, rows: Rows, y: Array) -> tuple[Rows, Array, Array | None]:
        """Return rows and a response with independent errors, and their weights."""
        return rows, y, None

    def products(self, rows: Rows, y: Array, groups: Groups | None) -> CrossProducts:
        """Return the cross-products of the whitened rows and response."""
        white_rows, white_y, weights = self.apply(rows, y)
        return accumulate(white_rows, white_y, weights, groups)

    def dummies(self, codes: Array) -> list[tuple[Array, Array | float]]:
        """Return a factor's dummy columns as `apply` would transform them.

        They are the sum of the listed terms. A term has one entry in each row, and is
        given by each row's level and its value there.
        """
        return [(codes, 1.0)]

    def multiply(self, x: Array) -> Array:
        """Transform a vector or a matrix so that its rows have unit variance."""
        return x


class AbsorbedEffects(Protocol):
    """What can be asked of absorbed fixed effects; `Absorbed` documents each member."""

    inner: Whitening
    codes: Array
    starts: Array
    variances: Array | None

    @property
    def absorbed_df(self) -> int: ...

    @property
    def equations(self) -> DummyEquations: ...

    @property
    def is_singleton(self) -> Array: ...

    @property
    def constant_information(self) -> float: ...

    @property
    def leverage(self) -> Array: ...

    @property
    def rough_leverage(self) -> Array: ...

    @property
    def effects_logdet(self) -> float: ...

    def effects(self, y: Array) -> Array: ...

    def within(self, sample: Rows, new: Rows, codes: Array) -> Rows: ...

    def spans(self, x: Array) -> bool: ...

    def variance(self, codes: Array, what: str) -> Array: ...

    def non_nested_df(self, clusters: Array) -> int: ...


IDENTITY = Whitening()

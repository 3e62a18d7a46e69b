"""What the engine needs of the errors' covariance. This base class is the identity."""

from ...._typing import Array
from ...core.crossproducts import CrossProducts, Groups, accumulate
from ...core.rows import Rows
from ..timeline import Timeline


class Whitening:
    """The errors' covariance, up to the scale."""

    counted: Array | None = None  # flags the rows that count, unless all do
    logdet = 0.0  # of the covariance, on those rows
    variances: Array | None = None  # its diagonal, unless that is all ones
    timeline: Timeline | None = None  # if the errors follow one another
    absorbed = 0  # the degrees of freedom of any fixed effects, beyond the constant
    balance: Array | None = None  # design weights, where the fit has them as well

    def apply(self, rows: Rows, y: Array) -> tuple[Rows, Array, Array | None]:
        """Return rows and a response with independent errors, and their weights."""
        return rows, y, None

    def products(self, rows: Rows, y: Array, groups: Groups | None) -> CrossProducts:
        return accumulate(*self.apply(rows, y), groups)

    def dummies(self, codes: Array) -> list[tuple[Array, Array | float]]:
        """Return what `apply` makes of a factor: each row's levels and their values."""
        return [(codes, 1.0)]

    def multiply(self, x: Array) -> Array:
        """Transform a vector or a matrix so that its rows have unit variance."""
        return x


IDENTITY = Whitening()

"""What the engine needs of the errors' covariance. This base class is the identity."""

from ..._typing import Array
from ..rows import Rows


class Whitening:
    """The errors' covariance, up to the scale."""

    counted: Array | None = None  # flags the rows that count, unless all do
    logdet = 0.0  # of the covariance, on those rows
    variances: Array | None = None  # its diagonal, unless that is all ones
    balance: Array | None = None  # design weights, where the fit has them as well

    def apply(self, rows: Rows, y: Array) -> tuple[Rows, Array, Array | None]:
        """Return rows and a response with independent errors, and their weights."""
        return rows, y, None

    def multiply(self, x: Array) -> Array:
        """Transform a vector or a matrix so that its rows have unit variance."""
        return x


IDENTITY = Whitening()

"""The sandwich of left-out residuals (MacKinnon and White 1985)."""

from ..._typing import Array
from ..dependence.rows import WeightedRows
from .base import Covariance
from .meat import Correction, by_row


class HC3(Covariance[WeightedRows]):
    name, limiting = "HC3", True

    def filling(self, rows: WeightedRows) -> Array:
        return by_row(rows, Correction(1.0, False))

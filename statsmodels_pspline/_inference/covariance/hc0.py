"""The sandwich of plain residuals (White 1980)."""

from ..._typing import Array
from ..dependence.rows import WeightedRows
from .base import Covariance
from .meat import Correction, by_row


class HC0(Covariance[WeightedRows]):
    name, limiting = "HC0", True

    def filling(self, rows: WeightedRows) -> Array:
        return by_row(rows, Correction(0.0, False))

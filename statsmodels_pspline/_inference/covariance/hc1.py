"""White's sandwich, times the rows over the residual degrees of freedom."""

import numpy as np

from ..._typing import Array
from ..dependence.rows import WeightedRows
from .base import Covariance
from .meat import Correction, by_row


class HC1(Covariance[WeightedRows]):
    name, limiting = "HC1", True

    def filling(self, rows: WeightedRows) -> Array:
        factor = np.sqrt(rows.nobs / self.df(rows))
        return by_row(rows, Correction(0.0, False, factor))

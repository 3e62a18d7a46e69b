"""The posterior covariance: the frequentist one plus the smoothing bias."""

import numpy as np

from ..._typing import Array
from ..dependence.rows import WeightedRows
from .base import Covariance, sandwich
from .frequentist import Frequentist


class Bayes(Frequentist):
    name = "bayes"

    def root(self, rows: WeightedRows, filling: Array) -> Array:
        if rows.balance is None:
            return np.sqrt(rows.scale) * rows.fit.root
        return sandwich(rows.fit, filling, Covariance.bias(self, rows))

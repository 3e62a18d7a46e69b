"""The sandwich of independent clusters."""

import numpy as np

from ..._typing import Array
from ..rows import WeightedRows
from .base import Covariance
from .filling import LEFT_OUT, Correction, by_unit


def cluster_factor(rows: WeightedRows, edf: float) -> float:
    """Return Stata's and statsmodels' allowance for few clusters."""
    n, count = rows.problem.data.nobs, len(rows.units.panel.sizes)
    return np.sqrt(count / (count - 1) * (n - 1) / max(n - edf, 1))


class Cluster(Covariance[WeightedRows]):
    name, keywords = "cluster", ("groups",)

    def filling(self, rows: WeightedRows) -> Array:
        standard = Correction(0.0, False, cluster_factor(rows, rows.fit.edf.sum()))
        return by_unit(rows, LEFT_OUT if rows.smooths else standard)

    def df(self, rows: WeightedRows) -> float:
        assert rows.clusters is not None
        return float(rows.clusters.max())

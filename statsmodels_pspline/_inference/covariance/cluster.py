"""The sandwich of independent clusters."""

from dataclasses import replace

import numpy as np

from ..._typing import Array
from ..dependence.rows import WeightedRows
from .base import Covariance
from .meat import LEFT_OUT, Correction, by_slight_cluster, by_unit


def cluster_factor(rows: WeightedRows, edf: float) -> float:
    """Return Stata's and statsmodels' allowance for few clusters."""
    assert rows.clusters is not None
    n, count = rows.informative.sum(), rows.count_of(rows.clusters)
    left = max(n - edf - rows.crossing, 1)
    return (
        np.sqrt(count / max(count - 1, 1) * (n - 1) / left) if rows.corrected else 1.0
    )


class Cluster(Covariance[WeightedRows]):
    name, keywords = "cluster", ("groups", "use_correction")
    limiting = True

    def filling(self, rows: WeightedRows) -> Array:
        standard = Correction(0.0, False, cluster_factor(rows, rows.fit.edf.sum()))
        left_out = replace(LEFT_OUT, factor=float(rows.stretch))
        summed = by_slight_cluster if rows.diffuse else by_unit
        return summed(rows, left_out if rows.smooths and rows.corrected else standard)

    def df(self, rows: WeightedRows) -> float:
        assert rows.clusters is not None
        return max(rows.count_of(rows.clusters) - 1.0, 1.0)

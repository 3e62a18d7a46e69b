"""The covariances of a GEE, whose independent units are its subjects."""

from ..._typing import Array
from ..bias import unsure_bias_root
from ..dependence.rows import PanelRows
from .base import Covariance
from .meat import LEFT_OUT, Correction, by_unit


class Robust(Covariance[PanelRows]):
    """For a parametric fit, that of Liang and Zeger (1986)."""

    name, estimator = "robust", "gee"
    power = 0.0

    def filling(self, rows: PanelRows) -> Array:
        standard = Correction(self.power, False)
        return by_unit(rows, LEFT_OUT if rows.smooths else standard)

    def df(self, rows: PanelRows) -> float:
        return len(rows.equations.correlation.panel.sizes) - 1.0


class Naive(Robust):
    """Trusts the working correlation; the filling serves its relative efficiency."""

    name, robust = "naive", False


class BiasReduced(Robust):
    """For a parametric fit, that of Mancl and DeRouen (2001)."""

    name, power = "bias_reduced", 1.0

    def bias(self, rows: PanelRows) -> Array:
        return unsure_bias_root(rows.fit, rows.problem, rows.noise)

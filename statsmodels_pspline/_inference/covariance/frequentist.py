"""The model's own variance of the estimates, without their smoothing bias."""

from ..._engine.core.crossproducts import weighted_gram
from ..._engine.numerics import linalg
from ..._typing import Array
from ..dependence.rows import WeightedRows
from .base import Covariance


class Frequentist(Covariance[WeightedRows]):
    name, robust = "frequentist", False

    def filling(self, rows: WeightedRows) -> Array:
        gram = rows.problem.data.within[:-1, :-1]
        if rows.balance is not None:
            gram = weighted_gram(rows.rows, rows.weights * rows.balance, rows.to_local)
        return linalg.graded_root(rows.scale * gram)[0]

    def bias(self, rows: WeightedRows) -> Array | None:
        return None

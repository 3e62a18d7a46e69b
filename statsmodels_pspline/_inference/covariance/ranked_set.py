"""The sandwich of a ranked set sample, whose ranks are strata."""

from dataclasses import replace

import numpy as np

from ..._engine.core.crossproducts import weighted_gram
from ..._engine.core.system import System
from ..._engine.errors.independent_units import inflation
from ..._engine.errors.whitening.weights import balancing_weights
from ..._typing import Array
from ..bias import unsure_bias_root
from ..dependence.rows import WeightedRows
from ..efficiency import ratio
from .base import Covariance, sandwich
from .meat import Correction, by_row, scores

_UNBIASED = 0.5  # the power of 1 - leverage that HC2 divides residuals by


class RankedSet(Covariance[WeightedRows]):
    name, stratified = "ranked_set", True

    def filling(self, rows: WeightedRows) -> Array:
        return by_row(rows, Correction(_UNBIASED, False))

    def bias(self, rows: WeightedRows) -> Array:
        # Such samples are small, so lam is uncertain.
        return unsure_bias_root(rows.fit, rows.problem, rows.noise)

    def df(self, rows: WeightedRows) -> float:
        assert rows.strata is not None
        return max(super().df(rows) - int(rows.strata.max()), 1.0)


def efficiencies(rows: WeightedRows, ranks: Array) -> Array:
    """Return the gain over simple random sampling: by coefficient, and for the curve.

    The ranks, equally weighted, make up the population. So the scores' total
    covariance is what a simple random sample would have had.
    """
    coordinates, balance = rows.problem.coordinates, balancing_weights(ranks)
    residuals = rows.residuals() * inflation(rows.leverage, _UNBIASED)
    precision = rows.weights / (1 if rows.balance is None else rows.balance)
    gram = weighted_gram(rows.rows, balance * precision, rows.to_local)
    system = System(gram, coordinates.blocks, rows.fit.theta)
    half = system.root * system.scaling
    whole, ranked = (replace(rows, clusters=None, strata=s) for s in (0 * ranks, ranks))
    total = scores(whole, np.sqrt(balance) * precision * residuals, rows.to_local)
    within = scores(ranked, rows.weights * residuals, rows.to_local)
    roots = half.T @ (half @ total.T), sandwich(rows.fit, within)
    each = [((coordinates.to_params @ root) ** 2).sum(axis=1) for root in roots]
    curve = [np.sum(gram @ root * root) for root in roots]
    return np.append(ratio(*each), ratio(*curve))

"""The sandwich of a ranked set sample, whose ranks are strata."""

from dataclasses import dataclass

import numpy as np

from ..._engine.core.crossproducts import weighted_gram
from ..._engine.core.system import System
from ..._engine.errors.independent_units import leverage_inflation
from ..._engine.errors.whitening.weights import balancing_weights
from ..._typing import Array
from ..bias import inflated_bias_root
from ..dependence.rows import WeightedRows
from ..efficiency import ratio_or_nan
from .base import sandwich
from .independent_rows import RowCovariance
from .meat import Correction, row_meat_root, score_root

# HC2 divides residuals by the root of 1 - leverage, so that their squares are unbiased.
_HC2 = Correction(power=0.5, top_up=False)


@dataclass(frozen=True)
class RankedSet(RowCovariance):
    """The HC2 sandwich within the ``ranks`` of a ranked set sample.

    Its meat is M = sum_r n_r / (n_r - 1) sum_i (s_i - m_r)(s_i - m_r)', where the n_r
    rows of rank r have the scores s_i = w_i e_i c_i / sqrt(1 - h_i), with the mean m_r.
    """

    ranks: Array

    def meat_root(self, rows: WeightedRows) -> Array:
        return row_meat_root(rows, _HC2, strata=self.ranks)

    def root(self, rows: WeightedRows, meat_root: Array) -> Array:
        """Return a root of the sandwich plus the bias, with the error in lam.

        Ranked set samples are small, so lam is uncertain.
        """
        bias = inflated_bias_root(rows.fit, rows.problem, rows.scale)
        return sandwich(rows.fit, meat_root, bias)

    def df(self, rows: WeightedRows) -> float:
        """Return the residual degrees of freedom, less one for each further rank."""
        return max(rows.residual_df - int(self.ranks.max()), 1.0)


def ranked_set_efficiencies(rows: WeightedRows, ranks: Array) -> Array:
    """Return a ranked set sample's efficiency over a simple random sample.

    There is a ratio of variances for each coefficient, and a last one for the whole
    fitted curve. The ranks, equally weighted, make up the population. So the scores'
    total covariance is what a simple random sample would have had.
    """
    coordinates = rows.problem.coordinates
    balance = balancing_weights(ranks)
    residuals = rows.residuals() * leverage_inflation(rows.leverage, _HC2.power)
    precision = rows.weights / (1 if rows.balance is None else rows.balance)

    gram = weighted_gram(rows.rows, balance * precision, rows.to_local)
    system = System(gram, coordinates.blocks, rows.fit.theta)
    bread_root = system.root * system.scaling
    total_scores = score_root(
        rows,
        np.sqrt(balance) * precision * residuals,
        rows.to_local,
        strata=np.zeros_like(ranks),
    )
    random_root = bread_root.T @ (bread_root @ total_scores.T)

    within_scores = score_root(
        rows, rows.weights * residuals, rows.to_local, strata=ranks
    )
    ranked_root = sandwich(rows.fit, within_scores)

    def variances(root: Array) -> Array:
        """Return each coefficient's variance, then the fitted values' weighted sum."""
        by_coefficient = ((coordinates.to_params @ root) ** 2).sum(axis=1)
        return np.append(by_coefficient, np.sum(gram @ root * root))

    return ratio_or_nan(variances(random_root), variances(ranked_root))

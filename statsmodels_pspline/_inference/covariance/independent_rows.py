"""The covariances of a linear fit whose rows are independent.

In the formulas, C is the working design, W holds the weights, S is the penalty,
A = (C'WC + S)^-1, s^2 is the scale, and B = s^2 A S A is the mean square of the
smoothing bias.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from ..._engine.core.crossproducts import weighted_gram
from ..._engine.numerics import linalg
from ..._typing import Array
from ..bias import bias_root
from ..dependence.rows import WeightedRows
from .base import sandwich
from .meat import LEAVE_ONE_OUT_ONLY, UNCORRECTED, Correction, row_meat_root


class RowCovariance(ABC):
    """A covariance A M A + B of independent rows; a subclass supplies the meat M."""

    # Whether, if no row has much leverage, the meat alone gives the curves' tests.
    has_normal_limit: ClassVar[bool] = False

    @abstractmethod
    def meat_root(self, rows: WeightedRows) -> Array:
        """Return a root of the variance of the estimating equations."""

    def root(self, rows: WeightedRows, meat_root: Array) -> Array:
        """Return a root of the sandwich covariance plus the smoothing bias."""
        bias = bias_root(rows.fit, rows.problem.blocks, rows.scale)
        return sandwich(rows.fit, meat_root, bias)

    def df(self, rows: WeightedRows) -> float:
        """Return the degrees of freedom of t and F tests."""
        return rows.residual_df


def _model_meat_root(rows: WeightedRows) -> Array:
    """Return a root of the estimating equations' variance if the model is right.

    That is the scale times C'WC, with any design weights counted a second time.
    """
    if rows.balance is None:
        gram = rows.problem.data.within[:-1, :-1]
    else:
        gram = weighted_gram(rows.rows, rows.weights * rows.balance, rows.to_local)
    return linalg.graded_root(rows.scale * gram)[0]


class Frequentist(RowCovariance):
    """The model's variance of the estimates, s^2 A C'WC A, without their bias."""

    def meat_root(self, rows: WeightedRows) -> Array:
        return _model_meat_root(rows)

    def root(self, rows: WeightedRows, meat_root: Array) -> Array:
        return sandwich(rows.fit, meat_root)


class Bayes(RowCovariance):
    """The posterior covariance s^2 A: the frequentist one plus the smoothing bias B.

    With design weights the sum does not simplify to s^2 A, so it is formed in full.
    """

    def meat_root(self, rows: WeightedRows) -> Array:
        return _model_meat_root(rows)

    def root(self, rows: WeightedRows, meat_root: Array) -> Array:
        """Return a root of the working coefficients' posterior covariance."""
        if rows.balance is None:
            return np.sqrt(rows.scale) * rows.fit.root
        return super().root(rows, meat_root)


class HC0(RowCovariance):
    """The sandwich of White (1980), with the meat M = sum_i (w_i e_i)^2 c_i c_i'."""

    has_normal_limit = True

    def meat_root(self, rows: WeightedRows) -> Array:
        return row_meat_root(rows, UNCORRECTED)


class HC1(RowCovariance):
    """White's sandwich, with the meat M = n / (n - edf) sum_i (w_i e_i)^2 c_i c_i'."""

    has_normal_limit = True

    def meat_root(self, rows: WeightedRows) -> Array:
        factor = np.sqrt(rows.nobs / rows.residual_df)
        return row_meat_root(rows, Correction(power=0.0, top_up=False, factor=factor))


class HC3(RowCovariance):
    """The sandwich of leave-one-out residuals (MacKinnon and White 1985).

    Its meat is M = sum_i (w_i e_i / (1 - h_i))^2 c_i c_i', for the leverages h.
    """

    has_normal_limit = True

    def meat_root(self, rows: WeightedRows) -> Array:
        return row_meat_root(rows, LEAVE_ONE_OUT_ONLY)


ROW_COVARIANCES: dict[str, RowCovariance] = {
    "frequentist": Frequentist(),
    "bayes": Bayes(),
    "HC0": HC0(),
    "HC1": HC1(),
    "HC3": HC3(),
}

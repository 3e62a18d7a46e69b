"""The record of a fit by penalized generalized least squares."""

from __future__ import annotations

import numbers
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..._design.data import columns
from ..._design.data.frames import argument_column
from ..._design.data.weights import check_sign
from ..._engine.core.spectrum import Spectrum
from ..._engine.errors.whitening.base import IDENTITY, Whitening
from ..._inference.covariance.ranked_set import ranked_set_efficiencies
from ..._inference.dependence.rows import WeightedRows
from ..._typing import Array, NewData, RowValues
from ..parts.cached_statistics import cached_statistic
from ..parts.linear_predictor import NO_ROW_EFFECTS, RowEffects
from ..parts.record import NullHypothesis
from ..parts.regression_record import RegressionRecord
from .fixed_effects import FixedEffects, centred_effects
from .setup import GLSSetup


def _read_variances(frame: pd.DataFrame, values: RowValues, name: str) -> Array:
    """Return new rows' relative variances, from their "weights" or their "sigma"."""
    numeric = columns.numeric(argument_column(frame, values, name), name)[0]
    if len(numeric):
        nonzero = np.where(numeric == 0, np.nan, numeric)
        check_sign(nonzero, frame.index, name, zero=False)
    with np.errstate(divide="ignore"):
        return 1 / numeric if name == "weights" else numeric


@dataclass(frozen=True, kw_only=True)
class GLSRecord(RegressionRecord):
    """A fit by generalized least squares.

    Attributes
    ----------
    whitening : Whitening
        The setup's, with any estimated autoregression or variances by rank.
    logdet : float
        The log-determinant of the errors' covariance under that.
    rank_variances, rho : optional
        Those estimates: each rank's error variance, and the correlation at one step.
    """

    setup: GLSSetup
    whitening: Whitening
    logdet: float
    rank_variances: Array | None
    rho: float | None = None

    @cached_property
    def rows(self) -> WeightedRows:
        model = replace(
            self.setup.linear_model,
            problem=self.problem,
            whitening=self.whitening,
        )
        return self.errors.rows(model, self.fit, self.scale)

    @property
    def edf(self) -> float:
        return super().edf + self.setup.absorbed_df

    @property
    def total_frequency(self) -> float:
        return super().total_frequency + self.setup.absorbed_df

    @property
    def llf(self) -> float:
        """The normal log-likelihood; NaN under survey weights, which have any scale."""
        if self.setup.survey is not None:
            return np.nan
        n = self.total_frequency
        rss = max(self.fit.rss, 1e-300)
        return -(n * (np.log(2 * np.pi * rss / n) + 1) + self.logdet) / 2

    @cached_statistic
    def total_squares(self) -> float:
        """The response's whitened sum of squares about its mean, before absorbing."""
        if self.rho is None:
            return self.setup.total_squares or self.problem.total_squares()
        absorbed = self.whitening.absorbed_effects
        if absorbed is None:
            return self.problem.total_squares()

        whiten = absorbed.inner.multiply
        response = self.setup.sample.y
        y = whiten(response - response.mean())
        constant = whiten(np.ones(len(y)))
        return float(y @ y - (y @ constant) ** 2 / (constant @ constant))

    @cached_statistic
    def fixed_effects(self) -> Array | None:
        """The effects of the absorbed levels, one factor after another."""
        absorbed = self.whitening.absorbed_effects
        if absorbed is None:
            return None
        return centred_effects(absorbed, self.setup.sample.y - self.fixed_part())

    @property
    def row_effects(self) -> RowEffects:
        if self.setup.factors is None or self.fixed_effects is None:
            return NO_ROW_EFFECTS
        return FixedEffects(
            setup=self.setup,
            factors=self.setup.factors,
            estimates=self.fixed_effects,
            absorbed=self.whitening.absorbed_effects,
            scale=self.scale,
        )

    def standardized_residuals(self) -> Array:
        rows = self.rows
        surveyed = self.setup.survey is not None
        precision = rows.weights / rows.balance if surveyed else rows.weights
        return np.sqrt(precision / self.scale) * rows.residuals()

    @property
    def has_serial_errors(self) -> bool:
        return self.rho is not None or super().has_serial_errors

    def test_spectrum(self, null: NullHypothesis, gram: Array, j: int) -> Spectrum:
        """Under AR(1) errors, test at a rho midway between the fit's and the null's."""
        if self.rho is None or not self.curve_ratios[j] or not self.setup.has_rows:
            return super().test_spectrum(null, gram, j)
        model = self.setup.autoregressive_model(self.fixed_ratios, self.method)
        tested = self.coordinates.curve_of_block == j
        problem = model.halfway(self.fit, self.rho, tested).problem
        return null(problem).decompose(problem.data.within)

    @cached_statistic
    def ranked_efficiency(self) -> Array:
        """Over simple random sampling: of each coefficient, then of the whole curve."""
        counts = self.setup.rank_counts
        if counts is None or counts.min() < 2:
            return np.full(len(self.fit.coef) + 1, np.nan)
        return ranked_set_efficiencies(
            self.rows, self.setup.repeated_ranks("The efficiency")
        )

    def efficiency_over_baseline(self) -> pd.Series:
        """The baseline of a ranked set sample is a simple random one."""
        if self.setup.ranked_on is None:
            return super().efficiency_over_baseline()
        return pd.Series(self.ranked_efficiency[:-1], self.setup.layout.names)

    def relative_variances(
        self,
        exog: NewData | None,
        weights: RowValues | None,
        index: pd.Index,
    ) -> Array:
        """Return new observations' error variances over the scale; NaN if unknown."""
        if weights is None and exog is None and self.whitening.variances is not None:
            return self.whitening.variances
        frame = self.setup.new_frame(
            pd.DataFrame(index=index) if exog is None else exog
        )

        if isinstance(weights, numbers.Real):
            weights = np.full(len(index), weights)
        if weights is not None:
            return _read_variances(frame, weights, "weights")

        name, column = self.setup.weight_column or ("constant", 1.0)
        if self.rank_variances is not None:
            return np.full(len(index), np.nan)
        if name == "constant":
            return np.full(len(index), column)
        if column not in frame.columns:
            return np.full(len(index), np.nan)
        return _read_variances(frame, column, name)

    def without_rows(self) -> GLSRecord:
        return replace(super().without_rows(), whitening=IDENTITY)

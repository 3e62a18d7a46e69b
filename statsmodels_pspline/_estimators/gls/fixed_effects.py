"""Absorbed fixed effects in a linear predictor."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._design.data.absorb import AbsorbedFactors
from ..._design.data.frames import has_column
from ..._engine.errors.whitening.base import AbsorbedEffects
from ..._typing import Array
from ..parts.linear_predictor import Coefficients, CompleteRows, RowEffects
from ..parts.setup import Setup


def centred_effects(absorbed: AbsorbedEffects, residuals: Array) -> Array:
    """Return the absorbed levels' effects, given the residuals from the other terms.

    Those of each factor but the first average zero over the rows.
    """
    effects = absorbed.effects(residuals)
    starts = absorbed.starts
    weights = None if absorbed.variances is None else 1 / absorbed.variances
    for k, codes in enumerate(absorbed.codes[1:], 1):
        mean = np.average(effects[starts[k] + codes], weights=weights)
        effects[starts[k] : starts[k + 1]] -= mean
        effects[: starts[1]] += mean
    return effects


@dataclass(frozen=True, kw_only=True)
class FixedEffects(RowEffects):
    """The ``estimates`` of all the ``factors``' levels, in a fit of that ``scale``.

    ``absorbed`` took them out of the sample's rows, and is None once those are gone.
    """

    setup: Setup
    factors: AbsorbedFactors
    estimates: Array
    absorbed: AbsorbedEffects | None
    scale: float

    def in_sample(self, setup: Setup) -> CompleteRows:
        levels = tuple(
            factor.values for factor in self.factors.factors_of(setup.sample)
        )
        return replace(CompleteRows.of_sample(setup), levels=levels)

    def in_frame(self, setup: Setup, frame: pd.DataFrame) -> CompleteRows:
        codes = self.factors.read(frame)
        rows = CompleteRows.of_frame(setup, frame, among=codes.min(axis=0) >= 0)
        return replace(rows, levels=tuple(codes[:, rows.complete]))

    def partial_levels(self, frame: pd.DataFrame) -> Array | None:
        if all(has_column(frame, label) for label in self.factors.labels):
            return None
        return self.factors.codes_in(frame)

    def values(self, rows: CompleteRows) -> Array:
        positions = np.array(rows.levels) + self.factors.starts[:-1, None]
        return self.estimates[positions].sum(axis=0)

    def prediction_variance(
        self,
        coefficients: Coefficients,
        rows: CompleteRows,
    ) -> Array:
        sample_rows = self.setup.sample.rows
        assert self.absorbed is not None
        codes = np.array(rows.levels)
        of_effects = self.scale * self.absorbed.variance(codes, "get_prediction")
        within = self.absorbed.within(sample_rows, rows.design_rows, codes)
        return of_effects + coefficients.variance(within)

    def span(self, column: Array) -> bool:
        return self.absorbed is not None and self.absorbed.spans(column)

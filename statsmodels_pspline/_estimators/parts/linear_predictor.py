"""The linear predictor of a fit: its value and its variance, at any rows.

It is the coefficients' part, plus any area or absorbed effects, plus any offset.
Fitted values, predictions, contrasts and marginal effects all come from here.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..._engine.core.coordinate_systems import Coordinates
from ..._engine.core.rows import CHUNK, Rows
from ..._typing import Array, NewData
from .response_scale import MODEL_OFFSETS, Offsets
from .setup import Setup


@dataclass(frozen=True, kw_only=True)
class Coefficients:
    """A fit's working coefficients, whose covariance is ``root @ root.T``."""

    coordinates: Coordinates
    working: Array
    root: Array

    @cached_property
    def local(self) -> Array:
        """The coefficients of the design's local columns."""
        return self.coordinates.to_local @ self.working

    def value(self, rows: Rows) -> Array:
        """Return X b for some rows X of the design."""
        return rows.times(self.local)

    def variance(self, rows: Rows) -> Array:
        """Return the variance of X b for some rows X of the design."""
        local_root = self.coordinates.to_local @ self.root
        if rows.count < CHUNK:
            return rows.squared_norms(local_root)
        return rows.quadratic(local_root @ local_root.T).clip(0)


@dataclass(frozen=True, kw_only=True)
class CompleteRows:
    """The rows of some data that have no missing value.

    Attributes
    ----------
    design_rows, values
        Their rows of the design, and the variables that those are made of.
    complete, index
        For all the data's rows: which are among these, and their labels.
    levels : tuple of arrays
        Their codes in each factor that has effects: the area and any subgroup, with -1
        for a new one; or else the absorbed factors. It is empty without effects.
    """

    design_rows: Rows
    values: list[Array]
    complete: Array
    index: pd.Index
    levels: tuple[Array, ...] = ()

    @classmethod
    def of_sample(cls, setup: Setup) -> CompleteRows:
        """Return the rows that the model was fitted to."""
        sample = setup.sample
        return cls(
            design_rows=sample.rows,
            values=sample.values,
            complete=np.ones(len(sample.y), bool),
            index=sample.index,
        )

    @classmethod
    def of_frame(
        cls,
        setup: Setup,
        frame: pd.DataFrame,
        among: Array | None = None,
    ) -> CompleteRows:
        """Return the complete rows of new data, or of those that ``among`` flags."""
        complete = np.ones(len(frame), bool) if among is None else among.copy()
        design_rows, read = setup.design.new_rows(
            frame if complete.all() else frame[complete]
        )
        complete[complete] = read.complete
        return cls(
            design_rows=design_rows,
            values=read.values,
            complete=complete,
            index=frame.index,
        )

    @property
    def count(self) -> int:
        """The number of complete rows."""
        return self.design_rows.count

    def padded(self, values: Array) -> Array:
        """Return a value for every row of the data; NaN for the incomplete ones."""
        if self.count == len(self.complete):
            return values
        padded = np.full(len(self.complete), np.nan)
        padded[self.complete] = values
        return padded


@dataclass(frozen=True, kw_only=True)
class Prediction:
    """The linear predictor ``eta`` in every row of some data; NaN if incomplete."""

    rows: CompleteRows
    eta: Array


@dataclass(frozen=True, kw_only=True)
class ContrastSide:
    """One side of a contrast: which of its complete ``rows`` are compared.

    ``slope`` is the derivative of their means in the linear predictor.
    """

    rows: CompleteRows
    positions: Array
    slope: Array


class RowEffects:
    """The effects that rows have beyond the coefficients. This base class has none."""

    def in_sample(self, setup: Setup) -> CompleteRows:
        """Return the sample's rows, with their levels."""
        return CompleteRows.of_sample(setup)

    def in_frame(self, setup: Setup, frame: pd.DataFrame) -> CompleteRows:
        """Return the complete rows of new data, with their levels."""
        return CompleteRows.of_frame(setup, frame)

    def partial_levels(self, frame: pd.DataFrame) -> Array | None:
        """Return the levels of a frame that lacks some columns which `in_frame` needs.

        Effects cancel in a contrast, so such a frame still serves there. The result has
        a row for each factor, and is None if nothing is lacking.
        """
        return None

    def values(self, rows: CompleteRows) -> Array | float:
        """Return the sum of each row's effects."""
        return 0.0

    def prediction_variance(
        self,
        coefficients: Coefficients,
        rows: CompleteRows,
    ) -> Array:
        """Return the error variance of the coefficients' part plus the effects."""
        return coefficients.variance(rows.design_rows)

    def in_contrast(
        self,
        gradient: Array,
        first: ContrastSide,
        second: ContrastSide,
    ) -> tuple[Array, Array]:
        """Return a contrast's gradient, and the variance that the effects leave in it.

        ``gradient`` is in the working coefficients, with the effects held fixed. Both
        sides have the same levels.
        """
        return gradient, np.zeros(len(gradient))

    def span(self, column: Array) -> bool:
        """Tell whether fixed effects take up all of a column of the sample."""
        return False


NO_ROW_EFFECTS = RowEffects()


@dataclass(frozen=True, kw_only=True)
class LinearPredictor:
    """The coefficients' part, plus the rows' effects, plus the offset."""

    setup: Setup
    coefficients: Coefficients
    effects: RowEffects

    def _without_offset(self, rows: CompleteRows) -> Array:
        """Return the linear predictor X b + effects of some rows, with NaN for gaps."""
        eta = self.coefficients.value(rows.design_rows)
        if rows.levels:
            eta += self.effects.values(rows)
        return rows.padded(eta)

    def in_sample(self) -> Array:
        """Return the linear predictor of the rows that were fitted."""
        eta = self._without_offset(self.effects.in_sample(self.setup))
        return self.setup.response_scale.with_offset(eta, self.setup.sample)

    def rows(self, new: NewData | None, *, with_effects: bool = True) -> CompleteRows:
        """Return the complete rows of new data, or the sample's if that is None."""
        effects = self.effects if with_effects else NO_ROW_EFFECTS
        if new is None:
            return effects.in_sample(self.setup)
        return effects.in_frame(self.setup, self.setup.new_frame(new))

    def at(
        self,
        new: NewData | None,
        *,
        with_effects: bool = True,
        offsets: Offsets = MODEL_OFFSETS,
    ) -> Prediction:
        """Predict for new data, or for the sample if that is None."""
        setup = self.setup
        frame = None if new is None else setup.new_frame(new)
        rows = self.rows(frame, with_effects=with_effects)

        data = setup.sample if frame is None else frame
        eta = self._without_offset(rows)
        eta = setup.response_scale.with_new_offset(eta, data, offsets)
        return Prediction(rows=rows, eta=eta)

    def for_contrast(self, new: NewData) -> Prediction:
        """Predict for one side of a contrast, which may lack the effects' columns."""
        frame = self.setup.new_frame(new)
        levels = self.effects.partial_levels(frame)
        if levels is None:
            return self.at(frame)

        prediction = self.at(frame, with_effects=False)
        rows = prediction.rows
        rows = replace(rows, levels=tuple(levels[:, rows.complete]))
        return replace(prediction, rows=rows)

    def variance(self, prediction: Prediction) -> Array:
        """Return the variance of a prediction's error; NaN where it has no value."""
        rows = prediction.rows
        effects = self.effects if rows.levels else NO_ROW_EFFECTS
        variance = rows.padded(effects.prediction_variance(self.coefficients, rows))
        variance[np.isnan(prediction.eta)] = np.nan  # as where an offset is missing
        return variance

"""The area models' option ``robust``, and the results that show its weights."""

from __future__ import annotations

from typing import Any, TypeVar

import pandas as pd

from ..._checks import strict, tuning_constant
from ..._design.data import ids
from ..._engine.control import Control
from ..._engine.irls.robust.huber import DEFAULT_HUBER_CONSTANT
from ..._estimators.parts.areas.huber_errors import HuberErrors
from ..._estimators.parts.areas.record import AreaRecord
from ..._estimators.parts.areas.robust_fitting import check_robust, refit_robustly
from ..._estimators.parts.areas.setup import AreaSetup
from ..._estimators.parts.outliers import MOST_LISTED
from ..._io import summary as tables
from ..._io.plots.diagnostics import plot_weights
from ..._io.plots.figures import Panels
from ..._io.summary import Header
from ..._typing import Figure
from .area_results import AreaResults
from .control import record_with_control
from .labels import LabelledVector

R = TypeVar("R", bound=AreaRecord[Any])


# The summary calls the robust overall mean clearly biased if it is this many standard
# errors from the direct one.
_CLEAR_GAP_ERRORS = 3


def huber_constant(setup: AreaSetup, robust: object) -> float | None:
    """Return Huber's constant for ``fit(robust=)``, or None for an ordinary fit.

    A model that has no sound robust fit is refused.
    """
    constant = tuning_constant("robust", robust, DEFAULT_HUBER_CONSTANT)
    if constant is not None:
        check_robust(setup)
    return constant


def fit_robustly(start: R, constant: float, control: Control) -> R:
    """Fit an area model by Huber's function, from its ordinary fit ``start``.

    The ``control`` binds these iterations alone: they decide the convergence, and
    the ordinary fit supplies only their starting values.
    """
    return refit_robustly(record_with_control(start, control), constant)


def _weights_table(weights: pd.Series, title: str) -> tables.Table:
    """Return a summary's table of Huber weights, to three decimals."""
    frame = weights.to_frame("weight")
    return tables.Table.of(frame, title, {"weight": tables.fixed(3)})


def _overall_mean_table(errors: HuberErrors) -> tables.Table:
    """Return a summary's table that compares the robust and the direct overall mean."""
    robust, direct, gap_error = errors.overall_means
    row = {
        "robust": robust,
        "direct": direct,
        "gap": robust - direct,
        "std err": gap_error,
    }
    return tables.Table.of(pd.DataFrame(row, ["of the sampled areas"]), "Overall mean")


class RobustAreaResults(AreaResults):
    """Adds the Huber weights of a robust fit, and their part of the summary."""

    @property
    def _huber_errors(self) -> HuberErrors | None:
        """The error model of a robust fit; None for any other fit."""
        errors = self._record.error_model
        return errors if isinstance(errors, HuberErrors) else None

    @property
    def robust_weights(self) -> LabelledVector:
        """Huber's weight of each row's error; None unless the fit is robust."""
        sample = self._record.setup.stored_sample
        if self._huber_errors is None or sample is None:
            return None
        weights = self._huber_errors.huber_weights(self._record)
        return pd.Series(weights, sample.index, name="weight")

    @property
    def robust_area_weights(self) -> LabelledVector:
        """Huber's weight of each area's effect; None unless the fit is robust."""
        if self._huber_errors is None:
            return None
        areas = self._record.setup.areas
        index = ids.labelled(areas.ids, areas.label)
        weights = self._huber_errors.area_weights
        return pd.Series(weights, index, name="weight", copy=True)

    @strict
    def plot_weights(self, *, ax: Panels = None, fig: Figure | None = None) -> Figure:
        """Draw a robust fit's weights of rows and of areas, and name the lowest.

        Parameters
        ----------
        ax : sequence of two Axes, optional
        fig : Figure, optional
            A figure to add the panels to.

        Returns
        -------
        Figure
        """
        if self._huber_errors is None:
            raise ValueError("plot_weights needs fit(robust=True).")
        record = self._record
        rows = (record.fitted(), self.robust_weights)
        areas = (record.area_effects[:, 0], self.robust_area_weights)
        return plot_weights(rows, areas, record.setup.response, ax, fig)

    def _header(self) -> Header:
        """Show a robust fit's constant in the summary, in place of a likelihood."""
        left, right = super()._header()
        if self._huber_errors is not None:
            right[0] = ("Huber's constant:", f"{self._huber_errors.constant:g}")
        return left, right

    def _tables(self) -> list[tables.Table]:
        """Add a robust fit's lowest weights, and its overall mean, to the summary."""
        errors = self._huber_errors
        if errors is None:
            return super()._tables()

        area_weights = self.robust_area_weights
        lowest_areas = area_weights[area_weights < 1].nsmallest(MOST_LISTED)
        return [
            *super()._tables(),
            _weights_table(errors.lowest_weights, "Rows weighted down most"),
            _weights_table(lowest_areas, "Areas weighted down most"),
            _overall_mean_table(errors),
        ]

    def _notes(self) -> list[str]:
        """Add a note to a robust fit's summary on its bias under one-sided outliers."""
        notes = super()._notes()
        if self._huber_errors is None:
            return notes

        note = (
            "If the outliers are real and one-sided, robust estimates are biased "
            "by about the gap in the overall mean."
        )
        robust, direct, gap_error = self._huber_errors.overall_means
        if abs(robust - direct) > _CLEAR_GAP_ERRORS * gap_error:
            side = "below" if robust < direct else "above"
            note += (
                f" They lie clearly {side} the direct one: use benchmark= or "
                "bias_correction= in area_means()."
            )
        return [*notes, note]

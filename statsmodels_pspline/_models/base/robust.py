"""The members of area models' results that show a robust fit's weights."""

from __future__ import annotations

from typing import Any

import pandas as pd

from ..._checks import strict, tuning_constant
from ..._design.data import ids
from ..._engine.irls.robust.huber import DEFAULT_HUBER_CONSTANT
from ..._estimators.parts.areas.huber_errors import HuberErrors
from ..._estimators.parts.areas.robust_fitting import check_robust
from ..._estimators.parts.areas.setup import AreaSetup
from ..._estimators.parts.outliers import MOST_LISTED
from ..._io import summary as tables
from ..._io.plots.diagnostics import plot_weights
from ..._io.summary import Header
from .areas import AreaResults

WIDER = 3.0  # the usual constant of a bias correction


def huber_constant(setup: AreaSetup, robust: Any) -> float | None:
    """Read the argument ``robust``."""
    found = tuning_constant("robust", robust, DEFAULT_HUBER_CONSTANT)
    if found is not None:
        check_robust(setup)
    return found


class WeightedDown(AreaResults):
    @property
    def _resistance(self) -> HuberErrors | None:
        errors = self._record.error_model
        return errors if isinstance(errors, HuberErrors) else None

    @property
    def robust_weights(self) -> pd.Series | None:
        """Huber's weight of each row's error; None unless the fit is robust."""
        record, sample = self._record, self._record.setup.stored_sample
        if self._resistance is None or sample is None:
            return None
        return pd.Series(
            self._resistance.huber_weights(record), sample.index, name="weight"
        )

    @property
    def robust_area_weights(self) -> pd.Series | None:
        """Huber's weight of each area's effect; None unless the fit is robust."""
        if self._resistance is None:
            return None
        areas = self._record.setup.areas
        index = ids.labelled(areas.ids, areas.label)
        return pd.Series(self._resistance.area_weights, index, name="weight", copy=True)

    @strict
    def plot_weights(self, *, ax: Any = None, fig: Any = None) -> Any:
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
        if self._resistance is None:
            raise ValueError("plot_weights needs fit(robust=True).")
        fitted, effects = self._record.fitted(), self._record.area_effects[:, 0]
        rows, areas = (fitted, self.robust_weights), (effects, self.robust_area_weights)
        return plot_weights(rows, areas, self._record.setup.response, ax, fig)

    def _header(self) -> Header:
        left, right = super()._header()
        if self._resistance is not None:  # it has no likelihood
            right[0] = "Huber's constant:", f"{self._resistance.constant:g}"
        return left, right

    def _tables(self) -> list[tables.Table]:
        found, kept, areas = (
            super()._tables(),
            self._resistance,
            self.robust_area_weights,
        )
        if kept is None or areas is None:
            return found
        lowest = {
            "Rows": kept.lowest_weights,
            "Areas": areas[areas < 1].nsmallest(MOST_LISTED),
        }
        for name, weights in lowest.items():
            frame, formats = weights.to_frame("weight"), {"weight": tables.fixed(3)}
            found.append(tables.Table.of(frame, f"{name} weighted down most", formats))
        ours, direct, error = kept.overall_means
        row = {"robust": ours, "direct": direct, "gap": ours - direct, "std err": error}
        frame = pd.DataFrame(row, ["of the sampled areas"])
        return [*found, tables.Table.of(frame, "Overall mean")]

    def _notes(self) -> list[str]:
        notes = super()._notes()
        if self._resistance is not None:
            ours, direct, error = self._resistance.overall_means
            side = "below" if ours < direct else "above"
            notes.append(
                "If the outliers are real and one-sided, robust estimates are biased "
                "by about the gap in the overall mean."
            )
            if abs(ours - direct) > 3 * error:
                notes[-1] += (
                    f" They lie clearly {side} the direct one: use benchmark= or "
                    "bias_correction= in area_means()."
                )
        return notes

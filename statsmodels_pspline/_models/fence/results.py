"""The results of the fence: the selected fit, and how it was selected."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from ... import _saved
from ..._checks import strict
from ..._engine.fence.adaptive import excess_lack_of_fit
from ..._estimators.area_level.record import AreaLevelRecord
from ..._estimators.fence.selection import FenceOutcome, FenceSelection
from ..._estimators.gls.record import GLSRecord
from ..._estimators.unit_level.record import UnitLevelRecord
from ..._io import summary as tables
from ..._io.plots.figures import Panels
from ..._io.plots.selection import plot_fence
from ..._io.summary import Header
from ..._typing import Array, Figure
from ..base.area_results import AreaResults
from ..base.results import SplineResults
from ..fay_herriot.results import PSplineFayHerriotResults
from ..gls.results import PSplineGLSResults
from ..mixed.results import PSplineMixedLMResults

# The summary's note on how the fence's width was chosen, by the choice's reason.
_REASONS = {
    "fixed": "c was given.",
    "peak": "c is at the highest admissible peak of p*.",
    "lower_bound": "c is at the first peak of p* within the 95% bound of the highest.",
    "simplest": "No candidate fits significantly better than the simplest (10% level).",
    "best": "The best-fitting candidate beats every simpler one (1% level).",
    "standing": "p* has no clear peak among the candidates that stand a test at 1%, "
    "so c just admits the simplest of them.",
    "no peak": "The simplest candidate is rejected and p* has no inner peak, so c "
    "is 0.",
}


_NOTHING_SELECTED = "Nothing was selected: the formula has no plain ps(x)."


class FencedSelectionResults(SplineResults):
    """The results of `FencedSelection.fit`.

    They also have all the members of the selected model's results: a
    `PSplineFayHerriotResults` with ``vardir``, a `PSplineMixedLMResults` with
    ``groups``, and otherwise a `PSplineGLSResults`. The baseline of
    ``relative_efficiency()`` is the best-fitting candidate, by term.

    Standard errors and analytic MSEs take the selection as given. The bootstrap
    MSE repeats it in every replicate.
    """

    _title = "Fenced Spline Selection Results"

    if TYPE_CHECKING:
        # A checker cannot tell which model was selected, and so which members exist.
        def __getattr__(self, name: str) -> Any: ...

    @property
    def _outcome(self) -> FenceOutcome | None:
        """What the fence chose; None if the model had no term to select."""
        assert isinstance(self._record.selection, FenceSelection)
        return self._record.selection.outcome

    @property
    def _required_outcome(self) -> FenceOutcome:
        """What the fence chose, for the members that do not exist without a choice."""
        if self._outcome is None:
            raise AttributeError(_NOTHING_SELECTED)
        return self._outcome

    @property
    def degree(self) -> int:
        """The selected degree."""
        outcome = self._required_outcome
        return int(outcome.pairs[outcome.choice.selected, 0])

    @property
    def n_knots(self) -> int:
        """The selected number of knots."""
        outcome = self._required_outcome
        return int(outcome.pairs[outcome.choice.selected, 1])

    @property
    def c(self) -> float:
        """The fence's width: how far Q may exceed its minimum."""
        return self._required_outcome.choice.c

    @property
    def candidates(self) -> pd.DataFrame:
        """``degree``, ``knots``, ``lack_of_fit`` and ``in_fence``, simplest first."""
        outcome = self._required_outcome
        lack_of_fit = outcome.choice.lack_of_fit
        table = pd.DataFrame(outcome.pairs, columns=["degree", "knots"], copy=True)
        return table.assign(
            lack_of_fit=lack_of_fit.copy(),
            in_fence=excess_lack_of_fit(lack_of_fit) <= self.c,
        )

    @property
    def p_star(self) -> pd.DataFrame:
        """From each ``c`` on: ``p_star``, and the modal ``degree`` and ``knots``."""
        outcome = self._required_outcome
        frequencies = outcome.choice.frequencies
        degree, knots = outcome.pairs[frequencies.modal].T
        columns = {
            "c": frequencies.c,
            "p_star": frequencies.p_star,
            "degree": degree,
            "knots": knots,
        }
        return pd.DataFrame(columns)

    @property
    def lam(self) -> pd.Series:
        """Each smooth's penalty weight; the selected one's is on the unweighted RSS."""
        lam = super().lam
        if self._outcome is not None:
            lam.iloc[self._outcome.curve] = self._outcome.lam
        return lam

    @strict
    def plot_fence(self, *, ax: Panels = None, fig: Figure | None = None) -> Figure:
        """Draw p* against c, naming the modal candidates as (degree, knots).

        Parameters
        ----------
        ax : Axes, optional
        fig : Figure, optional
            A figure to add the panel to.

        Returns
        -------
        Figure
        """
        return plot_fence(self.p_star, self.c, ax, fig)

    def _header(self) -> Header:
        """Add the selected degree and knots, and the fence's width, to the summary."""
        left, right = super()._header()
        if self._outcome is not None:
            left.append(("Degree, knots:", f"{self.degree}, {self.n_knots}"))
            right.append(("Fence width c:", tables.number(self.c)))
        return left, right

    def _efficiency_table(self, shown: Array) -> tuple[tables.Table, list[str]]:
        """Tabulate each term's efficiency over the fence's best-fitting candidate."""
        # An intercept is the curve's height at zero, which says little of the fit.
        efficiency = self._record.efficiency.drop("Intercept", errors="ignore")
        return tables.efficiency_table(efficiency, "the best-fitting candidate"), []

    def _tables(self) -> list[tables.Table]:
        """Put the table of the fence's candidates before the selected model's own."""
        if self._outcome is None:
            return super()._tables()
        selected = self._outcome.choice.selected
        return [tables.candidate_table(self.candidates, selected), *super()._tables()]

    def _notes(self) -> list[str]:
        """Add notes on how the fence chose, and on which errors allow for that."""
        if self._outcome is None:
            return [*super()._notes(), _NOTHING_SELECTED]

        on_choice = _REASONS[self._outcome.choice.reason]
        on_choice += (
            " Only candidates that fit better than all simpler ones are listed."
        )
        on_errors = "Standard errors do not allow for the selection"
        if isinstance(self, AreaResults):
            on_errors += ", nor does the analytic MSE; area_means(mse='bootstrap') does"
        on_errors += (
            ". The smooths' p-values come from an ordinary ps() fit; take "
            "bands from one too."
        )
        return [on_choice, on_errors, *super()._notes()]


@_saved.public_class_for(GLSRecord, fenced=True)
class FencedRegressionResults(FencedSelectionResults, PSplineGLSResults):
    """The fence's results for plain regression."""

    _record: GLSRecord


@_saved.public_class_for(AreaLevelRecord, fenced=True)
class FencedFayHerriotResults(FencedSelectionResults, PSplineFayHerriotResults):
    """The fence's results for area-level data."""

    _record: AreaLevelRecord


@_saved.public_class_for(UnitLevelRecord, fenced=True)
class FencedMixedResults(FencedSelectionResults, PSplineMixedLMResults):
    """The fence's results for unit-level data."""

    _record: UnitLevelRecord

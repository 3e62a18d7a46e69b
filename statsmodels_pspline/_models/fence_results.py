"""The results of the fence: the selected fit, and how it was selected."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._checks import strict
from .._reporting import summary as tables
from .._reporting.selection import plot_fence
from .._smallarea.survey import Survey
from .._solvers.fence.adaptive import Choice, best_fitting, gaps
from .._solvers.fence.selector import Reselector
from .._typing import Array
from .fay_herriot_results import PSplineFayHerriotResults
from .gls_results import PSplineGLSResults
from .mixed_results import PSplineMixedLMResults
from .report_methods import Pairs
from .results import SplineResults

_SHOWN = 12  # candidates in the summary
_INNER_REPS = 200  # behind each bootstrap replicate's own choice of c
_REASONS = {
    "fixed": "c was given.",
    "peak": "c is at the highest admissible peak of p*.",
    "lower_bound": "c is at the first peak of p* within the 95% bound of the highest.",
    "simplest": "No candidate fits significantly better than the simplest (10% level).",
    "best": "The best-fitting candidate beats every simpler one (1% level).",
    "standing": "p* has no clear peak among the candidates that stand a test at 1%, "
    "so c just admits the simplest of them.",
    "no peak": (
        "The simplest candidate is rejected and p* has no inner peak, so c is 0."
    ),
}


@dataclass(frozen=True)
class Selection:
    """The fence's outcome. ``pairs`` holds each candidate's degree and knots."""

    pairs: Array
    choice: Choice
    curve: int
    lam: float
    rule: str
    reps: int
    screened: bool = True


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
    _selection: Selection | None
    model: Any

    @property
    def _made(self) -> Selection:
        if self._selection is None:
            raise AttributeError(
                "Nothing was selected: the formula has no plain ps(x)."
            )
        return self._selection

    @property
    def degree(self) -> int:
        """The selected degree."""
        return int(self._made.pairs[self._made.choice.selected, 0])

    @property
    def n_knots(self) -> int:
        """The selected number of knots."""
        return int(self._made.pairs[self._made.choice.selected, 1])

    @property
    def c(self) -> float:
        """The fence's width: how far Q may exceed its minimum."""
        return self._made.choice.c

    @property
    def candidates(self) -> pd.DataFrame:
        """``degree``, ``knots``, ``lack_of_fit`` and ``in_fence``, simplest first."""
        q = self._made.choice.lack_of_fit
        table = pd.DataFrame(self._made.pairs, columns=["degree", "knots"], copy=True)
        return table.assign(lack_of_fit=q.copy(), in_fence=gaps(q) <= self.c)

    @property
    def p_star(self) -> pd.DataFrame:
        """From each ``c`` on: ``p_star``, and the modal ``degree`` and ``knots``."""
        found = self._made.choice.frequencies
        degree, knots = self._made.pairs[found.modal].T
        return pd.DataFrame(
            {"c": found.c, "p_star": found.p_star, "degree": degree, "knots": knots}
        )

    @property
    def lam(self) -> pd.Series:
        """Each smooth's penalty weight; the selected one's is on the unweighted RSS."""
        lam = super().lam
        if self._selection is not None:
            lam.iloc[self._selection.curve] = self._selection.lam
        return lam

    @strict
    def plot_fence(self, *, ax: Any = None, fig: Any = None) -> Any:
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

    def _tests(self) -> Array:
        # Tests on the selected knots would reject too often, so use the usual ones.
        if self._selection is None:
            return super()._tests()
        return self.model._refitted(self.model._designs.ordinary(), None)._tests()

    def _efficiency(self) -> pd.Series:
        def compute() -> pd.Series:
            if self._selection is None:
                return pd.Series(1.0, list(self.model._layout.terms))
            k = best_fitting(self._selection.choice.lack_of_fit)
            best = self.model._refitted(self.model._designs.candidate(k), 0.0)
            return self._efficiency_by_term(best._term_variances())

        return self._remember("efficiency", compute).copy()

    def _survey(self, bootstrap: bool = False) -> Survey:
        survey = super()._survey()
        if not bootstrap or self._selection is None:
            return survey
        model, made = self.model, self._selection
        selector, designs, base = model._selector, model._designs, model._base._problem
        to_fine = (
            designs.to_fine(survey.design.curves[made.curve][1].spline)
            @ survey.to_local
        )
        shift = designs.to_fine() @ base.coordinates.to_local @ base.shift
        q, df = made.choice.lack_of_fit, selector.candidates.df
        given = model._base._ratios(None)
        again = Reselector(
            selector,
            selector.noise(min(made.reps, _INNER_REPS), np.random.default_rng(0)),
            made.rule,
            made.choice.c if made.choice.reason == "fixed" else None,
            given,
            self._estimate.fit,
            q.min() / df[q.argmin()],
            made.screened,
        )
        fit = replace(
            survey.fit, coef=to_fine @ (survey.fit.coef + survey.shift) - shift
        )
        return replace(
            survey,
            design=designs.fine,
            data=selector.data,
            to_local=np.eye(len(shift)),
            shift=shift,
            fit=fit,
            refit=again,
        )

    def _header(self) -> tuple[Pairs, Pairs]:
        left, right = super()._header()
        if self._selection is None:
            return left, right
        return [*left, ("Degree, knots:", f"{self.degree}, {self.n_knots}")], [
            *right,
            ("Fence width c:", tables.number(self.c)),
        ]

    def _efficiency_table(self, shown: Array) -> tables.Table:
        # An intercept is the curve's height at zero, which says little of the fit.
        found = self._efficiency().drop("Intercept", errors="ignore")
        return tables.efficiency_table(found, "the best-fitting candidate")

    def _efficiency_notes(self) -> list[str]:
        return []

    def _tables(self) -> list[tables.Table]:
        if self._selection is None:
            return super()._tables()
        table, chosen = self.candidates, self._selection.choice.selected
        q = table["lack_of_fit"]
        table["in fence"] = np.where(
            table.index == chosen,
            "selected",
            np.where(table.pop("in_fence"), "yes", "no"),
        )
        # Only one that fits better than all simpler ones can be selected at any c.
        table = table[(q == q.cummin()) | (table.index == chosen)]
        nearest = np.argsort(
            np.abs(np.arange(len(table)) - table.index.get_loc(chosen)), kind="stable"
        )
        table = table.iloc[np.sort(nearest[:_SHOWN])].rename(
            columns={"lack_of_fit": "lack of fit"}
        )
        listed = tables.Table.of(
            table.set_axis(table.index + 1), f"Candidates ({len(table)} of {len(q)})"
        )
        return [listed, *super()._tables()]

    def _notes(self) -> list[str]:
        if self._selection is None:
            return [
                *super()._notes(),
                "Nothing was selected: the formula has no plain ps(x).",
            ]
        errors = "Standard errors do not allow for the selection"
        if hasattr(self, "area_means"):
            errors += ", nor does the analytic MSE; area_means(mse='bootstrap') does"
        return [
            _REASONS[self._selection.choice.reason]
            + " Only candidates that fit better than all simpler ones are listed.",
            errors + ". The smooths' p-values come from an ordinary ps() fit; take "
            "bands from one too.",
            *super()._notes(),
        ]


class FencedRegressionResults(FencedSelectionResults, PSplineGLSResults):
    """The fence's results for plain regression."""

    _stored = (*PSplineGLSResults._stored, "_selection")


class FencedFayHerriotResults(FencedSelectionResults, PSplineFayHerriotResults):
    """The fence's results for area-level data."""

    _stored = (*PSplineFayHerriotResults._stored, "_selection")


class FencedMixedResults(FencedSelectionResults, PSplineMixedLMResults):
    """The fence's results for unit-level data."""

    _stored = (*PSplineMixedLMResults._stored, "_selection")


def fenced(
    model: Any, inner: SplineResults, selection: Selection | None, source: Any = None
) -> SplineResults:
    """Present the selected candidate's results as those of the fence ``model``."""
    kinds = (FencedRegressionResults, FencedFayHerriotResults, FencedMixedResults)
    results: Any = object.__new__(next(k for k in kinds if issubclass(k, type(inner))))
    vars(results).update({name: getattr(inner, name) for name in inner._stored})
    results.model, results._selection = model, selection
    if source is not None:  # spare the pass over the rows
        vars(model).update(_field=source._field)
    return results

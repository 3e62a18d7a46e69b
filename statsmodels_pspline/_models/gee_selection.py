"""The members of GEE results that compare the selectors."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._checks import strict
from .._reporting.selection import plot_selection
from .._solvers.gee.scoring import State
from .._solvers.gee.selection import Explorer
from .._solvers.gee.selectors import SELECTORS
from .._solvers.linalg import one_thread
from .lookup import find_curve
from .results import SplineResults


class SelectorMethods(SplineResults):
    """They refit the model along its smoothing parameters."""

    model: Any

    def _explorer(self) -> tuple[Explorer, State, list[str]]:
        if not self._curve_names:
            raise ValueError("The model has no smooth to select.")
        given = self._given
        if not np.isnan(given).any():  # a fit at fixed lam is still worth comparing
            given = self.model._spanned_out(np.full(len(given), np.nan))
        estimate = self._estimate
        robust = estimate.cov_type != "naive" and not estimate.format1
        reml = self.model._reml(given, robust)
        names = self.model._selectors(reml)
        return Explorer(reml, given, names), reml, names

    def compare_selectors(self) -> pd.DataFrame:
        """Tabulate the smoothing that each selector would choose.

        Returns
        -------
        DataFrame
            ``lam`` and the smooth's ``edf``, by selector; with several smooths, by
            selector and smooth. A selector that the link rules out, or whose fit
            fails, has NaN.
        """
        with one_thread(len(self._coef)):
            explorer, reml, names = self._explorer()
            states = {"reml": reml} | {name: explorer.best(name) for name in names}
        terms, found = self.model._layout.terms, {}
        for method in ("reml", *SELECTORS):
            table = pd.DataFrame(np.nan, self._curve_names, ["lam", "edf"])
            if method in states and states[method].fit.converged:
                fit = states[method].fit
                with np.errstate(divide="ignore"):
                    table["lam"] = 1 / fit.theta
                table["edf"] = [fit.edf[terms[name]].sum() for name in table.index]
            found[method] = table
        table = pd.concat(found, names=["selector", "smooth"])
        return table.droplevel(1) if len(self._curve_names) == 1 else table

    @strict
    def plot_selection(
        self, term: int | str = 0, *, ax: Any = None, fig: Any = None
    ) -> Any:
        """Draw each selector's criterion against the model's effective df.

        Parameters
        ----------
        term : int or str
            The smooth whose ``lam`` varies; the others keep theirs.
        ax : sequence of Axes, optional
            One for each selector.
        fig : Figure, optional
            A figure to add the panels to.

        Returns
        -------
        Figure
        """
        with one_thread(len(self._coef)):
            explorer = self._explorer()[0]
            j = find_curve(self.model._about.design, term)
            free = explorer.surface.free.tolist()
            if j not in free:
                raise ValueError(
                    f"{self._curve_names[j]} has no estimated lam to vary."
                )
            here = np.minimum(
                explorer.position(self._estimate.fit.theta), explorer.surface.reach
            )
            points = explorer.line(here, free.index(j), fineness=3)
            rows = [
                {"reml": explorer.surface.value(x)} | explorer.scores(x) for x in points
            ]
        return plot_selection(
            pd.DataFrame(rows).set_index("edf"), self._total_edf, ax, fig
        )

"""The members of GEE results that compare the selectors."""

import numpy as np
import pandas as pd

from ..._checks import strict
from ..._design.matrix.lookup import find_curve
from ..._engine.irls.gee.selectors import SELECTORS
from ..._engine.irls.reweighting import Reweighted
from ..._engine.numerics.linalg import one_thread
from ..._estimators.gee.record import GEERecord
from ..._io.plots.figures import Panels
from ..._io.plots.selection import plot_selection
from ..._typing import Figure, Term
from ..base.results import SplineResults


def _smoothing_table(record: GEERecord, state: Reweighted | None) -> pd.DataFrame:
    """Tabulate each smooth's lam and edf in a GEE's refit; NaN if there is none.

    A refit that did not converge counts as none.
    """
    names = record.design.curve_names
    table = pd.DataFrame(np.nan, names, ["lam", "edf"])
    if state is None or not state.fit.converged:
        return table

    with np.errstate(divide="ignore"):
        table["lam"] = 1 / record.coordinates.max_by_curve(state.fit.theta)
    terms = record.setup.layout.terms
    table["edf"] = [state.fit.edf[terms[name]].sum() for name in names]
    return table


class SelectorMethods(SplineResults):
    """Adds the methods that refit a GEE along its smoothing parameters."""

    _record: GEERecord

    def compare_selectors(self) -> pd.DataFrame:
        """Tabulate the smoothing that each selector would choose.

        Returns
        -------
        DataFrame
            ``lam`` and the smooth's ``edf``, by selector; with several smooths, by
            selector and smooth. A selector that the link rules out, or whose fit
            fails, has NaN.
        """
        record = self._record
        with one_thread(len(self.params)):
            search = record.selector_search()
            states = {name: search.best(name) for name in search.names}
            states["reml"] = search.reml

        by_selector = {
            name: _smoothing_table(record, states.get(name))
            for name in ("reml", *SELECTORS)
        }
        table = pd.concat(by_selector, names=["selector", "smooth"])
        return table.droplevel(1) if len(record.design.curves) == 1 else table

    @strict
    def plot_selection(
        self, term: Term = 0, *, ax: Panels = None, fig: Figure | None = None
    ) -> Figure:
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
        with one_thread(len(self.params)):
            search = self._record.selector_search()
            j = find_curve(self._record.design, term)
            if j not in search.surface.free:
                raise ValueError(f"{self.lam.index[j]} has no estimated lam to vary.")
            criteria = pd.DataFrame(search.profile(self._record.fit.theta, j))
        return plot_selection(criteria.set_index("edf"), self._record.edf, ax, fig)

"""The members of GEE results that compare the selectors."""

from typing import Any

import numpy as np
import pandas as pd

from ..._checks import strict
from ..._design.matrix.lookup import find_curve
from ..._engine.irls.gee.selectors import SELECTORS
from ..._engine.numerics.linalg import one_thread
from ..._estimators.gee.record import GEERecord
from ..._io.plots.selection import plot_selection
from ..base.results import SplineResults


class SelectorMethods(SplineResults):
    """They refit the model along its smoothing parameters."""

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
        with one_thread(len(self.params)):
            search = self._record.selector_search()
            states = {name: search.best(name) for name in search.names}
            states["reml"] = search.reml
        terms, names, found = (
            self._record.setup.layout.terms,
            self._record.design.curve_names,
            {},
        )
        for method in ("reml", *SELECTORS):
            found[method] = table = pd.DataFrame(np.nan, names, ["lam", "edf"])
            if method in states and states[method].fit.converged:
                fit = states[method].fit
                with np.errstate(divide="ignore"):
                    table["lam"] = 1 / self._record.coordinates.max_by_curve(fit.theta)
                table["edf"] = [fit.edf[terms[name]].sum() for name in names]
        table = pd.concat(found, names=["selector", "smooth"])
        return table.droplevel(1) if len(names) == 1 else table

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
        with one_thread(len(self.params)):
            search = self._record.selector_search()
            j = find_curve(self._record.design, term)
            if j not in search.surface.free:
                raise ValueError(f"{self.lam.index[j]} has no estimated lam to vary.")
            criteria = pd.DataFrame(search.profile(self._record.fit.theta, j))
        return plot_selection(criteria.set_index("edf"), self._record.edf, ax, fig)

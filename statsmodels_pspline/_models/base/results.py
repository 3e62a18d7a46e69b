"""The members of all results that present and save them."""

from __future__ import annotations

import copy
import pickle
from itertools import compress
from typing import Any, ClassVar

import numpy as np
from statsmodels.base.wrapper import ResultsWrapper, populate_wrapper

from ... import _saved
from ..._checks import flag, significance_level, strict
from ..._engine.numerics.linalg import one_thread
from ..._estimators.fence.selection import fence_search
from ..._estimators.parts.record import FitRecord
from ..._io import notes
from ..._io import summary as tables
from ..._io.files import load_whole, write_whole
from ..._io.plots.diagnostics import plot_diagnostics
from ..._io.saved.document import Content
from ..._io.summary import Header
from ..._saved import holding
from ..._typing import Array
from .effects import CovariateEffects
from .estimates import Estimates


class SplineResults(CovariateEffects):
    """The results of a penalized spline model, which extend the summary's hooks."""

    _title: ClassVar[str]

    def _header(self) -> Header:
        """Return the model's own lines for both sides of the summary's header."""
        return [], []

    def _tables(self) -> list[tables.Table]:
        return []

    def _efficiency_table(self, shown: Array) -> tuple[tables.Table, list[str]]:
        """Return the table of relative efficiency, and any notes on it."""
        raise NotImplementedError

    def _notes(self) -> list[str]:
        return notes.on_fit(self._record)

    @strict
    def summary(
        self, *, alpha: float = 0.05, full: bool = False, title: str | None = None
    ) -> tables.SplineSummary:
        """Summarize the fit.

        Parameters
        ----------
        alpha : float
            The level of the coefficients' intervals.
        full : bool
            Whether to list all the smooths' coefficients too. By default, a smooth has
            rows only if it is a polynomial.
        title : str, optional

        Returns
        -------
        statsmodels.iolib.summary.Summary
            With ``as_text``, ``as_csv``, ``as_html`` and ``as_latex``.
        """
        with one_thread(len(self._record.fit.coef)):
            return self._summary(significance_level(alpha), flag("full", full), title)

    def _summary(
        self, alpha: float, full: bool, title: str | None
    ) -> tables.SplineSummary:
        record, setup, number = self._record, self._record.setup, tables.number
        shown = record.interpretable() | full
        ends = self.conf_int(alpha)
        columns = [self.params, self.bse, self.tvalues, self.pvalues, ends]
        values = (
            np.column_stack(columns)[shown],
            list(compress(setup.layout.names, shown)),
        )
        own_left, own_right = self._header()
        design_left, design_right = notes.design_header(setup.survey)
        left = [
            ("Dep. Variable:", setup.response),
            ("Model:", type(self.model).__name__),
            ("Method:", self.method.upper()),
            ("No. Observations:", str(self.nobs)),
            ("Dropped (missing):", str(setup.dropped)),
            *own_left,
            *design_left,
            ("Converged:", "Yes" if self.converged else "No"),
        ]
        right = [
            ("Effective df:", f"{record.edf:.2f}"),
            ("Df Residuals:", f"{self.df_resid:.2f}"),
            ("Scale:", number(self.scale)),
            ("Cp:", number(self.cp)),
            ("GCV:", number(self.gcv)),
            *own_right,
            *design_right,
        ]
        efficiency, last = self._efficiency_table(shown)
        parts = [tables.coefficient_table(*values, self.use_t, alpha)]
        parts += [tables.smooth_table(self.smooth_table()), *self._tables(), efficiency]
        below = self._notes() + notes.on_coefficients(record, shown) + last
        return tables.SplineSummary(title or self._title, (left, right), parts, below)

    def _plotted(self) -> tuple[Array, Array | None]:
        """Return the fit that residuals are measured from, and any area effects."""
        return self._record.fitted(), None

    @strict
    def plot_diagnostics(self, *, ax: Any = None, fig: Any = None) -> Any:
        """Draw four residual plots, among them QQ plots.

        Parameters
        ----------
        ax : sequence of four Axes, optional
        fig : Figure, optional
            A figure to add the panels to.

        Returns
        -------
        Figure
        """
        setup, (fitted, effects) = self._record.setup, self._plotted()
        residuals = self._record.standardized_residuals()
        values = setup.sample.y, fitted, residuals, effects
        return plot_diagnostics(*values, setup.response, ax, fig)

    def _content(self, record: FitRecord) -> Content:
        search = fence_search(record)
        return Content(record.setup, search, record, self._use_t)

    def __reduce__(self) -> tuple[Any, ...]:
        return _saved.reduced(self._content(self._record))

    def __copy__(self) -> Any:
        twin = object.__new__(type(self))
        Estimates.__init__(twin, self.model, self._record, self._use_t)
        return twin

    def remove_data(self) -> None:
        """Drop everything that has a value per row.

        Predictions for new data, the summary, and area means of an untransformed
        response still work. The model, and other results of it, keep their data.
        """
        record = self._record.without_rows()
        model = holding(type(self.model), self._content(record))
        self.__dict__ = {"model": model, "_record": record, "_use_t": self._use_t}

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Save the results in a format that later releases will open.

        If saving fails, an earlier file at that path is left whole.

        Parameters
        ----------
        fname : str, path or file
        remove_data : bool
            Whether the file leaves out the rows. These results keep them.
        """
        saved = copy.copy(self)
        if remove_data:
            saved.remove_data()
        write_whole(fname, pickle.dumps(Wrapper(saved), pickle.HIGHEST_PROTOCOL))

    @classmethod
    def load(cls, fname: Any) -> Any:
        """Open saved results. A file can run code, so open only those you trust.

        Parameters
        ----------
        fname : str, path or file

        Returns
        -------
        results
        """
        return load_whole(fname)


@_saved.presents(ResultsWrapper)
class Wrapper(ResultsWrapper):
    """Attaches the user's labels to the arrays of a result."""

    _wrap_attrs = {
        **dict.fromkeys(["params", "bse", "tvalues", "pvalues"], "columns"),
        **dict.fromkeys(
            ["fittedvalues", "resid", "resid_pearson", "resid_deviance"], "rows"
        ),
        "normalized_cov_params": "cov",
    }
    _wrap_methods = {"cov_params": "cov", "conf_int": "columns"}

    def __reduce__(self) -> tuple[Any, ...]:
        return _saved.wrap, (self._results,)

    def __copy__(self) -> Wrapper:
        return Wrapper(copy.copy(self._results))

    def __repr__(self) -> str:
        return f"<{type(self._results).__name__} of {self._results.model.endog_names}>"

    def save(self, fname: Any, remove_data: bool = False) -> None:
        self._results.save(fname, remove_data)

    save.__doc__ = SplineResults.save.__doc__
    load = SplineResults.load


populate_wrapper(Wrapper, SplineResults)

"""The members of all results that present and save them."""

from __future__ import annotations

import copy
import pickle
from itertools import compress
from typing import IO, Any, ClassVar, TypeVar

import numpy as np

from ... import _saved
from ..._checks import flag, significance_level, strict
from ..._engine.numerics.linalg import one_thread
from ..._estimators.fence.selection import fence_search
from ..._estimators.parts.record import FitRecord
from ..._io import notes
from ..._io import summary as tables
from ..._io.files import load_whole, write_whole
from ..._io.plots.diagnostics import plot_diagnostics
from ..._io.plots.figures import Panels
from ..._io.saved.document import Content
from ..._io.summary import Header
from ..._typing import Array, Figure, FilePath
from .coefficient_results import CoefficientResults
from .covariate_effects import CovariateEffects
from .headers import design_header

R = TypeVar("R", bound="SplineResults")


class SplineResults(CovariateEffects):
    """The results of a penalized spline model.

    Each model adds to the summary through `_header`, `_tables`, `_efficiency_table`
    and `_notes`.
    """

    _title: ClassVar[str]

    def _header(self) -> Header:
        """Return the model's own lines for both sides of the summary's header."""
        return [], []

    def _tables(self) -> list[tables.Table]:
        """Return the model's own tables, for the summary to show after the smooths."""
        return []

    def _efficiency_table(self, shown: Array) -> tuple[tables.Table, list[str]]:
        """Return the summary's table of relative efficiency, and any notes on it.

        ``shown`` flags the coefficients that the summary lists.
        """
        raise NotImplementedError

    def _notes(self) -> list[str]:
        """Return the notes on the fit that stand below the summary."""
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
        record = self._record
        alpha = significance_level(alpha)
        full = flag("full", full)

        with one_thread(len(record.fit.coef)):
            shown = record.interpretable() | full
            coefficients = self._coefficient_table(shown, alpha)
            header = self._whole_header()
            efficiency, efficiency_notes = self._efficiency_table(shown)
            smooths = tables.smooth_table(self.smooth_table())
            return tables.SplineSummary(
                title or self._title,
                header,
                [coefficients, smooths, *self._tables(), efficiency],
                self._notes() + notes.on_coefficients(record, shown) + efficiency_notes,
            )

    def _coefficient_table(self, shown: Array, alpha: float) -> tables.Table:
        """Return the summary's table of the coefficients that ``shown`` flags."""
        values = np.column_stack(
            [self.params, self.bse, self.tvalues, self.pvalues, self.conf_int(alpha)]
        )
        names = list(compress(self._record.setup.layout.names, shown))
        return tables.coefficient_table(values[shown], names, self.use_t, alpha)

    def _whole_header(self) -> Header:
        """Return the summary's header: the shared lines, the model's and a survey's."""
        setup = self._record.setup
        model_left, model_right = self._header()
        design_left, design_right = design_header(setup.survey)
        left = [
            ("Dep. Variable:", setup.response),
            ("Model:", type(self.model).__name__),
            ("Method:", self.method.upper()),
            ("No. Observations:", str(self.nobs)),
            ("Dropped (missing):", str(setup.dropped)),
            *model_left,
            *design_left,
            ("Converged:", "Yes" if self.converged else "No"),
        ]
        right = [
            ("Effective df:", f"{self._record.edf:.2f}"),
            ("Df Residuals:", f"{self.df_resid:.2f}"),
            ("Scale:", tables.number(self.scale)),
            ("Cp:", tables.number(self.cp)),
            ("GCV:", tables.number(self.gcv)),
            *model_right,
            *design_right,
        ]
        return left, right

    def _fit_and_effects_to_plot(self) -> tuple[Array, Array | None]:
        """Return what the diagnostic plots show beside the residuals.

        That is the fit to plot them against, and any standardized area effects.
        """
        return self._record.fitted(), None

    @strict
    def plot_diagnostics(
        self, *, ax: Panels = None, fig: Figure | None = None
    ) -> Figure:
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
        setup = self._record.setup
        fitted, effects = self._fit_and_effects_to_plot()
        residuals = self._record.standardized_residuals()
        return plot_diagnostics(
            setup.sample.y, fitted, residuals, effects, setup.response, ax, fig
        )

    def _content(self, record: FitRecord) -> Content:
        """Return what a saved file holds of a record, with these results' ``use_t``."""
        return Content(
            setup=record.setup,
            search=fence_search(record),
            record=record,
            use_t=self._use_t,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return _saved.reduce_for_pickle(self._content(self._record))

    def __copy__(self: R) -> R:
        # A user's subclass may have a constructor of its own, so that is not called.
        duplicate = object.__new__(type(self))
        CoefficientResults.__init__(duplicate, self.model, self._record, self._use_t)
        return duplicate

    def remove_data(self) -> None:
        """Drop everything that has a value per row.

        Predictions for new data, the summary, and area means of an untransformed
        response still work. The model, and other results of it, keep their data.
        """
        record = self._record.without_rows()
        model = _saved.model_from_content(type(self.model), self._content(record))
        # A new __dict__ drops the cached properties too, some of which hold rows.
        self.__dict__ = {"model": model, "_record": record, "_use_t": self._use_t}

    def save(self, fname: FilePath | IO[bytes], remove_data: bool = False) -> None:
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
        write_whole(fname, pickle.dumps(_saved.wrap(saved), pickle.HIGHEST_PROTOCOL))

    @classmethod
    def load(cls: type[R], fname: FilePath | IO[bytes]) -> R:
        """Open saved results. A file can run code, so open only those you trust.

        Parameters
        ----------
        fname : str, path or file

        Returns
        -------
        results
        """
        return load_whole(fname)

"""The members of a result that present it: the summary and the residual plots."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from .._checks import flag, level, strict
from .._reporting import summary as tables
from .._reporting.diagnostics import plot_diagnostics
from .._solvers import curves
from .._solvers.knot_check import too_few_knots
from .._typing import Array
from .smooth_methods import SmoothMethods

Pairs = list[tuple[str, str]]
_LONG_TAIL = (
    4.0  # interquartile ranges from the median; a million normal values reach 3.6
)
_SHARP = 1.5  # standard errors of estimated bias


class ReportMethods(SmoothMethods):
    """Mixed into the results of every model, which extend its private hooks."""

    _title: ClassVar[str]
    _total_edf: Any
    _fitted: Callable[..., Array]
    conf_int: Callable[..., Array]
    params: Any
    bse: Any
    tvalues: Any
    pvalues: Any
    use_t: Any
    method: Any
    converged: Any
    nobs: Any
    df_resid: Any
    scale: Any
    cp: Any
    gcv: Any

    def _header(self) -> tuple[Pairs, Pairs]:
        """Return the model's own lines for both sides of the summary's header."""
        return [], []

    def _efficiency_table(self, shown: Array) -> tables.Table:
        raise NotImplementedError

    def _efficiency_notes(self) -> list[str]:
        return []

    def _tables(self) -> list[tables.Table]:
        return []

    def _readable(self) -> Array:
        """Flag the coefficients that mean what their names suggest.

        A bent smooth's polynomial ones do not: they would pass for its slope.
        """
        fit, shown = self._estimate.fit, np.ones(len(self.params), bool)
        for j, curve in enumerate(self._estimate.problem.coordinates.curves):
            shown[curve.penalized] = False
            if fit.theta[j] > 0 and curve.penalized.stop > curve.penalized.start:
                level = self.model._about.design.curves[j][1].centred
                shown[curve.null] = level & (curve.monomials == 0)
        return shown

    def _coefficient_notes(self, shown: Array) -> list[str]:
        notes, coordinates = [], self._estimate.problem.coordinates
        if (shown & ~self._readable()).any():
            notes.append(
                "A smooth's polynomial coefficients are not its slope: a truncated "
                "spline's describe it left of its first knot only. smooth(deriv=1) "
                "gives the slope."
            )
        if coordinates.means is not None:
            notes.append(
                "Beside its by= curves, a factor's coefficients compare their means "
                "over the whole sample."
            )
        return notes

    def _band_note(self, j: int) -> str | None:
        """Say why curve j's bands may be too narrow somewhere, and what to use."""
        design, curve = self.model._about.design, self._fitted_curve(j)
        (name, term), spline = design.curves[j], curve.spline
        if j == design.pi_curve or len(term.labels) > 1:
            return None
        reach = np.abs([spline.lower, spline.upper] - spline.centre).max()
        if reach > _LONG_TAIL * spline.scale[0]:
            return (
                f"{term.labels[0]} has a long tail, where the bands of {name} rest on "
                "few rows and on the others' spread, and may be too narrow. A smooth "
                "of its logarithm, or of its np.arcsinh, is safer."
            )
        (x,) = curves.grid(spline)
        rows = curve.rows([x])
        excess = np.abs(curve.bias([x], rows, 0)) - _SHARP * curves.errors(
            rows, self._estimate.root
        )
        if excess.max() <= 0:
            return None
        where = term.axes[0].restore(x[[excess.argmax()]])[0]
        shown = f"{where:.3g}" if term.axes[0].kind == "number" else where
        return (
            f"{name} bends sharply near {shown}, where its bands may be too narrow. "
            "Try basis='bspline' with more knots, or a smaller lam."
        )

    def _notes(self) -> list[str]:
        design, notes = self.model._about.design, list(self.model._layout.notes)
        fit = self._estimate.fit
        if not self.converged:
            notes.append("The fit did not converge.")
        if design.smooths:
            notes.append(
                "P(none) and P(linear) are p-values for no effect and for a line."
            )
        for j in fit.estimated[fit.theta[fit.estimated] == 0]:
            name, term = design.curves[j]
            degree = term.spline.penalty.powers.sum(axis=1).max()
            line = "a straight line" if len(term.labels) == 1 else "a plane"
            shape = {0: "constant", 1: line}.get(
                degree, f"a polynomial of degree {degree}"
            )
            notes.append(
                f"{name} is estimated to be {shape} (lam is infinite). Its bands "
                "cannot allow for wiggles too weak to detect; those of a few knots "
                "with lam=0 do."
            )
        notes += filter(None, map(self._band_note, fit.estimated))
        for name in self._short_of_knots():
            notes.append(
                f"{name} may have too few knots: it uses nearly all that they allow, "
                "or leaves a pattern in the residuals. Refit with more."
            )
        if design.pi is not None and design.pi_curve is None:
            notes.append("pi is constant, so pi_spline has dropped out.")
        elif design.pi is not None:
            notes.append(
                "P(none) of pi_spline tests whether the design is informative."
            )
        return notes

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
        model, number = self.model, tables.number
        shown = self._readable() | flag("full", full)
        ends = self.conf_int(level(alpha)).reshape(-1, 2)
        columns = [self.params, self.bse, self.tvalues, self.pvalues, *ends.T]
        coefficients = tables.coefficient_table(
            [model.exog_names[j] for j in np.flatnonzero(shown)],
            [column[shown] for column in columns],
            self.use_t,
            alpha,
        )
        own_left, own_right = self._header()
        left = [
            ("Dep. Variable:", model._about.response),
            ("Model:", type(model).__name__),
            ("Method:", self.method.upper()),
            ("No. Observations:", str(self.nobs)),
            ("Dropped (missing):", str(model._about.dropped)),
            *own_left,
            ("Converged:", "Yes" if self.converged else "No"),
        ]
        right = [
            ("Effective df:", f"{self._total_edf:.2f}"),
            ("Df Residuals:", f"{self.df_resid:.2f}"),
            ("Scale:", number(self.scale)),
            ("Cp:", number(self.cp)),
            ("GCV:", number(self.gcv)),
            *own_right,
        ]
        parts = [
            coefficients,
            tables.smooth_table(self.smooth_table()),
            *self._tables(),
            self._efficiency_table(shown),
        ]
        return tables.SplineSummary(
            title or self._title,
            left,
            right,
            parts,
            self._notes() + self._coefficient_notes(shown) + self._efficiency_notes(),
        )

    def _standardized(self) -> tuple[Array, Array | None]:
        """Return residuals, and any area effects, on a unit scale."""
        return (self.model._rows.y - self._fitted()) / np.sqrt(self.scale), None

    def _plotted_fit(self) -> Array:
        """Return the fitted values that `_standardized` measures residuals from."""
        return self._fitted()

    def _clusters(self) -> Array | None:
        """Return codes that are equal for rows whose errors may be correlated."""
        return None

    def _short_of_knots(self) -> list[str]:
        def compute() -> list[str]:
            sample, fit, found = self.model._rows, self._estimate.fit, []
            residuals, clusters = self._standardized()[0], self._clusters()
            for j in fit.estimated:
                name, term = sample.design.curves[j]
                curve = self._estimate.problem.coordinates.curves[j]
                rows = self._curve_rows(j)
                varying = term.by is not None and term.levels is None
                scores = (
                    residuals * sample.values[term.by or 0] if varying else residuals
                )
                edf = fit.edf[curve.penalized]
                if too_few_knots(
                    term.covariates(sample.values, rows),
                    edf,
                    term.spline.penalty.span.shape[1],
                    scores[rows],
                    None if clusters is None else clusters[rows],
                ):
                    found.append(name)
            return found

        return self._remember("short of knots", compute) if self._curve_names else []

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
        y, response = self.model._rows.y, self.model._about.response
        return plot_diagnostics(
            y, self._plotted_fit(), *self._standardized(), response, ax, fig
        )

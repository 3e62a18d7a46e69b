"""The members of all results that describe the smooths."""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import WaldTestResults

from ..._checks import flag, option, significance_level, strict, warn
from ..._design.matrix.lookup import find_curve, find_curves
from ..._design.matrix.smooth_requests import along_axis
from ..._design.matrix.smooths import Smooth, warn_outside
from ..._inference.bands import curves
from ..._io.plots.curves import draw_curve
from ..._io.plots.figures import panels
from ..._typing import Array
from ...exceptions import KnotWarning
from .estimates import Estimates


def _points(term: Smooth, at: Any) -> list[Array]:
    if at is None:
        return curves.grid(term.spline)
    if isinstance(at, pd.DataFrame | dict) and set(term.labels) <= set(at):
        parts = [at[label] for label in term.labels]
    elif len(term.labels) == 1 and np.ndim(at) < 2:
        parts = [at]
    elif np.shape(at)[1:] == (len(term.labels),):
        parts = [part for _, part in pd.DataFrame(at).items()]
    else:
        raise ValueError(f"at must hold values of {list(term.labels)}, a column each.")
    return [along_axis(p, "at", axis) for p, axis in zip(parts, term.axes, strict=True)]


class Smooths(Estimates):
    @property
    def lam(self) -> pd.Series:
        """Each penalty's weight; infinite where only a smooth's polynomial is left."""
        names = self._record.design.penalty_names
        with np.errstate(divide="ignore"):
            return pd.Series(
                1 / self._record.fit.theta[: len(names)], names, name="lam"
            )

    @property
    def selected_terms(self) -> list[str]:
        """The terms that ``select=True`` kept, or else all; without the intercept."""
        left_out = {"Intercept", *self._record.dropped_terms}
        return [
            name for name in self._record.setup.layout.terms if name not in left_out
        ]

    @property
    def knots(self) -> dict[str, Array]:
        """Each smooth's interior knots, in its covariate's units."""
        return {
            name: np.array(term.axes[0].restore(knots) if knots.ndim == 1 else knots)
            for name, term in self._record.design.curves
            for knots in [term.spline.knots]
        }

    def smooth_table(self) -> pd.DataFrame:
        """Test each smooth.

        The tests allow for the estimated smoothing. For a ``pi_spline``, "no
        effect" means that the design is not informative.

        Returns
        -------
        DataFrame
            A row per smooth: ``edf``, ``lam``, the ``statistic``
            and ``pvalue`` for no effect at all, and ``pvalue_nonlinear`` for a
            straight line. The last is NaN if the smooth cannot be a sloping line,
            or can be nothing else.
        """
        names = self._record.design.curve_names
        record, terms = self._record, self._record.setup.layout.terms
        edf = [record.fit.edf[terms[name]].sum() for name in names]
        with np.errstate(divide="ignore"):
            values = np.column_stack([edf, 1 / record.curve_ratios, record.tests])
        columns = ["edf", "lam", "statistic", "pvalue", "pvalue_nonlinear"]
        return pd.DataFrame(values, names, columns)

    @strict
    def wald_test_terms(
        self, skip_single: bool = False, scalar: bool = True
    ) -> WaldTestResults:
        """Test each term: parametric ones by Wald, and smooths as `smooth_table` does.

        Parameters
        ----------
        skip_single : bool
            Whether to leave out terms of one column.
        scalar : bool
            Accepted as in statsmodels; the statistics are always scalars.

        Returns
        -------
        WaldTestResults
            Its statistics are on the chi-square scale. A smooth's ``df_constraint``
            is its edf, which does not enter its p-value.
        """
        smooths, rows = self.smooth_table(), {}
        for name, at in self._record.setup.layout.terms.items():
            if name in smooths.index:
                rows[name] = smooths.loc[name, ["statistic", "pvalue", "edf"]].tolist()
            elif len(at) > 1 or not skip_single:
                scaled = np.eye(len(self.params))[at] / self.bse[at, None]
                test = self.wald_test(scaled, scalar=True)
                statistic = test.statistic * (len(at) if self.use_t else 1)
                rows[name] = [float(statistic), float(test.pvalue), len(at)]
        columns = ["statistic", "pvalue", "df_constraint"]
        table = pd.DataFrame.from_dict(rows, "index", columns=columns)
        return WaldTestResults(None, "chi2", None, table=table)

    @strict
    def smooth(
        self,
        term: int | str = 0,
        at: Any = None,
        *,
        deriv: int = 0,
        simultaneous: bool = False,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Evaluate a smooth, centred to have mean zero over the sample.

        Parameters
        ----------
        term : int or str
            Its position, its name, or its covariate's name.
        at : array_like, optional
            Values of the covariate as the spline sees it: of ``log(x)`` for
            ``ps(np.log(x))``. The default is a grid over the sample's range.
        deriv : {0, 1, 2}
            1 gives the slope, per unit of the covariate, or per day. A derivative
            that the basis fixes at zero has NaN for its error.
        simultaneous : bool
            Whether the band holds the whole curve at once, over the sample's
            range and ``at``, rather than each point. It is stretched against the
            estimated bias, so it need not be symmetric.
        alpha : float

        Returns
        -------
        DataFrame
            The covariate, ``fit``, ``se``, ``lower`` and ``upper``.
        """
        j = find_curve(self._record.design, term)
        return self._curve(j, at, deriv, simultaneous, alpha)

    def _curve(
        self,
        j: int,
        at: Any,
        deriv: int,
        simultaneous: bool,
        alpha: float,
        base: Array | float = 0.0,
    ) -> pd.DataFrame:
        """Evaluate curve j, plus the combination ``base`` of working coefficients."""
        smooth, alpha = self._record.design.curves[j][1], significance_level(alpha)
        orders = (0, 1, 2) if len(smooth.labels) == 1 else (0,)
        deriv = int(option("deriv", deriv, orders))
        x, whole = _points(smooth, at), flag("simultaneous", simultaneous)
        warn_outside([smooth.far_outside(x)])
        band = self._record.curve(j).band(x, deriv, whole, alpha, self._df, base)
        if deriv > smooth.spline.degree:
            warn(
                f"{smooth.name} has degree {smooth.spline.degree}, so it has no "
                f"derivative of order {deriv} to estimate, and the result is NaN. Use "
                "basis='bspline', or a higher degree.",
                KnotWarning,
            )
        shown = zip(smooth.labels, smooth.axes, x, strict=True)
        covariates = pd.DataFrame({label: axis.restore(v) for label, axis, v in shown})
        return pd.concat([covariates, pd.DataFrame(band)], axis=1)

    def _effect_label(self) -> str:
        return self._record.setup.response

    @strict
    def plot_smooth(
        self,
        term: int | str | None = None,
        *,
        deriv: int = 0,
        simultaneous: bool = False,
        alpha: float = 0.05,
        ax: Any = None,
        fig: Any = None,
    ) -> Any:
        """Draw smooths with their bands.

        Parameters
        ----------
        term : int or str, optional
            The default is a panel for every smooth.
        deriv, simultaneous, alpha
            As in `smooth`.
        ax : Axes or sequence of Axes, optional
            One for each panel.
        fig : Figure, optional
            A figure to add the panels to.

        Returns
        -------
        Figure
        """
        options = {"deriv": deriv, "simultaneous": simultaneous, "alpha": alpha}
        return self._plot(term, ax, fig, None, options)

    def _plot(
        self, term: Any, ax: Any, fig: Any, label: str | None, options: dict[str, Any]
    ) -> Any:
        """Draw ``smooth(**options)``; a curve with its own ``label`` is not centred."""
        design, sample = self._record.design, self._record.setup.stored_sample
        if not design.curves:
            raise ValueError("The model has no smooth to plot.")
        chosen = (
            range(len(design.curves)) if term is None else find_curves(design, term)
        )
        tables = [self.smooth(j, **options) for j in chosen]
        fig, axes = panels(len(chosen), ax, fig)
        kind = ("Effect on", "Slope of", "Curvature of")[int(options["deriv"])]
        for j, table, axis in zip(chosen, tables, axes, strict=True):
            (name, smooth), seen = design.curves[j], None
            shown = label or f"{kind} {self._effect_label()}"
            if smooth.by is not None and not smooth.centred:
                shown += f", per {design.variables[smooth.by].expression.label}"
            if sample is not None:
                found = smooth.covariates(sample.values, sample.curve_rows(j))
                seen = [a.restore(x) for a, x in zip(smooth.axes, found, strict=True)]
            title = f"{name}, edf {self.edf[name]:.1f}"
            draw_curve(axis, table, seen, title, shown, zero=label is None)
        return fig

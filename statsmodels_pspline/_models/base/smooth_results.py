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
from ..._io.plots.figures import Panels, panels
from ..._typing import Array, Figure, NewData, Term
from ...exceptions import KnotWarning
from .coefficient_results import CoefficientResults

# How the vertical axis's label begins, by the order of the derivative.
_DERIVATIVE_LABELS = ("Effect on", "Slope of", "Curvature of")


def _evaluation_points(smooth: Smooth, at: Any) -> list[Array]:
    """Read the argument ``at`` as an array for each of a smooth's covariates.

    It may be None for a grid, a frame or dict, a vector, or a matrix of columns.
    """
    if at is None:
        return curves.grid(smooth.spline)

    labels = smooth.labels
    if isinstance(at, pd.DataFrame | dict) and set(labels) <= set(at):
        columns = [at[label] for label in labels]
    elif len(labels) == 1 and np.ndim(at) < 2:
        columns = [at]
    elif np.shape(at)[1:] == (len(labels),):
        columns = [column for _, column in pd.DataFrame(at).items()]
    else:
        raise ValueError(f"at must hold values of {list(labels)}, a column each.")

    return [
        along_axis(column, "at", axis)
        for column, axis in zip(columns, smooth.axes, strict=True)
    ]


class SmoothResults(CoefficientResults):
    """Adds the smooths' penalties, knots, tests, values and plots."""

    @property
    def lam(self) -> pd.Series:
        """Each penalty's weight; infinite where only a smooth's polynomial is left."""
        names = self._record.design.penalty_names
        variance_ratios = self._record.fit.theta[: len(names)]
        with np.errstate(divide="ignore"):
            return pd.Series(1 / variance_ratios, names, name="lam")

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
        by_smooth = {}
        for name, smooth in self._record.design.curves:
            knots = smooth.spline.knots
            if knots.ndim == 1:
                knots = smooth.axes[0].restore(knots)
            by_smooth[name] = np.array(knots)
        return by_smooth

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
        record = self._record
        names = record.design.curve_names
        terms = record.setup.layout.terms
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
        smooths = self.smooth_table()
        rows = {}
        for name, columns in self._record.setup.layout.terms.items():
            if name in smooths.index:
                rows[name] = smooths.loc[name, ["statistic", "pvalue", "edf"]].tolist()
            elif len(columns) > 1 or not skip_single:
                rows[name] = self._wald_test_of_zero(columns)

        headings = ["statistic", "pvalue", "df_constraint"]
        table = pd.DataFrame.from_dict(rows, "index", columns=headings)
        return WaldTestResults(None, "chi2", None, table=table)

    def _wald_test_of_zero(self, columns: Array) -> list[float]:
        """Test that the coefficients of these columns are all zero, by Wald's test.

        Return the statistic on the chi-square scale, its p-value, and their count.
        """
        restrictions = np.eye(len(self.params))[columns] / self.bse[columns, None]
        test = self.wald_test(restrictions, scalar=True)
        statistic = test.statistic
        if self.use_t:  # it is then an F statistic
            statistic = statistic * len(columns)
        return [float(statistic), float(test.pvalue), len(columns)]

    @strict
    def smooth(
        self,
        term: Term = 0,
        at: NewData | None = None,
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
        return self._curve_table(j, at, deriv, simultaneous, alpha)

    def _curve_table(
        self,
        j: int,
        at: NewData | None,
        deriv: int,
        simultaneous: bool,
        alpha: float,
        other_terms: Array | float = 0.0,
    ) -> pd.DataFrame:
        """Tabulate curve j, or its derivative, with standard errors and a band.

        ``other_terms`` is a row of the working columns. Its product with the
        coefficients is added to the curve at every point.
        """
        smooth = self._record.design.curves[j][1]
        alpha = significance_level(alpha)
        orders = (0, 1, 2) if len(smooth.labels) == 1 else (0,)
        deriv = int(option("deriv", deriv, orders))
        points = _evaluation_points(smooth, at)
        simultaneous = flag("simultaneous", simultaneous)
        warn_outside([smooth.far_outside(points)])

        curve = self._record.curve(j)
        band = curve.band(points, deriv, simultaneous, alpha, self._df, other_terms)
        if deriv > smooth.spline.degree:
            warn(
                f"{smooth.name} has degree {smooth.spline.degree}, so it has no "
                f"derivative of order {deriv} to estimate, and the result is NaN. Use "
                "basis='bspline', or a higher degree.",
                KnotWarning,
            )

        covariates = {
            label: axis.restore(x)
            for label, axis, x in zip(smooth.labels, smooth.axes, points, strict=True)
        }
        return pd.concat([pd.DataFrame(covariates), pd.DataFrame(band)], axis=1)

    def _effect_label(self) -> str:
        """Name what the smooths act on, for the vertical axis of their plots."""
        return self._record.setup.response

    @strict
    def plot_smooth(
        self,
        term: Term | None = None,
        *,
        deriv: int = 0,
        simultaneous: bool = False,
        alpha: float = 0.05,
        ax: Panels = None,
        fig: Figure | None = None,
    ) -> Figure:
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
        return self._draw_smooths(
            term,
            ax,
            fig,
            deriv=deriv,
            simultaneous=simultaneous,
            alpha=alpha,
        )

    def _sampled_covariates(self, j: int) -> list[Array] | None:
        """Return the sample's values of curve j's covariates; None without rows."""
        sample = self._record.setup.stored_sample
        if sample is None:
            return None
        smooth = self._record.design.curves[j][1]
        covariates = smooth.covariates(sample.values, sample.curve_rows(j))
        return [
            axis.restore(x) for axis, x in zip(smooth.axes, covariates, strict=True)
        ]

    def _draw_smooths(
        self,
        term: Term | None,
        ax: Panels,
        fig: Figure | None,
        mean_label: str | None = None,
        **options: Any,
    ) -> Figure:
        """Draw ``smooth(**options)`` for each curve of a term, or of the whole model.

        ``mean_label`` names the vertical axis of curves that are drawn as the mean
        response. Those are not centred, and so get no line at zero.
        """
        design = self._record.design
        if not design.curves:
            raise ValueError("The model has no smooth to plot.")
        if term is None:
            chosen = list(range(len(design.curves)))
        else:
            chosen = find_curves(design, term)

        tables = [self.smooth(j, **options) for j in chosen]
        fig, axes = panels(len(chosen), ax, fig)
        prefix = _DERIVATIVE_LABELS[int(options["deriv"])]

        for j, table, axis in zip(chosen, tables, axes, strict=True):
            name, smooth = design.curves[j]
            label = mean_label or f"{prefix} {self._effect_label()}"
            if smooth.by is not None and not smooth.centred:
                label += f", per {design.variables[smooth.by].expression.label}"
            title = f"{name}, edf {self.edf[name]:.1f}"
            covariates = self._sampled_covariates(j)
            draw_curve(axis, table, covariates, title, label, zero=mean_label is None)
        return fig

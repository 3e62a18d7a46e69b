"""The members of a result that describe its smooths."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._checks import flag, level, option, strict, warn
from .._design.smooths import Smooth, positions, warn_outside
from .._reporting.curves import draw_curve
from .._reporting.figures import panels
from .._solvers import bands, curves
from .._solvers.curve_tests import likelihood_ratio
from .._solvers.hypothesis import Hypothesis, below_degree
from .._solvers.robust.units import UnitRows
from .._solvers.robust.wild import wild_test
from .._solvers.sandwich import estimated_bias
from .._solvers.system import Eliminated
from .._typing import Array
from ..exceptions import KnotWarning
from .lookup import find_curve, find_curves

if TYPE_CHECKING:
    from .base import SplineModel
    from .results import Estimate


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
    return [positions(p, "at", axis) for p, axis in zip(parts, term.axes, strict=True)]


class SmoothMethods:
    """Mixed into the results of every model."""

    model: SplineModel
    edf: pd.Series
    _estimate: Estimate
    _coef: Array
    _df: float
    _remember: Callable[..., Any]

    @property
    def _curve_names(self) -> list[str]:
        return [name for name, _ in self.model._about.design.curves]

    @property
    def lam(self) -> pd.Series:
        """Each smooth's penalty weight; infinite where only its polynomial is left."""
        with np.errstate(divide="ignore"):
            return pd.Series(
                1 / self._estimate.fit.theta, self._curve_names, name="lam"
            )

    @property
    def knots(self) -> dict[str, Array]:
        """Each smooth's interior knots, in its covariate's units."""
        return {
            name: np.array(term.axes[0].restore(knots) if knots.ndim == 1 else knots)
            for name, term in self.model._about.design.curves
            for knots in [term.spline.knots]
        }

    def _test(self, hypothesis: Hypothesis, gram: Array) -> tuple[float, float]:
        return likelihood_ratio(hypothesis.decompose(gram))

    def _robust_test(
        self, units: UnitRows, hypothesis: Hypothesis, gram: Array
    ) -> tuple[float, float]:
        dependence = self._estimate.dependence
        return wild_test(units, gram, hypothesis, dependence.psi if dependence else 0.0)

    def _test_curve(self, j: int, least: int, gram: Array) -> tuple[float, float]:
        """Test curve j against its own polynomial part below the degree ``least``."""
        estimate, spline = self._estimate, self.model._about.design.curves[j][1].spline
        if spline.penalty.powers.sum(axis=1).max() < least - 1:
            return np.nan, np.nan
        hypothesis = below_degree(
            estimate.problem, estimate.fit, estimate.noise, j, spline, least
        )
        return self._test(hypothesis, gram)

    def _tests(self) -> Array:
        """For each curve: the statistic, and the p-values of "none" and "linear"."""
        gram = Eliminated(self._estimate.problem.data, self._estimate.fit.psi).gram
        found = [
            [
                *self._test_curve(j, int(term.centred), gram),
                self._test_curve(j, 2, gram)[1],
            ]
            for j, (_, term) in enumerate(self.model._about.design.curves)
        ]
        return np.array(found).reshape(-1, 3)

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
        names = self._curve_names
        tests = self._remember("tests", self._tests)
        table = pd.DataFrame(
            tests.copy(), names, ["statistic", "pvalue", "pvalue_nonlinear"]
        )
        return pd.concat([self.edf[names], self.lam, table], axis=1)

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
        j = find_curve(self.model._about.design, term)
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
        smooth, alpha = self.model._about.design.curves[j][1], level(alpha)
        deriv = int(
            option("deriv", deriv, (0, 1, 2) if len(smooth.labels) == 1 else (0,))
        )
        x = _points(smooth, at)
        warn_outside([smooth.far_outside(x)])
        curve, root = self._fitted_curve(j), self._estimate.root
        rows = curve.rows(x, deriv) + base
        fit, bias = rows @ self._coef, np.zeros(len(rows))
        whole = curve.rows(curves.grid(smooth.spline), deriv) + base
        if not (whole @ root).any() and not self._estimate.format1:
            # The estimated smoothing has left nothing of it, which is no certainty.
            root = np.hstack([root, curve.unseen_root])
        se, width = curves.errors(rows, root), float(bands.critical(alpha, self._df))
        spread = se
        if flag("simultaneous", simultaneous):
            if self._estimate.format1:
                blocks = curve.problem.coordinates.blocks
                bias = rows @ estimated_bias(curve.fit, blocks)
            else:
                root = np.hstack([self._estimate.root, curve.unseen_root])
                spread = np.sqrt(
                    curves.errors(rows, root) ** 2 + curve.between_knots(x, deriv)
                )
                bias = curve.bias(x, rows, deriv)
            points, spline = np.transpose(x), smooth.spline
            beyond = ((points < spline.lower) | (points > spline.upper)).any(axis=1)
            width = bands.simultaneous(
                np.vstack([whole, rows[beyond]]) @ root, alpha, self._df
            )
        # Where the basis fixes the value, the data say nothing of it.
        fixed = se <= 1e-9 * curves.errors(whole, root).max()
        if not deriv and curves.errors(whole, root).any():
            fixed[:] = False  # a centred line is zero at its covariate's mean
        se, spread = np.where(fixed, np.nan, [se, spread])
        if deriv > smooth.spline.degree:
            fit = np.full(len(fit), np.nan)
            warn(
                f"{smooth.name} has degree {smooth.spline.degree}, so it has no "
                f"derivative of order {deriv} to estimate, and the result is NaN. Use "
                "basis='bspline', or a higher degree.",
                KnotWarning,
            )
        shown = zip(smooth.labels, smooth.axes, x, strict=True)
        covariates = pd.DataFrame({label: axis.restore(v) for label, axis, v in shown})
        band = {
            "fit": fit,
            "se": se,
            "lower": fit - width * spread - np.maximum(bias, 0),
            "upper": fit + width * spread - np.minimum(bias, 0),
        }
        return pd.concat([covariates, pd.DataFrame(band)], axis=1)

    def _fitted_curve(self, j: int) -> curves.FittedCurve:
        estimate, terms = self._estimate, self.model._about.design.curves
        noise = np.broadcast_to(estimate.noise, len(terms))[j]
        return curves.FittedCurve(
            estimate.problem, estimate.fit, j, terms[j][1].spline, noise
        )

    def _effect_label(self) -> str:
        return self.model._about.response

    def _curve_rows(self, j: int) -> slice | Array:
        """Select the rows of the sample that curve j applies to."""
        name, term = self.model._about.design.curves[j]
        if term.by is None or term.levels is None:
            return slice(None)
        return self.model._rows.values[term.by] == term.curve_names.index(name)

    def _seen(self, j: int) -> list[Any] | None:
        """Return curve j's covariates in the sample, if the rows are still there."""
        sample, term = self.model._sample, self.model._about.design.curves[j][1]
        if sample is None:
            return None
        found = term.covariates(sample.values, self._curve_rows(j))
        return [axis.restore(x) for axis, x in zip(term.axes, found, strict=True)]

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
        return self._plot(
            term, ax, fig, None, deriv=deriv, simultaneous=simultaneous, alpha=alpha
        )

    def _plot(
        self, term: Any, ax: Any, fig: Any, label: str | None, **options: Any
    ) -> Any:
        """Draw ``smooth(**options)``; a curve with its own ``label`` is not centred."""
        design, names = self.model._about.design, self._curve_names
        if not names:
            raise ValueError("The model has no smooth to plot.")
        chosen = range(len(names)) if term is None else find_curves(design, term)
        tables = [self.smooth(j, **options) for j in chosen]
        fig, axes = panels(len(chosen), ax, fig)
        kind = ("Effect on", "Slope of", "Curvature of")[int(options["deriv"])]
        for j, table, axis in zip(chosen, tables, axes, strict=True):
            smooth = design.curves[j][1]
            shown = label or f"{kind} {self._effect_label()}"
            if smooth.by is not None and not smooth.centred:
                shown += f", per {design.variables[smooth.by].expression.label}"
            title = f"{names[j]}, edf {self.edf[names[j]]:.1f}"
            draw_curve(axis, table, self._seen(j), title, shown, zero=label is None)
        return fig

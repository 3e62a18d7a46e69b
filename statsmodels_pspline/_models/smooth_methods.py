"""The members of a result that describe its smooths."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._checks import flag, level, option, strict
from .._design.smooths import Smooth, positions, warn_outside
from .._reporting.curves import draw_curve
from .._reporting.figures import panels
from .._solvers import bands, curves
from .._solvers.curve_tests import likelihood_ratio
from .._solvers.sandwich import estimated_bias
from .._solvers.spectrum import Spectrum, decompose
from .._solvers.system import Eliminated
from .._typing import Array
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

    def _test(self, spectrum: Spectrum) -> tuple[float, float]:
        return likelihood_ratio(spectrum)

    def _test_curve(self, j: int, least: int, gram: Array) -> tuple[float, float]:
        """Test curve j against its own polynomial part below the degree ``least``."""
        problem, term = self._estimate.problem, self.model._about.design.curves[j][1]
        curve = problem.coordinates.curves[j]
        degrees = term.spline.penalty.powers.sum(axis=1)
        if degrees.max() < least - 1:
            return np.nan, np.nan
        tested = curve.null.start + np.flatnonzero(degrees[curve.monomials] >= least)
        return self._test(decompose(gram, problem, self._estimate.fit.theta, j, tested))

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
            A row per smooth: ``edf``, ``lam``, the likelihood-ratio ``statistic``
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
            1 gives the slope, per unit of the covariate, or per day.
        simultaneous : bool
            Whether the band holds the whole curve at once, over the sample's
            range and ``at``, rather than each point. It is stretched against the
            estimated smoothing bias, so it need not be symmetric.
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
        coordinates, root = self._estimate.problem.coordinates, self._estimate.root
        rows = curves.contrast(coordinates, j, smooth.spline, x, deriv) + base
        fit, se = curves.evaluate(rows, self._coef, root)
        width, bias = float(bands.critical(alpha, self._df)), np.zeros(len(fit))
        if flag("simultaneous", simultaneous):
            grid = curves.grid(smooth.spline)
            whole = curves.contrast(coordinates, j, smooth.spline, grid, deriv) + base
            points, spline = np.transpose(x), smooth.spline
            beyond = ((points < spline.lower) | (points > spline.upper)).any(axis=1)
            width = bands.simultaneous(
                np.vstack([whole, rows[beyond]]) @ root, alpha, self._df
            )
            bias = rows @ estimated_bias(self._estimate.fit, coordinates.blocks)
        shown = zip(smooth.labels, smooth.axes, x, strict=True)
        covariates = pd.DataFrame({label: axis.restore(v) for label, axis, v in shown})
        band = {
            "fit": fit,
            "se": se,
            "lower": fit - width * se - np.maximum(bias, 0),
            "upper": fit + width * se - np.minimum(bias, 0),
        }
        return pd.concat([covariates, pd.DataFrame(band)], axis=1)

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

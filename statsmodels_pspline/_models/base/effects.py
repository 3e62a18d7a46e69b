"""The members of all results that say what a change in a covariate does."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._checks import flag, listing, option, significance_level, strict
from ..._engine.numerics.linalg import one_thread
from ..._estimators.postestimation.contrasts import contrast
from ..._estimators.postestimation.margins import Margins, marginal_effects
from ..._inference.bands.critical_values import critical_value, two_sided_p_value
from ..._io import summary as tables
from ..._io.plots.curves import draw_curve
from ..._io.plots.figures import panels
from ..._typing import Array
from .smooths import Smooths

_HEADINGS = {
    "dydx": "dy/dx",
    "eyex": "d(lny)/d(lnx)",
    "dyex": "dy/d(lnx)",
    "eydx": "d(lny)/dx",
}


class MarginalEffects:
    """The result of ``get_margeff``, with the names that statsmodels has.

    Attributes
    ----------
    margeff, margeff_se, margeff_cov, tvalues, pvalues : ndarray
    """

    def __init__(self, margins: Margins, df: float, facts: dict[str, str]) -> None:
        self._names = margins.names
        self.margeff = margins.effects
        root = margins.covariance_root
        self._df = df
        self._facts = facts
        self.margeff_cov, self.margeff_se = root @ root.T, np.linalg.norm(root, axis=1)
        self.tvalues = self.margeff / np.where(
            self.margeff_se > 0, self.margeff_se, np.nan
        )
        self.pvalues = two_sided_p_value(self.tvalues, df)

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Return the intervals' two ends.

        Parameters
        ----------
        alpha : float

        Returns
        -------
        ndarray
        """
        half = critical_value(significance_level(alpha), self._df) * self.margeff_se
        return np.column_stack([self.margeff - half, self.margeff + half])

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the effects, under statsmodels' headings even for a t test.

        Parameters
        ----------
        alpha : float

        Returns
        -------
        DataFrame
        """
        own = self.margeff, self.margeff_se, self.tvalues, self.pvalues
        names = [_HEADINGS[self._facts["Method:"]], "Std. Err.", "z", "Pr(>|z|)"]
        names += ["Conf. Int. Low", "Cont. Int. Hi."]
        return pd.DataFrame(
            np.column_stack([*own, self.conf_int(alpha)]), self._names, names
        )

    def summary(self, alpha: float = 0.05) -> tables.SplineSummary:
        """Summarize the effects.

        Parameters
        ----------
        alpha : float

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        frame, facts = self.summary_frame(alpha), list(self._facts.items())
        table = tables.coefficient_table(
            frame, list(map(str, frame.index)), self._df < np.inf, alpha
        )
        table.headers[0] = frame.columns[0]
        return tables.SplineSummary(
            "Marginal Effects", (facts[:2], facts[2:]), [table], []
        )


class CovariateEffects(Smooths):
    @strict
    def get_margeff(self, at: str = "overall", method: str = "dydx") -> MarginalEffects:
        """Estimate each original variable's effect on the prediction.

        It passes through smooths, transforms, interactions and any link. A factor gives
        the change from its reference level. Averages have any survey or frequency
        weights, and area or absorbed effects are held as estimated.

        Parameters
        ----------
        at : {"overall", "mean", "median"}
            The average effect over the sample; or that at the numbers' means or
            medians, with the linear predictor averaged over the factors' levels.
        method : {"dydx", "eyex", "dyex", "eydx"}
            The derivative, the elasticity, or a semi-elasticity.

        Returns
        -------
        MarginalEffects
            With ``summary()`` and ``summary_frame()``.

        Examples
        --------
        >>> import statsmodels.formula.api as smf, statsmodels_pspline as sp
        >>> res = smf.pspline_gls("score ~ ps(meals)", sp.datasets.load_schools()).fit()
        >>> res.get_margeff().summary_frame()["dy/dx"].round().to_dict()
        {'meals': -4.0}
        """
        option("at", at, ("overall", "mean", "median"))
        option("method", method, _HEADINGS)
        with one_thread():
            found = marginal_effects(self._record, at, method)
        facts = {"Dep. Variable:": self._record.setup.response, "Method:": method}
        return MarginalEffects(
            found, self._df, facts | {"At:": at, "Covariance Type:": self.cov_type}
        )

    @strict
    def contrast(
        self, a: Any, b: Any, simultaneous: bool = False, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Estimate the prediction at one frame less that at another, row by row.

        Parameters
        ----------
        a, b : DataFrame
            Either may be a single row. Areas and absorbed levels must be the same in
            both, or left out of both.
        simultaneous : bool
            Whether the limits hold for all the rows at once, as in `smooth`.
        alpha : float

        Returns
        -------
        DataFrame
            ``fit``, ``se``, ``lower`` and ``upper``; NaN where an input is missing.
        """
        whole = flag("simultaneous", simultaneous)
        with one_thread():
            return contrast(
                self._record,
                a,
                b,
                simultaneous=whole,
                alpha=significance_level(alpha),
                df=self._df,
            )

    @strict
    def plot_contrast(
        self, a: Any, b: Any, *, alpha: float = 0.05, ax: Any = None, fig: Any = None
    ) -> Any:
        """Draw `contrast` with its simultaneous band, as between two ``by=`` curves.

        Parameters
        ----------
        a, b : DataFrame
            In the first, one covariate varies, which makes the horizontal axis.
        alpha : float
        ax : Axes, optional
        fig : Figure, optional
            A figure to add the panel to.

        Returns
        -------
        Figure
        """
        setup, table = self._record.setup, self.contrast(a, b, True, alpha)
        first, second = (setup.new_frame(new)[setup.design.columns] for new in (a, b))
        along = first.columns[first.nunique() > 1]
        if len(along) != 1:
            raise ValueError(
                "One covariate must vary within a; these do: "
                f"{listing(along) or 'none'}."
            )
        differing = [
            c for c in first if c != along[0] and first[c].iloc[0] != second[c].iloc[0]
        ]
        sides = (
            ", ".join(f"{c} = {new[c].iloc[0]}" for c in differing)
            for new in (first, second)
        )
        table.insert(0, along[0], first[along[0]].array, allow_duplicates=True)
        fig, (axis,) = panels(1, ax, fig)
        title, label = (
            " less ".join(sides) * bool(differing),
            f"Difference in {setup.response}",
        )
        draw_curve(
            axis, table.iloc[table.iloc[:, 0].argsort()], None, title, label, True
        )
        return fig

    def design_matrix(self, new: Any) -> pd.DataFrame:
        """Return the columns whose product with ``params`` is the linear predictor.

        It has no offset, and no area or absorbed effects.

        Parameters
        ----------
        new : DataFrame

        Returns
        -------
        DataFrame
            NaN where an input is missing.
        """
        setup, coordinates = self._record.setup, self._record.coordinates
        found = self._record.linear_predictor.rows(new, with_effects=False)
        values = np.full((len(found.complete), len(self.params)), np.nan)
        values[found.complete] = found.design_rows.dense(
            coordinates.to_local @ coordinates.from_params
        )
        return pd.DataFrame(values, found.index, setup.layout.names)

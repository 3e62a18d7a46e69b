"""The members of all results that say what a change in a covariate does."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._checks import flag, listing, option, significance_level, strict
from ..._engine.numerics.linalg import one_thread
from ..._estimators.postestimation.contrasts import contrast
from ..._estimators.postestimation.margins import marginal_effects
from ..._io.plots.curves import draw_curve
from ..._io.plots.figures import Panels, panels
from ..._typing import Figure, Label, NewData
from .marginal_effects import METHOD_HEADINGS, MarginalEffects
from .smooth_results import SmoothResults


def _contrast_title(first: pd.DataFrame, second: pd.DataFrame, varying: Label) -> str:
    """Name the covariates in which two frames differ, as in "sex = F less sex = M".

    The ``varying`` one is left out. The title is empty if no other differs.
    """
    differing = [
        name
        for name in first
        if name != varying and first[name].iloc[0] != second[name].iloc[0]
    ]
    if not differing:
        return ""

    def describe(frame: pd.DataFrame) -> str:
        return ", ".join(f"{name} = {frame[name].iloc[0]}" for name in differing)

    return f"{describe(first)} less {describe(second)}"


class CovariateEffects(SmoothResults):
    """Adds marginal effects, contrasts and the design matrix of new rows."""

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
        option("method", method, METHOD_HEADINGS)
        with one_thread():
            margins = marginal_effects(self._record, at, method)
        return MarginalEffects(
            margins,
            df=self._df,
            response=self._record.setup.response,
            method=method,
            at=at,
            cov_type=self.cov_type,
        )

    @strict
    def contrast(
        self, a: NewData, b: NewData, simultaneous: bool = False, alpha: float = 0.05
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
        with one_thread():
            return contrast(
                self._record,
                a,
                b,
                simultaneous=flag("simultaneous", simultaneous),
                alpha=significance_level(alpha),
                df=self._df,
            )

    @strict
    def plot_contrast(
        self,
        a: NewData,
        b: NewData,
        *,
        alpha: float = 0.05,
        ax: Panels = None,
        fig: Figure | None = None,
    ) -> Figure:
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
        setup = self._record.setup
        table = self.contrast(a, b, simultaneous=True, alpha=alpha)
        first = setup.new_frame(a)[setup.design.columns]
        second = setup.new_frame(b)[setup.design.columns]

        varying = first.columns[first.nunique() > 1]
        if len(varying) != 1:
            raise ValueError(
                "One covariate must vary within a; these do: "
                f"{listing(varying) or 'none'}."
            )
        covariate = varying[0]
        title = _contrast_title(first, second, covariate)
        table.insert(0, covariate, first[covariate].array, allow_duplicates=True)

        fig, (axis,) = panels(1, ax, fig)
        in_order = table.iloc[table.iloc[:, 0].argsort()]
        label = f"Difference in {setup.response}"
        draw_curve(axis, in_order, None, title, label, zero=True)
        return fig

    def design_matrix(self, new: NewData) -> pd.DataFrame:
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
        record = self._record
        rows = record.linear_predictor.rows(new, with_effects=False)
        params_to_local = record.coordinates.to_local @ record.coordinates.from_params

        values = np.full((len(rows.complete), len(self.params)), np.nan)
        values[rows.complete] = rows.design_rows.dense(params_to_local)
        return pd.DataFrame(values, rows.index, record.setup.layout.names)

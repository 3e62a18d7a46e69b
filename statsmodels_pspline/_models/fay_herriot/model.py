"""The penalized spline Fay-Herriot model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from statsmodels.base.model import LikelihoodModel

from ... import _saved
from ..._checks import option, strict
from ..._design.arrays import Spline, gather
from ..._estimators import fay_herriot
from ..base.model import SplineModel
from ..base.results import Wrapper
from .results import PSplineFayHerriotResults


@_saved.presents(fay_herriot.FayHerriotSetup)
class PSplineFayHerriot(SplineModel, LikelihoodModel):
    """Penalized splines for direct estimates with known sampling variances.

    A row with covariates and no response is an area without a sample. It does not
    enter the fit, and ``area_means`` gives it a synthetic estimate. So it does for a
    row without ``vardir``.

    Parameters
    ----------
    endog : array_like
        Each area's direct estimate.
    exog : array_like, optional
        The parametric columns. With a smooth, a constant is added if they have none.
    smooths : list of Spline, optional
    vardir : array_like
        The direct estimates' variances, not their standard errors.
    areas : array_like, optional
        The areas' ids, or a list of the columns that make them up; the default is the
        data's index.
    missing : {"drop", "raise"}

    See Also
    --------
    PSplineFayHerriot.from_formula : Also called ``smf.pspline_fh``.
    """

    _setup: fay_herriot.FayHerriotSetup

    @strict
    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        smooths: Sequence[Spline] | None = None,
        *,
        vardir: Any,
        areas: Any = None,
        missing: str = "drop",
    ) -> None:
        if vardir is None:
            raise ValueError(
                "vardir is required: a column's name, or a variance per area."
            )
        spec = gather(endog, exog, smooths)
        self._setup = fay_herriot.prepare(spec, missing, vardir, areas)

    @classmethod
    def from_formula(
        cls, formula: str, data: Any, vardir: Any = None, **kwargs: Any
    ) -> PSplineFayHerriot:
        """Make the model from a formula; this is ``smf.pspline_fh``.

        Parameters
        ----------
        formula : str
            A patsy formula, which may hold `ps` and `ss` terms.
        data : DataFrame
            A row per area.
        vardir : str or array_like
            The sampling variances.
        **kwargs
            ``subset`` (a mask or index labels), ``eval_env``, and the options of
            the class. ``areas`` may name a column.

        Returns
        -------
        PSplineFayHerriot

        Examples
        --------
        >>> import statsmodels.formula.api as smf, statsmodels_pspline as sp
        >>> data = sp.datasets.load_hospitals()
        >>> res = smf.pspline_fh("failure_rate ~ ps(severity)", data, "variance").fit()
        >>> bool((res.area_means()["mse"] < data["variance"]).mean() > 0.9)
        True
        """
        return cls._from_formula(formula, data, kwargs, vardir=vardir)

    @strict
    def fit(self, method: str = "reml", *, lam: Any = None) -> Any:
        """Estimate the area variance, the curves and the area effects.

        Parameters
        ----------
        method : {"reml", "ml", "adjusted"}
            "adjusted" maximizes the restricted likelihood times the area variance
            (Li and Lahiri 2010), so that estimate is never zero.
        lam : float, sequence or dict, optional
            Fixed smoothing parameters: one for all, one for each, or by name. Each
            is one over the variance of the smooth's knot coefficients.

        Returns
        -------
        PSplineFayHerriotResults
        """
        option("method", method, ("reml", "ml", "adjusted"))
        record = fay_herriot.fit(self._setup, method, lam)
        return Wrapper(PSplineFayHerriotResults(self, record))

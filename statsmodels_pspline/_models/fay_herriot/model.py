"""The penalized spline Fay-Herriot model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from statsmodels.base.model import LikelihoodModel

from ... import _saved
from ..._checks import flag, option, refuse_given, strict
from ..._design.formula.array_terms import Spline
from ..._design.formula.arrays import gather
from ..._estimators.area_level.fitting import fit
from ..._estimators.area_level.reading import prepare
from ..._estimators.area_level.setup import AreaLevelSetup
from ..._typing import ArrayLike, Data, Lam, RowValues
from ..base.control import read_control, with_default_control
from ..base.model import SplineModel
from ..base.robust_results import fit_robustly, huber_constant
from ..base.wrapper import wrapped
from .results import PSplineFayHerriotResults


@_saved.public_class_for(AreaLevelSetup)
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
    transform : {"log", "logit", "arcsine"}, optional
        The model's scale. The response, ``vardir`` and the area estimates stay on the
        original one. The last two are for rates, which may be 0 or 1; "logit" takes
        them as binomial shares of ``n_eff``.
    n_eff : array_like, optional
        For rates, the effective sample sizes; ``vardir`` is then optional. The default
        is rate * (1 - rate) / ``vardir``.
    neighbours : DataFrame, dict, W, Graph or GeoDataFrame, optional
        Makes the area effects a simultaneous autoregression, on row-standardized
        weights. It is two columns of area ids, a dict of lists, one of libpysal's
        objects, or shapes indexed by area, which border where they share a point.
    missing : {"drop", "raise"}

    See Also
    --------
    PSplineFayHerriot.from_formula : Also called ``smf.pspline_fh``.
    """

    _setup: AreaLevelSetup

    @strict
    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike | None = None,
        smooths: Sequence[Spline] | None = None,
        *,
        vardir: RowValues | None = None,
        areas: RowValues | None = None,
        transform: str | None = None,
        n_eff: RowValues | None = None,
        neighbours: object = None,
        missing: str = "drop",
    ) -> None:
        option("transform", transform, (None, "log", "logit", "arcsine"))
        if transform not in ("logit", "arcsine"):
            refuse_given({"n_eff": n_eff}, "needs transform='logit' or 'arcsine'")
        if vardir is None and n_eff is None:
            raise ValueError(
                "vardir is required: a column's name, or a variance per area."
            )
        spec = gather(endog, exog, smooths)
        self._setup = prepare(
            spec,
            missing,
            vardir=vardir,
            areas=areas,
            transform=transform,
            n_eff=n_eff,
            neighbours=neighbours,
        )

    @classmethod
    def from_formula(
        cls, formula: str, data: Data, vardir: RowValues | None = None, **kwargs: Any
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
            the class. ``areas`` and ``n_eff`` may name a column.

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
    def fit(
        self,
        method: str = "reml",
        *,
        lam: Lam = None,
        robust: bool | float = False,
        select: bool = False,
        maxiter: int | None = None,
        tol: float | None = None,
    ) -> PSplineFayHerriotResults:
        """Estimate the area variance, the curves and the area effects.

        Parameters
        ----------
        method : {"reml", "ml", "adjusted"}
            "adjusted" maximizes the restricted likelihood times the area variance
            (Li and Lahiri 2010), so that estimate is never zero.
        lam : float, sequence or dict, optional
            Fixed smoothing parameters: one for all, one for each, or by name. Each
            is one over the variance of the smooth's knot coefficients.
        robust : bool or float
            Whether to resist outliers among the errors and the area effects, by
            Huber's function. True has the constant 1.345, and a number is another.
        select : bool
            Whether every term but the intercept and a ``pi_spline`` may shrink to
            nothing. See the results' ``selected_terms``.
        maxiter : int, optional
            The most steps that each of the fit's iterations may take. If they do not
            suffice, it warns, and ``converged`` is False.
        tol : float, optional
            The change below which each iteration stops. By default each has its own
            limit and tolerance, as do later refits such as a bootstrap's.

        Returns
        -------
        PSplineFayHerriotResults
        """
        option("method", method, ("reml", "ml", "adjusted"))
        constant = huber_constant(self._setup, robust)
        control = read_control(maxiter, tol)
        setup = self._setup.selecting(flag("select", select))

        if constant is None:
            record = fit(setup.with_control(control), method, lam)
        else:
            record = fit_robustly(fit(setup, method, lam), constant, control)
        return wrapped(PSplineFayHerriotResults(self, with_default_control(record)))

"""Penalized generalized least squares."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from statsmodels.regression.linear_model import GLS

from ... import _saved
from ..._checks import flag, option, strict
from ..._design.formula.array_terms import Spline
from ..._design.formula.arrays import gather
from ..._estimators.gls import fitting as gls
from ..._estimators.gls.panels import PanelArguments
from ..._estimators.gls.reading import prepare
from ..._estimators.gls.setup import GLSSetup
from ..._estimators.parts.covariance_arguments import chosen_covariance
from ..._survey.design import SurveyDesign
from ..._typing import Array, ArrayLike, Data, Lam, RowValues
from ..base.control import read_control, with_default_control
from ..base.model import SplineModel
from ..base.refusals import unsupported
from ..base.wrapper import wrapped
from .results import PSplineGLSResults

_NOT_FITTED = "it depends on the smoothing, so ask the results."


@_saved.public_class_for(GLSSetup)
class PSplineGLS(SplineModel, GLS):
    """Penalized splines by generalized least squares, with ranked set sampling.

    Parameters
    ----------
    endog : array_like
        The response.
    exog : array_like, optional
        The parametric columns. With a smooth, a constant is added if they have none.
    smooths : list of Spline, optional
    sigma : array_like, optional
        The errors' variances or their covariance matrix, up to a common factor.
    weights : array_like, optional
        Inverse variances, in place of ``sigma``. Rows of weight zero are not counted.
    ranks : array_like, optional
        In a ranked set sample, each row's rank from 1 to the set size.
    ranked_on : {"response", "covariate"}, optional
        Whether the ranking could see the errors. "response", the default, is the
        safe case: unequal counts per rank are then weighted back to balance.
    design : SurveyDesign, optional
        With a formula: the fit is weighted by it, and its errors, tests and bands are
        design-based, as in R's ``svyglm``.
    absorb : array_like, or list of them, optional
        Factors whose fixed effects are taken out. They count in the degrees of freedom,
        and are not in ``params``.
    errors : {"ar1"}, optional
        Estimates the errors' autoregression, ``rho``, together with the smoothing.
    time, groups : array_like, optional
        For that and for HAC errors: each row's time, with any gaps, and its series in a
        panel. The default time is the rows' order.
    missing : {"drop", "raise"}

    See Also
    --------
    PSplineGLS.from_formula : Also called ``smf.pspline_gls``.
    """

    _setup: GLSSetup

    @strict
    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike | None = None,
        smooths: Sequence[Spline] | None = None,
        *,
        sigma: RowValues | None = None,
        weights: RowValues | None = None,
        ranks: RowValues | None = None,
        ranked_on: str | None = None,
        design: SurveyDesign | None = None,
        absorb: RowValues | None = None,
        errors: str | None = None,
        time: RowValues | None = None,
        groups: RowValues | None = None,
        missing: str = "drop",
    ) -> None:
        option("ranked_on", ranked_on, (None, "response", "covariate"))
        if sigma is not None and weights is not None:
            raise ValueError("Give sigma or weights, not both: weights are 1 / sigma.")
        if ranks is None and ranked_on is not None:
            raise ValueError("ranked_on needs ranks=, each row's rank within its set.")
        spec = gather(endog, exog, smooths)
        self._setup = prepare(
            spec,
            missing,
            sigma=sigma,
            weights=weights,
            ranks=ranks,
            ranked_on=ranked_on,
            design=design,
            panel=PanelArguments(
                absorb=absorb, errors=errors, time=time, groups=groups
            ),
        )

    @classmethod
    def from_formula(cls, formula: str, data: Data, **kwargs: Any) -> PSplineGLS:
        """Make the model from a formula; this is ``smf.pspline_gls``.

        Parameters
        ----------
        formula : str
            A patsy formula, which may hold `ps`, `ss` and `pi_spline` terms.
        data : DataFrame
        **kwargs
            ``subset`` (a mask or index labels), ``eval_env``, and the options of
            the class. Those with a value per row may name a column.

        Returns
        -------
        PSplineGLS

        Examples
        --------
        >>> import statsmodels.formula.api as smf, statsmodels_pspline as sp
        >>> air = sp.datasets.load_airquality()
        >>> res = smf.pspline_gls("np.cbrt(ozone) ~ ps(wind) + ps(temp)", air).fit()
        >>> res.nobs, bool(res.smooth_table()["pvalue"].max() < 0.001)
        (116, True)
        """
        return cls._from_formula(formula, data, kwargs)

    @strict
    def whiten(self, x: ArrayLike) -> Array:
        """Transform a vector or matrix so that its rows' errors are uncorrelated.

        Parameters
        ----------
        x : array_like
            With a row for each row of the sample.

        Returns
        -------
        ndarray
        """
        values = np.array(x, float)
        count = len(self._setup.sample.y)
        if len(values) != count:
            raise ValueError(f"x has {len(values)} rows, but the sample has {count}.")
        return self._setup.whitening.multiply(values)

    def _check_method(self, method: str) -> None:
        """Refuse a method of smoothing that is unknown, or that an option rules out."""
        option("method", method, ("reml", "ml", "gcv", "cp", "aicc"))
        if self._setup.survey is not None:
            option("With design=, method", method, ("reml", "ml"))
        if self._setup.errors is not None:
            option("With errors='ar1', method", method, ("reml", "ml"))
        if self._setup.factors is not None:
            option("With absorb=, method", method, ("reml", "gcv", "cp", "aicc"))

    @strict
    def fit(
        self,
        method: str = "reml",
        *,
        lam: Lam = None,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        rank_variances: bool = False,
        select: bool = False,
        maxiter: int | None = None,
        tol: float | None = None,
    ) -> PSplineGLSResults:
        """Choose the smoothing and estimate the coefficients.

        Parameters
        ----------
        method : {"reml", "ml", "gcv", "cp", "aicc"}
        lam : float, sequence or dict, optional
            Fixed smoothing parameters: one for all, one for each, or by name.
            Those not given here or in the formula are estimated.
        cov_type : str, optional
            "bayes", "frequentist", "HC0", "HC1", "HC3", "HAC", "cluster" or
            "ranked_set". The default is "ranked_set" with ``ranks``, and otherwise
            "bayes". All but "frequentist" allow for the bias that smoothing causes.
            With "HAC" and "cluster", the smoothing too allows for correlated errors.
            A model with a ``design`` has "survey" only, and "reml" or "ml".
        cov_kwds : dict, optional
            For "cluster", ``groups``: a column's name or an array, or two of them. For
            "HAC", ``maxlags``. Both take ``use_correction``, as in statsmodels.
        rank_variances : bool
            Whether to estimate an error variance for each rank, and refit.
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
        PSplineGLSResults
        """
        self._check_method(method)
        default = "bayes" if self._setup.ranks is None else "ranked_set"
        covariance = chosen_covariance(self._setup, cov_type, cov_kwds, default)
        by_rank = flag("rank_variances", rank_variances)
        control = read_control(maxiter, tol)

        setup = self._setup.selecting(flag("select", select)).with_control(control)
        record = gls.fit(setup, method, lam, covariance, cov_kwds, by_rank)
        return wrapped(PSplineGLSResults(self, with_default_control(record)))

    df_model = property(unsupported("df_model", _NOT_FITTED))
    df_resid = property(unsupported("df_resid", _NOT_FITTED))
    fit_regularized = unsupported(
        "fit_regularized", "it would ignore the splines' penalties."
    )
    get_distribution = unsupported(
        "get_distribution", "use the results' get_prediction."
    )
    hessian_factor = unsupported("hessian_factor", "use the results' get_influence.")

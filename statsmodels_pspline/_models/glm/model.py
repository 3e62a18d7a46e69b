"""Penalized splines in a generalized linear model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from statsmodels.base.model import LikelihoodModel

from ... import _saved
from ..._checks import flag, is_real, option, strict
from ..._design.formula.array_terms import Spline
from ..._design.formula.arrays import gather_paired
from ..._estimators.glm import fitting as glm
from ..._estimators.glm.setup import GLMSetup, prepare
from ..._estimators.parts.covariance_arguments import chosen_covariance
from ..._estimators.parts.family.links import known_scale, private_copy
from ..._estimators.parts.response_scale import Offsets
from ..._survey.design import SurveyDesign
from ..._typing import ArrayLike, Data, Family, Lam, RowValues
from ..base.control import read_control, with_default_control
from ..base.model import SplineModel
from ..base.wrapper import wrapped
from .results import PSplineGLMResults

_COV_TYPES = (
    None,
    "bayes",
    "frequentist",
    "HC0",
    "HC1",
    "HC3",
    "HAC",
    "cluster",
    "survey",
)


def _dispersion(scale: float | str | None, family: Family) -> float | None:
    """Read a GLM's argument ``scale``: the fixed scale, or None to estimate it."""
    if scale is None:
        return known_scale(family)
    if isinstance(scale, str) and scale.upper() == "X2":
        return None
    if not is_real(scale) or not 0 < float(scale) < np.inf:
        raise ValueError(
            f"scale must be None, 'X2' or a positive number; got {scale!r}."
        )
    return float(scale)


@_saved.public_class_for(GLMSetup)
class PSplineGLM(SplineModel, LikelihoodModel):
    """Penalized splines for binary, count and positive responses.

    Parameters
    ----------
    endog : array_like
        The response. For the binomial: 0 or 1, a proportion, or two columns of
        successes and failures.
    exog : array_like, optional
        The parametric columns. With a smooth, a constant is added if they have none.
    smooths : list of Spline, optional
    family : statsmodels Family, optional
        Gaussian by default.
    offset, exposure : array_like, optional
        Added to the linear predictor, the latter as its logarithm.
    var_weights : array_like, optional
        They divide the rows' variances, as the trials behind a proportion do.
    freq_weights : array_like, optional
        How many equal rows each row stands for. They are not survey weights.
    design : SurveyDesign, optional
        With a formula: the fit is weighted by it, and its errors, tests and bands are
        design-based, as in R's ``svyglm``.
    missing : {"drop", "raise"}

    See Also
    --------
    PSplineGLM.from_formula : Also called ``smf.pspline_glm``.
    """

    _setup: GLMSetup
    _paired = True

    @strict
    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike | None = None,
        smooths: Sequence[Spline] | None = None,
        *,
        family: Family | None = None,
        offset: RowValues | None = None,
        exposure: RowValues | None = None,
        var_weights: RowValues | None = None,
        freq_weights: RowValues | None = None,
        design: SurveyDesign | None = None,
        missing: str = "drop",
    ) -> None:
        spec = gather_paired(endog, exog, smooths)
        family = private_copy(family, "family")
        self._setup = prepare(
            spec,
            missing,
            family,
            offsets=Offsets(offset=offset, exposure=exposure),
            var_weights=var_weights,
            freq_weights=freq_weights,
            design=design,
        )

    @classmethod
    def from_formula(
        cls, formula: str, data: Data, family: Family | None = None, **kwargs: Any
    ) -> PSplineGLM:
        """Make the model from a formula; this is ``smf.pspline_glm``.

        Parameters
        ----------
        formula : str
            A patsy formula, which may hold `ps`, `ss` and `pi_spline` terms. A binomial
            response may be ``successes + failures``.
        data : DataFrame
        family : statsmodels Family, optional
        **kwargs
            ``subset`` (a mask or index labels), ``eval_env``, and the options of
            the class. Those with a value per row may name a column.

        Returns
        -------
        PSplineGLM

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels.formula.api as smf
        >>> import statsmodels_pspline as sp
        >>> pop, logit = sp.datasets.load_schools(), sm.families.Binomial()
        >>> res = smf.pspline_glm("I(score < 600) ~ ps(meals)", pop, logit).fit()
        >>> res.predict({"meals": [10, 90]}).round(1).tolist()
        [0.0, 0.9]
        """
        return cls._from_formula(formula, data, kwargs, family=family)

    @property
    def family(self) -> Family:
        """The model's family."""
        return self._setup.link.family

    @strict
    def fit(
        self,
        method: str = "reml",
        *,
        lam: Lam = None,
        scale: float | str | None = None,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        select: bool = False,
        maxiter: int | None = None,
        tol: float | None = None,
    ) -> PSplineGLMResults:
        """Choose the smoothing and estimate the coefficients.

        Parameters
        ----------
        method : {"reml", "ml"}
            The likelihood whose Laplace approximation chooses the smoothing.
        lam : float, sequence or dict, optional
            Fixed smoothing parameters: one for all, one for each, or by name.
        scale : float or "X2", optional
            The default is 1 for the binomial, Poisson and negative binomial, and else
            Pearson's estimate. "X2" is that estimate, and so quasi-likelihood.
        cov_type : str, optional
            "bayes" (the default), "frequentist", "HC0", "HC1", "HC3", "HAC" or
            "cluster", as in `PSplineGLS.fit`. A model with a ``design`` has "survey"
            only.
        cov_kwds : dict, optional
            As in `PSplineGLS.fit`. HAC takes the rows in their order.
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
        PSplineGLMResults
        """
        option("method", method, ("reml", "ml"))
        option("cov_type", cov_type, _COV_TYPES)
        covariance = chosen_covariance(self._setup, cov_type, cov_kwds, "bayes")
        dispersion = _dispersion(scale, self.family)
        control = read_control(maxiter, tol)

        setup = self._setup.selecting(flag("select", select)).with_control(control)
        record = glm.fit(setup, method, lam, dispersion, covariance, cov_kwds)
        return wrapped(PSplineGLMResults(self, with_default_control(record)))

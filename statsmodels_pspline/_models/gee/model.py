"""Smoothing splines by generalized estimating equations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
from statsmodels.genmod import cov_struct as structs

from ... import _saved
from ..._checks import option, strict
from ..._design.formula.array_terms import Spline
from ..._design.formula.arrays import gather
from ..._engine.irls.gee.selectors import SELECTORS
from ..._estimators.gee.fitting import fit
from ..._estimators.gee.setup import GEESetup, prepare
from ..._estimators.parts.family.links import private_copy
from ..._estimators.parts.family.response import check_response
from ..._estimators.parts.response_scale import Offsets
from ..._inference.covariance.base import covariance_of
from ..._typing import Array, ArrayLike, CovStruct, Data, Family, Lam, RowValues
from ..base.control import read_control, with_default_control
from ..base.model import SplineModel
from ..base.wrapper import wrapped
from .results import GEESmoothSplineResults


@_saved.public_class_for(GEESetup)
class GEESmoothSpline(SplineModel):
    """Population-average curves for repeated measurements.

    With ``ss(t)`` alone, this is the estimator of Suliadi, Ibrahim, Krishnarajah
    and Daud.

    Parameters
    ----------
    endog : array_like
        The response; for the binomial, 0 or 1, or a proportion.
    exog : array_like, optional
        The parametric columns. With a smooth, a constant is added if they have none.
    smooths : list of Spline, optional
    groups : array_like
        Each row's subject.
    time : array_like, optional
        Numbers, dates or ordered categories, for structures that use them. The default
        is each row's position among its subject's rows.
    family : statsmodels Family, optional
        Gaussian by default.
    cov_struct : statsmodels CovStruct, optional
        Independence by default. It is copied; the results hold the estimate.
    offset, exposure : array_like, optional
        Added to the linear predictor, the latter as its logarithm.
    weights : array_like, optional
        They divide the rows' variances. Rows of weight zero are not counted.
    dep_data : array_like, optional
        The ids of the nested levels, for ``Nested``.
    missing : {"drop", "raise"}

    See Also
    --------
    GEESmoothSpline.from_formula : Also called ``smf.pspline_gee``.
    """

    _setup: GEESetup

    @strict
    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike | None = None,
        smooths: Sequence[Spline] | None = None,
        *,
        groups: RowValues,
        time: RowValues | None = None,
        family: Family | None = None,
        cov_struct: CovStruct | None = None,
        offset: RowValues | None = None,
        exposure: RowValues | None = None,
        weights: RowValues | None = None,
        dep_data: RowValues | None = None,
        missing: str = "drop",
    ) -> None:
        if groups is None:
            raise ValueError("groups is required: a column's name, or an id per row.")
        family = private_copy(family, "family")
        structure = private_copy(cov_struct, "cov_struct")
        if isinstance(structure, structs.Nested) and dep_data is None:
            raise ValueError(
                "Nested needs dep_data=, the ids of the levels within a subject."
            )
        if isinstance(structure, structs.CategoricalCovStruct):
            raise ValueError(
                f"{type(structure).__name__} is for ordinal or nominal responses, "
                "which this model does not fit."
            )
        spec = gather(endog, exog, smooths)
        self._setup = prepare(
            spec,
            missing,
            family,
            structure,
            groups=groups,
            time=time,
            offsets=Offsets(offset=offset, exposure=exposure),
            weights=weights,
            dep_data=dep_data,
        )

    @classmethod
    def from_formula(
        cls, formula: str, groups: RowValues, data: Data, **kwargs: Any
    ) -> GEESmoothSpline:
        """Make the model from a formula; this is ``smf.pspline_gee``.

        Parameters
        ----------
        formula : str
            A patsy formula, which may hold `ps`, `ss` and `pi_spline` terms.
        groups : str, list of str or array_like
            Each row's subject, or the columns that identify it. It comes before
            ``data``, as in ``smf.gee``.
        data : DataFrame
        **kwargs
            ``subset`` (a mask or index labels), ``eval_env``, and the options of
            the class. Those with a value per row may name a column.

        Returns
        -------
        GEESmoothSpline

        Examples
        --------
        >>> import statsmodels.api as sm, statsmodels.formula.api as smf
        >>> import statsmodels_pspline as sp
        >>> res = smf.pspline_gee(
        ...     "obese ~ sex + ss(age)", "child", sp.datasets.load_obesity(),
        ...     family=sm.families.Binomial(), cov_struct=sm.cov_struct.Exchangeable(),
        ... ).fit()
        >>> round(res.cov_struct.dep_params, 2)
        0.54
        """
        if isinstance(groups, pd.DataFrame) and groups.shape[1] > 1:
            raise TypeError("The arguments are (formula, groups, data), as in smf.gee.")
        return cls._from_formula(formula, data, kwargs, groups=groups)

    @property
    def family(self) -> Family:
        """The model's own copy of the family."""
        return self._setup.link.family

    @family.setter
    def family(self, value: Family | None) -> None:
        family = private_copy(value, "family")
        sample = self._setup.sample
        check_response(family, sample.y, sample.index, self._setup.response)
        link = replace(self._setup.link, family=family)
        self._setup = replace(self._setup, response_scale=link)

    @property
    def cov_struct(self) -> CovStruct:
        """The model's own copy of the structure; the results hold the estimate."""
        return self._setup.cov_struct

    @cov_struct.setter
    def cov_struct(self, value: CovStruct | None) -> None:
        self._setup = replace(self._setup, cov_struct=private_copy(value, "cov_struct"))

    def predict(self, params: ArrayLike, exog: ArrayLike | None = None) -> Array:
        """Return the mean response at ``params``.

        Parameters
        ----------
        params : array_like
        exog : array_like, optional
            Laid out as ``model.exog``, which is the default. For a data frame, or new
            rows with an offset, use the results' ``predict``.

        Returns
        -------
        ndarray
        """
        if exog is not None and self._setup.link.offset_columns:
            raise ValueError(
                "New rows need their own offset: use the results' predict."
            )
        offset = self._setup.sample.offset if exog is None else 0.0
        return self.family.link.inverse(super().predict(params, exog) + offset)

    @strict
    def fit(
        self,
        method: str = "reml",
        *,
        lam: Lam = None,
        cov_type: str = "robust",
        maxiter: int | None = None,
        tol: float | None = None,
    ) -> GEESmoothSplineResults:
        """Choose the smoothing, and solve the penalized estimating equations.

        Parameters
        ----------
        method : str
            "reml" (of the working linear model), "gcv_gs", "gcv_r", "aic_r", "acv",
            "gacv", "aic_ct", "aic_ct_star" or "scvd".
        lam : float, sequence or dict, optional
            Fixed smoothing parameters: one for all, one for each, or by name.
            Those not given here or in the formula are estimated.
        cov_type : {"robust", "naive", "bias_reduced"}
            Use "bias_reduced" below about 50 subjects. All three allow for the
            bias that smoothing causes, and "bias_reduced" for the error in lam too.
            Only with "naive" does REML trust the working correlation.
        maxiter : int, optional
            The most steps that each of the fit's iterations may take. If they do not
            suffice, it warns, and ``converged`` is False.
        tol : float, optional
            The change below which each iteration stops. By default each has its own
            limit and tolerance, as do later refits such as a bootstrap's.

        Returns
        -------
        GEESmoothSplineResults
        """
        option("method", method, ("reml", *SELECTORS))
        covariance = covariance_of("gee", cov_type)
        setup = self._setup.with_control(read_control(maxiter, tol))
        record = fit(setup, method, lam, covariance)
        return wrapped(GEESmoothSplineResults(self, with_default_control(record)))

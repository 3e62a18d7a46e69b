"""The penalized spline Fay-Herriot model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from statsmodels.base.model import LikelihoodModel

from .._checks import listing, option, strict
from .._design import doubts
from .._design.arrays import Spline, gather
from .._design.sample import Sample
from .._design.unsampled import build_areas
from .._design.weights import check_sign
from .._smallarea.direct import Direct
from .._smallarea.survey import Areas
from .._solvers.crossproducts import Groups
from .._solvers.likelihood import likelihood_of
from .._solvers.problem import fixed_count
from .._typing import Array
from .base import SplineModel
from .fay_herriot_results import PSplineFayHerriotResults
from .results import Estimate, Wrapper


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

    _stored = (*SplineModel._stored, "_areas", "_listing")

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
        sample, self._listing = build_areas(spec, vardir, areas, missing)
        ids = self._listing.ids[self._listing.sampled]
        check_sign(
            sample.sides["vardir"].values, ids, "vardir", zero=False, unit="areas"
        )
        given = sample.sides["vardir"]
        doubts.check_spread(given.values, ids, "vardir", "areas")
        doubts.check_vardir(given.values, sample.y, given.label, spec.response.label)
        repeated = self._listing.ids[self._listing.ids.duplicated()]
        if areas is not None and len(repeated):
            raise ValueError(
                f"areas must have one row each, but {listing(repeated.unique())} have "
                "more. For unit-level data, use pspline_mixed."
            )
        self._frame = spec.frame.copy(deep=False)
        self._describe(spec, sample)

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

    def _weights_and_groups(self, sample: Sample) -> tuple[Array | None, Groups | None]:
        return 1 / sample.sides["vardir"].values, Groups(
            np.arange(len(sample.y)), len(sample.y)
        )

    def _prepare(self, sample: Sample) -> None:
        super()._prepare(sample)
        unknown, found = np.full(len(sample.y), np.nan), self._listing
        direct = Direct(
            unknown, sample.y, sample.y, sample.sides["vardir"].values, unknown
        )
        self._areas = Areas(found.label, found.ids[found.sampled], direct, None)

    @property
    def _area_codes(self) -> Array:
        return np.arange(len(self._rows.y))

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
        problem, given = self._problem, self._ratios(lam)
        fixed = fixed_count(problem, given)
        if method == "adjusted" and self.nobs < fixed + 3:
            raise ValueError(
                f"method='adjusted' needs {fixed + 3} areas here; there are "
                f"{self.nobs}."
            )
        fit = self._fit(problem, given, likelihood_of(problem.coordinates, method, 1.0))
        return Wrapper(
            PSplineFayHerriotResults(
                self, Estimate(problem, fit, 1.0, fit.root, method, "bayes")
            )
        )

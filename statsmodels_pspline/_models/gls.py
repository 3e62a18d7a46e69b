"""Penalized generalized least squares."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression.linear_model import GLS

from .._checks import flag, known_keywords, listing, option, strict, warn
from .._design import columns, doubts, ids
from .._design.arrays import Spline, gather
from .._design.frames import side
from .._design.sample import Sample, build
from .._design.weights import check_sign, rank_codes, sigma_factor
from .._solvers import linalg
from .._solvers import ranks as ranking
from .._solvers.criteria import prediction_criterion
from .._solvers.crossproducts import CrossProducts
from .._solvers.fit import Fit
from .._solvers.likelihood import likelihood_of
from .._solvers.problem import Problem, fixed_count, refitted
from .._solvers.robust.smoothing import SharedErrors, fit_smoothed, shared_errors
from .._solvers.sandwich import Units, bias_root, covariance_root, unsure_bias_root
from .._solvers.whitened import Weighting, Whitened, whitened_units
from .._typing import Array
from ..exceptions import SamplingWarning
from .base import SplineModel
from .gls_results import PSplineGLSResults
from .refusals import unsupported
from .results import Estimate, Wrapper

METHODS = ("reml", "ml", "gcv", "cp", "aicc")
COV_TYPES = ("bayes", "frequentist", "HC3", "cluster", "ranked_set")
_NOT_FITTED = "it depends on the smoothing, so ask the results."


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
    missing : {"drop", "raise"}

    See Also
    --------
    PSplineGLS.from_formula : Also called ``smf.pspline_gls``.
    """

    _stored = (
        *SplineModel._stored,
        "_weighting",
        "_ranks",
        "_ranked_on",
        "_weight_column",
    )
    _row_data = ("_weighting", "_ranks")

    @strict
    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        smooths: Sequence[Spline] | None = None,
        *,
        sigma: Any = None,
        weights: Any = None,
        ranks: Any = None,
        ranked_on: str | None = None,
        missing: str = "drop",
    ) -> None:
        spec = gather(endog, exog, smooths)
        matrix = np.ndim(sigma) == 2 and np.shape(sigma)[1] > 1
        option("ranked_on", ranked_on, (None, "response", "covariate"))
        if sigma is not None and weights is not None:
            raise ValueError("Give sigma or weights, not both: weights are 1 / sigma.")
        if ranks is None and ranked_on is not None:
            raise ValueError("ranked_on needs ranks=, each row's rank within its set.")
        if matrix and ranks is not None:
            raise ValueError(
                "With ranks the rows are independent, so sigma must be a vector."
            )
        constant = float(sigma) if isinstance(sigma, numbers.Real) else None
        if constant is not None:
            sigma = np.full(len(spec.frame), sigma)
        given = {"sigma": None if matrix else sigma, "weights": weights, "ranks": ranks}
        sample = build(spec, {k: (v, "number") for k, v in given.items()}, missing)
        precision, self._weight_column = None, None
        for name in {"sigma", "weights"} & set(sample.sides):
            found = sample.sides[name]
            check_sign(
                found.values,
                sample.index,
                name,
                zero=name == "weights" and ranks is None,
            )
            precision = found.values if name == "weights" else 1 / found.values
            with np.errstate(divide="ignore"):
                doubts.check_spread(1 / precision, sample.index, name, "rows")
            self._weight_column = (name, found.label)
        if constant is not None:
            self._weight_column = ("constant", constant)
        if matrix:
            precision = sigma_factor(sigma, spec.frame.index, sample.positions)
            self._weight_column = ("sigma", "sigma")
        self._ranks, self._ranked_on, balance = None, None, None
        if ranks is not None:
            self._ranks = rank_codes(sample.sides["ranks"].values, sample.index)
            self._ranked_on = ranked_on or "response"
            if self._ranked_on == "response" and np.ptp(np.bincount(self._ranks)):
                balance = ranking.balancing_weights(self._ranks)
        self._weighting = Weighting(precision, balance, Units())
        self._frame = spec.frame.copy(deep=False)
        self._describe(spec, sample)

    def _weights_and_groups(self, sample: Sample) -> tuple[Array | None, None]:
        return self._weighting.weights, None

    @classmethod
    def from_formula(cls, formula: str, data: Any, **kwargs: Any) -> PSplineGLS:
        """Make the model from a formula; this is ``smf.pspline_gls``.

        Parameters
        ----------
        formula : str
            A patsy formula, which may hold `ps`, `ss` and `pi_spline` terms.
        data : DataFrame
        **kwargs
            ``subset`` (a mask or index labels), ``eval_env``, and the options of
            the class. ``sigma``, ``weights`` and ``ranks`` may name a column.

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
    def whiten(self, x: Any) -> Array:
        """Transform a vector or matrix so that its rows' errors are uncorrelated.

        Parameters
        ----------
        x : array_like
            With a row for each row of the sample.

        Returns
        -------
        ndarray
        """
        x, count = np.array(x, float), len(self._rows.y)
        weights = self._weighting.weights
        if len(x) != count:
            raise ValueError(f"x has {len(x)} rows, but the sample has {count}.")
        if weights is None:
            return x
        return (
            (x.T * np.sqrt(weights)).T
            if weights.ndim == 1
            else linalg.solve_lower(weights, x)
        )

    def _clusters(self, cov_kwds: Mapping[str, Any]) -> Array:
        if "groups" not in cov_kwds:
            raise ValueError("cov_type='cluster' needs cov_kwds={'groups': ...}.")
        sample, groups = self._rows, cov_kwds["groups"]
        if self._frame is None or (
            np.ndim(groups) and len(groups) == len(sample.y) != len(self._frame)
        ):
            given = side(pd.DataFrame(index=sample.index), groups, "groups")
        else:
            given = side(self._frame, groups, "groups")
            given = given if sample.positions is None else given.iloc[sample.positions]
        codes, levels = ids.codes(given, "groups")
        if (codes < 0).any():
            raise ValueError(
                f"groups is missing in rows {listing(sample.index[codes < 0], 5)}. "
                "Leave them out of the model, with subset=."
            )
        codes, levels = columns.used(codes, levels)
        ids.warn_spellings(levels, "groups")
        if len(levels) < 2:
            raise ValueError(
                "cov_type='cluster' needs at least two clusters in groups."
            )
        return codes

    def _needs_ranks(self, what: str) -> Array:
        if self._ranks is None:
            raise ValueError(f"{what} needs the model's ranks=.")
        single = np.flatnonzero(np.bincount(self._ranks) < 2) + 1
        if len(single):
            raise ValueError(
                f"{what} needs two units of each rank, and rank {listing(single)} has "
                "one. With one cycle, use cov_type='HC3'."
            )
        return self._ranks

    def _units(self, cov_type: str, cov_kwds: Mapping[str, Any] | None) -> Units:
        known_keywords(
            f"cov_kwds of {cov_type}",
            cov_kwds or {},
            ["groups"] * (cov_type == "cluster"),
        )
        if cov_type == "cluster":
            return Units(clusters=self._clusters(cov_kwds or {}))
        if cov_type == "ranked_set":
            return Units(strata=self._needs_ranks("cov_type='ranked_set'"))
        return Units()

    def _smoothed(
        self, problem: Problem, weighting: Weighting, method: str, given: Array
    ) -> tuple[Fit, SharedErrors | None]:
        """Fit; with clusters, allow for the error that their rows share."""
        if weighting.units.clusters is None:
            return self._select(problem, method, given), None
        self._check_determined(problem, given)
        sample = self._rows
        units = whitened_units(sample.rows, sample.y, weighting, problem)
        errors = shared_errors(units.with_intercepts(problem), given)

        def select(data: CrossProducts) -> Fit:
            return self._select(replace(problem, data=data), method, given)

        return fit_smoothed(errors, given, select), errors

    def _select(self, problem: Problem, method: str, given: Array) -> Fit:
        if method in ("reml", "ml") or not np.isnan(given).any():
            return self._fit(problem, given, likelihood_of(problem.coordinates, method))
        fixed = fixed_count(problem, given)
        return self._fit(
            problem,
            given,
            prediction_criterion(method, self.nobs, len(problem.shift), fixed),
        )

    def _reweighted(self, weighting: Weighting, fit: Fit) -> tuple[Weighting, Array]:
        """Take the second step of feasible GLS; also return the ranks' variances."""
        ranks, sample = self._needs_ranks("rank_variances"), self._rows
        if self._ranked_on == "response":
            warn(
                "Per-rank variances bias the fit when the ranking saw the response, "
                "as the weights then depend on it. If it did not, pass "
                "ranked_on='covariate'.",
                SamplingWarning,
            )
        first = Whitened(sample.rows, sample.y, weighting, self._problem, fit)
        precision = (
            np.ones(len(ranks)) if weighting.precision is None else weighting.precision
        )
        variances = ranking.rank_variances(
            ranks, np.sqrt(precision) * first.residuals(), first.leverage
        )
        relative = 1 / np.maximum(variances, 1e-12 * variances.max() + 1e-300)[ranks]
        return replace(
            weighting, precision=precision * relative / relative.mean()
        ), variances

    def _covariance(
        self,
        weighting: Weighting,
        problem: Problem,
        fit: Fit,
        scale: float,
        kind: str,
        errors: SharedErrors | None,
    ) -> tuple[Array, Array]:
        """Return roots of the sandwich's filling and of the covariance."""
        sample, blocks, bias = self._rows, problem.coordinates.blocks, None
        noise = scale if errors is None else errors.noise(fit.theta)
        if kind in ("bayes", "frequentist") and weighting.balance is None:
            meat = linalg.graded_root(scale * problem.data.within[:-1, :-1])[0]
            if kind == "bayes":
                return meat, np.sqrt(scale) * fit.root
        else:
            rows = Whitened(sample.rows, sample.y, weighting, problem, fit)
            meat = rows.meat_root(kind, scale, errors)
        if kind == "ranked_set":  # such samples are small, so lam is uncertain
            bias = unsure_bias_root(fit, problem.data, blocks, noise)
        elif kind != "frequentist":
            bias = bias_root(fit, blocks, noise)
        return meat, covariance_root(fit, meat, bias)

    @strict
    def fit(
        self,
        method: str = "reml",
        *,
        lam: Any = None,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        rank_variances: bool = False,
    ) -> Any:
        """Choose the smoothing and estimate the coefficients.

        Parameters
        ----------
        method : {"reml", "ml", "gcv", "cp", "aicc"}
        lam : float, sequence or dict, optional
            Fixed smoothing parameters: one for all, one for each, or by name.
            Those not given here or in the formula are estimated.
        cov_type : {"bayes", "frequentist", "HC3", "cluster", "ranked_set"}, optional
            The default is "ranked_set" with ``ranks``, and otherwise "bayes". All
            but "frequentist" allow for the bias that smoothing causes. With "cluster",
            the smoothing too allows for the error that a cluster's rows share.
        cov_kwds : dict, optional
            For "cluster": ``{"groups": a column's name or an array}``.
        rank_variances : bool
            Whether to estimate an error variance for each rank, and refit.

        Returns
        -------
        PSplineGLSResults
        """
        option("method", method, METHODS)
        default = "bayes" if self._ranks is None else "ranked_set"
        cov_type = option(
            "cov_type", default if cov_type is None else cov_type, COV_TYPES
        )
        sample, problem, variances = self._rows, self._problem, None
        weighting = replace(self._weighting, units=self._units(cov_type, cov_kwds))
        given = self._ratios(lam)
        with linalg.one_thread(len(problem.shift)):
            fit, errors = self._smoothed(problem, weighting, method, given)
            if flag("rank_variances", rank_variances):
                weighting, variances = self._reweighted(weighting, fit)
                problem = refitted(
                    sample.rows,
                    sample.y,
                    problem.coordinates,
                    problem.shift,
                    weighting.weights,
                )
                fit, errors = self._smoothed(problem, weighting, method, given)
            scale = max(fit.rss / max(self.nobs - fit.edf.sum(), 1e-9), 1e-300)
            meat, root = self._covariance(
                weighting, problem, fit, scale, cov_type, errors
            )
        estimate = Estimate(
            problem,
            fit,
            scale,
            root,
            method,
            cov_type,
            errors.summary(fit.theta) if errors else None,
        )
        return Wrapper(PSplineGLSResults(self, estimate, weighting, meat, variances))

    df_model = property(unsupported("df_model", _NOT_FITTED))
    df_resid = property(unsupported("df_resid", _NOT_FITTED))
    fit_regularized = unsupported(
        "fit_regularized", "it would ignore the splines' penalties."
    )
    get_distribution = unsupported(
        "get_distribution", "use the results' get_prediction."
    )
    hessian_factor = unsupported("hessian_factor", "use the results' get_influence.")

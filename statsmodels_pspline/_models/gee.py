"""Smoothing splines by generalized estimating equations."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod import cov_struct as structs
from statsmodels.genmod import families

from .._checks import listing, option, strict, warn
from .._design import ids
from .._design.arrays import Spline, gather
from .._design.frames import side_ids
from .._design.sample import Sample, build
from .._design.weights import check_sign
from .._solvers import linalg
from .._solvers.gee import covariance, scoring
from .._solvers.gee.scoring import Equations, State
from .._solvers.gee.selection import Explorer
from .._solvers.gee.selectors import CANONICAL_ONLY, SELECTORS
from .._solvers.panel import Panel, panel_order
from .._typing import Array
from ..exceptions import ConvergenceWarning
from . import structures
from .base import SplineModel
from .families import check_response, is_canonical, known_scale, own_copy
from .foreign import Host
from .gee_results import GEESmoothSplineResults
from .results import Estimate, Wrapper


def _nesting(frame: pd.DataFrame, dep_data: Any) -> dict[str, Any]:
    """Return each column of ``dep_data`` as a side argument."""
    if dep_data is None:
        return {}
    if isinstance(dep_data, str) and dep_data not in frame.columns:  # as "0 + a + b"
        dep_data = [name.strip() for name in dep_data.split("+") if name.strip() != "0"]
    if isinstance(dep_data, pd.DataFrame):
        parts = [part for _, part in dep_data.items()]
    elif np.ndim(dep_data) == 2:
        parts = list(np.asarray(dep_data).T)
    else:
        names = isinstance(dep_data, list | tuple) and len(dep_data) != len(frame)
        parts = list(dep_data) if names else [dep_data]
    return {f"dep_data[{k}]": (part, "labels") for k, part in enumerate(parts)}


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

    _stored = (*SplineModel._stored, "family", "cov_struct", "_offset_columns")

    @strict
    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        smooths: Sequence[Spline] | None = None,
        *,
        groups: Any,
        time: Any = None,
        family: Any = None,
        cov_struct: Any = None,
        offset: Any = None,
        exposure: Any = None,
        weights: Any = None,
        dep_data: Any = None,
        missing: str = "drop",
    ) -> None:
        if groups is None:
            raise ValueError("groups is required: a column's name, or an id per row.")
        spec = gather(endog, exog, smooths)
        self.family = own_copy(family, families.Family, families.Gaussian, "family")
        self.cov_struct = own_copy(
            cov_struct, structs.CovStruct, structs.Independence, "cov_struct"
        )
        if isinstance(self.cov_struct, structs.Nested) and dep_data is None:
            raise ValueError(
                "Nested needs dep_data=, the ids of the levels within a subject."
            )
        if isinstance(self.cov_struct, structs.CategoricalCovStruct):
            raise ValueError(
                f"{type(self.cov_struct).__name__} is for ordinal or nominal "
                f"responses, "
                "which this model does not fit."
            )
        if exposure is not None and not isinstance(
            self.family.link, families.links.Log
        ):
            raise ValueError("exposure needs the log link; otherwise use offset.")
        if time is None and isinstance(self.cov_struct, structures.TIMED):
            # Counted before rows are dropped, so that a missing visit leaves a gap.
            codes = pd.Series(
                ids.codes(side_ids(spec.frame, groups, "groups"), "groups")[0]
            )
            time = codes.groupby(codes).cumcount().to_numpy()
        numbers = {"offset": offset, "exposure": exposure, "weights": weights}
        sides = {"groups": (groups, "labels"), "time": (time, "axis")}
        sides |= {name: (value, "number") for name, value in numbers.items()}
        sample = build(spec, sides | _nesting(spec.frame, dep_data), missing)
        for name in {"exposure", "weights"} & set(sample.sides):
            check_sign(
                sample.sides[name].values, sample.index, name, zero=name == "weights"
            )
        check_response(self.family, sample.y, sample.index, spec.response.label)
        self._offset_columns = {
            n: sample.sides[n].label
            for n in ("offset", "exposure")
            if n in sample.sides
        }
        self._describe(spec, sample)
        _ = self._equations  # refuses a bad panel now, and not in fit

    @classmethod
    def from_formula(
        cls, formula: str, groups: Any, data: Any, **kwargs: Any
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

    def _weights_and_groups(self, sample: Sample) -> tuple[Array | None, None]:
        return sample.sides[
            "weights"
        ].values if "weights" in sample.sides else None, None

    def predict(self, params: Any, exog: Any = None) -> Array:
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
        if exog is not None and self._offset_columns:
            raise ValueError(
                "New rows need their own offset: use the results' predict."
            )
        offset = self._offset if exog is None else 0.0
        return self.family.link.inverse(super().predict(params, exog) + offset)

    def _side(self, name: str, default: float) -> Array:
        found = self._rows.sides.get(name)
        return np.full(len(self._rows.y), default) if found is None else found.values

    @property
    def _offset(self) -> Array:
        return self._side("offset", 0.0) + np.log(self._side("exposure", 1.0))

    @cached_property
    def _order(self) -> Array:
        """The rows that count, in panel order."""
        sides, counted = self._rows.sides, np.flatnonzero(self._side("weights", 1.0))
        time = sides["time"].values[counted] if "time" in sides else None
        return counted[panel_order(sides["groups"].values[counted], time)]

    def _host(self, order: Array) -> Host:
        coordinates = self._problem.coordinates
        reported = coordinates.to_local @ coordinates.from_params
        return Host(self._rows, order, self.family, reported)

    def _with_rows(self, fitted: Any) -> Any:
        """Give a fitted structure the subjects in order, with their rows as given."""
        if self._sample is None:
            return structures.with_rows(fitted, self.cov_struct, None, 1.0)
        order, panel = np.sort(self._order), self._equations.correlation.panel
        order = order[
            np.argsort(self._sample.sides["groups"].values[order], kind="stable")
        ]
        step = panel.step if type(fitted) in structures.TIMED else 1.0
        return structures.with_rows(fitted, self.cov_struct, self._host(order), step)

    def _check_panel(self, panel: Panel, labels: pd.Index) -> None:
        if len(labels) < 2:
            raise ValueError(
                f"groups has one subject only ({listing(labels)}); GEE needs more."
            )
        tied = np.flatnonzero(~panel.first)[panel.gaps == 0]
        if len(tied) and type(self.cov_struct) in structures.TIMED:
            time = self._rows.sides["time"].axis.restore(panel.time[tied[:1]])[0]
            raise ValueError(
                f"Subject {listing(labels[panel.subject[tied[:1]]])} has two rows at "
                f"time {time}, which {type(self.cov_struct).__name__} would make "
                "perfectly correlated. Merge them, or use Exchangeable."
            )

    @cached_property
    def _equations(self) -> Equations:
        sample, order = self._rows, self._order
        host = self._host(order)
        panel, y = host.panel, sample.y[order]
        self._check_panel(panel, host.labels)
        rows = sample.design.rows(
            [v[order] for v in sample.values], len(order), keep=True
        )
        weights = self._side("weights", 1.0)[order]
        # A response of 0 and 1 cannot be overdispersed; any other can.
        binary = isinstance(self.family, families.Binomial) and np.isin(y, (0, 1)).all()
        return Equations(
            rows,
            y,
            self._offset[order],
            weights,
            self.family,
            structures.correlation_of(self.cov_struct, panel, host),
            self._problem.coordinates,
            known_scale(self.family),
            float(weights.mean()) if binary else None,
        )

    def _reml(self, given: Array, robust: bool) -> State:
        """Fit by REML; unless ``robust``, trust the working correlation in doing so."""
        self._check_determined(self._problem, given)
        equations = self._equations
        shared = robust and np.isnan(given).any()
        chooser = scoring.by_shared_reml if shared else scoring.by_reml
        return scoring.solve(equations, chooser(given, equations.dispersion))

    def _selectors(self, state: State) -> list[str]:
        canonical = is_canonical(self.family, state.working.mu)
        return [name for name in SELECTORS if canonical or name not in CANONICAL_ONLY]

    def _select(self, method: str, given: Array, robust: bool) -> State:
        state = scoring.with_separation(self._reml(given, robust and method == "reml"))
        if method != "reml" and np.isnan(given).any() and not state.separated:
            if method not in self._selectors(state):
                raise ValueError(
                    f"method={method!r} is defined for the canonical links of the "
                    "normal, binomial and Poisson families only. Choose another."
                )
            state = Explorer(state, given, [method]).best(method)
        if not state.fit.converged:
            why = (
                "fitted means reach the edge of their range, as when the covariates "
                "separate the responses"
                if state.separated
                else "try a simpler cov_struct, or a fixed lam"
            )
            warn(
                f"The fit did not converge: {why}. The results are its last estimate.",
                ConvergenceWarning,
            )
        return state

    @strict
    def fit(
        self, method: str = "reml", *, lam: Any = None, cov_type: str = "robust"
    ) -> Any:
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

        Returns
        -------
        GEESmoothSplineResults
        """
        option("method", method, ("reml", *SELECTORS))
        option("cov_type", cov_type, ("robust", "naive", "bias_reduced"))
        with linalg.one_thread(len(self._problem.shift)):
            given, dependence = self._ratios(lam), None
            state = self._select(method, given, robust=cov_type != "naive")
            fit, root = state.fit, np.sqrt(state.scale) * state.fit.root
            if cov_type != "naive":
                root, dependence = covariance.robust_root(
                    state, cov_type != "robust", given
                )
        estimate = Estimate(
            state.problem, fit, state.scale, root, method, cov_type, dependence
        )
        return Wrapper(GEESmoothSplineResults(self, estimate, state))

"""The members that the results of all models share."""

from __future__ import annotations

import copy
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.base.wrapper import ResultsWrapper, populate_wrapper
from statsmodels.iolib.smpickle import load_pickle
from statsmodels.stats.contrast import WaldTestResults

from .._checks import flag, listing, strict
from .._reporting.files import write_whole
from .._solvers import efficiency
from .._solvers.fit import Fit
from .._solvers.linalg import one_thread
from .._solvers.problem import Problem
from .._solvers.robust.smoothing import Dependence
from .._solvers.rows import Rows
from .._typing import Array
from .base import SplineModel
from .refusals import unsupported
from .report_methods import ReportMethods
from .storage import Stored


@dataclass(frozen=True)
class Estimate:
    """A finished fit; ``root @ root.T`` is the working coefficients' covariance.

    Attributes
    ----------
    dependence : Dependence, optional
        With clusters or subjects, unless the covariance trusts the model.
    format1 : bool
        Whether it was saved in format 1, and keeps the tests and bands of that.
    """

    problem: Problem
    fit: Fit
    scale: float
    root: Array
    method: str
    cov_type: str
    dependence: Dependence | None = None
    format1: bool = False

    @property
    def noise(self) -> Array | float:
        """The error variance that the curves were smoothed against."""
        return self.scale if self.dependence is None else self.dependence.noise


class SplineResults(ReportMethods, Stored, LikelihoodModelResults):
    """The results of a penalized spline model."""

    _stored: ClassVar[tuple[str, ...]] = ("model", "_estimate", "_kept", "_use_t")
    _use_t: bool | None = None

    @property
    def _default_use_t(self) -> bool:
        return False

    @property
    def use_t(self) -> bool:
        """Whether tests and intervals use Student's t rather than the normal."""
        return self._default_use_t if self._use_t is None else self._use_t

    @use_t.setter
    def use_t(self, value: bool) -> None:
        self._use_t = flag("use_t", value)

    def __init__(self, model: SplineModel, estimate: Estimate) -> None:
        self.model, self._estimate = model, estimate
        self._kept: dict[str, Any] = {}

    def _remember(self, key: str, compute: Callable[[], Any]) -> Any:
        """Compute once something that the summary needs from the rows, and store it."""
        if key not in self._kept:
            with one_thread(len(self._coef)):
                self._kept[key] = compute()
        return self._kept[key]

    @cached_property
    def _coef(self) -> Array:  # type: ignore[override]
        return self._estimate.fit.coef + self._estimate.problem.shift

    @property
    def _given(self) -> Array:
        """The curves' variance ratios, with NaN for those that were estimated."""
        given = self._estimate.fit.theta.copy()
        given[self._estimate.fit.estimated] = np.nan
        return given

    @property
    def _df(self) -> float:  # type: ignore[override]
        """The degrees of freedom of t intervals."""
        return (
            getattr(self, "df_resid_inference", self.df_resid) if self.use_t else np.inf
        )

    @cached_property
    def _cache(self) -> dict[str, Any]:
        return {}

    @cached_property
    def params(self) -> Array:
        """The parametric coefficients, then each smooth's, in the data's units."""
        return self._estimate.problem.coordinates.to_params @ self._coef

    @cached_property
    def _params_root(self) -> Array:
        return self._estimate.problem.coordinates.to_params @ self._estimate.root

    @property
    def normalized_cov_params(self) -> Array:
        """The covariance of ``params`` over the scale."""
        return self._params_root @ self._params_root.T / self.scale

    @property
    def bse(self) -> Array:
        """The standard errors of ``params``."""
        return np.sqrt((self._params_root**2).sum(axis=1))

    @property
    def scale(self) -> float:
        """The error variance."""
        return self._estimate.scale

    @property
    def method(self) -> str:
        """How the smoothing parameters were chosen."""
        return self._estimate.method

    @property
    def cov_type(self) -> str:
        """The kind of covariance behind the standard errors."""
        return self._estimate.cov_type

    @property
    def converged(self) -> bool:
        """Whether the fit converged."""
        return self._estimate.fit.converged

    @property
    def nobs(self) -> int:
        """The number of rows that the fit uses."""
        return self.model.nobs

    @property
    def k_constant(self) -> int:
        """1 if the columns span a constant, and otherwise 0."""
        return self.model.k_constant

    @property
    def edf(self) -> pd.Series:
        """Effective degrees of freedom by term; they sum to the hat matrix's trace."""
        edf = self._estimate.fit.edf
        terms = {name: edf[at].sum() for name, at in self.model._layout.terms.items()}
        return pd.Series(terms, name="edf", dtype=float)

    @property
    def _total_edf(self) -> float:
        return float(self._estimate.fit.edf.sum() + self._estimate.fit.area_edf)

    @property
    def df_model(self) -> float:
        """The effective degrees of freedom, less the constant."""
        return self._total_edf - self.k_constant

    @property
    def df_resid(self) -> float:
        """The number of rows less the effective degrees of freedom."""
        return self.nobs - self._total_edf

    @property
    def _lack_of_fit(self) -> float:
        return self._estimate.fit.rss

    @property
    def cp(self) -> float:
        """Mallows's Cp: RSS + 2 * scale * edf."""
        return self._lack_of_fit + 2 * self.scale * self._total_edf

    @property
    def gcv(self) -> float:
        """Generalized cross-validation: RSS / (1 - edf / n) ** 2."""
        return self._lack_of_fit / max(self.df_resid / self.nobs, 1e-100) ** 2

    def _linear(self, rows: Rows) -> Array:
        return rows.times(self._estimate.problem.coordinates.to_local @ self._coef)

    def _variance(self, rows: Rows) -> Array:
        return rows.squared_norms(
            self._estimate.problem.coordinates.to_local @ self._estimate.root
        )

    def _fitted(self) -> Array:
        return self._linear(self.model._rows.rows)

    @cached_property
    def fittedvalues(self) -> Array | None:
        """The fitted means, area effects included."""
        return None if self.model._sample is None else self._fitted()

    @property
    def resid(self) -> Array | None:
        """The response less ``fittedvalues``."""
        return (
            None
            if self.fittedvalues is None
            else self.model._rows.y - self.fittedvalues
        )

    def _label_rows(self, values: Array, new: Any, index: pd.Index) -> Any:
        arrays = isinstance(new, np.ndarray | list) or (
            new is None and not self.model._about.labelled
        )
        return values if arrays else pd.Series(values, index)

    def _efficiency(self) -> pd.Series:
        raise NotImplementedError

    def _term_variances(self, root: Array | None = None) -> dict[str, Array]:
        """Return each term's variance under a covariance; this fit's by default."""
        estimate, terms = self._estimate, self.model._layout.terms
        found = efficiency.term_variances(
            estimate.problem.coordinates,
            list(terms.values()),
            estimate.root if root is None else root,
        )
        return dict(zip(terms, found, strict=True))

    def _efficiency_by_term(
        self, baseline: dict[str, Array], root: Array | None = None
    ) -> pd.Series:
        here = self._term_variances(root)
        return pd.Series(
            {
                name: efficiency.ratio(baseline.get(name, np.nan), v).mean()
                for name, v in here.items()
            }
        )

    @strict
    def relative_efficiency(self, other: Any = None) -> pd.Series:
        """Return the variance under a baseline over the variance here.

        Parameters
        ----------
        other : results, optional
            The baseline fit, compared on the coefficients that both have. The
            default is the model's own baseline, which ``summary()`` names.

        Returns
        -------
        Series
            Values above 1 favour this fit.
        """
        if other is None:
            return self._efficiency().rename("rel_eff")
        if not hasattr(other, "bse"):
            raise TypeError(
                f"other must be fitted results; got {type(other).__name__}."
            )
        here = pd.Series(self.bse, self.model.exog_names)
        there = pd.Series(
            np.asarray(other.bse), getattr(other.bse, "index", other.model.exog_names)
        )
        shared = here.index[here.index.isin(there.index)]
        if shared.empty:
            raise ValueError(
                "The fits have no coefficient in common: this has "
                f"{listing(here.index, 5)}, and other has {listing(there.index, 5)}."
            )
        return ((there[shared] / here[shared].replace(0, np.nan)) ** 2).rename(
            "rel_eff"
        )

    @strict
    def wald_test_terms(
        self, skip_single: bool = False, scalar: bool = True
    ) -> WaldTestResults:
        """Test each term: parametric ones by Wald, and smooths as `smooth_table` does.

        Parameters
        ----------
        skip_single : bool
            Whether to leave out terms of one column.
        scalar : bool
            Accepted as in statsmodels; the statistics are always scalars.

        Returns
        -------
        WaldTestResults
            Its statistics are on the chi-square scale. A smooth's ``df_constraint``
            is its edf, which does not enter its p-value.
        """
        smooths, rows = self.smooth_table(), {}
        for name, at in self.model._layout.terms.items():
            if name in smooths.index:
                rows[name] = smooths.loc[name, ["statistic", "pvalue", "edf"]].tolist()
            elif len(at) > 1 or not skip_single:
                test = self.wald_test(
                    np.eye(len(self.params))[at] / self.bse[at, None], scalar=True
                )
                statistic = test.statistic * (len(at) if self.use_t else 1)
                rows[name] = [float(statistic), float(test.pvalue), len(at)]
        table = pd.DataFrame.from_dict(
            rows, "index", columns=["statistic", "pvalue", "df_constraint"]
        )
        return WaldTestResults(None, "chi2", None, table=table)

    def _settle(self) -> None:
        """Compute and keep whatever later calls will need from the rows."""
        self.summary()

    def remove_data(self) -> None:
        """Drop everything that has a value per row.

        Predictions for new data, the summary, and area means of an untransformed
        response still work. The model, and other results of it, keep their data.
        """
        self._settle()
        self.model = self.model._without_data()
        self._drop_rows()

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Save the results in a format that later releases will open.

        If saving fails, an earlier file at that path is left whole.

        Parameters
        ----------
        fname : str, path or file
        remove_data : bool
            Whether the file leaves out the rows. These results keep them.
        """
        saved = copy.copy(self)
        if remove_data:
            saved.remove_data()
        write_whole(fname, pickle.dumps(Wrapper(saved), pickle.HIGHEST_PROTOCOL))

    @classmethod
    def load(cls, fname: Any) -> Any:
        """Open saved results. A file can run code, so open only those you trust.

        Parameters
        ----------
        fname : str, path or file

        Returns
        -------
        results
        """
        return load_pickle(fname)

    initialize = unsupported("initialize", "results do not change; fit again.")
    t_test_pairwise = unsupported(
        "t_test_pairwise", "pass the differences between levels to t_test."
    )


class Wrapper(ResultsWrapper):
    """Attaches the user's labels to the arrays of a result."""

    _wrap_attrs = {
        **dict.fromkeys(["params", "bse", "tvalues", "pvalues"], "columns"),
        **dict.fromkeys(["fittedvalues", "resid", "resid_pearson"], "rows"),
        "normalized_cov_params": "cov",
    }
    _wrap_methods = {"cov_params": "cov", "conf_int": "columns"}

    def __reduce__(self) -> tuple[Any, ...]:
        from .._saved import wrap

        return wrap, (self._results,)

    def __copy__(self) -> Wrapper:
        return Wrapper(copy.copy(self._results))

    def __repr__(self) -> str:
        return f"<{type(self._results).__name__} of {self._results.model.endog_names}>"

    def save(self, fname: Any, remove_data: bool = False) -> None:
        self._results.save(fname, remove_data)

    save.__doc__ = SplineResults.save.__doc__


populate_wrapper(Wrapper, SplineResults)

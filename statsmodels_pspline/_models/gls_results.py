"""The results of penalized generalized least squares."""

from __future__ import annotations

import numbers
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._checks import strict
from .._design import columns
from .._design.frames import side
from .._design.weights import check_sign
from .._reporting import summary as tables
from .._solvers import efficiency
from .._solvers.hypothesis import Hypothesis
from .._solvers.robust.format1 import sign_flips
from .._solvers.whitened import Weighting, Whitened
from .._typing import Array
from .influence import Influence
from .prediction import PredictionResults
from .report_methods import Pairs
from .results import Estimate, SplineResults

_ROBUST = ("HC3", "cluster", "ranked_set")


class PSplineGLSResults(SplineResults):
    """The results of `PSplineGLS.fit`.

    The baseline of ``relative_efficiency()`` is a simple random sample of the same
    size, by coefficient, if the model has ``ranks``. Otherwise it is the
    unpenalized spline on the same knots, by term.
    """

    _title = "Penalized Spline GLS Results"
    _stored = (*SplineResults._stored, "_weighting", "_meat", "_variances")
    _row_data = ("_weighting",)
    model: Any

    def __init__(
        self,
        model: Any,
        estimate: Estimate,
        weighting: Weighting,
        meat: Array,
        variances: Array | None,
    ) -> None:
        super().__init__(model, estimate)
        self._weighting, self._meat, self._variances = weighting, meat, variances
        weights, units = weighting.weights, weighting.units
        if weights is None or weights.ndim == 1:
            logdet = 0.0 if weights is None else -np.log(weights[weights > 0]).sum()
        else:
            logdet = 2 * np.log(weights.diagonal()).sum()
        self._kept["logdet"] = float(logdet)
        if units.clusters is not None:
            self._kept["clusters"] = units.count(self.nobs)
        if model._ranks is not None:
            self._kept["rank counts"] = np.bincount(model._ranks)

    @property
    def _default_use_t(self) -> bool:
        return True

    @cached_property
    def _whitened(self) -> Whitened:
        sample, estimate = self.model._rows, self._estimate
        return Whitened(
            sample.rows, sample.y, self._weighting, estimate.problem, estimate.fit
        )

    @property
    def df_resid_inference(self) -> float:
        """The degrees of freedom of t and F tests."""
        if self.cov_type == "cluster":
            return self._kept["clusters"] - 1.0
        lost = (
            len(self._kept["rank counts"]) - 1 if self.cov_type == "ranked_set" else 0
        )
        return max(self.df_resid - lost, 1.0)

    @property
    def ssr(self) -> float:
        """The weighted residual sum of squares."""
        return self._estimate.fit.rss

    @property
    def rsquared(self) -> float:
        """One less ``ssr`` over the weighted total, centred if there is a constant."""
        return 1 - self.ssr / max(self._estimate.problem.total_squares(), 1e-300)

    @property
    def rsquared_adj(self) -> float:
        """``rsquared``, adjusted for the effective degrees of freedom."""
        return 1 - (1 - self.rsquared) * (self.nobs - self.k_constant) / self.df_resid

    @property
    def llf(self) -> float:
        """The Gaussian log-likelihood at the fitted curve."""
        profile = self.nobs * (
            np.log(2 * np.pi * max(self.ssr, 1e-300) / self.nobs) + 1
        )
        return -(profile + self._kept["logdet"]) / 2

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting the effective degrees of freedom."""
        return -2 * self.llf + 2 * self._total_edf

    @property
    def bic(self) -> float:
        """Schwarz's criterion, counting the effective degrees of freedom."""
        return -2 * self.llf + np.log(self.nobs) * self._total_edf

    @property
    def rank_variances(self) -> pd.Series | None:
        """Each rank's error variance, if ``fit`` was asked to estimate them."""
        if self._variances is None:
            return None
        ranks = pd.RangeIndex(1, len(self._variances) + 1, name="rank")
        return pd.Series(self._variances, ranks, name="variance", copy=True)

    def get_influence(self) -> Influence:
        """Return leverages, studentized residuals and Cook's distances.

        Returns
        -------
        Influence
        """
        rows = self._whitened
        residuals = np.sqrt(rows.weights) * rows.residuals()
        return Influence(
            rows.leverage.copy(),
            residuals,
            self.scale,
            self.df_resid,
            self.model._rows.index,
        )

    @strict
    def predict(self, exog: Any = None) -> Any:
        """Predict the mean response.

        Parameters
        ----------
        exog : DataFrame, optional
            New rows; the default is the sample.

        Returns
        -------
        Series
            NaN where an input is missing.
        """
        new = self.model._new_rows(exog)
        return self._label_rows(new.spread(self._linear(new.rows)), exog, new.index)

    def _relative_variance(self, exog: Any, weights: Any, index: pd.Index) -> Array:
        """Return new observations' variances over the scale; NaN if unknown."""
        named = self.model._weight_column
        if weights is None and exog is None and self._weighting.precision is not None:
            precision = self._weighting.precision
            with np.errstate(divide="ignore"):
                return (
                    1 / precision if precision.ndim == 1 else (precision**2).sum(axis=1)
                )
        frame = (
            pd.DataFrame(index=index) if exog is None else self.model._new_frame(exog)
        )
        if isinstance(weights, numbers.Real):
            named = ("weights", np.full(len(index), weights))
        elif weights is not None:
            named = ("weights", weights)
        elif named and named[0] == "constant" and self._variances is None:
            return np.full(len(index), named[1])
        elif named is None and self._variances is None:
            return np.ones(len(index))
        elif self._variances is not None or named[1] not in frame.columns:
            return np.full(len(index), np.nan)
        values = columns.numeric(side(frame, named[1], named[0]), named[0])[0]
        if len(values):
            check_sign(
                np.where(values == 0, np.nan, values), index, named[0], zero=False
            )
        with np.errstate(divide="ignore"):
            return 1 / values if named[0] == "weights" else values

    @strict
    def get_prediction(
        self, exog: Any = None, *, weights: Any = None
    ) -> PredictionResults:
        """Predict with standard errors and intervals.

        Parameters
        ----------
        exog : DataFrame, optional
            New rows; the default is the sample.
        weights : float, str or array_like, optional
            The new observations' inverse variances. By default a weighted model
            looks for its own column in ``exog``; without it, the intervals for new
            observations are NaN.

        Returns
        -------
        PredictionResults
        """
        new = self.model._new_rows(exog)
        mean = new.spread(self._linear(new.rows))
        variance = new.spread(self._variance(new.rows))
        noise = self.scale * self._relative_variance(exog, weights, new.index)
        return PredictionResults(mean, variance, noise, new.index, self._df)

    def _test(self, hypothesis: Hypothesis, gram: Array) -> tuple[float, float]:
        if self.cov_type not in _ROBUST:
            return super()._test(hypothesis, gram)
        if self._estimate.format1:
            return sign_flips(self._whitened, hypothesis.decompose(gram), self.scale)
        return self._robust_test(self._whitened.units, hypothesis, gram)

    def _standardized(self) -> tuple[Array, Array | None]:
        rows = self._whitened
        return np.sqrt(rows.weights / self.scale) * rows.residuals(), None

    def _clusters(self) -> Array | None:
        return self._weighting.units.clusters

    def _ranked_efficiency(self) -> Array:
        """Return each coefficient's efficiency, then the whole curve's."""

        def compute() -> Array:
            if self._kept["rank counts"].min() < 2:
                return np.full(len(self.params) + 1, np.nan)
            gram, *roots = self._whitened.ranked_roots(self.model._ranks)
            each = efficiency.by_coefficient(self._estimate.problem.coordinates, *roots)
            return np.append(each, efficiency.overall(gram, *roots))

        return self._remember("ranked efficiency", compute)

    @property
    def curve_efficiency(self) -> float:
        """The fitted mean's efficiency over simple random sampling, given ranks."""
        return (
            np.nan if self.model._ranked_on is None else self._ranked_efficiency()[-1]
        )

    def _efficiency(self) -> pd.Series:
        if self.model._ranked_on is not None:
            return pd.Series(
                self._ranked_efficiency()[:-1], self.model.exog_names, copy=True
            )
        problem = self._estimate.problem
        baseline, unique = efficiency.unpenalized_root(
            problem.data.within[:-1, :-1], self._meat
        )
        found = self._efficiency_by_term(self._term_variances(baseline))
        return found if unique else found.where(found.index.isin(self._curve_names))

    def _header(self) -> tuple[Pairs, Pairs]:
        left = [("Covariance Type:", self.cov_type)]
        right = [
            ("R-squared:", f"{self.rsquared:.3f}"),
            ("AIC:", tables.number(self.aic, 2)),
        ]
        if self.cov_type == "cluster":
            left.append(("No. Clusters:", str(self._kept["clusters"])))
            right.append(("Df of t tests:", f"{self.df_resid_inference:.0f}"))
        if self.model._ranked_on is not None:
            counts = self._kept["rank counts"]
            low, high = int(counts.min()), int(counts.max())
            left.append(("Ranked on:", self.model._ranked_on))
            right.append(
                (
                    "Set size x cycles:",
                    f"{len(counts)} x {low}" + f" to {high}" * (high > low),
                )
            )
        return left, right

    def _efficiency_table(self, shown: Array) -> tables.Table:
        if self.model._ranked_on is None:
            return tables.efficiency_table(self._efficiency(), "the unpenalized spline")
        whole = pd.Series({"Whole curve": self.curve_efficiency})
        return tables.efficiency_table(
            pd.concat([self._efficiency()[shown], whole]), "simple random sampling"
        )

    def _tables(self) -> list[tables.Table]:
        if self.rank_variances is None:
            return []
        return [tables.Table.of(self.rank_variances.to_frame(), "Rank")]

    def _notes(self) -> list[str]:
        notes = super()._notes()
        if self.model._ranked_on == "response":
            if np.ptp(self._kept["rank counts"]):
                notes.append(
                    "The ranks have unequal counts, and are weighted to balance."
                )
            if self._variances is not None:
                notes.append(
                    "Per-rank variances bias a fit that was ranked on the response."
                )
        if self.cov_type == "frequentist" and self._curve_names:
            notes.append("Frequentist errors leave out the bias that smoothing causes.")
        return notes

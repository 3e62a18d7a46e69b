"""The results of penalized generalized least squares."""

from typing import Any

import numpy as np
import pandas as pd

from ... import _saved
from ..._checks import strict
from ..._estimators.gls.record import GLSRecord
from ..._io import summary as tables
from ..._io.notes import covariance_header
from ..._io.summary import Header
from ..._typing import Array
from ..base.prediction import PredictionResults
from ..base.results import SplineResults
from .influence import Influence


@_saved.presents(GLSRecord)
class PSplineGLSResults(SplineResults):
    """The results of `PSplineGLS.fit`.

    The baseline of ``relative_efficiency()`` is a simple random sample of the same
    size, by coefficient, if the model has ``ranks``. Otherwise it is the
    unpenalized spline on the same knots, by term.
    """

    _title = "Penalized Spline GLS Results"
    _record: GLSRecord
    _default_use_t = True

    @property
    def df_resid_inference(self) -> float:
        """The degrees of freedom of t and F tests."""
        return self._record.df

    @property
    def ssr(self) -> float:
        """The weighted residual sum of squares."""
        return self._record.fit.rss

    @property
    def rsquared(self) -> float:
        """One less ``ssr`` over the weighted total, centred if there is a constant."""
        return 1 - self.ssr / max(self._record.total_squares, 1e-300)

    @property
    def edf(self) -> pd.Series:
        """Effective degrees of freedom by term, any absorbed effects last."""
        edf, factors = super().edf, self._record.setup.factors
        if factors is not None:
            edf["absorbed"] = factors.df
        return edf

    @property
    def rho(self) -> float | None:
        """The errors' correlation one step apart; None without ``errors``."""
        return self._record.rho

    @property
    def fixed_effects(self) -> dict[Any, pd.Series] | None:
        """Each absorbed factor's effects, by level, measured from the intercept."""
        factors, effects = self._record.setup.factors, self._record.fixed_effects
        return None if factors is None or effects is None else factors.labelled(effects)

    @property
    def _parameter_count(self) -> float:
        return self._record.edf + (self.rho is not None)

    @property
    def rsquared_adj(self) -> float:
        """``rsquared``, adjusted for the effective degrees of freedom."""
        return 1 - (1 - self.rsquared) * (self.nobs - self.k_constant) / self.df_resid

    @property
    def llf(self) -> float:
        """The Gaussian log-likelihood at the fitted curve; NaN with a ``design``."""
        return self._record.llf

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting the effective degrees of freedom."""
        return -2 * self.llf + 2 * self._parameter_count

    @property
    def bic(self) -> float:
        """Schwarz's criterion, counting the effective degrees of freedom."""
        return -2 * self.llf + np.log(self.nobs) * self._parameter_count

    @property
    def rank_variances(self) -> pd.Series | None:
        """Each rank's error variance, if ``fit`` was asked to estimate them."""
        variances = self._record.rank_variances
        if variances is None:
            return None
        ranks = pd.RangeIndex(1, len(variances) + 1, name="rank")
        return pd.Series(variances, ranks, name="variance", copy=True)

    @property
    def curve_efficiency(self) -> float:
        """The fitted mean's efficiency over simple random sampling, given ranks."""
        return self._record.ranked_efficiency[-1]

    def get_influence(self) -> Influence:
        """Return leverages, studentized residuals and Cook's distances.

        Returns
        -------
        Influence
        """
        rows, index = self._record.rows, self._record.setup.sample.index
        residuals = np.sqrt(rows.weights) * rows.residuals()
        leverage = rows.leverage.copy()
        return Influence(leverage, residuals, self.scale, self.df_resid, index)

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
        prediction = self._record.linear_predictor.at(exog)
        return self._label_rows(prediction.eta, exog, prediction.rows.index)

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
        record = self._record
        prediction = record.linear_predictor.at(exog)
        variance = record.linear_predictor.variance(prediction)
        noise = self.scale * record.relative_variances(
            exog, weights, prediction.rows.index
        )
        return PredictionResults(
            prediction.eta, variance, noise, prediction.rows.index, self._df
        )

    def _header(self) -> Header:
        record, counts = self._record, self._record.setup.rank_counts
        left, right = covariance_header(record, self.aic)
        right.insert(0, ("R-squared:", f"{self.rsquared:.3f}"))
        if record.setup.factors is not None:
            within = 1 - self.ssr / max(record.problem.total_squares(), 1e-300)
            right[:1] = [
                *right[: self.rho is None],
                ("R-squared within:", f"{within:.3f}"),
            ]
        if self.rho is not None:
            right.append(("AR(1) rho:", f"{self.rho:.4f}"))
        if self.rho is not None or self.cov_type == "HAC":
            left.append(("Time step:", record.setup.time_step or "1 row"))
        if counts is not None:
            cycles = f"{counts.min()}" + f" to {counts.max()}" * bool(np.ptp(counts))
            left.append(("Ranked on:", str(record.setup.ranked_on)))
            right.append(("Set size x cycles:", f"{len(counts)} x {cycles}"))
        return left, right

    def _efficiency_table(self, shown: Array) -> tuple[tables.Table, list[str]]:
        found = self._record.efficiency
        if self._record.setup.ranked_on is None:
            return tables.efficiency_table(found, "the unpenalized spline"), []
        whole = pd.Series({"Whole curve": self.curve_efficiency})
        found = pd.concat([found[shown], whole])
        return tables.efficiency_table(found, "simple random sampling"), []

    def _tables(self) -> list[tables.Table]:
        if (factors := self._record.setup.factors) is not None:
            counts = pd.DataFrame(
                {"levels": map(len, factors.levels)}, list(map(str, factors.labels))
            )
            return [tables.Table.of(counts, "Absorbed effects")]
        if self.rank_variances is None:
            return []
        return [tables.Table.of(self.rank_variances.to_frame(), "Rank")]

    def _notes(self) -> list[str]:
        notes, setup = super()._notes(), self._record.setup
        if setup.factors is not None and setup.factors.singletons:
            notes.append(
                "Rows that have a fixed effect to themselves: "
                f"{setup.factors.singletons}"
                ". They say nothing of the terms, and count in no cluster."
            )
        if setup.time_step is not None and self.rho is None and self.cov_type != "HAC":
            notes.append("time and groups serve only errors='ar1' and cov_type='HAC'.")
        if abs(self.rho or 0) > 0.98:
            notes.append(
                "rho is near 1, so the series may have a unit root. A trend cannot "
                "then be told from the errors: model the differences."
            )
        if self.rho is not None and 0 <= self.rho < 1e-3:
            notes.append("rho is about 0. At uneven times it cannot be negative.")
        if setup.ranked_on == "response" and setup.rank_counts is not None:
            if np.ptp(setup.rank_counts):
                notes.append(
                    "The ranks have unequal counts, and are weighted to balance."
                )
            if self.rank_variances is not None:
                notes.append(
                    "Per-rank variances bias a fit that was ranked on the response."
                )
        return notes

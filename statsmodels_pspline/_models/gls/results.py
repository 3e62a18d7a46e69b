"""The results of penalized generalized least squares."""

from typing import Any

import numpy as np
import pandas as pd

from ... import _saved
from ..._checks import strict
from ..._estimators.gls.record import GLSRecord
from ..._io import summary as tables
from ..._io.summary import Header
from ..._typing import Array, NewData, RowValues
from ..base.headers import covariance_header
from ..base.labels import LabelledVector
from ..base.prediction import PredictionResults
from ..base.results import SplineResults
from .influence import Influence

# The summary warns of a unit root if the errors' autoregression exceeds this in size.
_NEAR_UNIT_ROOT = 0.98

# Below this, the summary says that the autoregression may be at its bound of zero.
_NEGLIGIBLE_RHO = 1e-3


@_saved.public_class_for(GLSRecord)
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
        edf = super().edf
        factors = self._record.setup.factors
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
        factors = self._record.setup.factors
        effects = self._record.fixed_effects
        if factors is None or effects is None:
            return None
        return factors.labelled(effects)

    @property
    def _parameter_count(self) -> float:
        """The effective degrees of freedom, and one more for any autoregression."""
        return self._record.edf if self.rho is None else self._record.edf + 1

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
        rows = self._record.rows
        index = self._record.setup.sample.index
        return Influence(
            leverage=rows.leverage.copy(),
            residuals=np.sqrt(rows.weights) * rows.residuals(),
            scale=self.scale,
            df_resid=self.df_resid,
            index=index,
        )

    @strict
    def predict(self, exog: NewData | None = None) -> LabelledVector:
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
        self, exog: NewData | None = None, *, weights: RowValues | None = None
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
        index = prediction.rows.index
        variance = record.linear_predictor.variance(prediction)
        relative_variances = record.relative_variances(exog, weights, index)
        return PredictionResults(
            mean=prediction.eta,
            variance=variance,
            residual_variance=self.scale * relative_variances,
            index=index,
            df=self._df,
        )

    def _rsquared_lines(self) -> list[tuple[str, str]]:
        """Return the summary's lines on R-squared: overall, and within any factors.

        With both absorbed factors and autoregressive errors, only the second is shown.
        """
        overall = ("R-squared:", f"{self.rsquared:.3f}")
        if self._record.setup.factors is None:
            return [overall]
        rsquared = 1 - self.ssr / max(self._record.problem.total_squares(), 1e-300)
        within = ("R-squared within:", f"{rsquared:.3f}")
        return [overall, within] if self.rho is None else [within]

    def _header(self) -> Header:
        """Return the summary's lines on a GLS fit, its errors and any ranked sets."""
        setup = self._record.setup
        left, right = covariance_header(self._record, self.aic)
        right = self._rsquared_lines() + right

        if self.rho is not None:
            right.append(("AR(1) rho:", f"{self.rho:.4f}"))
        if self.rho is not None or self.cov_type == "HAC":
            left.append(("Time step:", setup.time_step or "1 row"))

        counts = setup.rank_counts
        if counts is not None:
            cycles = f"{counts.min()}"
            if np.ptp(counts):
                cycles += f" to {counts.max()}"
            left.append(("Ranked on:", str(setup.ranked_on)))
            right.append(("Set size x cycles:", f"{len(counts)} x {cycles}"))
        return left, right

    def _efficiency_table(self, shown: Array) -> tuple[tables.Table, list[str]]:
        """Tabulate the efficiency over the unpenalized spline, by term.

        For a ranked set sample it is over simple random sampling, for the coefficients
        that ``shown`` flags and for the whole curve.
        """
        efficiency = self._record.efficiency
        if self._record.setup.ranked_on is None:
            return tables.efficiency_table(efficiency, "the unpenalized spline"), []
        of_curve = pd.Series({"Whole curve": self.curve_efficiency})
        efficiency = pd.concat([efficiency[shown], of_curve])
        return tables.efficiency_table(efficiency, "simple random sampling"), []

    def _tables(self) -> list[tables.Table]:
        """Return the summary's table of absorbed factors, or of ranks' variances."""
        factors = self._record.setup.factors
        if factors is not None:
            counts = [len(levels) for levels in factors.levels]
            names = [str(label) for label in factors.labels]
            frame = pd.DataFrame({"levels": counts}, names)
            return [tables.Table.of(frame, "Absorbed effects")]
        if self.rank_variances is None:
            return []
        return [tables.Table.of(self.rank_variances.to_frame(), "Rank")]

    def _serial_notes(self) -> list[str]:
        """Return notes on an extreme autoregression, or on times that go unused."""
        if self.rho is None:
            if self._record.setup.time_step is not None and self.cov_type != "HAC":
                return ["time and groups serve only errors='ar1' and cov_type='HAC'."]
        elif abs(self.rho) > _NEAR_UNIT_ROOT:
            return [
                "rho is near 1, so the series may have a unit root. A trend cannot "
                "then be told from the errors: model the differences."
            ]
        elif 0 <= self.rho < _NEGLIGIBLE_RHO:
            return ["rho is about 0. At uneven times it cannot be negative."]
        return []

    def _ranking_notes(self) -> list[str]:
        """Return notes on a ranked set sample whose ranking saw the response."""
        setup = self._record.setup
        if setup.ranked_on != "response" or setup.rank_counts is None:
            return []
        notes = []
        if np.ptp(setup.rank_counts):
            notes.append("The ranks have unequal counts, and are weighted to balance.")
        if self.rank_variances is not None:
            notes.append(
                "Per-rank variances bias a fit that was ranked on the response."
            )
        return notes

    def _notes(self) -> list[str]:
        """Add the summary's notes on absorbed factors, serial errors and ranks."""
        notes = super()._notes()
        factors = self._record.setup.factors
        if factors is not None and factors.singletons:
            notes.append(
                f"Rows that have a fixed effect to themselves: {factors.singletons}. "
                "They say nothing of the terms, and count in no cluster."
            )
        return notes + self._serial_notes() + self._ranking_notes()

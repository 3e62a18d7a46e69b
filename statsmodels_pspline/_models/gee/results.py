"""The results of smoothing splines by generalized estimating equations."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ... import _saved
from ..._checks import option, strict
from ..._design.lookup import find_curve
from ..._estimators import families
from ..._estimators.gee.record import GEERecord
from ..._estimators.setup import CompleteRows
from ..._io import summary as tables
from ..._io.summary import Header
from ..._typing import Array
from ..base.prediction import MeanPrediction
from ..base.refusals import unsupported
from .selectors import SelectorMethods

_NO_LIKELIHOOD = "GEE has no likelihood; use qic()."
_SHOWN_CORRELATIONS = 15


@_saved.presents(GEERecord)
class GEESmoothSplineResults(SelectorMethods):
    """The results of `GEESmoothSpline.fit`.

    The baseline of ``relative_efficiency()`` is working independence with the same
    effective degrees of freedom, by term. ``cp`` and ``gcv`` use the deviance.
    """

    _title = "GEE Smoothing Spline Results"

    @property
    def _default_use_t(self) -> bool:  # type: ignore[override]
        return self.cov_type != "naive"

    @property
    def df_resid_inference(self) -> float:
        """The degrees of freedom of t and F tests: one less than the subjects."""
        return self._record.df

    @cached_property
    def cov_struct(self) -> Any:
        """A copy of the model's structure, with the estimate in ``dep_params``."""
        return self._record.setup.bound(self._record.structure)

    @property
    def family(self) -> Any:
        """The model's family."""
        return self._record.setup.family

    @property
    def deviance(self) -> float:
        """The family's deviance at the fitted means."""
        return self._record.deviance

    @property
    def resid_pearson(self) -> Array | None:
        """The weighted residuals over the root of the variance function."""
        return self._record.pearson() if self._record.setup.sample else None

    @strict
    def qic(self, scale: float | None = None) -> tuple[float, float]:
        """Return Pan's (2001) QIC, and QICu, whose penalty is twice the edf.

        Parameters
        ----------
        scale : float, optional
            This fit's by default. To compare models whose scale is estimated, give
            them all the largest model's.

        Returns
        -------
        qic, qicu : float
        """
        scale = self.scale if scale is None else scale
        if not scale > 0:
            raise ValueError(f"scale must be positive; got {scale!r}.")
        qic = (self.deviance + 2 * self._record.qic_trace) / scale
        return qic, self.deviance / scale + 2 * self._record.edf

    def _predictor(
        self, exog: Any, which: str, **given: Any
    ) -> tuple[CompleteRows, Array]:
        option("which", which, ("mean", "linear"))
        new = self._record.setup.locate(exog)
        offset = self._record.setup.new_offset(exog, new.index, given)
        return new, new.spread(self._record.linear(new.rows)) + offset

    @strict
    def predict(
        self,
        exog: Any = None,
        *,
        which: str = "mean",
        offset: Any = None,
        exposure: Any = None,
    ) -> Any:
        """Predict the population-average response.

        Parameters
        ----------
        exog : DataFrame, optional
            New rows; the default is the sample.
        which : {"mean", "linear"}
            The response scale, or the link scale.
        offset, exposure : float, str or array_like, optional
            By default a model that has one looks for its own column in ``exog``.

        Returns
        -------
        Series
            NaN where an input is missing.
        """
        new, eta = self._predictor(exog, which, offset=offset, exposure=exposure)
        found = families.mean_of(self.family, eta) if which == "mean" else eta
        return self._label_rows(found, exog, new.index)

    @strict
    def get_prediction(
        self,
        exog: Any = None,
        *,
        which: str = "mean",
        offset: Any = None,
        exposure: Any = None,
    ) -> MeanPrediction:
        """Predict with standard errors, and intervals formed on the link scale.

        Parameters
        ----------
        exog, which, offset, exposure
            As in `predict`.

        Returns
        -------
        MeanPrediction
        """
        new, eta = self._predictor(exog, which, offset=offset, exposure=exposure)
        variance = new.spread(self._record.variance(new.rows)) + 0 * eta
        family = self.family if which == "mean" else None
        return MeanPrediction(eta, variance, new.index, self._df, family)

    @strict
    def smooth(
        self,
        term: int | str = 0,
        at: Any = None,
        *,
        deriv: int = 0,
        simultaneous: bool = False,
        alpha: float = 0.05,
        which: str = "linear",
    ) -> pd.DataFrame:
        """Evaluate a smooth on the link scale, or as the mean response.

        Parameters
        ----------
        term, at, deriv, simultaneous, alpha
            As for the other models.
        which : {"linear", "mean"}
            "linear" is the centred curve. "mean" adds the other terms at their
            averages, with no offset, and applies the inverse link.

        Returns
        -------
        DataFrame
            The covariate, ``fit``, ``se``, ``lower`` and ``upper``.
        """
        design, family = self._record.design, self.family
        j = find_curve(design, term)
        if option("which", which, ("linear", "mean")) == "linear":
            return self._curve(j, at, deriv, simultaneous, alpha)
        if deriv or not design.curves[j][1].centred:
            raise ValueError(
                "which='mean' does not apply to slopes or varying coefficients."
            )
        table = self._curve(j, at, 0, simultaneous, alpha, self._record.average_rows[j])
        eta, se, *ends = table.iloc[:, -4:].to_numpy().T
        mean, slope = families.mean_of(family, eta), families.mean_slope(family, eta)
        limits = families.mean_limits(family, eta, np.transpose(ends))
        table.iloc[:, -4:] = np.column_stack([mean, se * slope, limits])
        return table

    @strict
    def plot_smooth(
        self,
        term: int | str | None = None,
        *,
        deriv: int = 0,
        simultaneous: bool = False,
        alpha: float = 0.05,
        which: str = "linear",
        ax: Any = None,
        fig: Any = None,
    ) -> Any:
        """Draw smooths with their bands.

        Parameters
        ----------
        term, deriv, simultaneous, alpha, ax, fig
            As for the other models.
        which : {"linear", "mean"}
            As in `smooth`.

        Returns
        -------
        Figure
        """
        label = f"Mean {self._record.setup.response}" if which == "mean" else None
        options = {"deriv": deriv, "simultaneous": simultaneous, "alpha": alpha}
        return self._plot(term, ax, fig, label, options | {"which": which})

    @property
    def _link_name(self) -> str:
        return type(self.family.link).__name__.lower()

    def _effect_label(self) -> str:
        link, response = self._link_name, super()._effect_label()
        return response if link == "identity" else f"{response} ({link} scale)"

    def _header(self) -> Header:
        count, low, high = self._record.subjects
        left = [
            ("No. Subjects:", str(count)),
            ("Family:", f"{type(self.family).__name__}, {self._link_name}"),
            ("Dependence:", type(self._record.structure).__name__),
            ("Covariance Type:", self.cov_type),
        ]
        qic, qicu = (tables.number(value, 2) for value in self.qic())
        right = [("Deviance:", tables.number(self.deviance)), ("QIC:", qic)]
        right += [("QICu:", qicu), ("Rows per subject:", f"{low} to {high}")]
        return left, right

    def _tables(self) -> list[tables.Table]:
        estimates = self._record.correlations.head(_SHOWN_CORRELATIONS)
        return [tables.Table.of(estimates.to_frame("estimate"), "Working correlation")]

    def _efficiency_table(self, shown: Array) -> tuple[tables.Table, list[str]]:
        found = self._record.efficiency
        return tables.efficiency_table(found, "working independence"), []

    def _notes(self) -> list[str]:
        notes = super()._notes()
        if len(self._record.correlations) > _SHOWN_CORRELATIONS:
            notes.append(
                "cov_struct.dep_params holds the rest of the working correlation."
            )
        if self.cov_type == "robust" and self._record.subjects[0] < 40:
            notes.append("With so few subjects, prefer cov_type='bias_reduced'.")
        shared = np.max(self._record.noise, initial=0) > 2 * self.scale
        if shared and self.method not in ("reml", "scvd"):
            notes.append(
                f"method={self.method!r} takes the rows for independent, and so "
                "smooths too little here. 'reml' and 'scvd' allow for the subjects."
            )
        if self.cov_type == "naive":
            notes.append("Naive errors and tests trust the working correlation.")
        return notes

    llf = property(unsupported("llf", _NO_LIKELIHOOD))
    aic = property(unsupported("aic", _NO_LIKELIHOOD))
    bic = property(unsupported("bic", _NO_LIKELIHOOD))

"""The members of results whose model has a family and a link."""

from typing import Any

import numpy as np
import pandas as pd

from ..._checks import flag, option, strict
from ..._design.matrix.lookup import find_curve
from ..._estimators.parts.family import links as families
from ..._estimators.parts.linear_predictor import Prediction
from ..._estimators.parts.response_scale import Offsets
from ..._typing import Array
from .prediction import MeanPrediction
from .results import SplineResults


class LinkedResults(SplineResults):
    """Curves are on the link scale, and fitted values on the response's."""

    @property
    def family(self) -> Any:
        """The model's family."""
        return self._record.setup.link.family

    @property
    def deviance(self) -> float:
        """The family's deviance at the fitted means."""
        return self._record.lack_of_fit

    @property
    def resid_pearson(self) -> Array | None:
        """The weighted residuals over the root of the variance function."""
        return self._record.pearson_residuals() if self._record.setup.has_rows else None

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
        average_rows = self._record.average_rows
        assert average_rows is not None
        table = self._curve(j, at, 0, simultaneous, alpha, average_rows[j])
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

    def _linear_prediction(
        self, exog: Any, which: str, offsets: Offsets, include_re: bool
    ) -> Prediction:
        option("which", which, ("mean", "linear"))
        return self._record.linear_predictor.at(
            exog, with_effects=flag("include_re", include_re), offsets=offsets
        )

    def _predicted(
        self, exog: Any, which: str, offsets: Offsets, include_re: bool = True
    ) -> Any:
        prediction = self._linear_prediction(exog, which, offsets, include_re)
        eta = prediction.eta
        values = families.mean_of(self.family, eta) if which == "mean" else eta
        return self._label_rows(values, exog, prediction.rows.index)

    def _with_errors(
        self, exog: Any, which: str, offsets: Offsets, include_re: bool = True
    ) -> MeanPrediction:
        prediction = self._linear_prediction(exog, which, offsets, include_re)
        variance = self._record.linear_predictor.variance(prediction)
        family = self.family if which == "mean" else None
        return MeanPrediction(
            prediction.eta, variance, prediction.rows.index, self._df, family
        )

    @property
    def _link_name(self) -> str:
        return type(self.family.link).__name__.lower()

    def _effect_label(self) -> str:
        link, response = self._link_name, super()._effect_label()
        return response if link == "identity" else f"{response} ({link} scale)"

    @property
    def _family_line(self) -> tuple[str, str]:
        return "Family:", f"{type(self.family).__name__}, {self._link_name}"


class LinkedPredictions(LinkedResults):
    """Those of a model without random effects."""

    @strict
    def predict(
        self,
        exog: Any = None,
        *,
        which: str = "mean",
        offset: Any = None,
        exposure: Any = None,
    ) -> Any:
        """Predict the mean response.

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
        return self._predicted(exog, which, Offsets(offset=offset, exposure=exposure))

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
        return self._with_errors(exog, which, Offsets(offset=offset, exposure=exposure))

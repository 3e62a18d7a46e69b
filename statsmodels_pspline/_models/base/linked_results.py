"""The members of results whose model has a family and a link."""

import numpy as np
import pandas as pd

from ..._checks import flag, option, strict
from ..._design.matrix.lookup import find_curve
from ..._estimators.parts.family import links as families
from ..._estimators.parts.linear_predictor import Prediction
from ..._estimators.parts.response_scale import Offsets
from ..._io.plots.figures import Panels
from ..._typing import Family, Figure, NewData, RowValues, Term
from .labels import LabelledVector
from .prediction import MeanPrediction
from .results import SplineResults


class LinkedResults(SplineResults):
    """Curves are on the link scale, and fitted values on the response's."""

    @property
    def family(self) -> Family:
        """The model's family."""
        return self._record.setup.link.family

    @property
    def deviance(self) -> float:
        """The family's deviance at the fitted means."""
        return self._record.lack_of_fit

    @property
    def resid_pearson(self) -> LabelledVector:
        """The weighted residuals over the root of the variance function."""
        return self._record.pearson_residuals() if self._record.setup.has_rows else None

    @strict
    def smooth(
        self,
        term: Term = 0,
        at: NewData | None = None,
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
        design = self._record.design
        j = find_curve(design, term)
        if option("which", which, ("linear", "mean")) == "linear":
            return self._curve_table(j, at, deriv, simultaneous, alpha)
        if deriv or not design.curves[j][1].centred:
            raise ValueError(
                "which='mean' does not apply to slopes or varying coefficients."
            )

        average_rows = self._record.average_rows
        assert average_rows is not None
        table = self._curve_table(j, at, 0, simultaneous, alpha, average_rows[j])

        # By position, since a covariate may itself be called "fit" or "se".
        eta, se, *ends = table.iloc[:, -4:].to_numpy().T
        mean = families.mean_of(self.family, eta)
        slope = families.mean_slope(self.family, eta)
        limits = families.mean_limits(self.family, eta, np.transpose(ends))
        table.iloc[:, -4:] = np.column_stack([mean, se * slope, limits])
        return table

    @strict
    def plot_smooth(
        self,
        term: Term | None = None,
        *,
        deriv: int = 0,
        simultaneous: bool = False,
        alpha: float = 0.05,
        which: str = "linear",
        ax: Panels = None,
        fig: Figure | None = None,
    ) -> Figure:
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
        mean_label = f"Mean {self._record.setup.response}" if which == "mean" else None
        return self._draw_smooths(
            term,
            ax,
            fig,
            mean_label,
            deriv=deriv,
            simultaneous=simultaneous,
            alpha=alpha,
            which=which,
        )

    def _linear_prediction(
        self, exog: NewData | None, offsets: Offsets, include_re: bool
    ) -> Prediction:
        """Return the linear predictor at new rows, or by default in the sample."""
        return self._record.linear_predictor.at(
            exog, with_effects=flag("include_re", include_re), offsets=offsets
        )

    def _predicted_values(
        self,
        exog: NewData | None,
        which: str,
        offsets: Offsets,
        include_re: bool = True,
    ) -> LabelledVector:
        """Predict the "mean" response, or the "linear" predictor, for each row."""
        option("which", which, ("mean", "linear"))
        prediction = self._linear_prediction(exog, offsets, include_re)
        eta = prediction.eta
        values = families.mean_of(self.family, eta) if which == "mean" else eta
        return self._label_rows(values, exog, prediction.rows.index)

    def _prediction_with_errors(
        self,
        exog: NewData | None,
        which: str,
        offsets: Offsets,
        include_re: bool = True,
    ) -> MeanPrediction:
        """Predict the "mean" response or the "linear" predictor, with its variance."""
        option("which", which, ("mean", "linear"))
        prediction = self._linear_prediction(exog, offsets, include_re)
        return MeanPrediction(
            linear=prediction.eta,
            variance=self._record.linear_predictor.variance(prediction),
            index=prediction.rows.index,
            df=self._df,
            family=self.family if which == "mean" else None,
        )

    @property
    def _link_name(self) -> str:
        """The name of the family's link, in lower case."""
        return type(self.family.link).__name__.lower()

    def _effect_label(self) -> str:
        """Name the response and the link's scale, for the axis of a smooth's plot."""
        response = super()._effect_label()
        if self._link_name == "identity":
            return response
        return f"{response} ({self._link_name} scale)"

    @property
    def _family_line(self) -> tuple[str, str]:
        """The line of the summary's header that names the family and the link."""
        return "Family:", f"{type(self.family).__name__}, {self._link_name}"


class LinkedPredictions(LinkedResults):
    """Adds the predictions of a model that has a link, and no random effects."""

    @strict
    def predict(
        self,
        exog: NewData | None = None,
        *,
        which: str = "mean",
        offset: RowValues | None = None,
        exposure: RowValues | None = None,
    ) -> LabelledVector:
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
        offsets = Offsets(offset=offset, exposure=exposure)
        return self._predicted_values(exog, which, offsets)

    @strict
    def get_prediction(
        self,
        exog: NewData | None = None,
        *,
        which: str = "mean",
        offset: RowValues | None = None,
        exposure: RowValues | None = None,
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
        offsets = Offsets(offset=offset, exposure=exposure)
        return self._prediction_with_errors(exog, which, offsets)

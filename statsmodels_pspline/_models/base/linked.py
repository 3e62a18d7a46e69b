"""The members of results whose model has a family and a link."""

from typing import Any

import numpy as np
import pandas as pd

from ..._checks import option, strict
from ..._design.matrix.lookup import find_curve
from ..._estimators import families
from ..._estimators.linked import LinkedRecord
from ..._estimators.setup import CompleteRows
from ..._typing import Array
from .prediction import MeanPrediction
from .results import SplineResults


class LinkedResults(SplineResults):
    """Curves are on the link scale, and fitted values on the response's."""

    _record: LinkedRecord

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

    @property
    def _family_line(self) -> tuple[str, str]:
        return "Family:", f"{type(self.family).__name__}, {self._link_name}"


class LinkedPredictions(LinkedResults):
    """Those of a model without random effects."""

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

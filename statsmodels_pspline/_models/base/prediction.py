"""Predictions with their errors."""

import numpy as np
import pandas as pd

from ..._checks import flag, significance_level, strict
from ..._estimators.parts.family.links import mean_limits, mean_of, mean_slope
from ..._inference.bands.critical_values import critical_value
from ..._typing import Array, Family


class MeanPrediction:
    """Predicted means with standard errors, as ``get_prediction`` returns them.

    Attributes
    ----------
    predicted_mean, var_pred_mean : ndarray
    row_labels : Index
    df : float
        Of the t distribution of the intervals; infinite for the normal.
    """

    def __init__(
        self,
        linear: Array,
        variance: Array,
        index: pd.Index,
        df: float,
        family: Family | None = None,
    ) -> None:
        self._linear = linear
        self._linear_se = np.sqrt(variance)
        self._family = family
        self.row_labels = index
        self.df = df

        if family is None:
            self.predicted_mean = linear
            self.var_pred_mean = variance
        else:  # by the delta method
            self.predicted_mean = mean_of(family, linear)
            with np.errstate(over="ignore"):
                self.var_pred_mean = variance * mean_slope(family, linear) ** 2

    @property
    def predicted(self) -> Array:
        """The predicted means."""
        return self.predicted_mean

    @property
    def se_mean(self) -> Array:
        """The standard errors of the means."""
        return np.sqrt(self.var_pred_mean)

    def _interval(self, se: Array, alpha: float) -> Array:
        """Return limits about the linear predictor, mapped by any inverse link."""
        half_width = critical_value(significance_level(alpha), self.df) * se
        ends = np.column_stack([self._linear - half_width, self._linear + half_width])
        if self._family is None:
            return ends
        return mean_limits(self._family, self._linear, ends)

    @strict
    def conf_int(self, *, alpha: float = 0.05) -> Array:
        """Return both ends of the means' intervals.

        Parameters
        ----------
        alpha : float

        Returns
        -------
        ndarray
        """
        return self._interval(self._linear_se, alpha)

    def _intervals(self, alpha: float) -> dict[str, Array]:
        """Return the limits that `summary_frame` shows, by their columns' prefix."""
        return {"mean": self._interval(self._linear_se, alpha)}

    @strict
    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the means, their errors and the intervals.

        Parameters
        ----------
        alpha : float

        Returns
        -------
        DataFrame
        """
        table = {"mean": self.predicted_mean, "mean_se": self.se_mean}
        for name, ends in self._intervals(alpha).items():
            table[f"{name}_ci_lower"] = ends[:, 0]
            table[f"{name}_ci_upper"] = ends[:, 1]
        return pd.DataFrame(table, index=self.row_labels)


class PredictionResults(MeanPrediction):
    """Predicted means, with intervals for new observations too.

    Attributes
    ----------
    var_resid : ndarray
        The variance of a new observation about its mean.
    """

    def __init__(
        self,
        mean: Array,
        variance: Array,
        residual_variance: Array,
        index: pd.Index,
        df: float,
    ) -> None:
        super().__init__(mean, variance, index, df)
        self.var_resid = residual_variance

    @property
    def se_obs(self) -> Array:
        """The standard errors in predicting new observations."""
        return np.sqrt(self.var_pred_mean + self.var_resid)

    @strict
    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> Array:
        """Return the intervals' two ends.

        Parameters
        ----------
        obs : bool
            Whether they are for new observations, rather than for means.
        alpha : float

        Returns
        -------
        ndarray
        """
        return self._interval(self.se_obs if flag("obs", obs) else self.se_mean, alpha)

    def _intervals(self, alpha: float) -> dict[str, Array]:
        """Return the limits for the means and for new observations, by prefix."""
        return super()._intervals(alpha) | {"obs": self._interval(self.se_obs, alpha)}

"""Predictions with their errors."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._checks import flag, level, strict
from .._solvers.bands import critical
from .._typing import Array


class PredictionResults:
    """Predicted means with standard errors, as ``get_prediction`` returns them.

    Attributes
    ----------
    predicted_mean, var_pred_mean : ndarray
    var_resid : ndarray
        The variance of a new observation about its mean.
    row_labels : Index
    df : float
        Of the t distribution of the intervals; infinite for the normal.
    """

    def __init__(
        self, mean: Array, variance: Array, noise: Array, index: pd.Index, df: float
    ) -> None:
        self.predicted_mean, self.var_pred_mean, self.var_resid = mean, variance, noise
        self.row_labels, self.df = index, df

    @property
    def predicted(self) -> Array:
        """The predicted means."""
        return self.predicted_mean

    @property
    def se_mean(self) -> Array:
        """The standard errors of the means."""
        return np.sqrt(self.var_pred_mean)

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
        error = self.se_obs if flag("obs", obs) else self.se_mean
        half = critical(level(alpha), self.df) * error
        return np.column_stack([self.predicted_mean - half, self.predicted_mean + half])

    @strict
    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the means, their errors and both kinds of interval.

        Parameters
        ----------
        alpha : float

        Returns
        -------
        DataFrame
        """
        table = {"mean": self.predicted_mean, "mean_se": self.se_mean}
        for name, obs in (("mean", False), ("obs", True)):
            ends = self.conf_int(obs, alpha)
            table |= {f"{name}_ci_lower": ends[:, 0], f"{name}_ci_upper": ends[:, 1]}
        return pd.DataFrame(table, index=self.row_labels)

"""Leverage and influence."""

import numpy as np
import pandas as pd
from scipy import special

from ..._typing import Array


class Influence:
    """Leave-one-out measures at fixed smoothing, named as in statsmodels.

    With a matrix ``sigma``, they are those of the whitened rows. A row of leverage 1
    has NaN.

    Attributes
    ----------
    hat_matrix_diag : ndarray
        The leverages; they sum to the effective degrees of freedom.
    resid_studentized : ndarray
        Whitened residuals over ``sqrt(scale * (1 - leverage))``.
    resid_press : ndarray
        Each whitened residual, had its row been left out.
    cooks_distance : tuple of ndarray
        The distances, and their upper tail areas in the F distribution.
    """

    def __init__(
        self,
        leverage: Array,
        residuals: Array,
        scale: float,
        df_resid: float,
        index: pd.Index,
    ) -> None:
        self._index = index
        self.hat_matrix_diag = leverage

        complement = np.where(leverage < 1 - 1e-9, 1 - leverage, np.nan)
        self.resid_press = residuals / complement
        self.resid_studentized = residuals / np.sqrt(scale * complement)

        edf = leverage.sum()
        distance = self.resid_studentized**2 * leverage / (complement * edf)
        self.cooks_distance = (distance, special.fdtrc(edf, df_resid, distance))

    def summary_frame(self) -> pd.DataFrame:
        """Tabulate the measures.

        Returns
        -------
        DataFrame
            By row: ``cooks_d``, ``standard_resid``, ``hat_diag``, ``resid_press``.
        """
        columns = {
            "cooks_d": self.cooks_distance[0],
            "standard_resid": self.resid_studentized,
            "hat_diag": self.hat_matrix_diag,
            "resid_press": self.resid_press,
        }
        return pd.DataFrame(columns, index=self._index)

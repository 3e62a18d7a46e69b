"""The object that ``get_margeff`` returns."""

import numpy as np
import pandas as pd

from ..._checks import significance_level
from ..._estimators.postestimation.margins import Margins
from ..._inference.bands.critical_values import critical_value, two_sided_p_value
from ..._io import summary as tables
from ..._typing import Array

# The heading of the effects' column, by the method of ``get_margeff``.
METHOD_HEADINGS = {
    "dydx": "dy/dx",
    "eyex": "d(lny)/d(lnx)",
    "dyex": "dy/d(lnx)",
    "eydx": "d(lny)/dx",
}


class MarginalEffects:
    """The result of ``get_margeff``, with the names that statsmodels has.

    Attributes
    ----------
    margeff, margeff_se, margeff_cov, tvalues, pvalues : ndarray
    """

    def __init__(
        self,
        margins: Margins,
        *,
        df: float,
        response: str,
        method: str,
        at: str,
        cov_type: str,
    ) -> None:
        self._names = margins.names
        self._df = df
        self._heading = METHOD_HEADINGS[method]
        self._header = (
            [("Dep. Variable:", response), ("Method:", method)],
            [("At:", at), ("Covariance Type:", cov_type)],
        )

        root = margins.covariance_root
        self.margeff = margins.effects
        self.margeff_cov = root @ root.T
        self.margeff_se = np.linalg.norm(root, axis=1)
        positive_se = np.where(self.margeff_se > 0, self.margeff_se, np.nan)
        self.tvalues = self.margeff / positive_se
        self.pvalues = two_sided_p_value(self.tvalues, df)

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Return the intervals' two ends.

        Parameters
        ----------
        alpha : float

        Returns
        -------
        ndarray
        """
        half = critical_value(significance_level(alpha), self._df) * self.margeff_se
        return np.column_stack([self.margeff - half, self.margeff + half])

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the effects, under statsmodels' headings even for a t test.

        Parameters
        ----------
        alpha : float

        Returns
        -------
        DataFrame
        """
        lower, upper = self.conf_int(alpha).T
        columns = {
            self._heading: self.margeff,
            "Std. Err.": self.margeff_se,
            "z": self.tvalues,
            "Pr(>|z|)": self.pvalues,
            "Conf. Int. Low": lower,
            "Cont. Int. Hi.": upper,  # as statsmodels spells it
        }
        return pd.DataFrame(columns, self._names)

    def summary(self, alpha: float = 0.05) -> tables.SplineSummary:
        """Summarize the effects.

        Parameters
        ----------
        alpha : float

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        frame = self.summary_frame(alpha)
        names = [str(name) for name in frame.index]
        use_t = self._df < np.inf
        table = tables.coefficient_table(frame, names, use_t, alpha)
        table.headers[0] = self._heading
        return tables.SplineSummary("Marginal Effects", self._header, [table], [])

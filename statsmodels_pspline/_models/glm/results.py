"""The results of penalized splines in a generalized linear model."""

import numpy as np

from ... import _saved
from ..._estimators.glm.record import GLMRecord
from ..._io import summary as tables
from ..._io.notes import FEW_DF, covariance_header
from ..._io.summary import Header
from ..._typing import Array
from ..base.generalized import GeneralizedResults
from ..base.linked import LinkedPredictions
from ..gls.influence import Influence


@_saved.presents(GLMRecord, linked=True)
class PSplineGLMResults(GeneralizedResults, LinkedPredictions):
    """The results of `PSplineGLM.fit`.

    The baseline of ``relative_efficiency()`` is the unpenalized spline on the same
    knots, by term. ``cp`` and ``gcv`` use the deviance.
    """

    _title = "Penalized Spline GLM Results"
    _record: GLMRecord
    _remedy = (
        "Model-based errors are then too small, and the curves too rough. Refit with "
        "scale='X2'."
    )

    @property
    def _default_use_t(self) -> bool:  # type: ignore[override]
        return self._record.measures.dispersion is None or self.cov_type in FEW_DF

    @property
    def df_resid_inference(self) -> float:
        """The degrees of freedom of t and F tests."""
        return self._record.df

    @property
    def llf(self) -> float:
        """The log-likelihood at the fit; NaN for quasi-likelihood, or a ``design``."""
        return self._record.measures.loglike

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting the effective degrees of freedom."""
        return -2 * self.llf + 2 * self._record.edf

    @property
    def bic(self) -> float:
        """Schwarz's criterion, counting the effective degrees of freedom."""
        record = self._record
        return -2 * self.llf + np.log(record.problem.data.nobs) * record.edf

    def get_influence(self) -> Influence:
        """Return leverages, studentized Pearson residuals and Cook's distances.

        Returns
        -------
        Influence
        """
        rows, index = self._record.working_rows(False), self._record.setup.sample.index
        residuals = np.sqrt(rows.weights) * rows.residuals()
        return Influence(rows.leverage, residuals, self.scale, self.df_resid, index)

    def _header(self) -> Header:
        left, right = super()._header()
        more_left, more_right = covariance_header(self._record, self.aic)
        return left + more_left, right + more_right

    def _efficiency_table(self, shown: Array) -> tuple[tables.Table, list[str]]:
        found = self._record.efficiency
        return tables.efficiency_table(found, "the unpenalized spline"), []

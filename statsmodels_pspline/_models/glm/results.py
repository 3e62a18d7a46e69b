"""The results of penalized splines in a generalized linear model."""

import numpy as np

from ... import _saved
from ..._estimators.glm.record import GLMRecord
from ..._io import summary as tables
from ..._io.summary import Header
from ..._typing import Array
from ..base.generalized_results import GeneralizedResults
from ..base.headers import COV_TYPES_WITH_OWN_DF, covariance_header
from ..base.linked_results import LinkedPredictions
from ..gls.influence import Influence


@_saved.public_class_for(GLMRecord, linked=True)
class PSplineGLMResults(GeneralizedResults, LinkedPredictions):
    """The results of `PSplineGLM.fit`.

    The baseline of ``relative_efficiency()`` is the unpenalized spline on the same
    knots, by term. ``cp`` and ``gcv`` use the deviance.
    """

    _title = "Penalized Spline GLM Results"
    _record: GLMRecord
    _overdispersion_remedy = (
        "Model-based errors are then too small, and the curves too rough. Refit with "
        "scale='X2'."
    )

    @property
    def _default_use_t(self) -> bool:  # type: ignore[override]
        """Tests use t if the scale is estimated, or the covariance has its own df."""
        scale_estimated = self._record.measures.dispersion is None
        return scale_estimated or self.cov_type in COV_TYPES_WITH_OWN_DF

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
        rows = self._record.working_rows(False)
        index = self._record.setup.sample.index
        return Influence(
            leverage=rows.leverage,
            residuals=np.sqrt(rows.weights) * rows.residuals(),
            scale=self.scale,
            df_resid=self.df_resid,
            index=index,
        )

    def _header(self) -> Header:
        """Add the covariance type, its degrees of freedom and AIC to the summary."""
        left, right = super()._header()
        covariance_left, covariance_right = covariance_header(self._record, self.aic)
        return left + covariance_left, right + covariance_right

    def _efficiency_table(self, shown: Array) -> tuple[tables.Table, list[str]]:
        """Tabulate each term's efficiency over the unpenalized spline."""
        efficiency = self._record.efficiency
        return tables.efficiency_table(efficiency, "the unpenalized spline"), []

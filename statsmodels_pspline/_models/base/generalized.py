"""The members of results whose family has a likelihood."""

from typing import Any

from ..._checks import strict
from ..._estimators.glm.record import GLMRecord
from ..._estimators.parts.family.residuals import deviance_residuals, quantile_residuals
from ..._estimators.unit_level.record import UnitLevelRecord
from ..._io import summary as tables
from ..._io.plots.diagnostics import plot_binned
from ..._io.summary import Header
from ..._typing import Array
from .linked import LinkedResults


class GeneralizedResults(LinkedResults):
    """Shared by the GLM and the mixed model with a family."""

    _record: GLMRecord | UnitLevelRecord
    _remedy: str  # for overdispersion

    @property
    def pearson_chi2(self) -> float:
        """The sum of the squared Pearson residuals."""
        return self._record.measures.pearson_chi2

    @property
    def resid_deviance(self) -> Array | None:
        """The signed roots of the rows' deviances."""
        return deviance_residuals(self._record) if self._record.setup.has_rows else None

    @strict
    def plot_diagnostics(self, *, ax: Any = None, fig: Any = None) -> Any:
        """Draw four plots of binned and of quantile residuals.

        Quantile residuals are normal if the model is right. Those of a discrete
        response are randomized, from a fixed seed.

        Parameters
        ----------
        ax : sequence of four Axes, optional
        fig : Figure, optional
            A figure to add the panels to.

        Returns
        -------
        Figure
        """
        record, (order, effects) = self._record, self._plotted()
        setup, fitted = record.setup, record.fitted()
        at = setup.sample.weights
        rows = setup.sample.y, fitted, order, at, record.standardized_residuals()
        values = (v[at > 0] for v in (*rows, quantile_residuals(record)))
        return plot_binned(tuple(values), effects, setup.response, ax, fig)

    def _header(self) -> Header:
        left, right = super()._header()
        fit = ("Deviance:", self.deviance), ("Pearson chi2:", self.pearson_chi2)
        return [self._family_line, *left], [
            *((k, tables.number(v)) for k, v in fit),
            *right,
        ]

    def _notes(self) -> list[str]:
        notes, record = super()._notes(), self._record
        if record.measures.overdispersed and record.measures.dispersion == 1:
            notes.append(
                "The counts are overdispersed: their variance is "
                f"{self.pearson_chi2 / self.df_resid:.2f} times the family's. "
                + self._remedy
            )
        return notes

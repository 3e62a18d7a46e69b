"""The members of results whose family has a likelihood."""

from ..._checks import strict
from ..._estimators.glm.record import GLMRecord
from ..._estimators.parts.family.residuals import deviance_residuals, quantile_residuals
from ..._estimators.unit_level.record import UnitLevelRecord
from ..._io import summary as tables
from ..._io.plots.diagnostics import plot_binned
from ..._io.plots.figures import Panels
from ..._io.summary import Header
from ..._typing import Figure
from .labels import LabelledVector
from .linked_results import LinkedResults


class GeneralizedResults(LinkedResults):
    """Shared by the GLM and the mixed model with a family."""

    _record: GLMRecord | UnitLevelRecord
    _overdispersion_remedy: str

    @property
    def pearson_chi2(self) -> float:
        """The sum of the squared Pearson residuals."""
        return self._record.measures.pearson_chi2

    @property
    def resid_deviance(self) -> LabelledVector:
        """The signed roots of the rows' deviances."""
        return deviance_residuals(self._record) if self._record.setup.has_rows else None

    @strict
    def plot_diagnostics(
        self, *, ax: Panels = None, fig: Figure | None = None
    ) -> Figure:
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
        record = self._record
        binned_by, effects = self._fit_and_effects_to_plot()
        sample = record.setup.sample
        columns = (
            sample.y,
            record.fitted(),
            binned_by,
            sample.weights,
            record.standardized_residuals(),
            quantile_residuals(record),
        )
        counted = sample.weights > 0
        rows = tuple(column[counted] for column in columns)
        return plot_binned(rows, effects, record.setup.response, ax, fig)

    def _header(self) -> Header:
        """Add the family, the deviance and Pearson's statistic to the summary."""
        left, right = super()._header()
        measures = [
            ("Deviance:", tables.number(self.deviance)),
            ("Pearson chi2:", tables.number(self.pearson_chi2)),
        ]
        return [self._family_line, *left], measures + right

    def _notes(self) -> list[str]:
        """Add a note to the summary if counts vary more than a scale of 1 allows."""
        notes = super()._notes()
        measures = self._record.measures
        if measures.overdispersed and measures.dispersion == 1:
            notes.append(
                "The counts are overdispersed: their variance is "
                f"{self.pearson_chi2 / self.df_resid:.2f} times the family's. "
                + self._overdispersion_remedy
            )
        return notes

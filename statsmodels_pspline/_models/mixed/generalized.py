"""The results of the nested model for a binary or a count response."""

from ... import _saved
from ..._checks import strict
from ..._estimators.parts.response_scale import Offsets
from ..._estimators.unit_level.record import UnitLevelRecord
from ..._typing import Array, NewData, RowValues
from ..base.generalized_results import GeneralizedResults
from ..base.labels import LabelledVector
from ..base.prediction import MeanPrediction
from ..base.refusals import unsupported
from .results import PSplineMixedLMResults


@_saved.public_class_for(UnitLevelRecord, linked=True)
class GeneralizedMixedResults(GeneralizedResults, PSplineMixedLMResults):
    """The results of `PSplineMixedLM.fit`, with a ``family``.

    Fitted values, predictions and area means are on the response's scale, and all else
    on the link's. The limits of an area mean are quantiles, and so not symmetric.
    """

    _record: UnitLevelRecord
    _overdispersion_remedy = (
        "Errors and MSEs are then too small. An id for each row or cluster, as "
        "subgroups=, allows for that."
    )

    @strict
    def predict(
        self,
        exog: NewData | None = None,
        *,
        include_re: bool = True,
        which: str = "mean",
        offset: RowValues | None = None,
        exposure: RowValues | None = None,
    ) -> LabelledVector:
        """Predict the mean response, at the predicted effects.

        Parameters
        ----------
        exog : DataFrame, optional
            New rows; the default is the sample.
        include_re : bool
            Whether to add each row's area and subgroup effects, where ``exog`` has
            those columns. An effect of zero gives the median area's mean, and not the
            mean over areas: `area_means` gives that.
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
        return self._predicted_values(exog, which, offsets, include_re)

    @strict
    def get_prediction(  # type: ignore[override]
        self,
        exog: NewData | None = None,
        *,
        include_re: bool = True,
        which: str = "mean",
        offset: RowValues | None = None,
        exposure: RowValues | None = None,
    ) -> MeanPrediction:
        """Predict with standard errors, and intervals formed on the link scale.

        Parameters
        ----------
        exog, include_re, which, offset, exposure
            As in `predict`.

        Returns
        -------
        MeanPrediction
        """
        offsets = Offsets(offset=offset, exposure=exposure)
        return self._prediction_with_errors(exog, which, offsets, include_re)

    def _fit_and_effects_to_plot(self) -> tuple[Array, Array | None]:
        """Return the linear predictor to bin residuals by, and the area effects.

        The predictor leaves out the effects: with them, the residuals would trend.
        """
        record = self._record
        binned_by = record.fixed_part() + record.setup.sample.offset
        return binned_by, record.standardized_effects()

    area_indicators = unsupported(
        "area_indicators",
        "with family=, area_means gives the proportion or mean count.",
    )

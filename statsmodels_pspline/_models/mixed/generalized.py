"""The results of the nested model for a binary or a count response."""

from typing import Any

from ... import _saved
from ..._checks import flag, option, strict
from ..._estimators import families
from ..._estimators.glmm import GLMMRecord
from ..._typing import Array
from ..base.generalized import GeneralizedResults
from ..base.prediction import MeanPrediction
from ..base.refusals import unsupported
from .results import PSplineMixedLMResults


@_saved.presents(GLMMRecord)
class GeneralizedMixedResults(GeneralizedResults, PSplineMixedLMResults):
    """The results of `PSplineMixedLM.fit`, with a ``family``.

    Fitted values, predictions and area means are on the response's scale, and all else
    on the link's. The limits of an area mean are quantiles, and so not symmetric.
    """

    _record: GLMMRecord
    _remedy = (
        "Errors and MSEs are then too small. An id for each row or cluster, as "
        "subgroups=, allows for that."
    )

    def _predictor(
        self, exog: Any, include_re: bool, which: str, **given: Any
    ) -> tuple[Any, Any, Array]:
        option("which", which, ("mean", "linear"))
        new, area = self._record.locate(exog, flag("include_re", include_re))
        offset = self._record.setup.new_offset(exog, new.index, given)
        return new, area, self._record.mean(new, area) + offset

    @strict
    def predict(
        self,
        exog: Any = None,
        *,
        include_re: bool = True,
        which: str = "mean",
        offset: Any = None,
        exposure: Any = None,
    ) -> Any:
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
        given = {"offset": offset, "exposure": exposure}
        new, _, eta = self._predictor(exog, include_re, which, **given)
        found = families.mean_of(self.family, eta) if which == "mean" else eta
        return self._label_rows(found, exog, new.index)

    @strict
    def get_prediction(  # type: ignore[override]
        self,
        exog: Any = None,
        *,
        include_re: bool = True,
        which: str = "mean",
        offset: Any = None,
        exposure: Any = None,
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
        given = {"offset": offset, "exposure": exposure}
        new, area, eta = self._predictor(exog, include_re, which, **given)
        variance = self._record.variances(new, area)[0] + 0 * eta
        family = self.family if which == "mean" else None
        return MeanPrediction(eta, variance, new.index, self._df, family)

    def _plotted(self) -> tuple[Array, Array | None]:
        """Bin by the fit without effects: with them, residuals would trend."""
        record, setup = self._record, self._record.setup
        order = record.linear(setup.kept.rows) + setup.offset
        return order, record.standardized_effects()

    area_indicators = unsupported(
        "area_indicators",
        "with family=, area_means gives the proportion or mean count.",
    )

"""The members of results whose model has a random effect for each area."""

from typing import Any

import numpy as np
import pandas as pd

from ..._checks import flag, strict
from ..._engine.core.system import scaling_and_ridge
from ..._estimators.parts.areas.record import AreaRecord
from ..._io import summary as tables
from ..._io.summary import Header
from ..._typing import Array
from .prediction import PredictionResults
from .results import SplineResults


class AreaResults(SplineResults):
    """Shared by the unit-level and the area-level model."""

    _record: AreaRecord[Any]

    @property
    def _effect_names(self) -> list[str]:
        label, slopes = self._record.setup.areas.label, self._record.design.slopes
        name = "area" if label is None else str(label)
        return [name, *(slopes.part.names[1:] if slopes else ())]

    @property
    def _subgroup_name(self) -> list[str]:
        subgroups = self._record.setup.areas.subgroups
        return [] if subgroups is None else [str(subgroups.label)]

    @property
    def edf(self) -> pd.Series:
        """Effective degrees of freedom by term, the area effects last."""
        edf, names = super().edf, [self._effect_names[0], *self._subgroup_name]
        for name, kind, own in zip(
            names, ("area", "subgroup"), self._record.effect_edfs, strict=False
        ):
            edf[f"{name} ({kind})" if name in edf.index else name] = own
        return edf

    @property
    def area_variance(self) -> float:
        """The variance of the area intercept."""
        return float(self.cov_re.iloc[0, 0])

    @property
    def cov_re(self) -> pd.DataFrame:
        """The covariance of an area's random effects."""
        names = self._effect_names
        return pd.DataFrame(self._record.area_covariance, names, names)

    @property
    def vcomp(self) -> pd.Series:
        """The variance of each smooth's knot coefficients: ``scale / lam``."""
        names = self.lam.index
        theta = self._record.fit.theta[: len(names)]
        return pd.Series(self.scale * theta, names, name="vcomp")

    @property
    def fe_params(self) -> Any:
        """The unpenalized coefficients among ``params``."""
        record = self._record
        theta = np.where(
            record.coordinates.curve_of_block < 0, np.inf, record.fit.theta
        )
        ridge = scaling_and_ridge(len(record.fit.coef), record.problem.blocks, theta)[1]
        return self.model.data.wrap_output(self.params)[ridge == 0]

    @property
    def random_effects(self) -> dict[Any, pd.Series]:
        """The predicted random effects, by area."""
        index, ids = pd.Index(self._effect_names), self._record.setup.effect_ids
        keys = ids.tolist() if ids.is_unique else range(len(ids))
        pairs = zip(keys, self._record.area_effects, strict=True)
        return {area: pd.Series(effects, index, copy=True) for area, effects in pairs}

    @property
    def llf(self) -> float:
        """The log-likelihood, restricted under REML, with the curves integrated out."""
        return self._record.llf

    def _information(self, weight: float) -> float:
        penalty = weight * self._record.parameter_count
        return penalty - 2 * self.llf if self.method == "ml" else np.nan

    @property
    def aic(self) -> float:
        """The marginal AIC under ML; NaN otherwise, as in MixedLM."""
        return self._information(2)

    @property
    def bic(self) -> float:
        """The marginal BIC under ML; NaN otherwise, as in MixedLM."""
        return self._information(np.log(self.nobs))

    @strict
    def predict(self, exog: Any = None, *, include_re: bool = True) -> Any:
        """Predict the mean response.

        Parameters
        ----------
        exog : DataFrame, optional
            New rows; the default is the sample.
        include_re : bool
            Whether to add each row's area effect, where ``exog`` has the area
            column, and likewise its subgroup's. The effect of one that was not sampled
            is zero.

        Returns
        -------
        Series
            NaN where an input is missing.
        """
        prediction = self._record.linear_predictor.at(
            exog, with_effects=flag("include_re", include_re)
        )
        return self._label_rows(prediction.eta, exog, prediction.rows.index)

    @strict
    def get_prediction(
        self, exog: Any = None, *, include_re: bool = True
    ) -> PredictionResults:
        """Predict with standard errors and intervals, at the estimated variances.

        Parameters
        ----------
        exog, include_re
            As in `predict`. The error in a new area's mean includes its unknown
            effect. Without areas, the mean is that over areas, and the area
            variance counts toward new observations.

        Returns
        -------
        PredictionResults
        """
        predictor = self._record.linear_predictor
        prediction = predictor.at(exog, with_effects=flag("include_re", include_re))
        return PredictionResults(
            prediction.eta,
            predictor.variance(prediction),
            self._record.observation_variances(prediction.rows),
            prediction.rows.index,
            self._df,
        )

    def _plotted(self) -> tuple[Array, Array | None]:
        return self._record.fitted(), self._record.standardized_effects()

    def _header(self) -> Header:
        name = "Log-Likelihood:" if self.method == "ml" else "REML Log-Lik.:"
        count = len(self._record.setup.areas.ids)
        return [("No. Areas:", str(count))], [(name, f"{self.llf:.3f}")]

    def _tables(self) -> list[tables.Table]:
        record, area = self._record, self._effect_names[0]
        others = {
            f"{own} in {area}": record.subgroup_variance for own in self._subgroup_name
        }
        others |= {} if record.setup.known_scale else {"Residual": self.scale}
        return [tables.variance_table(self.cov_re, others)]

    def _notes(self) -> list[str]:
        notes = super()._notes()
        values = np.linalg.eigvalsh(self._record.variance_ratios.area_covariance)
        if values[-1] <= 0:
            notes.append(
                "The area variance is estimated at zero, so the fit has "
                "no area effects."
            )
        elif len(values) > 1 and values[0] < 1e-8 * max(values[-1], 1):
            notes.append(
                "The random effects' covariance is singular: a variance is zero, or a "
                "correlation is 1 or -1."
            )
        return notes

"""The members of results whose model has a random effect for each area."""

from typing import Any

import numpy as np
import pandas as pd

from ..._checks import flag, strict
from ..._engine.core.system import scaling_and_ridge
from ..._estimators.parts.areas.record import AreaRecord
from ..._io import summary as tables
from ..._io.summary import Header
from ..._typing import Array, NewData
from .labels import LabelledVector
from .prediction import PredictionResults
from .results import SplineResults

# The random effects' covariance is called singular if its least eigenvalue is below
# this share of its greatest, or of the error variance if that is greater.
_SINGULAR_SHARE = 1e-8


class AreaResults(SplineResults):
    """Adds the random effects, for the unit-level and the area-level model."""

    _record: AreaRecord[Any]

    @property
    def _effect_names(self) -> list[str]:
        """The names of an area's random effects: its intercept, then any slopes."""
        label = self._record.setup.areas.label
        names = ["area" if label is None else str(label)]
        slopes = self._record.design.slopes
        if slopes:
            names += slopes.part.names[1:]
        return names

    @property
    def _subgroup_name(self) -> str | None:
        """The name of the subgroups' random intercept; None without subgroups."""
        subgroups = self._record.setup.areas.subgroups
        return None if subgroups is None else str(subgroups.label)

    @property
    def edf(self) -> pd.Series:
        """Effective degrees of freedom by term, the area effects last."""
        levels = {"area": self._effect_names[0]}
        if self._subgroup_name is not None:
            levels["subgroup"] = self._subgroup_name

        edf = super().edf
        effect_edfs = self._record.effect_edfs
        for (level, name), effect_edf in zip(levels.items(), effect_edfs, strict=False):
            label = f"{name} ({level})" if name in edf.index else name
            edf[label] = effect_edf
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
    def fe_params(self) -> LabelledVector:
        """The unpenalized coefficients among ``params``."""
        record = self._record
        # The penalties of select=True belong to no curve, and do not count here.
        of_selection = record.coordinates.curve_of_block < 0
        theta = np.where(of_selection, np.inf, record.fit.theta)
        _, ridge = scaling_and_ridge(len(record.fit.coef), record.problem.blocks, theta)
        return self.model.data.wrap_output(self.params)[ridge == 0]

    @property
    def random_effects(self) -> dict[Any, pd.Series]:
        """The predicted random effects, by area."""
        names = pd.Index(self._effect_names)
        ids = self._record.setup.effect_ids
        areas = ids.tolist() if ids.is_unique else range(len(ids))
        return {
            area: pd.Series(effects, names, copy=True)
            for area, effects in zip(areas, self._record.area_effects, strict=True)
        }

    @property
    def llf(self) -> float:
        """The log-likelihood, restricted under REML, with the curves integrated out."""
        return self._record.llf

    def _information_criterion(self, cost: float) -> float:
        """Return -2 llf plus ``cost`` for each parameter; NaN unless the fit is ML."""
        if self.method != "ml":
            return np.nan
        return cost * self._record.parameter_count - 2 * self.llf

    @property
    def aic(self) -> float:
        """The marginal AIC under ML; NaN otherwise, as in MixedLM."""
        return self._information_criterion(2)

    @property
    def bic(self) -> float:
        """The marginal BIC under ML; NaN otherwise, as in MixedLM."""
        return self._information_criterion(np.log(self.nobs))

    @strict
    def predict(
        self, exog: NewData | None = None, *, include_re: bool = True
    ) -> LabelledVector:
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
        self, exog: NewData | None = None, *, include_re: bool = True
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
            mean=prediction.eta,
            variance=predictor.variance(prediction),
            residual_variance=self._record.observation_variances(prediction.rows),
            index=prediction.rows.index,
            df=self._df,
        )

    def _fit_and_effects_to_plot(self) -> tuple[Array, Array | None]:
        """Return the fitted values and standardized area effects, for diagnostics."""
        return self._record.fitted(), self._record.standardized_effects()

    def _header(self) -> Header:
        """Return the summary header's lines on the areas' count and the likelihood."""
        name = "Log-Likelihood:" if self.method == "ml" else "REML Log-Lik.:"
        count = len(self._record.setup.areas.ids)
        return [("No. Areas:", str(count))], [(name, f"{self.llf:.3f}")]

    def _tables(self) -> list[tables.Table]:
        """Return the summary's table of the area, subgroup and residual variances."""
        variances = {}
        if self._subgroup_name is not None:
            name = f"{self._subgroup_name} in {self._effect_names[0]}"
            variances[name] = self._record.subgroup_variance
        if not self._record.setup.known_scale:
            variances["Residual"] = self.scale
        return [tables.variance_table(self.cov_re, variances)]

    def _notes(self) -> list[str]:
        """Add a note to the summary if the effects' covariance is zero or singular."""
        notes = super()._notes()
        eigenvalues = np.linalg.eigvalsh(self._record.variance_ratios.area_covariance)
        least = eigenvalues[0]
        greatest = eigenvalues[-1]
        if greatest <= 0:
            notes.append(
                "The area variance is estimated at zero, so the fit has "
                "no area effects."
            )
        elif len(eigenvalues) > 1 and least < _SINGULAR_SHARE * max(greatest, 1):
            notes.append(
                "The random effects' covariance is singular: a variance is zero, or a "
                "correlation is 1 or -1."
            )
        return notes

"""The members of results whose model has a random effect for each area."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._checks import flag, strict
from .._design import columns, ids
from .._design.frames import column
from .._reporting import summary as tables
from .._solvers.likelihood import Likelihood, likelihood_of, log_likelihood
from .._solvers.prediction_error import Targets, known_variances, standardized_effects
from .._solvers.problem import fixed_count
from .._solvers.system import Eliminated
from .._typing import Array
from .base import Located
from .prediction import PredictionResults
from .results import Pairs, SplineResults


class AreaResults(SplineResults):
    """Shared by the unit-level and the area-level model."""

    model: Any

    @cached_property
    def _likelihood(self) -> Likelihood:
        return likelihood_of(self._estimate.problem.coordinates, self.method)

    @cached_property
    def _state(self) -> Eliminated:
        return Eliminated(self._estimate.problem.data, self._estimate.fit.psi)

    @property
    def _effect_names(self) -> list[str]:
        return [str(self.model._areas.label)]

    @property
    def edf(self) -> pd.Series:
        """Effective degrees of freedom by term, the area effects last."""
        edf, name = super().edf, self._effect_names[0]
        edf[f"{name} (area)" if name in edf.index else name] = (
            self._estimate.fit.area_edf
        )
        return edf

    @property
    def area_variance(self) -> float:
        """The variance of the area intercept."""
        return float(self.scale * self._estimate.fit.psi[0, 0])

    @property
    def cov_re(self) -> pd.DataFrame:
        """The covariance of an area's random effects."""
        names = self._effect_names
        return pd.DataFrame(self.scale * self._estimate.fit.psi, names, names)

    @property
    def vcomp(self) -> pd.Series:
        """The variance of each smooth's knot coefficients: ``scale / lam``."""
        return pd.Series(
            self.scale * self._estimate.fit.theta, self._curve_names, name="vcomp"
        )

    @property
    def fe_params(self) -> Any:
        """The unpenalized coefficients among ``params``."""
        problem, theta = self._estimate.problem, self._estimate.fit.theta
        fixed = np.ones(len(self.params), bool)
        for block, ratio in zip(problem.coordinates.blocks, theta, strict=True):
            fixed[block] = ratio == np.inf
        return self.model.data.wrap_output(self.params)[fixed]

    @property
    def random_effects(self) -> dict[Any, pd.Series]:
        """The predicted random effects, by area."""
        index = pd.Index(self._effect_names)
        pairs = zip(
            self.model._areas.ids.tolist(), self._estimate.fit.effects, strict=True
        )
        return {area: pd.Series(effects, index, copy=True) for area, effects in pairs}

    @property
    def llf(self) -> float:
        """The log-likelihood, restricted under REML, with the curves integrated out."""
        return log_likelihood(
            self._estimate.problem,
            self._state,
            self._estimate.fit.theta,
            self._likelihood,
        )

    def _information(self, weight: float) -> float:
        if self.method != "ml":
            return np.nan
        fit, q = self._estimate.fit, len(self._estimate.fit.psi)
        count = fixed_count(self._estimate.problem, fit.theta) + len(fit.estimated)
        count += q * (q + 1) // 2 + (self._likelihood.scale is None)
        return -2 * self.llf + weight * count

    @property
    def aic(self) -> float:
        """The marginal AIC under ML; NaN otherwise, as in MixedLM."""
        return self._information(2)

    @property
    def bic(self) -> float:
        """The marginal BIC under ML; NaN otherwise, as in MixedLM."""
        return self._information(np.log(self.nobs))

    def _fitted(self) -> Array:
        sample = self.model._rows
        return (
            self._linear(sample.rows)
            + self._estimate.fit.effects[sample.sides["groups"].values, 0]
        )

    def _new(self, new: Any, include_re: bool) -> tuple[Located, Array | None]:
        """Return the complete rows, and their areas if those are wanted and given."""
        model, include_re = self.model, flag("include_re", include_re)
        if new is None:
            return model._new_rows(None), model._rows.sides[
                "groups"
            ].values if include_re else None
        frame, label = model._new_frame(new), model._areas.label
        if not include_re or label not in frame.columns:
            return model._new_rows(frame), None
        codes, levels = columns.codes(column(frame, label, "The area id"), str(label))
        found = model._new_rows(frame, codes >= 0)
        codes, levels = columns.used(codes[found.known], levels)
        return found, ids.match(model._areas.ids, levels, "the new data")[codes]

    def _mean(self, new: Located, area: Array | None) -> Array:
        mean = self._linear(new.rows)
        if area is not None:
            mean += np.append(self._estimate.fit.effects[:, 0], 0.0)[area]
        return new.spread(mean)

    @strict
    def predict(self, exog: Any = None, *, include_re: bool = True) -> Any:
        """Predict the mean response.

        Parameters
        ----------
        exog : DataFrame, optional
            New rows; the default is the sample.
        include_re : bool
            Whether to add each row's area effect, where ``exog`` has the area
            column. The effect of an area that was not sampled is zero.

        Returns
        -------
        Series
            NaN where an input is missing.
        """
        new, area = self._new(exog, include_re)
        return self._label_rows(self._mean(new, area), exog, new.index)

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
        new, area = self._new(exog, include_re)
        noise = np.full(new.rows.count, self.scale)
        if area is None:
            variance = self._variance(new.rows)
            noise += self.area_variance
        else:
            variance = np.empty(new.rows.count)
            for at, a in new.rows.mapped(self._estimate.problem.coordinates.to_local):
                targets = Targets(a, np.ones((len(a), 1)), area[at])
                variance[at] = self.scale * known_variances(
                    targets, self._state, self._estimate.fit
                )
        return PredictionResults(
            self._mean(new, area),
            new.spread(variance),
            new.spread(noise),
            new.index,
            self._df,
        )

    def _clusters(self) -> Array | None:
        return self.model._rows.sides["groups"].values

    def _standardized(self) -> tuple[Array, Array | None]:
        effects = standardized_effects(self._state, self._estimate.fit)
        return super()._standardized()[0], effects / np.sqrt(self.scale)

    def _header(self) -> tuple[Pairs, Pairs]:
        name = "Log-Likelihood:" if self.method == "ml" else "REML Log-Lik.:"
        return [("No. Areas:", str(len(self._estimate.fit.effects)))], [
            (name, f"{self.llf:.3f}")
        ]

    def _variance_table(self) -> pd.DataFrame:
        variances = pd.Series(np.diag(self.cov_re), self._effect_names)
        if self._likelihood.scale is None:
            variances["Residual"] = self.scale
        return pd.DataFrame({"variance": variances, "std dev": np.sqrt(variances)})

    def _tables(self, shown: Array) -> list[tables.Table]:
        return [
            tables.Table.of(self._variance_table(), "Variance components"),
            tables.area_efficiency_table(self._efficiency()),
        ]

    def _notes(self) -> list[str]:
        zero = "The area variance is estimated at zero, so the fit has no area effects."
        return super()._notes() + [zero] * (self.area_variance == 0)

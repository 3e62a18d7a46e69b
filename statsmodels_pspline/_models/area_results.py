"""The members of results whose model has a random effect for each area."""

from __future__ import annotations

import numbers
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from .._checks import flag, strict
from .._design import columns, ids
from .._design.frames import has, named
from .._reporting import summary as tables
from .._smallarea import plausibility
from .._smallarea.survey import Survey
from .._solvers.fit import Refit, Refitter
from .._solvers.likelihood import Likelihood, likelihood_of, log_likelihood
from .._solvers.prediction_error import (
    Targets,
    known_variances,
    second_order,
    standardized_effects,
)
from .._solvers.problem import fixed_count
from .._solvers.system import Eliminated
from .._typing import Array
from .base import Located
from .prediction import PredictionResults
from .report_methods import Pairs
from .results import SplineResults


class AreaResults(SplineResults):
    """Shared by the unit-level and the area-level model."""

    model: Any
    _known_scale: float | None = None

    @cached_property
    def _likelihood(self) -> Likelihood:
        return likelihood_of(
            self._estimate.problem.coordinates, self.method, self._known_scale
        )

    @cached_property
    def _state(self) -> Eliminated:
        return Eliminated(self._estimate.problem.data, self._estimate.fit.psi)

    @property
    def _effect_names(self) -> list[str]:
        label, slopes = self.model._areas.label, self.model._about.design.slopes
        return [
            "area" if label is None else str(label),
            *(slopes.part.names[1:] if slopes else ()),
        ]

    @property
    def _to_units(self) -> Array:
        slopes = self.model._about.design.slopes
        return np.eye(1) if slopes is None else slopes.to_units

    def _survey(self, bootstrap: bool = False) -> Survey:
        """Describe the fit to the area estimators."""
        problem, fit = self._estimate.problem, self._estimate.fit
        blocks = problem.coordinates.blocks
        return Survey(
            self.model._about.design,
            self.model._areas,
            problem.data,
            problem.coordinates.to_local,
            problem.shift,
            Refit(fit.coef, fit.effects, fit.psi, self.scale, fit.converged),
            Refitter(blocks, self._given, self._likelihood, fit),
            partial(
                second_order,
                data=problem.data,
                blocks=blocks,
                fit=fit,
                likelihood=self._likelihood,
                scale=self.scale,
            ),
            plausibility.nonlinear(
                self.model._about.design, fit.theta, self.model._areas.varying
            ),
        )

    def _checked(self, table: pd.DataFrame, benchmark: Any) -> pd.DataFrame:
        """Warn of area means, or of their benchmark, that the response rules out."""
        about = self.model._about
        if about.limits is not None and isinstance(benchmark, numbers.Real):
            plausibility.check_line(
                float(benchmark), "benchmark", about.limits, None, about.response
            )
        plausibility.check_range(table, about.limits, about.response)
        return table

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
        return float(self.cov_re.iloc[0, 0])

    @property
    def cov_re(self) -> pd.DataFrame:
        """The covariance of an area's random effects."""
        names = self._effect_names
        return pd.DataFrame(
            self.scale * self._to_units @ self._estimate.fit.psi @ self._to_units.T,
            names,
            names,
        )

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
        ids = self.model._areas.ids
        keys = ids.tolist() if ids.is_unique else range(len(ids))
        pairs = zip(keys, self._estimate.fit.effects @ self._to_units.T, strict=True)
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

    @property
    def _other_parameters(self) -> int:
        """The number of estimates beyond the coefficients and random effects'."""
        return 0

    def _information(self, weight: float) -> float:
        if self.method != "ml":
            return np.nan
        fit, q = self._estimate.fit, len(self._estimate.fit.psi)
        count = fixed_count(self._estimate.problem, fit.theta) + len(fit.estimated)
        count += q * (q + 1) // 2 + self._other_parameters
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
        return self._mean(*self._new(None, True))

    def _new(self, new: Any, include_re: bool) -> tuple[Located, Array | None]:
        """Return the complete rows, and their areas if those are wanted and given."""
        model, include_re = self.model, flag("include_re", include_re)
        if new is None:
            return model._new_rows(None), model._area_codes if include_re else None
        frame, label = model._new_frame(new), model._areas.label
        if not include_re or not has(frame, label):
            return model._new_rows(frame), None
        codes, levels = ids.codes(named(frame, label, "The area id"), str(label))
        found = model._new_rows(frame, codes >= 0)
        codes, levels = columns.used(codes[found.known], levels)
        return found, ids.match(model._areas.ids, levels, "the new data")[codes]

    def _random_columns(self, new: Located) -> Array:
        return self.model._about.design.random_columns(new.values, new.rows.count)

    def _mean(self, new: Located, area: Array | None) -> Array:
        mean = self._linear(new.rows)
        if area is not None:
            effects = np.where(area[:, None] < 0, 0.0, self._estimate.fit.effects[area])
            mean += (effects * self._random_columns(new)).sum(axis=1)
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
        z = self._random_columns(new)
        noise = np.full(len(z), 0.0 if self._known_scale else self.scale)
        if area is None:
            variance = self._variance(new.rows)
            noise += self.scale * (z @ self._estimate.fit.psi * z).sum(axis=1)
        else:
            variance = np.empty(new.rows.count)
            for at, a in new.rows.mapped(self._estimate.problem.coordinates.to_local):
                targets = Targets(a, z[at], area[at])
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
        return self.model._area_codes

    def _standardized(self) -> tuple[Array, Array | None]:
        effects = standardized_effects(self._state, self._estimate.fit)
        return super()._standardized()[0], effects / np.sqrt(self.scale)

    def _header(self) -> tuple[Pairs, Pairs]:
        name = "Log-Likelihood:" if self.method == "ml" else "REML Log-Lik.:"
        return [("No. Areas:", str(len(self._estimate.fit.effects)))], [
            (name, f"{self.llf:.3f}")
        ]

    def _variance_table(self) -> pd.DataFrame:
        cov, names = self.cov_re.to_numpy(), self._effect_names
        variances = pd.Series(
            cov.diagonal(), [names[0], *(f"slope of {n}" for n in names[1:])]
        )
        table = pd.DataFrame({"variance": variances, "std dev": np.sqrt(variances)})
        spread = np.where(cov.diagonal() > 0, table["std dev"], np.nan)
        for k, name in enumerate(names[:-1]):
            table[f"corr {name}"] = np.where(
                np.arange(len(cov)) > k, cov[k] / spread / spread[k], np.nan
            )
        if self._known_scale is None:
            table.loc["Residual", ["variance", "std dev"]] = [
                self.scale,
                self.scale**0.5,
            ]
        return table

    def _efficiency_table(self, shown: Array) -> tables.Table:
        return tables.area_efficiency_table(
            {"over the direct estimator": self._efficiency()}
        )

    def _tables(self) -> list[tables.Table]:
        return [tables.Table.of(self._variance_table(), "Variance components")]

    def _notes(self) -> list[str]:
        notes, values = super()._notes(), np.linalg.eigvalsh(self._estimate.fit.psi)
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

"""The record of a unit-level fit."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..._design.data import ids
from ..._engine.core.problem import fixed_count
from ..._engine.numerics.linalg import one_thread
from ..._smallarea.estimators import unit_level
from ..._smallarea.population.unknown_pi import PiDistribution, estimate_pi_distribution
from ..._typing import Array
from ..parts.areas.record import AreaRecord
from ..parts.cached_statistics import cached_statistic
from ..parts.family.likelihood import FamilyMeasures
from ..parts.family.response import unit_precision
from .error_models import FamilyErrors
from .rates import pi_sensitivity, rate_efficiencies
from .setup import UnitLevelSetup


@dataclass(frozen=True, kw_only=True)
class UnitLevelRecord(AreaRecord[UnitLevelSetup]):
    """A fit of the nested-error model, with any family, transform or design."""

    @property
    def measures(self) -> FamilyMeasures:
        """How well the family fits, in a model that must have one."""
        assert isinstance(self.error_model, FamilyErrors)
        return self.error_model.measures

    @property
    def power_estimated(self) -> bool:
        """Whether the data chose a Box-Cox power."""
        return self.setup.transform is not None and self.setup.transform.estimated

    @property
    def parameter_count(self) -> int:
        transform = self.setup.transform
        of_transform = (
            1 if transform is not None and transform.has_estimated_parameter else 0
        )
        return super().parameter_count + of_transform

    def on_data_scale(self, llf: float) -> float:
        """Add the log Jacobian of any transform; REML has fewer rows to count it in."""
        rows = self.problem.data.nobs
        if self.method == "reml":
            rows -= fixed_count(self.problem, self.fit.theta)
        return llf + rows * self.setup.log_jacobian

    def error_sd(self) -> Array:
        """Return the standard deviation of each sampled row's normal error."""
        count = len(self.setup.sample.y)
        return np.sqrt(np.full(count, self.scale * self.relative_variances))

    def standardized_residuals(self) -> Array:
        return super().standardized_residuals() / np.sqrt(self.relative_variances)

    def outlier_residuals(self) -> list[Array]:
        """An area's effect can take up the outlier of its only row, so look without."""
        residuals = super().outlier_residuals()
        if not residuals or not (self.setup.areas.direct.n == 1).any():
            return residuals
        marginal = (self.setup.sample.y - self.fixed_part()) / self.error_sd()
        return [*residuals, marginal]

    @cached_property
    def _efficiencies(self) -> Array:
        """Each area's direct variance over its MSE: a plain row, and a pooled one."""
        if self.setup.response_scale.is_linked:
            return rate_efficiencies(self)
        with one_thread(len(self.fit.coef)):
            return unit_level.efficiency(self.predictor())

    def efficiency_over_baseline(self) -> pd.Series:
        areas = self.setup.areas
        return pd.Series(self._efficiencies[0], ids.labelled(areas.ids, areas.label))

    @cached_statistic
    def pooled_efficiency(self) -> Array:
        """Each area's efficiency over a direct estimator whose variance is pooled."""
        return self._efficiencies[1]

    @cached_statistic
    def pi_distribution(self) -> PiDistribution | None:
        """That of the spline in pi among the units that were not sampled."""
        if self.design.pi_curve is None or not self.setup.has_rows:
            return None
        sample = self.setup.sample
        if not self.setup.response_scale.is_linked:
            return estimate_pi_distribution(sample, self.coefficients.local)
        weights = unit_precision(sample) * pi_sensitivity(self)
        return estimate_pi_distribution(sample, self.coefficients.local, weights)

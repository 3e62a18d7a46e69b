"""The record of an area-level fit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._engine.core.problem import fixed_count
from ..._typing import Array
from ..parts.areas.record import AreaRecord
from .area_estimates import efficiency_over_direct
from .setup import AreaLevelSetup


@dataclass(frozen=True, kw_only=True)
class AreaLevelRecord(AreaRecord[AreaLevelSetup]):
    """A fit of the Fay-Herriot model.

    With neighbours, ``rho_statistic`` is the likelihood ratio over independent effects.
    """

    rho_statistic: float | None = None

    def on_data_scale(self, llf: float) -> float:
        """Add the sampling variances' determinant, and the Jacobian of a logarithm."""
        setup = self.setup
        llf = llf - np.log(setup.sampling_variances).sum() / 2
        if setup.transform != "log":
            return llf

        rows = self.problem.data.nobs
        if self.method != "ml":
            rows -= fixed_count(self.problem, self.fit.theta)
        return llf - rows * np.log(setup.areas.direct.estimate).mean()

    def standardized_residuals(self) -> Array:
        """Leave the area effects in: residuals from the EBLUP would trend with it."""
        setup = self.setup
        effect_variances = setup.effect_variances(self.variance_ratios)
        sd = np.sqrt(setup.sampling_variances + effect_variances)
        return (setup.sample.y - self.fixed_part()) / sd

    def efficiency_over_baseline(self) -> pd.Series:
        return efficiency_over_direct(self)

"""The record of a generalized linear model's fit."""

from dataclasses import dataclass
from functools import cached_property

from ..._engine.core.spectrum import Spectrum
from ..._inference.dependence.rows import WeightedRows
from ..._typing import Array
from ..parts.family.likelihood import (
    FamilyMeasures,
    reweighting_state,
    spectrum_under_null,
    working_model,
)
from ..parts.record import NullHypothesis
from ..parts.regression_record import RegressionRecord
from .setup import GLMSetup


@dataclass(frozen=True, kw_only=True)
class GLMRecord(RegressionRecord):
    """A fit of a generalized linear model; its problem is the last working one."""

    setup: GLMSetup
    measures: FamilyMeasures

    @property
    def lack_of_fit(self) -> float:
        return self.measures.deviance

    def working_rows(self, robust: bool) -> WeightedRows:
        """Return the working linear model's rows; a ``robust`` one's are the units."""
        state = reweighting_state(self, self.setup.model)
        model = self.setup.linear_model(state, robust)
        return self.errors.rows(model, self.fit, self.scale)

    @cached_property
    def rows(self) -> WeightedRows:
        return self.working_rows(self.needs_robust_test)

    def test_spectrum(self, null: NullHypothesis, gram: Array, j: int) -> Spectrum:
        model = working_model(self.setup)
        state = reweighting_state(self, model)
        return spectrum_under_null(model, state, null, gram, self.measures.dispersion)

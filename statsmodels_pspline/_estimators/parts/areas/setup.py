"""What a model with area effects knows before it is fitted."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import pandas as pd

from ...._engine.core.groups import Groups
from ...._engine.irls.glm.area_fitter import AreaFitter
from ...._smallarea.checks.benchmark import ObservedResponse
from ...._smallarea.predictor import SampledAreas
from ..setup import Setup
from .survey_weighting import UNWEIGHTED, SurveyWeighting


@dataclass(frozen=True, kw_only=True)
class AreaSetup(Setup, ABC):
    """The setup of the unit-level or of the area-level model."""

    areas: SampledAreas

    @property
    @abstractmethod
    def groups(self) -> Groups:
        """Which random effects each row has."""

    @property
    @abstractmethod
    def known_scale(self) -> float | None:
        """The error variance, unless it has to be estimated."""

    @property
    @abstractmethod
    def family_fitter(self) -> AreaFitter:
        """What fits the model by the Laplace approximation, if it has a family."""

    @property
    def weighting(self) -> SurveyWeighting:
        """How any survey weights enter the fit."""
        return UNWEIGHTED

    @property
    def original_name(self) -> str:
        """The response's name, without any transform."""
        original = self.sample.arguments.response if self.has_rows else None
        return self.response if original is None else original.label

    @property
    def response_range(self) -> ObservedResponse | None:
        """The least and the greatest sampled response, if those are known."""
        if self.limits is None:
            return None
        return ObservedResponse(name=self.original_name, values=self.limits)

    @property
    def unit_areas(self) -> SampledAreas:
        """The sampled areas as a table counts them: a binomial row by its trials."""
        return self.areas

    @property
    def effect_ids(self) -> pd.Index:
        """The areas that have a predicted effect."""
        return self.areas.ids

    @property
    def has_neighbours(self) -> bool:
        """Whether the area effects follow a spatial autoregression."""
        return False

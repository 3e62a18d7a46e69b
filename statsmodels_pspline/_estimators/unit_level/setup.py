"""A sample of units in areas, before it is fitted."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..._design.data import response
from ..._design.data.frames import column_or_index_level, parts_of
from ..._design.data.sample import Sample
from ..._design.data.subgroups import Subgroups, groups_of
from ..._design.data.transform import Transform
from ..._design.data.weights import rows_of_units
from ..._engine.core.groups import Groups
from ..._engine.core.pseudo_equations import PseudoEquations
from ..._engine.irls.glm.area_fitter import AreaFitter
from ..._smallarea.checks import plausibility
from ..._smallarea.predictor import SampledAreas
from ..._survey.direct import DirectEstimator
from ..._typing import Array, Label
from ..parts.areas.setup import AreaSetup
from ..parts.areas.survey_weighting import UNWEIGHTED, PseudoLikelihood, SurveyWeighting
from ..parts.family.likelihood import working_model
from ..parts.family.response import unit_precision
from ..parts.response_scale import UnitTransform


def sampled_areas(sample: Sample, to_local: Array) -> SampledAreas:
    """Return what each area's own sample says, in the working columns ``to_local``."""
    design = sample.design
    groups = sample.groups
    direct = DirectEstimator.of(sample)

    hajek_means = None
    if design.pi is not None or sample.sampling is not None:
        sums = design.sums(
            sample.values, groups.values, len(groups.ids), direct.weights
        )
        local, random = np.split(sums / sums[:, :1], [len(to_local)], axis=1)
        hajek_means = np.hstack([local @ to_local, random])

    nested = sample.arguments.subgroups is not None
    return SampledAreas(
        label=groups.label,
        ids=groups.ids,
        direct=direct(sample.y),
        weighted=hajek_means,
        varying=plausibility.varying_within_areas(design, sample.values, groups.values),
        subgroups=Subgroups.of(sample)[0] if nested else None,
    )


@dataclass(frozen=True, kw_only=True)
class Units:
    """The sample with a row for each unit, where a row of the data may hold several.

    ``row`` gives each unit's row of the data, or is None if the units are the rows.
    """

    sample: Sample
    areas: SampledAreas
    row: Array | None

    def from_rows(self, values: Array) -> Array:
        """Return each unit's value of a quantity that the rows have."""
        return values if self.row is None else values[self.row]


def unit_outcomes(successes: Array, row: Array) -> Array:
    """Return 0 or 1 for each trial, given each row's successes and each trial's row."""
    place_in_row = np.arange(len(row)) - np.searchsorted(row, row)
    return 1.0 * (place_in_row + 0.5 < successes[row])


@dataclass(frozen=True, kw_only=True)
class UnitLevelSetup(AreaSetup):
    """``used_columns`` holds the sample's columns that tables have asked for."""

    used_columns: dict[Label, pd.Index] = field(default_factory=dict)

    @cached_property
    def groups(self) -> Groups:
        return groups_of(self.sample)

    @property
    def known_scale(self) -> float | None:
        return 1.0 if self.response_scale.is_linked else None

    @property
    def transform(self) -> Transform | None:
        """The response's log or Box-Cox transform, if it has one."""
        scale = self.response_scale
        return scale.transform if isinstance(scale, UnitTransform) else None

    @property
    def log_jacobian(self) -> float:
        """The mean logarithm of the transform's derivative; zero without one."""
        scale = self.response_scale
        return scale.log_jacobian if isinstance(scale, UnitTransform) else 0.0

    @cached_property
    def weighting(self) -> SurveyWeighting:
        """A design's weights enter the fit, unless a ``pi_spline`` allows for it."""
        if self.survey is None or self.design.pi is not None:
            return UNWEIGHTED
        if not self.has_rows or self.sample.sampling is None:
            return PseudoLikelihood()
        equations = PseudoEquations.of(
            self.sample.sampling.weights,
            self.groups,
            self.problem.coordinates.to_local,
            self.problem.blocks,
        )
        return PseudoLikelihood(equations)

    @cached_property
    def family_fitter(self) -> AreaFitter:
        return AreaFitter(working_model(self), self.weighting.equations)

    @cached_property
    def units(self) -> Units:
        """The sample and its areas, with a row for each binomial trial."""
        sample = self.sample
        if sample.arguments.trials is None:
            return Units(sample=sample, areas=self.areas, row=None)

        row = rows_of_units(sample.trials, sample.index, "the trials", "An area's mean")
        outcomes = unit_outcomes(sample.y * unit_precision(sample), row)
        by_trial = replace(sample.taken(row), y=outcomes)
        areas = sampled_areas(by_trial, self.problem.coordinates.to_local)
        return Units(sample=by_trial, areas=areas, row=row)

    @property
    def unit_areas(self) -> SampledAreas:
        return self.units.areas if self.response_scale.is_linked else self.areas

    def with_sample(self, sample: Sample) -> UnitLevelSetup:
        setup = super().with_sample(sample)
        areas = sampled_areas(sample, setup.problem.coordinates.to_local)
        return replace(setup, areas=areas)

    def labelled_for(self, transform: Transform) -> UnitLevelSetup:
        """Return the setup of a sample that has been transformed, marked as such."""
        original = self.sample.arguments.response
        assert original is not None
        scale = UnitTransform(
            transform=transform,
            log_jacobian=transform.mean_log_jacobian(original.values),
        )
        name = response.label(transform, original.label)
        return replace(self, response=name, response_scale=scale)

    def selecting(self, select: bool) -> UnitLevelSetup:
        setup = super().selecting(select)
        if setup is self or self.areas.weighted is None:
            return setup

        # The areas' Hajek means are of the working columns, which have changed.
        old = self.problem.coordinates
        new = setup.problem.coordinates
        fixed, random = np.split(self.areas.weighted, [len(old.level)], axis=1)
        means = np.hstack([fixed @ old.from_params @ new.to_params, random])
        return replace(setup, areas=replace(self.areas, weighted=means))

    def without_rows(self) -> UnitLevelSetup:
        return replace(super().without_rows(), used_columns={})

    def _find_column(self, name: Label, role: str) -> pd.Index:
        """Return a column's values in the sampled rows, from the data or the model."""
        sample = self.sample
        if self.frame is not None:
            values = column_or_index_level(
                self.frame, name, f"In the sample, {role}"
            ).to_numpy()
            if sample.positions is not None:
                values = values[sample.positions]
            return pd.Index(values, tupleize_cols=False)

        in_model = sample.column(name)
        if in_model is None:
            raise ValueError(
                f"{role} needs the sample's column {name!r}. Saved results keep "
                "only the columns that their model or their tables have used: "
                "make this table once before saving, or fit the model again."
            )
        return in_model

    def column(self, label: Label, role: str) -> pd.Series:
        """Return a column with a value for each unit, and keep it for a saved file."""
        index = self.sample.index
        names = parts_of(label)
        for name in names:
            if name not in self.used_columns:
                self.used_columns[name] = self._find_column(name, role)

        frame = pd.DataFrame({name: self.used_columns[name] for name in names}, index)
        by_row = column_or_index_level(frame, label, role)
        return by_row if self.units.row is None else by_row.iloc[self.units.row]

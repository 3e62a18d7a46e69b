"""The area and subgroup effects in a linear predictor, and their prediction errors."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ...._design.data import ids
from ...._design.data.codes import distinct_rows, drop_unused_levels
from ...._design.data.frames import column_or_index_level, has_column
from ...._engine.core.crossproducts import CrossProducts
from ...._engine.core.fit import Fit
from ...._engine.core.rows import CHUNK
from ...._smallarea.uncertainty.analytic_mse import row_variances
from ...._smallarea.uncertainty.targets import EffectErrors, Loadings, Targets
from ...._typing import Array
from ..linear_predictor import Coefficients, CompleteRows, ContrastSide, RowEffects
from ..setup import Setup
from .setup import AreaSetup


def _row_targets(a: Array, z: Array, levels: tuple[Array, ...]) -> Targets:
    """Return some rows' means, ``a @ coef + z @ effects``, as targets of prediction.

    ``levels`` holds the rows' areas and any subgroups, with -1 for those not sampled.
    """
    if len(levels) == 1:
        return Targets(a=a, z=z, area=levels[0])

    area, subgroup = levels
    in_sampled = np.flatnonzero(subgroup >= 0)
    loadings = Loadings(
        area_domain=in_sampled,
        subgroup=subgroup[in_sampled],
        value=np.ones(len(in_sampled)),
    )
    return Targets(
        a=a,
        z=z,
        area=area,
        subgroups=loadings,
        nonsampled_cluster_squares=1.0 * (subgroup < 0),
    )


@dataclass(frozen=True, kw_only=True)
class RandomEffects(RowEffects):
    """The effects that ``fit`` predicts from ``products``, at that error ``scale``."""

    setup: AreaSetup
    products: CrossProducts
    fit: Fit
    scale: float

    @cached_property
    def errors(self) -> EffectErrors:
        """How well the sample predicts the effects."""
        return EffectErrors(self.products, self.fit.psi)

    def random_columns(self, rows: CompleteRows) -> Array:
        """Return the rows' columns Z: ones, and the covariates of any random slopes."""
        return self.setup.design.random_columns(rows.values, rows.count)

    def in_sample(self, setup: Setup) -> CompleteRows:
        groups = self.setup.groups
        nested = groups.parent is not None
        levels = (groups.areas, groups.codes) if nested else (groups.areas,)
        return replace(CompleteRows.of_sample(setup), levels=levels)

    def in_frame(self, setup: Setup, frame: pd.DataFrame) -> CompleteRows:
        """Return the complete rows, with any areas and subgroups that it names."""
        label = self.setup.areas.label
        if not has_column(frame, label):
            return CompleteRows.of_frame(setup, frame)

        codes, area_ids = ids.codes(
            column_or_index_level(frame, label, "The area id"), str(label)
        )
        rows = CompleteRows.of_frame(setup, frame, among=codes >= 0)
        codes, area_ids = drop_unused_levels(codes[rows.complete], area_ids)
        area = ids.match(self.setup.effect_ids, area_ids, "the new data")[codes]

        subgroups = self.setup.areas.subgroups
        if subgroups is None or not has_column(frame, subgroups.label):
            return replace(rows, levels=(area,))
        codes, subgroup_ids = ids.codes(
            column_or_index_level(frame, subgroups.label, ""), "subgroups"
        )
        subgroup = subgroups.find(area, codes[rows.complete], subgroup_ids)
        return replace(rows, levels=(area, subgroup))

    def values(self, rows: CompleteRows) -> Array:
        z = self.random_columns(rows)
        targets = _row_targets(z[:, :0], z, rows.levels)
        effects = self.products.random.named_effects(self.fit.effects)
        return targets.value(np.empty(0), effects)

    def prediction_variance(
        self,
        coefficients: Coefficients,
        rows: CompleteRows,
    ) -> Array:
        z = self.random_columns(rows)
        if z.shape[1] == 1 and rows.count >= CHUNK:
            return self._variance_with_intercepts(coefficients, rows)

        variance = np.empty(rows.count)
        for chunk, a in rows.design_rows.chunks_times(
            coefficients.coordinates.to_local
        ):
            levels = tuple(codes[chunk] for codes in rows.levels)
            gradient, g1 = self.errors.of(_row_targets(a, z[chunk], levels))
            variance[chunk] = self.scale * g1 + row_variances(
                gradient, coefficients.root
            )
        return variance

    def _variance_with_intercepts(
        self,
        coefficients: Coefficients,
        rows: CompleteRows,
    ) -> Array:
        """Return the prediction error variance of X b + u, for random intercepts u.

        It is var(X b) + 2 cov(X b, u) + var(u). The rows of one area or subgroup
        share their u, so its terms are found once for each. That pays for many rows.
        """
        distinct, which = distinct_rows([codes + 1 for codes in rows.levels])
        count = len(distinct)
        effects_alone = _row_targets(
            np.zeros((count, len(coefficients.working))),
            np.ones((count, 1)),
            tuple(distinct.T - 1),
        )
        gradient, g1 = self.errors.of(effects_alone)

        loadings = gradient @ coefficients.root
        local_root = coefficients.coordinates.to_local @ coefficients.root
        of_effects = self.scale * g1 + (loadings**2).sum(axis=1)
        cross_term = rows.design_rows.dot_by_code(2 * loadings @ local_root.T, which)
        return coefficients.variance(rows.design_rows) + cross_term + of_effects[which]

    def _scaled_random_columns(self, side: ContrastSide) -> Array:
        """Return the derivatives of one side of a contrast in its area's effects."""
        return self.random_columns(side.rows)[side.positions] * side.slope[:, None]

    def in_contrast(
        self,
        gradient: Array,
        first: ContrastSide,
        second: ContrastSide,
    ) -> tuple[Array, Array]:
        if not first.rows.levels:
            return super().in_contrast(gradient, first, second)

        z = self._scaled_random_columns(first) - self._scaled_random_columns(second)
        levels = tuple(codes[first.positions] for codes in first.rows.levels)
        targets = _row_targets(gradient, z, levels)
        # A subgroup's intercept enters the difference just as its area's does.
        intercept = z[:, 0]
        targets = replace(
            targets,
            subgroups=targets.subgroups.scaled(intercept),
            nonsampled_cluster_squares=targets.nonsampled_cluster_squares
            * intercept**2,
        )
        gradient, g1 = self.errors.of(targets)
        return gradient, self.scale * g1

"""Units with nearly the same prediction, grouped so that N no longer matters.

Closed-form estimates are summed unit by unit. The cells serve what is repeated:
bootstrap replicates and simulated populations. A cell keeps its units' mean and
variance, and is narrow beside the errors, so what the grouping loses is of third
order.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._design.data.codes import distinct_rows, positions_in
from ..._design.matrix.design import Design
from ..._engine.numerics.threads import ROWS_PER_TASK, map_in_threads
from ..._typing import Array
from ..error_scale import ErrorScale
from ..estimators.distribution import AdditiveIndicator, UnitDistribution
from ..predictor import AreaPredictor
from .domains import AreaDomains
from .rows import PopulationRows

# A cell's width in a random slope's column, in that column's standard deviations.
_SLOPE_WIDTH = 0.25

# A cell's width in the logarithm of pop_weights, or of the error variance.
_WEIGHT_WIDTH = 0.1

_FARTHEST_BIN = 1e9  # so that a bin's number fits in 32 bits


@dataclass(frozen=True, kw_only=True)
class Cells:
    """Groups of nearly equal units; every attribute has an entry for each.

    Attributes
    ----------
    area_domain, area, domain, subgroup : arrays
        Where the cell lies. ``subgroup`` is a place in the sample, or -1.
    weight, units, squares : arrays
        The sums of its units' weights to the powers 1, 0 and 2. A negative weight takes
        sampled units away from the frame's.
    a, z, line, offset : arrays
        Its means of the design's columns, the random columns, the poverty line and any
        offset.
    within_variance : array
        The variance of the fitted predictions inside it, over the scale.
    relative_variance : array
        Its errors' variance over the scale.
    variance_loadings : array
        The loadings of that variance's log on the errors of the variance model.
    """

    area_domain: Array
    area: Array
    domain: Array
    subgroup: Array
    weight: Array
    units: Array
    squares: Array
    a: Array
    z: Array
    line: Array
    offset: Array | None
    within_variance: Array
    relative_variance: Array
    variance_loadings: Array

    def of_frame(self) -> Cells:
        """Return the frame's own cells in order of domain, without the sample's."""
        positive = np.flatnonzero(self.weight > 0)
        order = positive[np.argsort(self.domain[positive], kind="stable")]
        fields = {
            name: values[order]
            for name, values in vars(self).items()
            if values is not None
        }
        return replace(self, **fields)

    def excess_variance(self, distribution: UnitDistribution) -> Array:
        """Return how far the variance about a cell's mean exceeds the model's scale."""
        relative = self.relative_variance
        if distribution.variance_model_error is not None:
            log_error = self.variance_loadings @ distribution.variance_model_error
            relative = relative * np.exp(log_error)
        return (self.within_variance + (relative - 1)) * distribution.scale

    def normal(self, distribution: UnitDistribution) -> tuple[Array, Array]:
        """Return the cells' means on the model's scale, and their variances.

        The variances leave out the errors' common one.
        """
        mean, variance = distribution.with_effects(
            self.a @ distribution.coef, self.z, self.area, self.subgroup
        )
        if self.offset is not None:
            mean += self.offset
        return mean, variance + self.excess_variance(distribution)


@dataclass(frozen=True, kw_only=True)
class CellAggregator:
    """Sums a population by cell, and reads those sums back as `Cells`.

    The keys are the area, the domain, the subgroup, and then the bins. The sums are, in
    order: the design's local and random columns; the weights to the powers 0 and 2; the
    poverty line; the distance from the cell's centre, and its square; any offset; any
    `ErrorScale.sums`; and each indicator's expected value.

    Attributes
    ----------
    sampled_areas : Index
        The areas of ``distribution``, in its order.
    origin, width : floats
        The cells are centred on ``origin`` and every ``width`` from it, on the model's
        scale. A width of infinity leaves one cell in each area-domain and subgroup.
    """

    distribution: UnitDistribution
    local_coef: Array
    sampled_areas: pd.Index
    indicators: list[AdditiveIndicator]
    origin: float
    width: float
    error_scale: ErrorScale | None = None
    has_offsets: bool = False

    def _normal(
        self, design: Design, units: PopulationRows, z: Array
    ) -> tuple[Array, Array]:
        """Return each row's predicted mean on the model's scale, and its variance.

        The variance leaves out the errors' common one. The rows' codes must be their
        areas' positions in the sample, and ``z`` holds their random columns.
        """
        curves = design.rows(units.values, len(z)).times(self.local_coef)
        subgroup = -1 if units.subgroup is None else units.subgroup
        mean, variance = self.distribution.with_effects(
            curves, z, units.codes, subgroup
        )
        if units.offset is not None:
            mean += units.offset
        variance += self.distribution.scale * (units.relative_variance - 1)
        return mean, variance

    def _further_coordinates(self, units: PopulationRows, z: Array) -> list[Array]:
        """Return what else, beside their predictions, a cell's units must nearly share.

        These are any random slopes' columns, poverty lines, error variances and
        weights, each in units of a cell's width.
        """
        coordinates = list(z.T[1:] / _SLOPE_WIDTH)
        if isinstance(units.lines, np.ndarray):
            transform = self.distribution.transform
            lines = transform.forward(units.lines) if transform else units.lines
            coordinates.append((lines - self.origin) * (2 / self.width))
        if self.error_scale is not None:
            coordinates.append(np.log(units.relative_variance) / _WEIGHT_WIDTH)
        if units.weights is not None:
            log_weights = np.log(np.maximum(units.weights, 1e-300))
            coordinates.append(log_weights / _WEIGHT_WIDTH)
        return coordinates

    def _bin_dimensions(self, design: Design, units: PopulationRows) -> int:
        """Count the coordinates in which a population's rows are binned into cells."""
        if not self.width < np.inf:
            return 0
        no_rows = units.sliced(slice(0), units.codes[:0])
        z = design.random_columns(no_rows.values, 0)
        return 1 + len(self._further_coordinates(no_rows, z))

    def _predict_rows(
        self, design: Design, units: PopulationRows
    ) -> tuple[Array, Array, Array]:
        """Predict a population's rows, a chunk at a time, and bin them into cells.

        Return their bins, a row for each coordinate; their predictions' distances from
        their bins' centres; and their expected values, a row for each indicator.
        """
        count = len(units.codes)
        sample_position = positions_in(self.sampled_areas, units.ids)
        bins = np.empty((self._bin_dimensions(design, units), count), np.int32)
        distance = np.zeros(count)
        expected = np.zeros((len(self.indicators), count))

        def fill_chunk(start: int) -> None:
            rows = slice(start, start + ROWS_PER_TASK)
            chunk = units.sliced(rows, sample_position[units.codes[rows]])
            z = design.random_columns(chunk.values, len(chunk.codes))
            mean, variance = self._normal(design, chunk, z)
            for k, indicator in enumerate(self.indicators):
                at_lines = indicator.at(chunk.lines)
                expected[k, rows] = self.distribution.mean(at_lines, mean, variance)

            if len(bins):
                place = np.clip(
                    (mean - self.origin) / self.width, -_FARTHEST_BIN, _FARTHEST_BIN
                )
                bins[:, rows] = np.round([place, *self._further_coordinates(chunk, z)])
                distance[rows] = (place - bins[0, rows]) * self.width

        map_in_threads(
            fill_chunk, range(0, count, ROWS_PER_TASK), count > 2 * ROWS_PER_TASK
        )
        return bins, distance, expected

    def _with_variances(self, design: Design, units: PopulationRows) -> PopulationRows:
        """Give a population's rows their error variances over the scale, if unequal."""
        if self.error_scale is None:
            return units
        relative = self.error_scale.relative(design, units.values, len(units.codes))
        return replace(units, relative_variance=relative)

    def expected(self, design: Design, units: PopulationRows) -> Array:
        """Return each indicator's expected value, for each row."""
        _, _, expected = self._predict_rows(design, self._with_variances(design, units))
        return expected

    def __call__(self, design: Design, units: PopulationRows) -> tuple[Array, Array]:
        """Return the keys and the sums of these rows' cells."""
        units = self._with_variances(design, units)
        bins, distance, expected = self._predict_rows(design, units)
        keys, codes = _cell_keys(units, bins)
        count = len(keys)
        weights = units.weight_sums()

        def total(values: Array) -> Array:
            weighted = values if weights is None else values * weights
            return np.bincount(codes, weighted, count)

        column_sums = design.sums(units.values, codes, count, weights)
        cell_weight = column_sums[:, 0]
        sums = [column_sums]
        if units.weights is None:
            sums += [cell_weight, cell_weight]
        else:
            sums += [np.bincount(codes, units.weight_sums(k), count) for k in (0, 2)]

        if isinstance(units.lines, np.ndarray):
            sums.append(total(units.lines))
        else:
            sums.append(cell_weight * units.lines)
        sums += [total(distance), total(distance**2)]

        if self.has_offsets:
            assert units.offset is not None
            sums.append(total(units.offset))
        if self.error_scale is not None:
            variances = np.asarray(units.relative_variance)
            if weights is not None:
                variances = variances * weights
            sums.append(
                self.error_scale.sums(design, units.values, codes, count, variances)
            )
        sums += [total(values) for values in expected]
        return keys, np.column_stack(sums)

    def indicator_sums(self, sums: Array) -> Array:
        """Return the columns of the cells' sums that hold the expected indicators."""
        return sums[:, sums.shape[1] - len(self.indicators) :]

    def cells(
        self,
        predictor: AreaPredictor,
        area_domains: AreaDomains,
        *,
        area_domain: Array,
        subgroup: Array,
        sums: Array,
    ) -> Cells:
        """Turn the cells' sums into means, and drop the cells without weight."""
        has_weight = sums[:, 0] != 0
        area_domain = area_domain[has_weight]
        weight = sums[has_weight, 0]
        means = sums[has_weight] / weight[:, None]

        to_local = predictor.frame_to_local
        design_width = len(to_local) + predictor.model.fit.effects.shape[1]
        local, z, moments, optional = np.split(
            means, [len(to_local), design_width, design_width + 5], axis=1
        )
        units, squares, line, distance, squared_distance = moments.T
        within_variance = np.maximum(squared_distance - distance**2, 0)

        offset = None
        if self.has_offsets:
            offset = optional[:, 0].copy()
            optional = optional[:, 1:]
        relative_variance = np.ones(len(weight))
        loadings = np.empty((len(weight), 0))
        if self.error_scale is not None:
            relative_variance = optional[:, 0].copy()
            loading_sums = optional[:, 1 : 1 + self.error_scale.root.shape[1]]
            loadings = loading_sums / relative_variance[:, None]

        # The copies let go of the large array of means.
        return Cells(
            area_domain=area_domain,
            area=area_domains.area[area_domain],
            domain=area_domains.domain[area_domain],
            subgroup=subgroup[has_weight],
            weight=weight,
            units=units * weight,
            squares=squares * weight,
            a=local @ to_local,
            z=z.copy(),
            line=line.copy(),
            offset=offset,
            within_variance=within_variance / predictor.model.fit.scale,
            relative_variance=relative_variance,
            variance_loadings=loadings,
        )


def _cell_keys(units: PopulationRows, bins: Array) -> tuple[Array, Array]:
    """Return the rows' distinct (area, domain, subgroup, bins), and each row's code.

    Without domains that key is 0, and without subgroups -1.
    """
    key_columns = [units.codes, units.domain, units.subgroup, *bins]
    keys, codes = distinct_rows([key for key in key_columns if key is not None])
    if units.domain is None:
        keys = np.insert(keys, 1, 0, axis=1)
    if units.subgroup is None:
        keys = np.insert(keys, 2, -1, axis=1)
    return keys, codes

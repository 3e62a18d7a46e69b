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

from ..._design.data.columns import distinct_rows, positions
from ..._design.matrix.design import Design
from ..._engine.numerics.threads import SHARE, shared
from ..._typing import Array
from ..error_scale import ErrorScale
from ..estimators.distribution import UnitDistribution
from ..estimators.indicators import Mean
from ..predictor import AreaPredictor
from .domains import Pieces
from .request import PopulationRows

_SLOPE_WIDTH = 0.25  # of a cell, in standard deviations of a random slope's column
_WEIGHT_WIDTH = 0.1  # and in the logarithm of pop_weights, or of the variance


@dataclass(frozen=True)
class CellSummer:
    """Sums the columns, the spread of predictions and the indicators, by cell.

    The cells are centred on ``origin`` and every ``width`` from it. A ``width`` of
    infinity leaves one cell in each piece and subgroup. The third key is the subgroup.
    """

    law: UnitDistribution
    local_coef: Array
    sampled: pd.Index
    indicators: list[Mean]
    origin: float
    width: float
    error_scale: ErrorScale | None = None

    def _expected(self, units: PopulationRows, mean: Array, z: Array) -> list[Array]:
        """Return the units' expected values, and add their effects to ``mean``."""
        subgroup = -1 if units.subgroup is None else units.subgroup
        mean[:], spread = self.law.normal(mean, z, units.codes, subgroup)
        spread += self.law.scale * (units.relative - 1)
        each = (indicator.at(units.lines) for indicator in self.indicators)
        return [self.law.moments(own, mean, spread)[0] for own in each]

    def _finer(self, units: PopulationRows, z: Array) -> list[Array]:
        """Return what else, beside their predictions, a cell's units must share."""
        found, transform = list(z.T[1:] / _SLOPE_WIDTH), self.law.transform
        if isinstance(units.lines, np.ndarray):
            lines = transform.forward(units.lines) if transform else units.lines
            found.append((lines - self.origin) * (2 / self.width))
        if self.error_scale is not None:
            found.append(np.log(units.relative) / _WEIGHT_WIDTH)
        if units.weights is not None:
            found.append(np.log(np.maximum(units.weights, 1e-300)) / _WEIGHT_WIDTH)
        return found

    def _placed(self, design: Design, units: PopulationRows) -> tuple[Array, Array]:
        """Return the units' bins; and their places in those, and expected values."""
        n, area = len(units.codes), positions(self.sampled, units.ids)
        first = units.taken(slice(0), units.codes[:0])
        count = 1 + len(self._finer(first, design.random_columns(first.values, 0)))
        bins = np.empty((count * (self.width < np.inf), n), np.int32)
        values = np.zeros((1 + len(self.indicators), n))

        def chunk(start: int) -> None:
            at = slice(start, start + SHARE)
            own = units.taken(at, area[units.codes[at]])
            z = design.random_columns(own.values, len(own.codes))
            mean = design.rows(own.values, len(z)).times(self.local_coef)
            for k, expected in enumerate(self._expected(own, mean, z), 1):
                values[k, at] = expected
            if len(bins):
                place = np.clip((mean - self.origin) / self.width, -1e9, 1e9)
                bins[:, at] = np.round([place, *self._finer(own, z)])
                values[0, at] = (place - bins[0, at]) * self.width

        shared(chunk, range(0, n, SHARE), n > 2 * SHARE)
        return bins, values

    def _scaled(self, design: Design, units: PopulationRows) -> PopulationRows:
        if self.error_scale is None:
            return units
        own = self.error_scale.relative(design, units.values, len(units.codes))
        return replace(units, relative=own)

    def expected(self, design: Design, units: PopulationRows) -> Array:
        """Return each indicator's expected value, for each row."""
        return self._placed(design, self._scaled(design, units))[1][1:]

    def __call__(self, design: Design, units: PopulationRows) -> tuple[Array, Array]:
        units = self._scaled(design, units)
        bins, (place, *expected) = self._placed(design, units)
        keys = [units.codes, units.part, units.subgroup, *bins]
        distinct, codes = distinct_rows([key for key in keys if key is not None])
        for k in (1, 2):
            if keys[k] is None:
                distinct = np.insert(distinct, k, 1 - k, axis=1)
        count, weights = len(distinct), units.counted()
        sums = design.sums(units.values, codes, count, weights)

        def total(values: Array) -> Array:
            return np.bincount(
                codes, values if weights is None else values * weights, count
            )

        sizes = [sums[:, 0]] * 2
        if units.weights is not None:
            sizes = [np.bincount(codes, units.counted(k), count) for k in (0, 2)]
        varies = isinstance(units.lines, np.ndarray)
        lines = total(np.asarray(units.lines)) if varies else sums[:, 0] * units.lines
        more = [*sizes, lines, total(place), total(place**2)]
        if (scale := self.error_scale) is not None:
            own = np.asarray(units.relative) * (1 if weights is None else weights)
            more.append(scale.sums(design, units.values, codes, count, own))
        return distinct, np.column_stack([sums, *more, *map(total, expected)])


@dataclass(frozen=True)
class Cells:
    """Each cell's place, its total weight ``count``, and its mean columns and line.

    ``units`` and ``squares`` are the sums of the weights to the powers 0 and 2, and
    ``within`` is the variance of the fitted predictions inside a cell, over the
    scale. A negative count takes sampled units away from the frame's. ``relative`` is
    the errors' variance over the scale, and its log has those ``loadings`` on a law's
    tilt.
    """

    piece: Array
    area: Array
    row: Array
    subgroup: Array
    count: Array
    units: Array
    squares: Array
    a: Array
    z: Array
    line: Array
    within: Array
    relative: Array
    loadings: Array

    def taken(self, at: Array) -> Cells:
        return Cells(*(values[at] for values in vars(self).values()))

    def excess(self, law: UnitDistribution) -> Array:
        """Return how far the variance about a cell's mean exceeds the scale."""
        tilt = 1.0 if law.tilt is None else np.exp(self.loadings @ law.tilt)
        return (self.within + (self.relative * tilt - 1)) * law.scale

    def normal(self, law: UnitDistribution) -> tuple[Array, Array]:
        """Return the cells' means, and their variances apart from the errors."""
        mean, spread = law.normal(self.a @ law.coef, self.z, self.area, self.subgroup)
        return mean, spread + self.excess(law)


def cells_of(
    predictor: AreaPredictor, pieces: Pieces, piece: Array, subgroup: Array, sums: Array
) -> Cells:
    """Read a `CellSummer`'s sums."""
    known, q = predictor.split_local()[0], predictor.fit.effects.shape[1]
    kept = sums[:, 0] != 0
    piece, count = piece[kept], sums[kept, 0]
    means = sums[kept] / count[:, None]
    a, z, rest = np.split(means, [len(known), len(known) + q], axis=1)
    units, squares, line, first, second = rest.T[:5]
    within = np.maximum(second - first**2, 0) / predictor.fit.scale
    place = piece, pieces.area[piece], pieces.row[piece], subgroup[kept]
    sizes = count, units * count, squares * count
    relative, loadings = np.ones(len(line)), np.empty((len(line), 0))
    if (scale := predictor.error_scale) is not None:
        relative = rest[:, 5].copy()
        loadings = rest[:, 6 : 6 + scale.root.shape[1]] / relative[:, None]
    columns = a @ known, z.copy(), line.copy()
    return Cells(*place, *sizes, *columns, within, relative, loadings)

"""A unit whose mean is an inverse link of its predictor."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ...._checks import listing
from ...._design.data import columns
from ...._design.data.transform import Transform
from ...._design.data.weights import check_sign
from ...._engine.irls.glm.link_moments import averaged
from ...._typing import Array
from ...population.cells import CellSummer
from ...population.poverty_lines import Column, Line
from ...population.request import PopulationRows
from ..indicators import Mean


@dataclass(frozen=True)
class Rate(Mean):
    """Its ``threshold`` is its offset. The model's scale is 1, and is no error here."""

    link: str = "Logit"
    counts_effects: ClassVar[bool] = False

    @property
    def bounded(self) -> bool:
        return self.link != "Log"

    def limits(self, transform: Transform | None) -> tuple[float, float]:
        return 0.0, 1.0 if self.bounded else np.inf

    def averaged(self, mean: Array, sd: Array) -> tuple[Array, Array, Array]:
        """Return the mean, its slope, and the variance of the unit's own outcome."""
        spread = np.maximum(sd**2 - 1, 0)
        first, slope, second = averaged(self.link, mean + self.threshold, spread)
        return first, slope, first - second if self.bounded else first

    def moments(
        self, mean: Array, sd: Array, transform: Transform | None
    ) -> tuple[Array, Array]:
        first, _, variance = self.averaged(mean, sd)
        return first, variance

    def movable(self, expected: Array, transform: Transform | None) -> Array:
        return expected * (1 - expected) if self.bounded else expected


@dataclass(frozen=True)
class Offsets(Line):
    """``given`` names their columns by argument, and ``own`` holds the sample's."""

    own: Array | float = 0.0

    @property
    def names(self) -> list[Any]:
        return list(self.given.values())

    def of(self, column: Column, codes: Array, areas: pd.Index) -> Array | float:
        total: Array | float = 0.0
        for name, label in self.given.items():
            given = column(label, f"The model's {name}")
            values = columns.numeric(given, name)[0]
            if np.isnan(values).any():
                rows = listing(given.index[np.isnan(values)], 5)
                raise ValueError(f"{name} ({label!r}) is missing in rows {rows}.")
            if name == "exposure" and len(values):
                check_sign(values, given.index, name, zero=False)
            total = total + (np.log(values) if name == "exposure" else values)
        return total

    def of_sample(self, column: Column, codes: Array, areas: pd.Index) -> Array | float:
        return self.own if self.given else 0.0


class RateSummer(CellSummer):
    """Groups the units by their predictor with its offset."""

    def _expected(self, units: PopulationRows, mean: Array, z: Array) -> list[Array]:
        found = super()._expected(units, mean, z)
        mean += units.lines
        return found

    def _finer(self, units: PopulationRows, z: Array) -> list[Array]:
        return super()._finer(replace(units, lines=np.nan), z)

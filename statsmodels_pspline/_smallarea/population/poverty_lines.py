"""Poverty lines: one for all, by row, by area, or from the data."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import listing
from ..._design.data import columns
from ..._design.data.codes import label_index, positions_in
from ..._design.data.frames import parts_of
from ..._typing import Array

# Gives a column of the rows in hand, from its name and the argument that named it.
Column = Callable[[Any, str], pd.Series]


@dataclass(frozen=True)
class Line:
    """One poverty line for all rows; the subclasses are the other kinds.

    Attributes
    ----------
    threshold
        The user's ``threshold``; NaN if no indicator needs one.
    least, indicator : float and str
        The line must lie above ``least``, for the indicator of that name.
    """

    threshold: Any = np.nan
    least: float = -np.inf
    indicator: str = ""

    @property
    def names(self) -> list[Hashable]:
        """The columns that it reads."""
        return []

    def check_above_least(self, lines: Array | float) -> None:
        """Refuse poverty lines that are too low for the indicator."""
        values = np.asarray(lines)
        too_low = values[values <= self.least]
        if len(too_low):
            raise ValueError(
                f"{self.indicator} needs a threshold above {self.least:g}; got "
                f"{too_low[0]}."
            )

    def of(self, column: Column, codes: Array, areas: pd.Index) -> Array | float:
        """Return the lines of a population's rows, which ``codes`` put in areas."""
        return self.threshold

    def of_sample(self, column: Column, codes: Array, areas: pd.Index) -> Array | float:
        """Return the lines of the sample's rows, which ``codes`` put in areas."""
        return self.of(column, codes, areas)

    def from_data(self, y: Array, weights: Array) -> Line:
        """Return the line that these responses imply; most lines ignore them."""
        return self

    def check_areas(self, label: Any, count: int) -> None:
        """Refuse lines that cannot be meant for so many areas, named by ``label``."""


NO_LINE = Line()


class _ByRow(Line):
    """A poverty line for each row, in the column that ``threshold`` names."""

    @property
    def names(self) -> list[Hashable]:
        return [self.threshold]

    def of(self, column: Column, codes: Array, areas: pd.Index) -> Array:
        name = f"threshold ({self.threshold!r})"
        series = column(self.threshold, "threshold")
        lines = columns.numeric(series, name)[0]
        if np.isnan(lines).any():
            rows = listing(series.index[np.isnan(lines)], 5)
            raise ValueError(f"{name} is missing in rows {rows}.")
        self.check_above_least(lines)
        return lines


@dataclass(frozen=True)
class _ByArea(Line):
    """A poverty line for each area, in the Series ``threshold``.

    ``index_names`` are those of the user's own Series, whose labels could be the rows'.
    """

    index_names: list[Hashable] | None = None

    def check_areas(self, label: Any, count: int) -> None:
        surely_by_area = self.index_names in (None, list(parts_of(label)))
        if not surely_by_area and len(self.threshold) > count:
            raise ValueError(
                f"threshold has {len(self.threshold)} lines, far more than there are "
                "areas. For a line in each row, name a column. If these are by area, "
                f"name their index {label!r}."
            )

    def _area_lines(self, areas: pd.Index) -> Array:
        """Return the poverty lines of these areas, or NaN where none was given."""
        positions = positions_in(self.threshold.index, areas)
        return np.append(self.threshold.to_numpy(), np.nan)[positions]

    def of(self, column: Column, codes: Array, areas: pd.Index) -> Array:
        lines = self._area_lines(areas)[codes]
        if np.isnan(lines).any():
            lacking = areas[np.unique(codes[np.isnan(lines)])]
            raise ValueError(
                f"threshold has no line for areas {listing(lacking, 5)}. A Series is "
                "indexed by area; for a line in each row, name a column."
            )
        return lines

    def of_sample(self, column: Column, codes: Array, areas: pd.Index) -> Array:
        # An area that the population lacks gets no estimate, and needs no line.
        return np.nan_to_num(self._area_lines(areas), nan=self.threshold.median())[
            codes
        ]


class FromData(Line):
    """A poverty line that is a function of the responses and their weights."""

    def from_data(self, y: Array, weights: Array) -> Line:
        result = self.threshold(y.copy(), weights.copy())
        value = np.asarray(result).item() if np.size(result) == 1 else None
        if not isinstance(value, numbers.Real) or not np.isfinite(float(value)):
            raise ValueError(
                f"threshold(y, weights) must return one finite number; got {result!r}."
            )
        return _single_line(float(value), self.least, self.indicator)


def _single_line(value: float, least: float, indicator: str) -> Line:
    """Return one poverty line for all rows, or refuse it if not above ``least``."""
    line = Line(threshold=value, least=least, indicator=indicator)
    line.check_above_least(value)
    return line


def _lines_by_area(
    threshold: pd.Series | Mapping[Any, float], least: float, indicator: str
) -> Line:
    """Read a Series or a dict that has one poverty line for each area."""
    series = pd.Series(threshold)
    areas = label_index(series.index.tolist())
    if not areas.is_unique:
        repeated = listing(areas[areas.duplicated()].unique(), 5)
        raise ValueError(f"threshold has several lines for areas {repeated}.")

    values = columns.numeric(series, "threshold")[0]
    index_names = None if isinstance(threshold, Mapping) else list(series.index.names)
    line = _ByArea(
        threshold=pd.Series(values, areas),
        least=least,
        indicator=indicator,
        index_names=index_names,
    )
    line.check_above_least(values)
    return line


def read_line(threshold: Any, least: float, indicator: str) -> Line:
    """Interpret the user's ``threshold``, which ``indicator`` needs above ``least``."""
    if isinstance(threshold, str):
        return _ByRow(threshold=threshold, least=least, indicator=indicator)
    if callable(threshold):
        return FromData(threshold=threshold, least=least, indicator=indicator)
    if isinstance(threshold, pd.Series | Mapping):
        return _lines_by_area(threshold, least, indicator)
    if not isinstance(threshold, numbers.Real) or not np.isfinite(float(threshold)):
        raise ValueError(
            f"{indicator} needs threshold=, a number on the response's own scale, such "
            "as 60% of its median; or else a column's name, a Series by area or a "
            f"function of (y, weights). It got {threshold!r}."
        )
    return _single_line(float(threshold), least, indicator)

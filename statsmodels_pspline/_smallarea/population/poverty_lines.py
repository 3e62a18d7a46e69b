"""Poverty lines: one for all, by row, by area, or from the data."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import listing
from ..._design.data import columns
from ..._design.data.frames import parts_of
from ..._typing import Array

# Gives a column of the rows in hand, from its name and the argument that named it.
Column = Callable[[Any, str], pd.Series]


@dataclass(frozen=True)
class Line:
    """A line for all rows, which must lie above ``least`` for ``indicator``."""

    given: Any = np.nan
    least: float = -np.inf
    indicator: str = ""

    @property
    def names(self) -> list[Any]:
        """The columns that it reads."""
        return []

    def checked(self, values: Any) -> Any:
        low = np.asarray(values)[np.asarray(values) <= self.least]
        if len(low):
            raise ValueError(
                f"{self.indicator} needs a threshold above {self.least:g}; got "
                f"{low[0]}."
            )
        return values

    def of(self, column: Column, codes: Array, areas: pd.Index) -> Array | float:
        """Return the lines of a population's rows, which ``codes`` put in areas."""
        return self.given

    def of_sample(self, column: Column, codes: Array, areas: pd.Index) -> Array | float:
        return self.of(column, codes, areas)

    def from_data(self, y: Array, weights: Array) -> Line:
        """Return the line that these values imply."""
        return self

    def check_areas(self, label: Any, count: int) -> None:
        """Refuse lines that cannot be meant for so many areas, named by ``label``."""


class _ByRow(Line):
    @property
    def names(self) -> list[Any]:
        return [self.given]

    def of(self, column: Column, codes: Array, areas: pd.Index) -> Array:
        name, given = f"threshold ({self.given!r})", column(self.given, "threshold")
        values = columns.numeric(given, name)[0]
        if np.isnan(values).any():
            rows = listing(given.index[np.isnan(values)], 5)
            raise ValueError(f"{name} is missing in rows {rows}.")
        return self.checked(values)


@dataclass(frozen=True)
class _ByArea(Line):
    """``index_names`` are those of a Series, whose labels could be the rows'."""

    index_names: list[Any] | None = None

    def check_areas(self, label: Any, count: int) -> None:
        if (
            self.index_names not in (None, list(parts_of(label)))
            and len(self.given) > count
        ):
            raise ValueError(
                f"threshold has {len(self.given)} lines, far more than there are "
                "areas. For a line in each row, name a column. If these are by area, "
                f"name their index {label!r}."
            )

    def _values(self, areas: pd.Index) -> Array:
        at = columns.positions(self.given.index, areas)
        return np.append(self.given.to_numpy(), np.nan)[at]

    def of(self, column: Column, codes: Array, areas: pd.Index) -> Array:
        values = self._values(areas)[codes]
        if np.isnan(values).any():
            lacking = areas[np.unique(codes[np.isnan(values)])]
            raise ValueError(
                f"threshold has no line for areas {listing(lacking, 5)}. A Series is "
                "indexed by area; for a line in each row, name a column."
            )
        return values

    def of_sample(self, column: Column, codes: Array, areas: pd.Index) -> Array:
        # An area that the population lacks gets no estimate, and needs no line.
        return np.nan_to_num(self._values(areas), nan=self.given.median())[codes]


class FromData(Line):
    """``given`` is a function of the responses and their weights."""

    def from_data(self, y: Array, weights: Array) -> Line:
        found = self.given(y.copy(), weights.copy())
        value = np.asarray(found).item() if np.size(found) == 1 else None
        if not isinstance(value, numbers.Real) or not np.isfinite(float(value)):
            raise ValueError(
                f"threshold(y, weights) must return one finite number; got {found!r}."
            )
        return Line(self.checked(float(value)), self.least, self.indicator)


def read_line(threshold: Any, least: float, indicator: str) -> Line:
    """Interpret the user's ``threshold``."""
    if isinstance(threshold, str):
        return _ByRow(threshold, least, indicator)
    if callable(threshold):
        return FromData(threshold, least, indicator)
    plain = Line(np.nan, least, indicator)
    if isinstance(threshold, pd.Series | Mapping):
        given = pd.Series(threshold)
        areas = columns.labels(given.index.tolist())
        if not areas.is_unique:
            twice = listing(areas[areas.duplicated()].unique(), 5)
            raise ValueError(f"threshold has several lines for areas {twice}.")
        values = plain.checked(columns.numeric(given, "threshold")[0])
        names = None if isinstance(threshold, Mapping) else list(given.index.names)
        return _ByArea(pd.Series(values, areas), least, indicator, names)
    if not isinstance(threshold, numbers.Real) or not np.isfinite(float(threshold)):
        raise ValueError(
            f"{indicator} needs threshold=, a number on the response's own scale, such "
            "as 60% of its median; or else a column's name, a Series by area or a "
            f"function of (y, weights). It got {threshold!r}."
        )
    return Line(plain.checked(float(threshold)), least, indicator)

"""Which means of a population are wanted, and the rows that they are made of."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import listing
from ..._design.data import columns
from ..._design.data.frames import IdColumns
from ..._design.data.sample import Sample
from ..._typing import Array
from .poverty_lines import Column, Line


@dataclass(frozen=True)
class PopulationRows:
    """Some rows of a population: their variables, areas and multiplicities.

    Attributes
    ----------
    part : array, optional
        Each row's value of ``by``, as a code.
    weights : array, optional
        What each of a row's units weighs.
    subgroup : array, optional
        Each row's subgroup in the sample, or -1.
    relative : array or float
        Each row's error variance over the scale.
    """

    values: list[Array]
    codes: Array
    ids: pd.Index
    counts: Array | None
    part: Array | None = None
    weights: Array | None = None
    subgroup: Array | None = None
    lines: Array | float = np.nan
    relative: Array | float = 1.0

    def taken(self, at: slice, codes: Array) -> PopulationRows:
        """Return some rows, with other codes."""
        own = {k: v[at] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(
            self, values=[v[at] for v in self.values], **own | {"codes": codes}
        )

    def counted(self, power: int = 1) -> Array | None:
        """Return each row's sum of its units' weights to that power; None for ones."""
        if self.weights is None or not power:
            return self.counts
        return self.weights**power * (1 if self.counts is None else self.counts)


def non_negative(given: pd.Series, name: str) -> Array:
    """Read counts or weights."""
    values = columns.numeric(given, name)[0]
    bad = ~(values >= 0)
    if bad.any():
        raise ValueError(
            f"{name} must not be negative or missing; rows "
            f"{listing(given.index[bad], 5)} have {listing(values[bad], 5)}."
        )
    return values


@dataclass(frozen=True)
class Wanted:
    """The arguments that name the population's columns; ``weights`` is pop_weights."""

    counts: Any = None
    by: Any = None
    weights: Any = None
    line: Line = field(default_factory=Line)
    regions: Any = None  # benchmark_by

    @classmethod
    def of(cls, counts: Any, by: Any, weights: Any, regions: Any = None) -> Wanted:
        several = isinstance(by, list | tuple) and 0 < len(by) <= 10
        names = list(by) if several else [by]
        for name, given, where in [
            *(("by", part, "the population") for part in names),
            ("benchmark_by", regions, "the population"),
            ("pop_weights", weights, "both the sample and the population"),
        ]:
            if given is not None and not np.isscalar(given):
                raise TypeError(
                    f"{name} must name a column of {where}; got {type(given).__name__}."
                )
        by = IdColumns(names) if len(names) > 1 else names[0]
        return cls(counts, by, weights, regions=regions)

    @property
    def plain(self) -> bool:
        """Tell whether the table has the unweighted means of the areas themselves."""
        return self.by is None and self.weights is None

    def read_weights(self, column: Column) -> Array | None:
        if self.weights is None:
            return None
        given = column(self.weights, "pop_weights")
        return non_negative(given, f"pop_weights ({self.weights!r})")


@dataclass(frozen=True)
class Request:
    """A population, what is wanted of it, and the sample's rows if those are needed."""

    population: Any
    wanted: Wanted
    sample: Callable[[], Sample]
    column: Column
    response: str

    def with_line(self, line: Line) -> Request:
        return replace(self, wanted=replace(self.wanted, line=line))

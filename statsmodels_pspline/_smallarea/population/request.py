"""Which means of a population are wanted, and the rows that they are made of."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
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

# A longer list in by= is taken for a column's values, and not for columns' names.
_MOST_ID_COLUMNS = 10


@dataclass(frozen=True, kw_only=True)
class PopulationRows:
    """Some rows of a population: their variables, areas and multiplicities.

    Attributes
    ----------
    values : list of arrays
        The design's variables.
    codes, ids : array and Index
        Each row's area, as a position in ``ids``.
    counts : array, optional
        The number of units that each row stands for.
    domain : array, optional
        Each row's value of ``by``, as a code.
    weights : array, optional
        What each of a row's units weighs.
    subgroup : array, optional
        Each row's subgroup in the sample, or -1.
    lines : array or float
        The poverty line of each row, or of all.
    offset : array, optional
        What each row adds to its linear predictor.
    relative_variance : array or float
        Each row's error variance over the scale.
    """

    values: list[Array]
    codes: Array
    ids: pd.Index
    counts: Array | None = None
    domain: Array | None = None
    weights: Array | None = None
    subgroup: Array | None = None
    lines: Array | float = np.nan
    offset: Array | None = None
    relative_variance: Array | float = 1.0

    def sliced(self, rows: slice, codes: Array) -> PopulationRows:
        """Return some of the rows, with other codes for their areas."""
        fields: dict[str, Any] = {
            name: value[rows]
            for name, value in vars(self).items()
            if isinstance(value, np.ndarray)
        }
        fields["values"] = [variable[rows] for variable in self.values]
        fields["codes"] = codes
        return replace(self, **fields)

    def weight_sums(self, power: int = 1) -> Array | None:
        """Return each row's sum of its units' weights to that power; None for ones."""
        if self.weights is None or not power:
            return self.counts
        return self.weights**power * (1 if self.counts is None else self.counts)


def non_negative(series: pd.Series, name: str) -> Array:
    """Read counts or weights, and refuse any that are negative or missing."""
    values = columns.numeric(series, name)[0]
    invalid = ~(values >= 0)
    if invalid.any():
        raise ValueError(
            f"{name} must not be negative or missing; rows "
            f"{listing(series.index[invalid], 5)} have {listing(values[invalid], 5)}."
        )
    return values


def _check_names_column(argument: str, value: Any, where: str) -> None:
    """Refuse an argument that holds values where it must name a column."""
    if value is not None and not np.isscalar(value):
        raise TypeError(
            f"{argument} must name a column of {where}; got {type(value).__name__}."
        )


@dataclass(frozen=True)
class Domains:
    """The arguments that say how to read a population, and what its domains are.

    Attributes
    ----------
    counts, by, pop_weights, benchmark_by
        The user's ``counts``, ``by``, ``pop_weights`` and ``benchmark_by``.
    line : Line
        The poverty line.
    offsets : mapping
        The columns of the model's "offset" and "exposure", if it has them.
    """

    counts: Any = None
    by: Any = None
    pop_weights: Any = None
    line: Line = field(default_factory=Line)
    benchmark_by: Any = None
    offsets: Mapping[str, Hashable] = field(default_factory=dict)

    @classmethod
    def of(cls, counts: Any, by: Any, weights: Any, regions: Any = None) -> Domains:
        """Check the user's arguments; ``by`` may name several columns."""
        several = isinstance(by, list | tuple) and 0 < len(by) <= _MOST_ID_COLUMNS
        names = list(by) if several else [by]
        for name in names:
            _check_names_column("by", name, "the population")
        _check_names_column("benchmark_by", regions, "the population")
        _check_names_column(
            "pop_weights", weights, "both the sample and the population"
        )
        return cls(
            counts=counts,
            by=IdColumns(names) if len(names) > 1 else names[0],
            pop_weights=weights,
            benchmark_by=regions,
        )

    @property
    def plain(self) -> bool:
        """Whether the table has the unweighted means of the areas themselves."""
        return self.by is None and self.pop_weights is None

    def read_weights(self, column: Column) -> Array | None:
        """Return the ``pop_weights`` of the rows that ``column`` reads, if any."""
        if self.pop_weights is None:
            return None
        series = column(self.pop_weights, "pop_weights")
        return non_negative(series, f"pop_weights ({self.pop_weights!r})")


@dataclass(frozen=True)
class Request:
    """A population, what is wanted of it, and the sample's rows if those are needed.

    Attributes
    ----------
    population : pandas or Dask DataFrame
    sample : callable
        Gives the sample, or refuses if the results have dropped their rows.
    column : callable
        Gives a further column of the sample.
    response : str
        The response's name, for messages.
    """

    population: Any
    domains: Domains
    sample: Callable[[], Sample]
    column: Column
    response: str

    def with_line(self, line: Line) -> Request:
        """Return the same request with another poverty line."""
        return replace(self, domains=replace(self.domains, line=line))

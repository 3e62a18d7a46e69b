"""The rows of a population, with their counts and weights."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import listing
from ..._design.data import columns
from ..._typing import Array, Label
from .poverty_lines import Column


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


def read_weights(pop_weights: Label | None, column: Column) -> Array | None:
    """Return the ``pop_weights`` of the rows that ``column`` reads, if any."""
    if pop_weights is None:
        return None
    series = column(pop_weights, "pop_weights")
    return non_negative(series, f"pop_weights ({pop_weights!r})")

"""The arguments that have a value for each row, such as ``groups`` and ``weights``."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._typing import Array
from .columns import Axis

_ID_ARGUMENTS = frozenset({"groups", "subgroups", "areas", "absorb", "dep_data"})


@dataclass(frozen=True)
class RowArgument:
    """One per-row argument.

    Attributes
    ----------
    label : hashable
        The name of its column in new data.
    values : array
        Numbers, or else positions among ``levels``.
    levels : Index, optional
        The distinct ids, if the argument holds ids.
    axis : Axis
        How the numbers stand for dates or durations.
    """

    label: Any
    values: Array
    levels: pd.Index | None = None
    axis: Axis = field(default_factory=Axis)

    @property
    def ids(self) -> pd.Index:
        """The levels of an argument that holds ids."""
        assert self.levels is not None
        return self.levels


@dataclass(frozen=True, kw_only=True)
class RowArguments:
    """A sample's per-row arguments, under the names that the models give them.

    Attributes
    ----------
    weights : RowArgument, optional
        In a GLM, the product of ``trials``, ``var_weights`` and ``freq_weights``.
    failures, trials : RowArgument, optional
        A binomial response's second column, and then the sum of both.
    response : RowArgument, optional
        The response as the user gave it, if the model transforms it.
    absorb, dep_data : tuple of RowArgument
        These arguments can have several columns.
    """

    groups: RowArgument | None = None
    subgroups: RowArgument | None = None
    areas: RowArgument | None = None
    time: RowArgument | None = None
    ranks: RowArgument | None = None
    rank_by: RowArgument | None = None
    sigma: RowArgument | None = None
    vardir: RowArgument | None = None
    n_eff: RowArgument | None = None
    offset: RowArgument | None = None
    exposure: RowArgument | None = None
    weights: RowArgument | None = None
    var_weights: RowArgument | None = None
    freq_weights: RowArgument | None = None
    failures: RowArgument | None = None
    trials: RowArgument | None = None
    response: RowArgument | None = None
    absorb: tuple[RowArgument, ...] = ()
    dep_data: tuple[RowArgument, ...] = ()

    @classmethod
    def from_names(cls, named: Mapping[str, RowArgument]) -> RowArguments:
        """Collect arguments by name; "absorb[1]" is that argument's second column."""
        collected: dict[str, Any] = {}
        for name, argument in named.items():
            field_name, is_column, _ = name.partition("[")
            if is_column:
                collected[field_name] = (*collected.get(field_name, ()), argument)
            else:
                collected[field_name] = argument
        return cls(**collected)

    def by_name(self) -> dict[str, RowArgument]:
        """Return the arguments that are present, named as `from_names` takes them."""
        named: dict[str, RowArgument] = {}
        for name in _FIELD_NAMES:
            value = getattr(self, name)
            if isinstance(value, tuple):
                named |= {f"{name}[{k}]": column for k, column in enumerate(value)}
            elif value is not None:
                named[name] = value
        return named

    def taken(self, rows: Array) -> RowArguments:
        """Return the arguments of some rows."""
        return self.from_names(
            {
                name: replace(argument, values=argument.values[rows])
                for name, argument in self.by_name().items()
            }
        )


_FIELD_NAMES = tuple(entry.name for entry in fields(RowArguments))


def holds_ids(name: str) -> bool:
    """Tell whether an argument, such as "groups" or "absorb[1]", holds ids."""
    return name.partition("[")[0] in _ID_ARGUMENTS


def values_or(argument: RowArgument | None, default: float, count: int) -> Array:
    """Return an argument's values; or the default ``count`` times, if it is absent."""
    return np.full(count, default) if argument is None else argument.values

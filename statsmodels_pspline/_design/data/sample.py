"""The sample: the rows that a model is fitted to."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..._engine.core.rows import Rows
from ..._engine.errors.sampling import Sampling
from ..._typing import Array, Label
from ..matrix.design import Design
from .row_arguments import RowArgument, RowArguments, values_or


@dataclass(frozen=True)
class Sample:
    """The rows that a model is fitted to, in the user's order.

    Attributes
    ----------
    design : Design
        What turns ``values`` into the columns of the design matrix.
    y : array
        The response, on the scale on which it is modelled.
    values : list of array
        The values of each of the design's variables: numbers, or a factor's codes.
    arguments : RowArguments
        The arguments with a value for each row, such as ``groups`` and ``weights``.
    index : Index
        The rows' labels in the user's data.
    positions : array or None
        The rows' positions in the user's data; None if all its rows are here.
    dropped : int
        How many rows were left out for missing values.
    sampling : Sampling, optional
        The survey design of the rows.
    sources : dict
        The data's columns that the formula's code reads, such as x for ``np.log(x)``.
    """

    design: Design
    y: Array
    values: list[Array]
    arguments: RowArguments
    index: pd.Index
    positions: Array | None
    dropped: int
    sampling: Sampling | None = None
    sources: dict[Label, pd.Index] = field(default_factory=dict)

    @cached_property
    def rows(self) -> Rows:
        """The sample's design matrix in local columns, evaluated chunk by chunk."""
        return self.design.rows(self.values, len(self.y), keep=True)

    @property
    def groups(self) -> RowArgument:
        """Each row's area or subject, in a model that must have them."""
        assert self.arguments.groups is not None
        return self.arguments.groups

    @property
    def weights(self) -> Array:
        """What divides each row's variance; ones if there are no weights."""
        return values_or(self.arguments.weights, 1.0, len(self.y))

    @property
    def var_weights(self) -> Array:
        """The argument ``var_weights``; ones if it is absent."""
        return values_or(self.arguments.var_weights, 1.0, len(self.y))

    @property
    def frequencies(self) -> Array:
        """How many equal rows each row stands for."""
        return values_or(self.arguments.freq_weights, 1.0, len(self.y))

    @property
    def trials(self) -> Array:
        """The number of trials behind each row's binomial response."""
        return values_or(self.arguments.trials, 1.0, len(self.y))

    @property
    def offset(self) -> Array:
        """The known part of the linear predictor: the offset plus the log exposure."""
        offset = values_or(self.arguments.offset, 0.0, len(self.y))
        exposure = values_or(self.arguments.exposure, 1.0, len(self.y))
        return offset + np.log(exposure)

    def with_arguments(self, **changes: RowArgument | None) -> Sample:
        """Return the sample with some per-row arguments added or replaced."""
        arguments = replace(self.arguments, **changes)  # type: ignore[arg-type]
        return replace(self, arguments=arguments)

    def taken(self, rows: Array) -> Sample:
        """Return the sample of the rows at these positions.

        The design is not learnt again, so every level of a factor must keep some rows.
        """
        return Sample(
            design=self.design,
            y=self.y[rows],
            values=[values[rows] for values in self.values],
            arguments=self.arguments.taken(rows),
            index=self.index[rows],
            positions=rows if self.positions is None else self.positions[rows],
            dropped=self.dropped,
            sampling=self.sampling and self.sampling.taken(rows),
            sources={name: values[rows] for name, values in self.sources.items()},
        )

    def column(self, name: Label) -> pd.Index | None:
        """Return a column of the user's data, or None if the sample does not hold it.

        The sample holds a column that is a variable as it stands or inside ``C()``, and
        one that gave the ids of an argument such as ``groups``.
        """
        for variable, values in zip(self.design.variables, self.values, strict=True):
            expression = variable.expression
            unchanged = expression.bare or expression.code == f"C({name})"
            if unchanged and expression.columns == (name,):
                levels = variable.levels
                return pd.Index(values) if levels is None else levels[values]

        for argument in self.arguments.by_name().values():
            if argument.label == name and argument.levels is not None:
                return argument.ids[argument.values]
        return None

    def curve_rows(self, j: int) -> slice | Array:
        """Select the rows that curve j applies to: all, or those of its by-level."""
        name, smooth = self.design.curves[j]
        if smooth.by is None or smooth.levels is None:
            return slice(None)
        return self.values[smooth.by] == smooth.curve_names.index(name)

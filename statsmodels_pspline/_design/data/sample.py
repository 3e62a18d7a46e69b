"""The training rows: one missing-value mask for all, then the design is learnt."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import MissingDataError

from ..._checks import listing, option
from ..._engine.core.rows import CHUNK, Rows
from ..._engine.errors.sampling import Sampling
from ..._splines.learn import check_size
from ..._typing import Array
from ..formula import contrasts
from ..formula.specification import Specification
from ..matrix import parametric, slopes, smooths
from ..matrix.design import Design
from . import column_checks as doubts
from . import columns, ids, variables
from .frames import has, named, side, side_ids, subset_rows
from .row_arguments import RowArgument, RowArguments, values_or
from .variables import ColumnValues


@dataclass(frozen=True)
class Sample:
    """The rows that a model is fitted to, in the user's order.

    ``positions`` locates them in the user's data, unless all rows were kept.
    ``sources`` holds the columns that the formula's own code reads.
    """

    design: Design
    y: Array
    values: list[Array]
    arguments: RowArguments
    index: pd.Index
    positions: Array | None
    dropped: int
    sampling: Sampling | None = None
    sources: dict[Any, pd.Index] = field(default_factory=dict)

    @cached_property
    def rows(self) -> Rows:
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

    @property
    def sides(self) -> dict[str, RowArgument]:  # TRANSITIONAL
        return self.arguments.by_name()

    def side(self, name: str, default: float) -> Array:  # TRANSITIONAL
        return values_or(getattr(self.arguments, name), default, len(self.y))

    def with_arguments(self, **changes: RowArgument | None) -> Sample:
        """Return the sample with some per-row arguments added or replaced."""
        arguments = replace(self.arguments, **changes)  # type: ignore[arg-type]
        return replace(self, arguments=arguments)

    def taken(self, rows: Array) -> Sample:
        """Return the sample of those rows, which must leave every level some."""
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

    def column(self, name: Any) -> pd.Index | None:
        """Return a column of the data that the model holds as it was, if it does."""
        for variable, values in zip(self.design.variables, self.values, strict=True):
            expression = variable.expression
            plain = expression.bare or expression.code == f"C({name})"
            if plain and expression.columns == (name,):
                levels = variable.levels
                return pd.Index(values) if levels is None else levels[values]
        sides = (
            s
            for s in self.arguments.by_name().values()
            if s.label == name and s.levels is not None
        )
        return next((side.ids[side.values] for side in sides), None)

    def curve_rows(self, j: int) -> slice | Array:
        """Select the rows that curve j applies to."""
        name, term = self.design.curves[j]
        if term.by is None or term.levels is None:
            return slice(None)
        return self.values[term.by] == term.curve_names.index(name)


def _ranks_words(values: pd.Series) -> bool:
    """Tell ordered categories whose order is all that they say of a position."""
    if not isinstance(values.dtype, pd.CategoricalDtype) or not values.cat.ordered:
        return False
    try:
        columns.numeric(values.cat.categories, "", times=True)
    except (TypeError, ValueError):
        return True
    return False


def _read_side(values: pd.Series, name: str, kind: str) -> ColumnValues:
    shown = name if values.name in (None, name) else f"{name} ({values.name!r})"
    if kind == "labels":
        return ColumnValues(*ids.codes(values, shown))
    if kind == "axis" and _ranks_words(values):
        values = values.cat.codes.where(values.notna())
    numbers, axis = columns.numeric(values, shown, times=kind == "axis")
    return ColumnValues(numbers, axis=axis)


def _label(frame: pd.DataFrame, values: pd.Series, name: str, are_ids: bool) -> Any:
    """Return the column under which new data hold a side argument.

    pandas keeps a Series' name through arithmetic, so the name alone proves nothing.
    """
    for label in (values.name, name):
        if has(frame, label):
            own = named(frame, label, name)
            if own.equals(values) or own.astype(object).equals(values.astype(object)):
                return label
        elif label == name or (are_ids and label is not None):
            return label
    return f"{name} as given"


def _complete(lost: dict[str, Array], count: int, missing: str) -> Array:
    keep = np.ones(count, bool)
    for rows in lost.values():
        keep &= ~rows
    if count and keep.all():
        return keep
    counts = ", ".join(f"{k} ({v.sum()})" for k, v in lost.items() if v.any())
    if count and missing != "drop":
        raise MissingDataError(
            f"Values are missing in {counts}. Use missing='drop' to leave those "
            "rows out."
        )
    if not keep.any():
        why = f"values are missing in {counts}" if count else "the data are empty"
        raise ValueError(f"No rows are left to fit: {why}.")
    return keep


def _moments(
    part: parametric.ParametricPart, values: list[Array], count: int
) -> tuple[Array, Array]:
    """Return each parametric column's centre and scale; a constant's are exact."""
    p = len(part.names)
    total, low, high = np.zeros(p), np.full(p, np.inf), np.full(p, -np.inf)
    for first in range(0, count, CHUNK):
        chunk = np.empty((p, min(CHUNK, count - first)))
        part.fill(chunk, values, slice(first, first + CHUNK))
        total += chunk.sum(axis=1)
        low, high = np.minimum(low, chunk.min(axis=1)), np.maximum(high, chunk.max(1))
    constant = high - low <= 4 * np.spacing(np.abs(high))
    # An infinite scale makes the local column exactly zero.
    scale = np.where(constant, np.inf, high - low)
    return np.where(constant, high, total / count), scale


def _coding(
    variable: variables.Variable, reading: ColumnValues, frame: pd.DataFrame
) -> Any:
    """Check a factor's levels, and return its contrast for those that have rows."""
    if variable.levels is None or reading.levels is None:
        return None
    expression = variable.expression
    bare = expression.evaluate(frame) if expression.bare else None
    doubts.check_factor(variable, reading.levels, bare)
    if not reading.declared:
        return reading.contrast
    declared, used = reading.levels.tolist(), variable.levels.tolist()
    return contrasts.for_levels(reading.contrast, declared, used, expression.label)


def _design(
    spec: Specification,
    learnt: list[variables.Variable],
    values: list[Array],
    codings: list[Any],
    count: int,
    rows: slice | Array,
) -> Design:
    for request in spec.smooths:
        doubts.check_by(request, learnt)
    frozen = (
        smooths.freeze(r, spec.smooths, learnt, values, rows) for r in spec.smooths
    )
    terms = tuple(term for term in frozen if term is not None)
    check_size(sum((t.spline.size - t.centred) * len(t.curve_names) for t in terms))
    part = parametric.code(spec.terms, learnt, values, codings)
    if () not in spec.terms and any(r.by is None for r in spec.smooths):
        part = part.with_intercept()  # centred curves need a constant beside them
    if not part.names and not terms:
        raise ValueError("The model has no terms: it needs at least an intercept.")
    pi = next((r for r in spec.smooths if r.function == "pi_spline"), None)
    design = Design(tuple(learnt), part, *_moments(part, values, count), terms)
    if spec.slopes:
        part = parametric.code([(), *spec.slopes], learnt, values, codings)
        design = replace(design, slopes=slopes.learn(part, values, count))
    if spec.variance is not None:
        own = _design(spec.variance, learnt, values, codings, count, rows)
        design = replace(design, variance=own)
    return replace(design, pi=pi.inputs[0], rate=pi.rate) if pi else design


def build(
    spec: Specification, sides: dict[str, tuple[Any, str]], missing: str
) -> Sample:
    """Drop the incomplete rows, and learn the design from the rest.

    ``sides`` maps an argument's name to its value and its kind: "labels",
    "number" or "axis".
    """
    option("missing", missing, ("drop", "raise", "none"))
    frame, chosen = spec.frame, None
    given = {
        name: (side_ids if kind == "labels" else side)(frame, value, name)
        for name, (value, kind) in sides.items()
        if value is not None
    }
    if spec.subset is not None:
        chosen = subset_rows(frame, spec.subset)
        frame = frame.iloc[chosen]
        given = {name: values.iloc[chosen] for name, values in given.items()}
    extra = {name: _read_side(v, name, sides[name][1]) for name, v in given.items()}
    lost = {name: reading.missing for name, reading in extra.items()}

    wanted = [*spec.variables, (spec.response, "number")]
    readings: dict[int, ColumnValues] = {}
    for i, (expression, role) in enumerate(wanted):
        if expression.stateful:  # it must learn from the complete rows only
            lost[expression.label] = variables.missing_inputs(expression, frame)
        else:
            readings[i] = variables.read(expression, frame, role)
            lost[expression.label] = readings[i].missing
    complete = _complete(lost, len(frame), missing)
    keep = slice(None) if complete.all() else np.flatnonzero(complete)

    learnt, values = [], []
    for i, (expression, role) in enumerate(wanted):
        rows, source = keep, frame
        if i not in readings:
            rows, source = slice(None), frame.iloc[keep]
            expression = expression.learn(source)
            readings[i] = variables.read(expression, source, role)
            if readings[i].missing.any():
                bad = listing(source.index[readings[i].missing], 3)
                raise ValueError(f"{expression.code} gives NaN in rows {bad}.")
        variable, found = variables.learn(expression, role, readings[i], rows, source)
        learnt.append(variable)
        values.append(found)
    y = values.pop()

    kept = {}
    for name, reading in extra.items():
        found, levels = reading.values[keep].copy(), reading.levels
        if levels is not None:
            found, levels = columns.used(found, levels)
            ids.warn_spellings(levels, name)
        label = _label(frame, given[name], name, levels is not None)
        kept[name] = RowArgument(label, found, levels, reading.axis)
    codings = [_coding(learnt[i], readings[i], frame) for i in range(len(values))]
    counted: slice | Array = slice(None)
    unused = [s.values == 0 for name, s in kept.items() if name.endswith("weights")]
    if unused and 0 < np.count_nonzero(np.any(unused, axis=0)) < len(y):
        counted = np.flatnonzero(~np.any(unused, axis=0))
    design = _design(spec, learnt[:-1], values, codings, len(y), counted)
    if not isinstance(keep, slice):
        chosen = keep if chosen is None else chosen[keep]
    dropped = len(frame) - len(y)
    coded = (design.variables[i].expression for i in design.needed)
    sources = {
        name: pd.Index(
            columns.plain(frame[name]).iloc[keep], copy=True, tupleize_cols=False
        )
        for name in dict.fromkeys(c for e in coded if not e.bare for c in e.columns)
    }
    return Sample(
        design,
        y,
        values,
        RowArguments.from_names(kept),
        frame.index[keep],
        chosen,
        dropped,
        None,
        sources,
    )

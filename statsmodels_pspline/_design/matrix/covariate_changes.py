"""The sample with one original variable changed, through every term that uses it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._typing import Array
from ..data.sample import Sample
from ..data.variables import Variable
from ..formula.derivatives import STEP, derivative


@dataclass(frozen=True)
class Change:
    """The variables' values after it and before, and how far apart those are.

    ``observed`` is what changes, as the sample has it. ``at`` holds a number's values
    where it changes, and is None for a factor.
    """

    name: str
    observed: Array
    after: list[Array]
    before: list[Array]
    width: Array | float = 1.0
    at: Array | None = None


def _is_column(variable: Variable) -> bool:
    """Tell a factor whose levels are those of one column."""
    expression = variable.expression
    if len(expression.columns) != 1:
        return False
    start = f"C({expression.columns[0]}"
    return expression.bare or expression.code.startswith((f"{start})", f"{start},"))


class Covariates:
    """The sample's, or with ``centre`` their numbers all at that statistic."""

    def __init__(self, sample: Sample, centre: Any = None) -> None:
        design, self._sources = sample.design, dict(sample.sources)
        self._variables = {i: design.variables[i] for i in design.needed}
        self._skipped = {design.pi, design.rate}
        self._sample, self.values = sample, list(sample.values)
        self._numbers: dict[Any, Array] = {}
        own = self._variables.values()
        self._factors = factors = {
            v.expression.columns[0]
            for v in own
            if v.levels is not None and _is_column(v)
        }
        for i, variable in self._variables.items():
            for name in variable.expression.columns if variable.levels is None else ():
                if variable.expression.bare:
                    self._numbers[name] = sample.values[i]
                elif self._source(name).dtype.kind in "iuf" and name not in factors:
                    self._numbers.setdefault(name, self._source(name).to_numpy(float))
        self._observed, self._stepwise = self._numbers, set[int]()
        if centre is not None:
            at = {n: np.full(len(x), centre(x)) for n, x in self._numbers.items()}
            self.values, self._numbers = self._with(at), at
            self._sources |= {n: pd.Index(at[n]) for n in at if self._is_plain(n)}
        self._rates = {name: self._derivatives(name) for name in self._numbers}

    def _source(self, name: Any) -> pd.Index:
        if name not in self._sources:
            raise ValueError(
                f"get_margeff needs the sample's column {name!r}, which these saved "
                "results do not hold. Fit the model again."
            )
        return self._sources[name]

    def _is_plain(self, name: Any) -> bool:
        return name in self._sources and self._sources[name].dtype.kind in "iuf"

    def _with(self, new: dict[Any, Any]) -> list[Array]:
        """Return the values at other columns; factors stay as they are."""
        values = list(self.values)
        for i, variable in self._variables.items():
            expression = variable.expression
            if variable.levels is not None or not set(expression.columns) & set(new):
                continue
            if expression.bare:
                values[i] = np.asarray(new[expression.columns[0]], float)
                continue
            values[i] = self._evaluate(variable, self._sources, slice(None), new)
            if np.isnan(values[i]).any():
                raise ValueError(f"{expression.label} has no value in some rows.")
        return values

    def _evaluate(
        self, variable: Variable, sources: Any, rows: Any, new: dict[Any, Any]
    ) -> Array:
        expression = variable.expression
        if not variable.rowwise:
            raise ValueError(
                f"{expression.label} depends on rows other than its own, so it has "
                "no marginal effect. Store it as a column."
            )
        for name in set(expression.columns) - set(new):
            self._source(name)
        given = {
            c: new[c] if c in new else sources[c][rows] for c in expression.columns
        }
        with np.errstate(all="ignore"):
            return variable.evaluate(pd.DataFrame(given))

    def _derivative(
        self, variable: Variable, name: Any, sources: Any, x: Array
    ) -> Array | None:
        def evaluate(rows: Array, own: Array) -> Array:
            found = self._evaluate(variable, sources, rows, {name: own})
            return found.reshape(len(rows), -1)

        return derivative(evaluate, x, self._observed[name], variable.expression.label)

    def _derivatives(self, name: Any) -> dict[int, Array]:
        """Return those of the variables that are no step function of that column."""
        found, x, observed = {}, self._numbers[name], self._observed[name]
        for i, variable in self._variables.items():
            if variable.levels is not None or name not in variable.expression.columns:
                continue
            rate: Array | None = np.ones((len(x), 1))
            if not variable.expression.bare:
                rate = self._derivative(variable, name, self._sample.sources, observed)
            if rate is None or not rate.any():
                self._stepwise.add(i)
                continue
            if x is not observed and not variable.expression.bare:
                rate = self._derivative(variable, name, self._sources, x)
            found[i] = np.zeros((len(x), 1)) if rate is None else rate
        return found

    def _slope(
        self, name: str, rates: dict[int, Array], observed: Array, x: Array
    ) -> Change:
        """Move the variables along their tangents, so that none moves far."""
        step = np.full(len(x), STEP * (observed.std() or 1.0))
        for i, rate in rates.items():
            room = STEP * self._sample.values[i].std(axis=0) + np.zeros(rate.shape[1])
            fast = np.abs(rate) / np.where(room > 0, room, np.inf)
            step = step / np.maximum(step * fast.max(axis=1), 1)
        after, before = list(self.values), list(self.values)
        for i, rate in rates.items():
            move = (step[:, None] * rate).reshape(len(x), *[-1] * (after[i].ndim - 1))
            after[i], before[i] = after[i] + move, before[i] - move
        return Change(name, observed, after, before, 2 * step, x)

    def _own(self, i: int) -> Iterator[Change]:
        """Take an expression as a variable of its own; one of 0 and 1 as a factor."""
        label, observed = self._variables[i].expression.label, self._sample.values[i]
        columns = observed.reshape(len(observed), -1).T
        for k, column in enumerate(columns):
            name, unit = label + f"[{k}]" * (observed.ndim > 1), np.eye(len(columns))[k]
            if observed.ndim == 1 and np.isin(column, (0, 1)).all():
                after, before = list(self.values), list(self.values)
                after[i], before[i] = 0 * column + 1, 0 * column
                yield Change(name, column, after, before)
            else:
                x = self.values[i].reshape(len(column), -1)[:, k]
                yield self._slope(name, {i: np.tile(unit, (len(x), 1))}, column, x)

    def _reference(self, i: int) -> int:
        """Return the level that a factor's coding leaves out, or else the first."""
        for product in self._sample.design.parametric.products:
            coding = dict(zip(product.variables, product.contrasts, strict=True)).get(i)
            if coding is not None and np.isin(coding, (0, 1)).all():
                return int(coding.any(axis=1).argmin())
        return 0

    def _at_level(self, i: int, level: int) -> list[Array]:
        """Give all rows what the first row of that level has."""
        variable, sample = self._variables[i], self._sample
        row, values = (
            np.full(len(sample.y), np.argmax(sample.values[i] == level)),
            self.values,
        )
        same = [i]
        if _is_column(variable):
            (name,) = variable.expression.columns
            same = [
                k for k, v in self._variables.items() if v.expression.columns == (name,)
            ]
            if name in self._sources:
                values = self._with({name: sample.sources[name][row]})
        return [sample.values[k][row] if k in same else v for k, v in enumerate(values)]

    def changes(self) -> Iterator[Change]:
        """Yield each number's slope, and each factor's steps from its reference."""
        done: set[Any] = set()
        for i, variable in self._variables.items():
            columns, levels = variable.expression.columns, variable.levels
            if i in self._skipped:
                continue
            if levels is None:
                for name in columns:
                    if name not in done and (rates := self._rates.get(name)):
                        done.add(name)
                        x = self._observed[name], self._numbers[name]
                        yield self._slope(str(name), rates, *x)
                if i in self._stepwise or set(columns) - {
                    *self._numbers,
                    *self._factors,
                }:
                    yield from self._own(i)
            elif (key := columns if _is_column(variable) else i) not in done:
                done.add(key)
                before = self._at_level(i, reference := self._reference(i))
                for k, level in enumerate(levels):
                    if k != reference:
                        name = f"{variable.expression.label}[T.{level}]"
                        observed = 1.0 * (self._sample.values[i] == k)
                        yield Change(name, observed, self._at_level(i, k), before)

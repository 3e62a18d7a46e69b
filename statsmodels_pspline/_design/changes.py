"""The sample with one original variable changed, through every term that uses it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from .sample import Sample
from .variables import Variable

_STEP = 1e-5  # of a central difference, over the covariate's spread


@dataclass(frozen=True)
class Change:
    """The variables' values after it and before, and how far apart those are.

    ``at`` holds a number's own values, and is None for a factor.
    """

    name: str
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
        factors = {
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
        self._spreads = {name: x.std() or 1.0 for name, x in self._numbers.items()}
        if centre is not None:
            at = {n: np.full(len(x), centre(x)) for n, x in self._numbers.items()}
            self.values, self._numbers = self._with(at), at
            self._sources |= {n: pd.Index(at[n]) for n in at if self._is_plain(n)}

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
            if not variable.rowwise:
                raise ValueError(
                    f"{expression.label} depends on rows other than its own, so it has "
                    "no marginal effect. Store it as a column."
                )
            given = {
                c: new[c] if c in new else self._source(c) for c in expression.columns
            }
            with np.errstate(all="ignore"):
                values[i] = variable.evaluate(pd.DataFrame(given))
            if np.isnan(values[i]).any():
                raise ValueError(f"{expression.label} has no derivative in some rows.")
        return values

    def _slope(self, name: Any) -> Change:
        x = self._numbers[name]
        step = np.full(len(x), _STEP * self._spreads[name])
        if name in self._sources:  # a logarithm must not be taken across zero
            step = np.where(x == 0, step, np.minimum(step, 10 * _STEP * np.abs(x)))
        up, down = x + step, x - step
        return Change(
            str(name), self._with({name: up}), self._with({name: down}), up - down, x
        )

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
        """Yield each number's slope, and each factor's steps from its first level."""
        done: set[Any] = set()
        for i, variable in self._variables.items():
            columns, levels = variable.expression.columns, variable.levels
            if i in self._skipped:
                continue
            if levels is None:
                for name in (
                    c for c in columns if c in self._numbers and c not in done
                ):
                    done.add(name)
                    yield self._slope(name)
            elif (key := columns if _is_column(variable) else i) not in done:
                done.add(key)
                first = self._at_level(i, 0)
                for k, level in enumerate(levels[1:], 1):
                    name = f"{variable.expression.label}[T.{level}]"
                    yield Change(name, self._at_level(i, k), first)

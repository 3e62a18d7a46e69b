"""The sample with one original variable changed, through every term that uses it.

A marginal effect is the change in the prediction over the change in that variable. Here
a "column" is one of the user's data, such as x, and a "variable" is one of the design,
such as ``np.log(x)``.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._typing import Array, Label
from ..data.sample import Sample
from ..data.variables import Variable
from ..formula.derivatives import RELATIVE_STEP, derivative


@dataclass(frozen=True)
class Change:
    """A small step in a number, or a factor's step from its reference to a level.

    Attributes
    ----------
    name : str
    observed : array
        What changes, as the sample has it: the number, or the level's indicator.
    after, before : list of array
        The values of all the design's variables at both ends of the step.
    width : array or float
        The length of the step in each row; 1 for a factor.
    at : array, optional
        The number's values at the middle of the step; None for a factor.
    """

    name: str
    observed: Array
    after: list[Array]
    before: list[Array]
    width: Array | float = 1.0
    at: Array | None = None


class Covariates:
    """The covariates at which marginal effects are taken, and the changes in them.

    They are the sample's. With ``centre``, a function such as the mean, every numeric
    column is set to that statistic of it, and factors stay as they are.
    """

    def __init__(
        self, sample: Sample, centre: Callable[[Array], float] | None = None
    ) -> None:
        design = sample.design
        self._sample = sample
        self._variables = {i: design.variables[i] for i in design.needed}
        self._factor_columns = {
            variable.expression.columns[0]
            for variable in self._variables.values()
            if variable.levels is not None and _is_one_column(variable)
        }

        # Where the effects are taken: the design's variables, the columns that their
        # code reads, and the numeric columns.
        self.values = list(sample.values)
        self._sources = dict(sample.sources)
        self._observed_numbers = self._numeric_columns()
        self._numbers = self._observed_numbers
        if centre is not None:
            self._move_numbers_to(centre)

        self._step_functions: set[int] = set()
        self._derivatives = {name: self._derivatives_in(name) for name in self._numbers}

    def changes(self) -> Iterator[Change]:
        """Yield a small step in each number, and each factor's steps to its levels.

        The inclusion probabilities and sampling rates of a ``pi_spline`` have none.
        """
        design = self._sample.design
        numbers_done: set[Label] = set()
        factors_done: set[Label] = set()
        for i, variable in self._variables.items():
            if i in (design.pi, design.rate):
                continue
            columns = variable.expression.columns

            if variable.levels is not None:
                factor = columns if _is_one_column(variable) else i
                if factor not in factors_done:
                    factors_done.add(factor)
                    yield from self._level_changes(i, variable.levels)
                continue

            for name in columns:
                if name not in numbers_done and self._derivatives.get(name):
                    numbers_done.add(name)
                    yield self._small_step(
                        name=str(name),
                        derivatives=self._derivatives[name],
                        observed=self._observed_numbers[name],
                        x=self._numbers[name],
                    )
            reads_other_columns = any(
                name not in self._numbers and name not in self._factor_columns
                for name in columns
            )
            if i in self._step_functions or reads_other_columns:
                yield from self._changes_in_variable(i)

    def _source(self, name: Label) -> pd.Index:
        """Return a data column that the formula's code reads; old files lack them."""
        if name not in self._sources:
            raise ValueError(
                f"get_margeff needs the sample's column {name!r}, which these saved "
                "results do not hold. Fit the model again."
            )
        return self._sources[name]

    def _numeric_columns(self) -> dict[Label, Array]:
        """Return the sample's numeric columns that the model's numeric variables read.

        A column that the formula's code reads is left out if it is also a factor.
        """
        numbers = {}
        for i, variable in self._variables.items():
            if variable.levels is not None:
                continue
            for name in variable.expression.columns:
                if variable.expression.bare:
                    numbers[name] = self._sample.values[i]
                    continue
                source = self._source(name)
                if source.dtype.kind in "iuf" and name not in self._factor_columns:
                    numbers.setdefault(name, source.to_numpy(float))
        return numbers

    def _move_numbers_to(self, centre: Callable[[Array], float]) -> None:
        """Set each numeric column to a statistic of it, and update the variables."""
        self._numbers = {
            name: np.full(len(x), centre(x))
            for name, x in self._observed_numbers.items()
        }
        self.values = self._values_with(self._numbers)
        for name, x in self._numbers.items():
            if name in self._sources and self._sources[name].dtype.kind in "iuf":
                self._sources[name] = pd.Index(x)

    def _values_with(self, changed: Mapping[Label, Array]) -> list[Array]:
        """Return the design's variables with some of the data's columns ``changed``.

        Only numeric variables are evaluated again; factors stay as they are.
        """
        values = list(self.values)
        for i, variable in self._variables.items():
            expression = variable.expression
            is_affected = any(name in changed for name in expression.columns)
            if variable.levels is not None or not is_affected:
                continue
            if expression.bare:
                values[i] = np.asarray(changed[expression.columns[0]], float)
                continue
            values[i] = self._evaluate(variable, self._sources, slice(None), changed)
            if np.isnan(values[i]).any():
                raise ValueError(f"{expression.label} has no value in some rows.")
        return values

    def _evaluate(
        self,
        variable: Variable,
        sources: Mapping[Label, pd.Index],
        rows: slice | Array,
        changed: Mapping[Label, Array],
    ) -> Array:
        """Run a variable's code on some rows of the ``sources``, with columns changed.

        The ``changed`` columns hold those rows only.
        """
        expression = variable.expression
        if not variable.rowwise:
            raise ValueError(
                f"{expression.label} depends on rows other than its own, so it has "
                "no marginal effect. Store it as a column."
            )

        columns = {}
        for name in expression.columns:
            if name in changed:
                columns[name] = changed[name]
            else:
                self._source(name)  # raises if a saved file lacks it
                columns[name] = sources[name][rows]
        with np.errstate(all="ignore"):
            return variable.evaluate(pd.DataFrame(columns))

    def _derivative(
        self,
        variable: Variable,
        name: Label,
        sources: Mapping[Label, pd.Index],
        x: Array,
    ) -> Array | None:
        """Return a variable's derivative in the column ``name``, at its values ``x``.

        The other columns are those in ``sources``. Return None if the variable jumps.
        """
        if variable.expression.bare:
            return np.ones((len(x), 1))

        def evaluate(rows: Array, x_in_rows: Array) -> Array:
            values = self._evaluate(variable, sources, rows, {name: x_in_rows})
            return values.reshape(len(rows), -1)

        observed = self._observed_numbers[name]
        return derivative(evaluate, x, observed, variable.expression.label)

    def _derivatives_in(self, name: Label) -> dict[int, Array]:
        """Return the derivative in a numeric column of each variable that reads it.

        A variable that jumps, or is flat throughout the sample, is left out and noted
        as a step function.
        """
        x = self._numbers[name]
        observed = self._observed_numbers[name]
        derivatives = {}
        for i, variable in self._variables.items():
            if variable.levels is not None or name not in variable.expression.columns:
                continue

            slope = self._derivative(variable, name, self._sample.sources, observed)
            if slope is None or not slope.any():
                self._step_functions.add(i)
                continue
            if x is not observed:
                slope = self._derivative(variable, name, self._sources, x)
            derivatives[i] = np.zeros((len(x), 1)) if slope is None else slope
        return derivatives

    def _small_step(
        self, name: str, derivatives: dict[int, Array], observed: Array, x: Array
    ) -> Change:
        """Return a central difference's step about the values ``x`` of one number.

        Each of the design's variables moves along its tangent, by its derivative times
        the step. A row's step is shortened so that no variable moves by more than
        `RELATIVE_STEP` of its standard deviation.
        """
        step = np.full(len(x), RELATIVE_STEP * (observed.std() or 1.0))
        for i, slope in derivatives.items():
            longest_move = RELATIVE_STEP * self._sample.values[i].std(axis=0)
            speed = np.abs(slope) / np.where(longest_move > 0, longest_move, np.inf)
            step = step / np.maximum(step * speed.max(axis=1), 1)

        after = list(self.values)
        before = list(self.values)
        for i, slope in derivatives.items():
            move = step[:, None] * slope
            if self.values[i].ndim == 1:
                move = move[:, 0]
            after[i] = self.values[i] + move
            before[i] = self.values[i] - move
        return Change(
            name=name,
            observed=observed,
            after=after,
            before=before,
            width=2 * step,
            at=x,
        )

    def _changes_in_variable(self, i: int) -> Iterator[Change]:
        """Yield changes in the design's variable i itself, not in a column behind it.

        A variable of zeros and ones goes from 0 to 1. Any other takes a small step in
        each of its columns.
        """
        label = self._variables[i].expression.label
        observed = self._sample.values[i]
        count = len(observed)
        if observed.ndim == 1 and np.isin(observed, (0, 1)).all():
            after = list(self.values)
            before = list(self.values)
            after[i] = np.ones_like(observed)
            before[i] = np.zeros_like(observed)
            yield Change(name=label, observed=observed, after=after, before=before)
            return

        columns = observed.reshape(count, -1).T
        for k, column in enumerate(columns):
            unit_vector = np.eye(len(columns))[k]
            yield self._small_step(
                name=label if observed.ndim == 1 else f"{label}[{k}]",
                derivatives={i: np.tile(unit_vector, (count, 1))},
                observed=column,
                x=self.values[i].reshape(count, -1)[:, k],
            )

    def _level_changes(self, i: int, levels: pd.Index) -> Iterator[Change]:
        """Yield factor i's change from its reference level to each of its others."""
        label = self._variables[i].expression.label
        reference = self._reference_level(i)
        before = self._values_at_level(i, reference)
        for k, level in enumerate(levels):
            if k != reference:
                yield Change(
                    name=f"{label}[T.{level}]",
                    observed=(self._sample.values[i] == k).astype(float),
                    after=self._values_at_level(i, k),
                    before=before,
                )

    def _reference_level(self, i: int) -> int:
        """Return the level that factor i's dummies leave out, or else the first."""
        for product in self._sample.design.parametric.products:
            contrasts = dict(zip(product.variables, product.contrasts, strict=True))
            contrast = contrasts.get(i)
            if contrast is not None and np.isin(contrast, (0, 1)).all():
                return int(contrast.any(axis=1).argmin())
        return 0

    def _values_at_level(self, i: int, level: int) -> list[Array]:
        """Return the design's variables with factor i set to one level in every row.

        If the factor is a column of the data, the other variables that read that column
        follow: the column takes the value that it has in the level's first row.
        """
        sample = self._sample
        variable = self._variables[i]
        first_row = np.argmax(sample.values[i] == level)
        repeated_row = np.full(len(sample.y), first_row)

        values = list(self.values)
        determined = [i]
        if _is_one_column(variable):
            (name,) = variable.expression.columns
            determined = [
                k
                for k, other in self._variables.items()
                if other.expression.columns == (name,)
            ]
            if name in self._sources:
                values = self._values_with({name: sample.sources[name][repeated_row]})

        for k in determined:
            values[k] = sample.values[k][repeated_row]
        return values


def _is_one_column(variable: Variable) -> bool:
    """Tell whether a variable is one column of the data, as it stands or inside C()."""
    expression = variable.expression
    if len(expression.columns) != 1:
        return False
    start = f"C({expression.columns[0]}"
    return expression.bare or expression.code.startswith((f"{start})", f"{start},"))

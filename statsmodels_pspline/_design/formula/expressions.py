"""A piece of Python from a formula, with all that it needs to run again."""

from __future__ import annotations

import ast
import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from ..._typing import Label
from ..data import columns, frames
from ..data.series import in_numpy_dtype
from .captured import Unavailable

# Always at hand in a formula, though the user's own names come first.
PROVIDED_NAMES = {"np": np} | {
    name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__
}
_HANDLES_MISSING = re.compile("fillna|nan_to_num|isfinite|(is_?|not)(na[nt]?|null)")


@dataclass(frozen=True)
class Expression:
    """Code that gives a value per row.

    Attributes
    ----------
    code : str
    columns : tuple
        The data's columns that it reads.
    names : dict
        The other names that it uses, with their values when the model was made.
    memory : dict
        What patsy's stateful transforms in it, such as ``center``, learnt.
    bare : bool
        Whether the code does no more than name a column.
    """

    code: str
    columns: tuple[Label, ...]
    names: dict[str, Any] = field(default_factory=dict)
    memory: dict[str, dict[str, Any]] = field(default_factory=dict)
    bare: bool = False

    @property
    def label(self) -> str:
        """The name to show to the user."""
        return str(self.columns[0]) if self.bare else self.code

    @property
    def stateful(self) -> bool:
        """Whether the code uses a transform that learns from the data, as center()."""
        return any(
            hasattr(value, "__patsy_stateful_transform__")
            for value in self._namespace.values()
        )

    @property
    def handles_missing(self) -> bool:
        """Whether the code calls a function that gives missing values a meaning."""
        if self.bare:
            return False
        for node in ast.walk(ast.parse(self.code)):
            match node:
                case ast.Call(func=ast.Attribute(attr=name) | ast.Name(id=name)):
                    if _HANDLES_MISSING.fullmatch(name):
                        return True
        return False

    def learn(self, frame: pd.DataFrame) -> Expression:
        """Return the expression with what its stateful transforms learn from rows."""
        factor, state, passes = self._patsy_factor()
        data = self._input_columns(frame)
        try:
            for which_pass in range(passes):
                factor.memorize_chunk(state, which_pass, data)
                factor.memorize_finish(state, which_pass)
        except patsy.PatsyError as error:
            raise self._evaluation_error(error, data) from error

        transforms = enumerate(state["transforms"].values())
        memory = {str(k): vars(transform) for k, transform in transforms}
        return replace(self, memory=memory)

    def evaluate(self, frame: pd.DataFrame) -> Any:
        """Run the code on these rows, and return whatever it gives."""
        if self.bare:
            return frames.column(frame, self.columns[0], "The model")

        factor, state, _ = self._patsy_factor()
        data = self._input_columns(frame)
        for k, transform in enumerate(state["transforms"].values()):
            vars(transform).update(self.memory[str(k)])
        try:
            return factor.eval(state, data)
        except patsy.PatsyError as error:
            raise self._evaluation_error(error, data) from error

    @property
    def _namespace(self) -> dict[str, Any]:
        """The value of each name in the code that is not a column or a builtin."""
        if self.bare:
            return {}
        used = free_names(ast.parse(self.code))
        provided = {
            name: value
            for name, value in PROVIDED_NAMES.items()
            if name in used and name not in self.columns
        }
        return provided | self.names

    def _patsy_factor(self) -> tuple[patsy.EvalFactor, dict[str, Any], int]:
        """Return patsy's factor for the code, its fresh state, and its learning passes.

        Raise an error if a name in the code could not be restored from a saved file.
        """
        for name, value in self.names.items():
            if isinstance(value, Unavailable):
                raise RuntimeError(
                    f"{self.code} needs {name!r}, which could not be restored from "
                    f"the saved result: {value.reason}"
                )

        factor = patsy.EvalFactor(self.code)
        state: dict[str, Any] = {}
        environment = patsy.EvalEnvironment([self._namespace])
        passes = factor.memorize_passes_needed(state, environment)
        return factor, state, passes

    def _input_columns(self, frame: pd.DataFrame) -> dict[Label, pd.Series]:
        """Return the data's columns that the code reads, in NumPy's dtypes."""
        return {
            name: in_numpy_dtype(frames.column(frame, name, self.code))
            for name in self.columns
        }

    def _evaluation_error(
        self, error: Exception, data: dict[Label, pd.Series]
    ) -> ValueError:
        """Return the error to show when the code fails on the columns in ``data``.

        If text in a column is the likely cause, raise an error that quotes it instead.
        """
        cause = error.__cause__ or error
        if isinstance(cause, TypeError | ValueError):
            for name, values in data.items():
                if values.dtype.kind == "O":
                    columns.numeric(values, str(name))
        return ValueError(f"Cannot evaluate {self.code}: {cause}")


def of_column(label: Label) -> Expression:
    """Return the expression that reads one column."""
    return Expression(code=str(label), columns=(label,), bare=True)


def free_names(tree: ast.AST) -> list[str]:
    """Return the names that parsed code reads and does not itself bind, each once."""
    nodes = list(ast.walk(tree))
    names = [node for node in nodes if isinstance(node, ast.Name)]
    bound = {node.id for node in names if not isinstance(node.ctx, ast.Load)}
    bound |= {node.arg for node in nodes if isinstance(node, ast.arg)}
    return list(dict.fromkeys(node.id for node in names if node.id not in bound))

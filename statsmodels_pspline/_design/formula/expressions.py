"""A piece of Python from a formula, with all that it needs to run again."""

from __future__ import annotations

import ast
import builtins
import copy
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from ..._checks import choices
from ..data import columns
from ..data.frames import aligned, column
from . import spelling
from .captured import Unavailable
from .contrasts import storable

# Always at hand, though the user's own names come first.
_PROVIDED = {"np": np} | {n: getattr(patsy.builtins, n) for n in patsy.builtins.__all__}
_HANDLES_MISSING = re.compile("fillna|nan_to_num|isfinite|(is_?|not)(na[nt]?|null)")


@dataclass(frozen=True)
class Expression:
    """Code that gives a value per row.

    Attributes
    ----------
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
    columns: tuple[Any, ...]
    names: dict[str, Any] = field(default_factory=dict)
    memory: dict[str, dict[str, Any]] = field(default_factory=dict)
    bare: bool = False

    @property
    def label(self) -> str:
        """The name to show to the user."""
        return str(self.columns[0]) if self.bare else self.code

    @property
    def stateful(self) -> bool:
        return any(map(_is_stateful, self._namespace.values()))

    @property
    def handles_missing(self) -> bool:
        """Whether the code calls a function that gives missing values a meaning."""
        nodes = () if self.bare else ast.walk(ast.parse(self.code))
        called = (node.func for node in nodes if isinstance(node, ast.Call))
        names = {getattr(f, "attr", None) or getattr(f, "id", None) for f in called}
        return any(_HANDLES_MISSING.fullmatch(name or "") for name in names)

    @property
    def _namespace(self) -> dict[str, Any]:
        if self.bare:
            return {}
        used = _names(ast.parse(self.code))
        provided = {n: v for n, v in _PROVIDED.items() if n in used}
        return {n: v for n, v in provided.items() if n not in self.columns} | self.names

    def _factor(self) -> tuple[patsy.EvalFactor, dict[str, Any], int]:
        for name, value in self.names.items():
            if isinstance(value, Unavailable):
                raise RuntimeError(
                    f"{self.code} needs {name!r}, which could not be restored from "
                    f"the saved result: {value.reason}"
                )
        factor, state = patsy.EvalFactor(self.code), dict[str, Any]()
        scope = patsy.EvalEnvironment([self._namespace])
        return factor, state, factor.memorize_passes_needed(state, scope)

    def _data(self, frame: pd.DataFrame) -> dict[Any, pd.Series]:
        return {c: columns.plain(column(frame, c, self.code)) for c in self.columns}

    def _failure(self, error: Exception, data: dict[Any, pd.Series]) -> ValueError:
        cause = error.__cause__ or error
        if isinstance(cause, TypeError | ValueError):
            for name, values in data.items():
                if values.dtype.kind == "O":
                    columns.numeric(values, str(name))  # names the offending text
        return ValueError(f"Cannot evaluate {self.code}: {cause}")

    def learn(self, frame: pd.DataFrame) -> Expression:
        """Let the stateful transforms see the training rows."""
        (factor, state, passes), data = self._factor(), self._data(frame)
        try:
            for turn in range(passes):
                factor.memorize_chunk(state, turn, data)
                factor.memorize_finish(state, turn)
        except patsy.PatsyError as error:
            raise self._failure(error, data) from error
        memory = [vars(transform) for transform in state["transforms"].values()]
        return replace(self, memory={str(k): m for k, m in enumerate(memory)})

    def evaluate(self, frame: pd.DataFrame) -> Any:
        """Run the code on these rows."""
        if self.bare:
            return column(frame, self.columns[0], "The model")
        (factor, state, _), data = self._factor(), self._data(frame)
        for k, transform in enumerate(state["transforms"].values()):
            vars(transform).update(self.memory[str(k)])
        try:
            return factor.eval(state, data)
        except patsy.PatsyError as error:
            raise self._failure(error, data) from error


def _is_stateful(value: Any) -> bool:
    return hasattr(value, "__patsy_stateful_transform__")


def _quoted(node: ast.AST) -> Any:
    """Return the name in ``Q("name")``, or None."""
    match node:
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=name)]):
            return name
    return None


def _names(tree: ast.AST) -> list[str]:
    """Return the names that the code reads and does not itself bind."""
    nodes = list(ast.walk(tree))
    found = [n for n in nodes if isinstance(n, ast.Name)]
    bound = {n.id for n in found if not isinstance(n.ctx, ast.Load)}
    bound |= {n.arg for n in nodes if isinstance(n, ast.arg)}
    return list(dict.fromkeys(n.id for n in found if n.id not in bound))


def of_column(label: Any) -> Expression:
    """Return the expression that reads one column."""
    return Expression(str(label), (label,), bare=True)


class Scope:
    """Resolves a formula's names: the data first, then the caller's variables.

    A variable with a value per row joins ``frame`` as a column, so that new data
    must supply it too.
    """

    def __init__(self, frame: pd.DataFrame, variables: Mapping[str, Any]) -> None:
        self.frame, self.variables = frame, variables

    def _per_row(self, value: Any) -> bool:
        kinds = (np.ndarray, pd.Series, pd.Index, pd.Categorical, list, pd.DataFrame)
        return isinstance(value, kinds) and np.shape(value)[:1] == (len(self.frame),)

    def _defines(self, name: str, called: bool) -> bool:
        """Tell whether the user has a variable that can be meant by this name."""
        if name not in self.variables or self.variables[name] is _PROVIDED.get(name):
            return False
        return not called or callable(self.variables[name])

    def values(self, code: str) -> Any:
        """Evaluate a piece of an expression on all the rows."""
        expression = self.expression(code)
        learnt = expression.learn(self.frame) if expression.stateful else expression
        return learnt.evaluate(self.frame)

    def expression(self, code: str) -> Expression:
        """Bind the names in ``code``."""
        tree = ast.parse(code, mode="eval").body
        nodes = list(ast.walk(tree))
        functions = (n.func for n in nodes if isinstance(n, ast.Call))
        called = {f.id for f in functions if isinstance(f, ast.Name)}
        read = [name for n in nodes if (name := _quoted(n)) is not None]
        names = {}
        for name in _names(tree):
            if name in self.frame.columns and name not in called:
                read.append(name)
            elif self._defines(name, name in called):
                value = self.variables[name]
                if self._per_row(value) and np.ndim(value) == 1:
                    added = aligned(value, self.frame.index, name).array
                    self.frame = self.frame.assign(**{name: added})
                    read.append(name)
                else:
                    names[name] = _snapshot(value)
            elif name not in _PROVIDED and not hasattr(builtins, name):
                hint = spelling.function_hint(name) if name in called else None
                raise ValueError(
                    f"{name}() is R's spelling. {hint}"
                    if hint
                    else f"The formula uses {name!r}, which is neither a column nor a "
                    f"variable. {choices(name, self.frame.columns)}"
                )
        for name in read:
            column(self.frame, name, code)
        bare = isinstance(tree, ast.Name) or _quoted(tree) is not None
        if bare and not read and not np.isscalar(names.get(code)) and code not in names:
            column(self.frame, code, "The formula")
        own = tuple(dict.fromkeys(read))
        return Expression(code, own, names, bare=bare and bool(read))

    def constant(self, node: ast.expr) -> Any:
        """Evaluate an option of a smooth, such as its knots."""
        if isinstance(node, ast.Constant):
            return node.value
        code = ast.unparse(node)
        data = {n: self.frame[n] for n in self.frame.columns if str(n) in code}
        scope = patsy.EvalEnvironment([data, self.variables, _PROVIDED])
        try:
            return scope.eval(code)
        except Exception as error:
            raise ValueError(f"Cannot evaluate {code}: {error}") from error


def _snapshot(value: Any) -> Any:
    """Copy plain data, so that changing it later cannot change a result."""
    if type(value) is dict:
        return {key: _snapshot(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(_snapshot, value))
    mutable = (np.ndarray, pd.Series, pd.DataFrame, list, dict, set)
    return copy.deepcopy(value) if isinstance(value, mutable) else storable(value)

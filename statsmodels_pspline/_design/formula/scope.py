"""Looking up a formula's names, among the data's columns and the caller's variables."""

import ast
import builtins
import copy
from collections import ChainMap
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..._checks import caller, choices
from ..._typing import EvalEnv, Label
from ..data import frames
from . import spelling
from .contrasts import storable
from .expressions import PROVIDED_NAMES, Expression, free_names

_ARRAY_TYPES = (np.ndarray, pd.Series, pd.Index, pd.Categorical, list, pd.DataFrame)
_MUTABLE_TYPES = (np.ndarray, pd.Series, pd.DataFrame, list, dict, set)


def callers_variables(eval_env: EvalEnv) -> Mapping[str, Any]:
    """Return the names in view where the user called, as statsmodels does.

    ``eval_env`` is the names themselves, or how many stack frames further up to look;
    -1 gives no names.
    """
    if isinstance(eval_env, patsy.EvalEnvironment):
        return eval_env.namespace
    if isinstance(eval_env, Mapping):
        return eval_env
    if eval_env == -1:
        return {}

    frame, _ = caller()
    for _ in range(eval_env or 0):
        frame = frame.f_back or frame
    return ChainMap(dict(frame.f_locals), frame.f_globals)


class Scope:
    """Resolves a formula's names: the data first, then the caller's variables.

    A variable with a value per row joins ``frame`` as a column, so that new data
    must supply it too.
    """

    def __init__(self, frame: pd.DataFrame, variables: Mapping[str, Any]) -> None:
        self.frame = frame
        self.variables = variables

    def expression(self, code: str) -> Expression:
        """Return a piece of a formula as an `Expression`, with its names bound."""
        tree = ast.parse(code, mode="eval").body
        calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
        called = {call.func.id for call in calls if isinstance(call.func, ast.Name)}
        columns = [name for name in map(_quoted_name, calls) if name is not None]

        names = {}
        for name in free_names(tree):
            if name in self.frame.columns and name not in called:
                columns.append(name)
            elif self._user_defines(name, name in called):
                value = self.variables[name]
                if self._has_value_per_row(value):
                    self._add_column(name, value)
                    columns.append(name)
                else:
                    names[name] = _snapshot(value)
            elif name not in PROVIDED_NAMES and not hasattr(builtins, name):
                raise self._unknown_name(name, name in called)

        for label in columns:
            frames.column(self.frame, label, code)  # raises if absent or repeated
        is_one_name = isinstance(tree, ast.Name) or _quoted_name(tree) is not None
        if is_one_name and not columns and code not in names:
            # A term such as "id" or "C" names a function, where a column was meant.
            frames.column(self.frame, code, "The formula")

        return Expression(
            code=code,
            columns=tuple(dict.fromkeys(columns)),
            names=names,
            bare=is_one_name and bool(columns),
        )

    def values(self, code: str) -> Any:
        """Evaluate a piece of a formula on all the rows of the data."""
        expression = self.expression(code)
        if expression.stateful:
            expression = expression.learn(self.frame)
        return expression.evaluate(self.frame)

    def constant(self, node: ast.expr) -> Any:
        """Evaluate an option of a smooth, such as its knots, once and for all."""
        if isinstance(node, ast.Constant):
            return node.value

        code = ast.unparse(node)
        data = {
            name: self.frame[name] for name in self.frame.columns if str(name) in code
        }
        environment = patsy.EvalEnvironment([data, self.variables, PROVIDED_NAMES])
        try:
            return environment.eval(code)
        except Exception as error:
            raise ValueError(f"Cannot evaluate {code}: {error}") from error

    def _user_defines(self, name: str, is_called: bool) -> bool:
        """Tell whether the caller has a variable that a formula's name can mean.

        It must be callable if the formula calls it, and not merely the object that
        formulas have under that name anyway, such as ``np``.
        """
        if name not in self.variables:
            return False
        value = self.variables[name]
        if value is PROVIDED_NAMES.get(name):
            return False
        return not is_called or callable(value)

    def _has_value_per_row(self, value: object) -> bool:
        """Tell whether a variable is a one-dimensional array as long as the data."""
        return isinstance(value, _ARRAY_TYPES) and np.shape(value) == (len(self.frame),)

    def _add_column(self, name: str, value: object) -> None:
        """Add a caller's variable to the data as a column, in a new frame."""
        column = frames.aligned(value, self.frame.index, name).array
        self.frame = self.frame.assign(**{name: column})

    def _unknown_name(self, name: str, is_called: bool) -> ValueError:
        """Return the error for a formula's name that is not defined anywhere."""
        hint = spelling.function_hint(name) if is_called else None
        if hint:
            return ValueError(f"{name}() is R's spelling. {hint}")
        return ValueError(
            f"The formula uses {name!r}, which is neither a column nor a "
            f"variable. {choices(name, self.frame.columns)}"
        )


def _quoted_name(node: ast.AST) -> Label:
    """Return the column's name if the parsed code is ``Q("name")``, or else None."""
    match node:
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=name)]):
            return name
    return None


def _snapshot(value: Any) -> Any:
    """Copy a formula's variable, so that changing it later cannot change a result.

    Containers and arrays are copied, and patsy's contrasts take a form that can be
    saved. Other objects, such as functions, are kept as they are.
    """
    if type(value) is dict:
        return {key: _snapshot(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(_snapshot, value))
    if isinstance(value, _MUTABLE_TYPES):
        return copy.deepcopy(value)
    return storable(value)

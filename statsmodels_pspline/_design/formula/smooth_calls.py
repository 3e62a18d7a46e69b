"""Finding the calls of smooth terms in a formula, and reading their arguments."""

import ast
import re

import numpy as np

from ..._checks import known_keywords
from ..matrix.smooth_requests import SIGNATURES
from . import spelling
from .expressions import Expression
from .scope import Scope
from .specification import Specification


def smooth_call(code: str, scope: Scope) -> ast.Call | None:
    """Return a factor of a formula, parsed, if it is a smooth such as ``ps(x)``.

    Refuse code that cannot be parsed, that has R's operators, or that holds a smooth
    inside something else.
    """
    try:
        tree = ast.parse(code, mode="eval").body
    except SyntaxError as error:
        raise ValueError(
            f"Cannot parse {code} in the formula: {error.msg}."
            + spelling.syntax_hint(code)
        ) from None

    calls = [
        node
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and _smooth_function(node, scope)
    ]
    if any(call is not tree for call in calls):
        raise misplaced_smooth(code)
    spelling.check_code(tree, scope.values)
    return calls[0] if calls else None


def misplaced_smooth(term: str) -> ValueError:
    """Return the error for a smooth in an interaction or in another function."""
    return ValueError(
        f"{term}: a smooth cannot stand in an interaction or inside another function. "
        "Use by= for a curve per level or a varying coefficient, as in ps(x, by=g), "
        "and te(x1, x2) for a surface."
    )


def add_smooth(spec: Specification, name: str, call: ast.Call, scope: Scope) -> None:
    """Read the arguments of a parsed call such as ``ps(x, 5)``, and add that smooth."""
    function = str(_smooth_function(call, scope))
    count = _count_covariates(name, function, call, scope)
    arguments = _named_arguments(name, function, call, count)

    covariates = [scope.expression(ast.unparse(node)) for node in call.args[:count]]
    by = _per_row_argument(arguments.pop("by", None), scope)
    rate = _per_row_argument(arguments.pop("rate", None), scope)
    options = {key: scope.constant(node) for key, node in arguments.items()}
    spec.add_smooth(name, function, covariates, by, rate, options)


def _smooth_function(call: ast.Call, scope: Scope) -> str | None:
    """Return "ps", "ss", "te" or "pi_spline" if a parsed call is of that smooth.

    The call may be dotted, as ``sp.ps(x)``, or use the user's own name for it.
    """
    match call.func:
        case ast.Name(id="te") | ast.Attribute(attr="te"):
            return "te" if _are_covariates(call.args[:2], scope) else None
        case ast.Name(id=name) | ast.Attribute(attr=name) if name in SIGNATURES:
            return name
        case ast.Name(id=name):
            return getattr(scope.variables.get(name), "_smooth_term", None)
    return None


def _are_covariates(arguments: list[ast.expr], scope: Scope) -> bool:
    """Tell whether te()'s arguments are single columns; patsy's te() takes bases."""
    codes = [ast.unparse(node) for node in arguments]
    if any(re.match(r"(\w+\.)*(bs|cr|cc|ps|ss)\(", code) for code in codes):
        return False
    return all(np.ndim(scope.values(code)) == 1 for code in codes)


def _count_covariates(name: str, function: str, call: ast.Call, scope: Scope) -> int:
    """Return how many of the leading arguments of a smooth's call are covariates.

    ``te`` has two. ``ps`` has two if its second argument reads a column, as in
    ``ps(x, z)``, and one in ``ps(x, 5)``. The other smooths have one.
    """
    if function == "te":
        if len(call.args) > 2 and scope.expression(ast.unparse(call.args[2])).columns:
            raise ValueError(f"{name}: te takes two covariates, and no more.")
        return 2

    if function == "ps" and len(call.args) > 1:
        second = call.args[1]
        if not isinstance(second, ast.Constant | ast.List):
            frame = scope.frame
            if scope.expression(ast.unparse(second)).columns:
                return 2
            scope.frame = frame
    return 1


def _named_arguments(
    name: str, function: str, call: ast.Call, covariates: int
) -> dict[str, ast.expr]:
    """Return the parsed arguments of a smooth that follow its covariates, by name."""
    valid = SIGNATURES[function]
    positional = call.args[covariates:]
    if not call.args or len(positional) > len(valid):
        raise TypeError(f"{name}: {function} takes a covariate, then {valid}.")
    known_keywords(function, (str(keyword.arg) for keyword in call.keywords), valid)

    arguments = dict(zip(valid, positional, strict=False))
    for keyword in call.keywords:
        if keyword.arg in arguments:
            raise TypeError(f"{name}: {keyword.arg} is given twice.")
        arguments[str(keyword.arg)] = keyword.value
    return arguments


def _per_row_argument(node: ast.expr | None, scope: Scope) -> Expression | None:
    """Return a smooth's parsed ``by`` or ``rate`` as an expression; None if absent."""
    match node:
        case None | ast.Constant(value=None):
            return None
        case ast.Constant(value=str() as name):  # by="g" can only mean the column
            return scope.expression(f"Q({name!r})")
        case ast.Constant(value=number):
            return scope.expression(str(number))
        case _:
            return scope.expression(ast.unparse(node))

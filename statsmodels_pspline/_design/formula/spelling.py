"""Formulas that would run, and mean something other than what their author meant."""

import ast
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from patsy.infix_parser import ParseNode
from patsy.parse_formula import parse_formula

from ..._checks import warn
from ...exceptions import FormulaWarning

# From a piece of code to its values on the user's data.
Evaluate = Callable[[str], Any]

_AREAS_HINT = (
    "Give the area as groups= of pspline_mixed, and random slopes as "
    "re_formula='~ x'; for fixed effects, write C(area), or pass absorb=."
)
_POWER_HINT = (
    "A power is written ** inside I(), as in I(x**2); (a + b)**2 crosses terms."
)
TRIALS_HINT = (
    "Successes and failures are written yes + no ~ x, in pspline_glm and "
    "pspline_mixed with family=Binomial(). Elsewhere, model their proportion with the "
    "number of trials as weights=."
)
_FACTOR_HINT = "A factor is written C(x)."
_R_FUNCTIONS = {
    "offset": "Give an offset as the argument offset= or exposure= of pspline_gee, "
    "or subtract it from a normal response, as in I(y - z) ~ x.",
    "cbind": TRIALS_HINT,
    "s": "A smooth is written ps(x).",
    "ti": "It is written ps(x) + ps(z) + te(x, z).",
    "t2": "It is written te(x, z).",
    "factor": _FACTOR_HINT,
    "ns": "A natural spline is written ps(x, basis='natural'), or patsy's cr(x, df=4).",
    "poly": "A polynomial is written ps(x, degree=2, knots=0).",
    "scale": "It is written standardize(x).",
    "log": "It is written np.log(x).",
    "log10": "It is written np.log10(x).",
    "exp": "It is written np.exp(x).",
    "sqrt": "It is written np.sqrt(x).",
}
# Patterns in text that Python cannot parse.
_R_SYNTAX = {
    r"\|\s*\|": _AREAS_HINT,
    r"\^": _POWER_HINT,
    r"\bas\.factor\(": _FACTOR_HINT,
}


def function_hint(name: str) -> str | None:
    """Return the spelling here of a function that R has."""
    return _R_FUNCTIONS.get(name)


def syntax_hint(text: str) -> str:
    """Return advice on text that cannot be parsed, if it looks like R."""
    hints = [hint for pattern, hint in _R_SYNTAX.items() if re.search(pattern, text)]
    return "".join(f" {hint}" for hint in hints)


def _has_boolean_operands(node: ast.BinOp, evaluate: Evaluate) -> bool:
    """Tell whether both sides of a parsed operator are 0, 1 or NaN in every row."""
    for operand in (node.left, node.right):
        if isinstance(operand, ast.Constant):
            return False
        try:
            values = np.asarray(evaluate(ast.unparse(operand)), float)
        except (TypeError, ValueError):
            return False
        if not np.isin(values[~np.isnan(values)], (0, 1)).all():
            return False
    return True


def check_code(tree: ast.expr, evaluate: Evaluate) -> None:
    """Refuse R's bar and caret, which Python takes for operations on bits."""
    code = ast.unparse(tree)
    for node in ast.walk(tree):
        match node:
            case ast.BinOp(op=ast.BitOr()) if node is tree:
                if not _has_boolean_operands(node, evaluate):
                    raise ValueError(f"({code}) is R's spelling. {_AREAS_HINT}")
            case ast.BinOp(op=ast.BitXor()):
                if not _has_boolean_operands(node, evaluate):
                    raise ValueError(
                        f"{code}: in Python ^ is the exclusive or. {_POWER_HINT}"
                    )


def _walk(node: ParseNode) -> Iterator[ParseNode]:
    """Yield a node of patsy's parse tree, and all the nodes below it."""
    yield node
    for child in node.args:
        yield from _walk(child)


def check_operators(formula: str) -> None:
    """Warn of a covariate that is crossed with itself, which leaves it as it was."""
    for node in _walk(parse_formula(formula)):
        operator = node.type
        if operator not in ("**", "*", ":") or node.args[0].type != "PYTHON_EXPR":
            continue

        left, right = (getattr(side.token, "extra", None) for side in node.args)
        if operator == "**" or left == right:
            power = right if operator == "**" else 2
            warn(
                f"In a formula, {left}{operator}{right} is just {left}, as "
                f"{operator} crosses terms. For the power, write I({left}**{power}).",
                FormulaWarning,
            )

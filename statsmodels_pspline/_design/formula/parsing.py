"""Parsing a formula: patsy splits it into terms, and the smooths are picked out."""

import ast
import re
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..._checks import caller, known_keywords
from ..data.frames import as_frame
from ..data.variables import read
from ..matrix.smooths import SIGNATURES
from . import spelling
from .expressions import Expression, Scope
from .specification import Specification


def _variables(eval_env: Any) -> Mapping[str, Any]:
    """Return the names in view where the user called, as statsmodels does."""
    if isinstance(eval_env, patsy.EvalEnvironment):
        return eval_env.namespace
    if isinstance(eval_env, Mapping):
        return eval_env
    if eval_env == -1:
        return {}
    frame = caller()[0]
    for _ in range(eval_env or 0):
        frame = frame.f_back or frame
    return ChainMap(dict(frame.f_locals), frame.f_globals)


def _of_covariates(given: list[ast.expr], scope: Scope) -> bool:
    """Tell a te() of covariates from patsy's, which multiplies bases."""
    codes = [ast.unparse(node) for node in given[:2]]
    if any(re.match(r"(\w+\.)*(bs|cr|cc|ps|ss)\(", code) for code in codes):
        return False
    return all(np.ndim(scope.values(code)) == 1 for code in codes)


def _function(node: ast.AST, scope: Scope) -> str | None:
    """Return which smooth term a node calls, if any, under whatever name."""
    match node:
        case ast.Call(func=ast.Name(id="te") | ast.Attribute(attr="te"), args=given):
            return "te" if _of_covariates(given, scope) else None
        case ast.Call(func=ast.Name(id=name)):
            if name in SIGNATURES:
                return name
            return getattr(scope.variables.get(name), "_smooth_term", None)
        case ast.Call(func=ast.Attribute(attr=name)) if name in SIGNATURES:
            return name
    return None


def _smooths_in(code: str, scope: Scope) -> list[ast.AST]:
    try:
        tree = ast.parse(code, mode="eval").body
    except SyntaxError as error:
        raise ValueError(
            f"Cannot parse {code} in the formula: {error.msg}."
            + spelling.syntax_hint(code)
        ) from None
    found = [node for node in ast.walk(tree) if _function(node, scope)]
    if found and found != [tree]:
        raise _misplaced(code)
    spelling.check_code(tree, scope.values)
    return found


def _misplaced(term: str) -> ValueError:
    return ValueError(
        f"{term}: a smooth cannot stand in an interaction or inside another function. "
        "Use by= for a curve per level or a varying coefficient, as in ps(x, by=g), "
        "and te(x1, x2) for a surface."
    )


def _add_smooth(spec: Specification, name: str, call: ast.Call, scope: Scope) -> None:
    function = str(_function(call, scope))
    valid, inputs, rest = SIGNATURES[function], call.args[:1], call.args[1:]
    if function == "te":
        inputs, rest = call.args[:2], call.args[2:]
        if rest and scope.expression(ast.unparse(rest[0])).columns:
            raise ValueError(f"{name}: te takes two covariates, and no more.")
    elif function == "ps" and rest and not isinstance(rest[0], ast.Constant | ast.List):
        frame = scope.frame
        if scope.expression(ast.unparse(rest[0])).columns:
            inputs, rest = call.args[:2], call.args[2:]
        else:
            scope.frame = frame
    if not inputs or len(rest) > len(valid):
        raise TypeError(f"{name}: {function} takes a covariate, then {valid}.")
    nodes = dict(zip(valid, rest, strict=False))
    known_keywords(function, (str(k.arg) for k in call.keywords), valid)
    for keyword in call.keywords:
        if keyword.arg in nodes:
            raise TypeError(f"{name}: {keyword.arg} is given twice.")
        nodes[str(keyword.arg)] = keyword.value

    def per_row(key: str) -> Expression | None:
        node = nodes.pop(key, ast.Constant(None))
        code = node.value if isinstance(node, ast.Constant) else ast.unparse(node)
        if isinstance(node, ast.Constant) and isinstance(code, str):
            code = f"Q({code!r})"  # by="g" can only mean the column
        return None if code is None else scope.expression(str(code))

    covariates = [scope.expression(ast.unparse(node)) for node in inputs]
    by, rate = per_row("by"), per_row("rate")
    options = {key: scope.constant(node) for key, node in nodes.items()}
    spec.add_smooth(name, function, covariates, by, rate, options)


def _describe(formula: Any, name: str) -> patsy.ModelDesc:
    if not isinstance(formula, str):
        raise TypeError(f"{name} must be a string; got {type(formula).__name__}.")
    try:
        description = patsy.ModelDesc.from_formula(formula)
    except (patsy.PatsyError, SyntaxError) as error:
        hint = spelling.syntax_hint(formula)
        raise ValueError(f"Cannot parse {name}: {error}\n{hint}".strip()) from None
    if "*" in formula or ":" in formula:  # it parses again
        spelling.check_operators(formula)
    return description


def _add_terms(spec: Specification, description: patsy.ModelDesc, scope: Scope) -> None:
    for term in description.rhs_termlist:
        codes = [factor.code for factor in term.factors]
        calls = [call for code in codes for call in _smooths_in(code, scope)]
        if calls and len(codes) > 1:
            raise _misplaced(term.name())
        if calls and isinstance(calls[0], ast.Call):
            _add_smooth(spec, codes[0], calls[0], scope)
        else:
            expressions = [scope.expression(code) for code in codes]
            spec.terms.append(tuple(spec.variable(e, "term") for e in expressions))


def parse(
    formula: str, data: Any, subset: Any, eval_env: Any, paired: bool = False
) -> Specification:
    """Read a formula against the user's data; a ``paired`` response has two columns."""
    frame: pd.DataFrame = as_frame(data, "data")
    scope = Scope(frame, _variables(eval_env))
    description = _describe(formula, "formula")
    left = description.lhs_termlist
    if len(left) not in (1, 1 + paired) or any(len(t.factors) != 1 for t in left):
        raise ValueError(
            f"The formula needs one response left of '~': {formula!r}."
            + f" {spelling.TRIALS}" * (len(left) == 2)
        )
    response = left[0].factors[0].code
    if _smooths_in(response, scope):
        raise ValueError(f"{response}: the response cannot be a smooth.")
    spec = Specification(frame, scope.expression(response), formula, subset=subset)
    if len(left) == 2:
        other = scope.expression(left[1].factors[0].code)
        values = read(other, scope.frame, "number").values
        spec.failures = pd.Series(values, frame.index, name=other.label)
    _add_terms(spec, description, scope)
    spec.frame, spec.scope = scope.frame, scope
    return spec


def add_slopes(spec: Specification, re_formula: str) -> None:
    """Add the terms that have a random coefficient in each area."""
    scope, description = spec.scope, _describe(re_formula, "re_formula")
    if scope is None:
        raise ValueError("re_formula goes with a formula; with arrays, pass exog_re.")
    if description.lhs_termlist or patsy.INTERCEPT not in description.rhs_termlist:
        raise ValueError(
            f"re_formula={re_formula!r} must be one-sided and keep the area intercept, "
            "as in '~ x'."
        )
    for term in description.rhs_termlist:
        codes = [factor.code for factor in term.factors]
        if any(_smooths_in(code, scope) for code in codes):
            raise ValueError(f"re_formula cannot hold the smooth {term.name()}.")
        if codes:
            expressions = map(scope.expression, codes)
            spec.slopes.append(tuple(spec.variable(e, "term") for e in expressions))
    spec.frame = scope.frame


def add_variance(spec: Specification, scale_formula: str) -> None:
    """Add the terms of the errors' log variance."""
    scope, description = spec.scope, _describe(scale_formula, "scale_formula")
    if scope is None:
        raise ValueError("scale_formula needs a model that is made from a formula.")
    if description.lhs_termlist or patsy.INTERCEPT not in description.rhs_termlist:
        raise ValueError(
            f"scale_formula={scale_formula!r} must be one-sided and keep its "
            "intercept, as in '~ urban + ps(age)'."
        )
    own = replace(spec, terms=[], smooths=[], slopes=[])
    _add_terms(own, description, scope)
    if any(request.function == "pi_spline" for request in own.smooths):
        raise ValueError("scale_formula cannot hold a pi_spline; write ps(pi).")
    used = [i for term in own.terms for i in term]
    used += [i for r in own.smooths for i in (*r.inputs, r.by) if i is not None]
    read_too = {name for i in used for name in spec.variables[i][0].columns}
    if set(spec.response.columns) <= read_too:
        raise ValueError(
            f"scale_formula cannot hold the response, {spec.response.label}."
        )
    spec.frame, spec.variance = scope.frame, own

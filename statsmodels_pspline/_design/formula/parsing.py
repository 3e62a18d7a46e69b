"""Parsing a formula: patsy splits it into terms, and the smooths are picked out."""

from dataclasses import replace

import pandas as pd
import patsy

from ..._typing import ArrayLike, Data, EvalEnv, Label
from ..data import variables
from ..data.frames import as_frame
from . import spelling
from .scope import Scope, callers_variables
from .smooth_calls import add_smooth, misplaced_smooth, smooth_call
from .specification import Specification


def parse(
    formula: str,
    data: Data,
    subset: ArrayLike | slice | None,
    eval_env: EvalEnv,
    paired: bool = False,
) -> Specification:
    """Read a formula against the user's data.

    With ``paired``, the response may be successes and failures, as in ``yes + no ~ x``.
    """
    frame = as_frame(data, "data")
    scope = Scope(frame, callers_variables(eval_env))
    description = _split_into_terms(formula, "formula")

    responses = _response_codes(formula, description, paired)
    if smooth_call(responses[0], scope):
        raise ValueError(f"{responses[0]}: the response cannot be a smooth.")
    spec = Specification(
        frame=frame,
        response=scope.expression(responses[0]),
        formula=formula,
        subset=subset,
        scope=scope,
    )
    if len(responses) == 2:
        failures = scope.expression(responses[1])
        counts = variables.read(failures, scope.frame, "number").values
        spec.failures = pd.Series(counts, frame.index, name=failures.label)

    _add_terms(spec, description, scope)
    spec.frame = scope.frame
    return spec


def add_slopes(spec: Specification, re_formula: str) -> None:
    """Add the terms that have a random coefficient in each area."""
    description = _split_into_terms(re_formula, "re_formula")
    scope = spec.scope
    if scope is None:
        raise ValueError("re_formula goes with a formula; with arrays, pass exog_re.")
    if description.lhs_termlist or patsy.INTERCEPT not in description.rhs_termlist:
        raise ValueError(
            f"re_formula={re_formula!r} must be one-sided and keep the area intercept, "
            "as in '~ x'."
        )

    for term in description.rhs_termlist:
        codes = [factor.code for factor in term.factors]
        if any(smooth_call(code, scope) for code in codes):
            raise ValueError(f"re_formula cannot hold the smooth {term.name()}.")
        if codes:
            spec.slopes.append(_add_factors(spec, codes, scope))
    spec.frame = scope.frame


def further_model(spec: Specification, formula: str, name: str) -> Specification:
    """Return the model that a one-sided formula gives for the same rows.

    It shares its variables with ``spec``, so that one missing-value mask covers both.
    ``name`` is that of the formula's argument.
    """
    description = _split_into_terms(formula, name)
    scope = spec.scope
    if scope is None:
        raise ValueError(f"{name} needs a model that is made from a formula.")
    if description.lhs_termlist or patsy.INTERCEPT not in description.rhs_termlist:
        raise ValueError(
            f"{name}={formula!r} must be one-sided and keep its intercept, as in "
            "'~ urban + ps(age)'."
        )

    further = replace(spec, terms=[], smooths=[], slopes=[])
    _add_terms(further, description, scope)
    if set(spec.response.columns) <= _columns_in_terms(further):
        raise ValueError(f"{name} cannot hold the response, {spec.response.label}.")
    spec.frame = scope.frame
    further.frame = scope.frame
    return further


def add_variance(spec: Specification, scale_formula: str) -> None:
    """Add the terms of the errors' log variance."""
    variance = further_model(spec, scale_formula, "scale_formula")
    if any(request.function == "pi_spline" for request in variance.smooths):
        raise ValueError("scale_formula cannot hold a pi_spline; write ps(pi).")
    spec.variance = variance


def _split_into_terms(formula: object, name: str) -> patsy.ModelDesc:
    """Return patsy's lists of a formula's terms; ``name`` is the argument's."""
    if not isinstance(formula, str):
        raise TypeError(f"{name} must be a string; got {type(formula).__name__}.")
    try:
        description = patsy.ModelDesc.from_formula(formula)
    except (patsy.PatsyError, SyntaxError) as error:
        hint = spelling.syntax_hint(formula)
        raise ValueError(f"Cannot parse {name}: {error}\n{hint}".strip()) from None

    if "*" in formula or ":" in formula:  # only then, as the check parses it again
        spelling.check_operators(formula)
    return description


def _response_codes(
    formula: str, description: patsy.ModelDesc, paired: bool
) -> list[str]:
    """Return the code of each term left of "~": one, or up to two if ``paired``."""
    terms = description.lhs_termlist
    most = 2 if paired else 1
    if not 1 <= len(terms) <= most or any(len(term.factors) != 1 for term in terms):
        hint = f" {spelling.TRIALS_HINT}" if len(terms) == 2 else ""
        raise ValueError(
            f"The formula needs one response left of '~': {formula!r}.{hint}"
        )
    return [term.factors[0].code for term in terms]


def _add_terms(spec: Specification, description: patsy.ModelDesc, scope: Scope) -> None:
    """Add each term right of a formula's "~", as a smooth or as a parametric term."""
    for term in description.rhs_termlist:
        codes = [factor.code for factor in term.factors]
        calls = list(filter(None, (smooth_call(code, scope) for code in codes)))
        if not calls:
            spec.terms.append(_add_factors(spec, codes, scope))
        elif len(codes) == 1:
            add_smooth(spec, codes[0], calls[0], scope)
        else:
            raise misplaced_smooth(term.name())


def _add_factors(
    spec: Specification, codes: list[str], scope: Scope
) -> tuple[int, ...]:
    """Add a parametric term's factors to the variables, and return their positions."""
    return tuple(spec.variable(scope.expression(code), "term") for code in codes)


def _columns_in_terms(spec: Specification) -> set[Label]:
    """Return the names of the data's columns that a model's terms and smooths read."""
    positions = [i for term in spec.terms for i in term]
    for request in spec.smooths:
        positions += request.inputs
        if request.by is not None:
            positions.append(request.by)

    expressions = [spec.variables[i][0] for i in positions]
    return {name for expression in expressions for name in expression.columns}

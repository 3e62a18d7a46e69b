"""A model as asked for, by a formula or by arrays, before any row is dropped."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ..matrix.smooths import SmoothRequest
from .expressions import Expression, Scope


@dataclass
class Specification:
    """Terms refer to ``variables``, pairs of an expression and its role.

    ``labelled`` says whether results should come back as pandas objects.
    With ``failures``, the response counts successes.
    """

    frame: pd.DataFrame
    response: Expression
    formula: str | None = None
    labelled: bool = True
    subset: Any = None
    variables: list[tuple[Expression, str]] = field(default_factory=list)
    terms: list[tuple[int, ...]] = field(default_factory=list)
    smooths: list[SmoothRequest] = field(default_factory=list)
    slopes: list[tuple[int, ...]] = field(default_factory=list)
    scope: Scope | None = None
    failures: pd.Series | None = None
    variance: Specification | None = None  # terms of the same variables

    def variable(self, expression: Expression, role: str) -> int:
        """Return the position of a variable, adding it if it is new."""
        for index, (known, its_role) in enumerate(self.variables):
            if known.code == expression.code and its_role == role:
                return index
        self.variables.append((expression, role))
        return len(self.variables) - 1

    def add_smooth(
        self,
        name: str,
        function: str,
        inputs: list[Expression],
        by: Expression | None,
        rate: Expression | None,
        options: dict[str, Any],
    ) -> None:
        """Add a term; ``options`` holds its arguments that are not per row."""
        role = "number" if function == "pi_spline" else "axis"
        if role == "number" and any(s.function == function for s in self.smooths):
            raise ValueError(f"{name}: a model can have one pi_spline only.")
        at = tuple(self.variable(expression, role) for expression in inputs)
        by_at = None if by is None else self.variable(by, "term")
        rate_at = None if rate is None else self.variable(rate, "constant")
        self.smooths.append(SmoothRequest(name, function, at, by_at, rate_at, options))

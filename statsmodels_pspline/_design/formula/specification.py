"""A model as asked for, by a formula or by arrays, before any row is dropped."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ..._typing import ArrayLike
from ..matrix.smooth_requests import SmoothRequest
from .expressions import Expression
from .scope import Scope


@dataclass
class Specification:
    """A model's data and terms, as the user gave them.

    Attributes
    ----------
    frame : DataFrame
        The data, with any of the caller's variables that have a value for each row.
    response : Expression
    formula : str, optional
        None if the model was given as arrays.
    labelled : bool
        Whether results should come back as pandas objects.
    subset : array_like or slice, optional
        A mask or index labels of the rows to use.
    variables : list
        Pairs of an expression and its role, as `variables.read` takes them.
    terms, slopes : list of tuple
        The parametric terms, and those with a random coefficient in each area. A term
        is a product of variables, by their positions; () is the intercept.
    smooths : list of SmoothRequest
    scope : Scope, optional
        Where the names in a further formula are looked up.
    failures : Series, optional
        The second column of a binomial response, whose first counts successes.
    variance : Specification, optional
        The terms of the errors' log variance, which share ``variables`` with these.
    """

    frame: pd.DataFrame
    response: Expression
    formula: str | None = None
    labelled: bool = True
    subset: ArrayLike | slice | None = None
    variables: list[tuple[Expression, str]] = field(default_factory=list)
    terms: list[tuple[int, ...]] = field(default_factory=list)
    smooths: list[SmoothRequest] = field(default_factory=list)
    slopes: list[tuple[int, ...]] = field(default_factory=list)
    scope: Scope | None = None
    failures: pd.Series | None = None
    variance: Specification | None = None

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
        """Add a smooth term, and its variables.

        ``function`` is "ps", "ss", "te" or "pi_spline", and ``options`` holds its
        arguments that are not per row.
        """
        role = "axis"
        if function == "pi_spline":
            role = "number"
            if any(smooth.function == "pi_spline" for smooth in self.smooths):
                raise ValueError(f"{name}: a model can have one pi_spline only.")

        request = SmoothRequest(
            name=name,
            function=function,
            inputs=tuple(self.variable(expression, role) for expression in inputs),
            by=None if by is None else self.variable(by, "term"),
            rate=None if rate is None else self.variable(rate, "constant"),
            options=options,
        )
        self.smooths.append(request)

"""Parametric columns: patsy decides the coding, and the rows are filled here."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .._typing import Array
from .variables import Variable


@dataclass(frozen=True)
class Product:
    """An interaction of variables; a factor has a contrast, a number has None."""

    variables: tuple[int, ...]
    contrasts: tuple[Array | None, ...]

    def columns(self, values: list[Array], rows: slice | Array) -> list[Array | float]:
        parts = []
        for index, contrast in zip(self.variables, self.contrasts, strict=True):
            part = values[index][rows]
            parts.append(
                np.atleast_2d(part.T) if contrast is None else contrast.T[:, part]
            )
        # patsy lets the first variable's column change fastest.
        return [_product(group) for group in itertools.product(*parts[::-1])]


def _product(parts: tuple[Array, ...]) -> Array | float:
    out: Array | float = parts[0] if parts else 1.0
    for part in parts[1:]:
        out = out * part
    return out


@dataclass(frozen=True)
class ParametricPart:
    """The coding of all parametric terms; ``term`` numbers each column's term."""

    products: tuple[Product, ...]
    names: tuple[str, ...]
    term: Array
    term_names: tuple[str, ...]
    spare: int | None = None  # an intercept that the user did not ask for

    def fill(self, out: Array, values: list[Array], rows: slice | Array) -> None:
        """Write the columns of some rows into the rows of ``out``."""
        columns = (c for p in self.products for c in p.columns(values, rows))
        for target, column in zip(out, columns, strict=True):
            target[:] = column

    def with_intercept(self) -> ParametricPart:
        """Put a constant column first."""
        return ParametricPart(
            (Product((), ()), *self.products),
            ("Intercept", *self.names),
            np.append(0, self.term + 1),
            ("Intercept", *self.term_names),
            spare=0,
        )


class _Placeholder:
    """A patsy factor that shows a variable's kind and levels, but no data."""

    origin = None

    def __init__(self, index: int, name: str, example: Any) -> None:
        self.index, self._name, self._example = index, name, example

    def name(self) -> str:
        return self._name

    def memorize_passes_needed(self, state: Any, eval_env: Any) -> int:
        return 0

    def eval(self, state: Any, data: Any) -> Any:
        return self._example


def code(
    terms: list[tuple[int, ...]],
    variables: list[Variable],
    values: list[Array],
    contrasts: list[Any],
) -> ParametricPart:
    """Code terms, each a tuple of positions in ``variables``, as patsy would."""
    factors = {}
    for index in {i for term in terms for i in term}:
        variable, example = variables[index], values[index][:1]
        if variable.levels is not None:
            levels = pd.Series(variable.levels).tolist()
            example = patsy.builtins.C(levels[:1], contrasts[index], levels)
        factors[index] = _Placeholder(index, variable.expression.code, example)
    termlist = [patsy.Term([factors[i] for i in term]) for term in terms]
    try:
        (info,) = patsy.design_matrix_builders(
            [termlist], lambda: iter([{}]), patsy.EvalEnvironment([{}])
        )
    except patsy.PatsyError as error:
        raise ValueError(f"Cannot code the parametric terms: {error}") from error
    products = [
        Product(
            tuple(factor.index for factor in subterm.factors),
            tuple(
                subterm.contrast_matrices[factor].matrix
                if factor in subterm.contrast_matrices
                else None
                for factor in subterm.factors
            ),
        )
        for subterms in info.term_codings.values()
        for subterm in subterms
    ]
    sizes = [s.stop - s.start for s in info.term_name_slices.values()]
    return ParametricPart(
        tuple(products),
        tuple(info.column_names),
        np.repeat(np.arange(len(sizes)), sizes),
        tuple(info.term_names),
    )

"""Parametric columns: patsy decides the coding, and the rows are filled here."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..._checks import listing
from ..._typing import Array
from ..data.variables import Variable

MAX_COLUMNS = 5000


@dataclass(frozen=True)
class Interaction:
    """An interaction of variables; a factor has a contrast, a number has None."""

    variables: tuple[int, ...]
    contrasts: tuple[Array | None, ...]

    def columns(self, values: list[Array], rows: slice | Array) -> list[Array | float]:
        parts = []
        for index, contrast in zip(self.variables, self.contrasts, strict=True):
            part = values[index][rows]
            coded = np.atleast_2d(part.T) if contrast is None else contrast.T[:, part]
            parts.append(coded)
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

    products: tuple[Interaction, ...]
    names: tuple[str, ...]
    term: Array
    term_names: tuple[str, ...]
    spare: int | None = None  # an intercept that the user did not ask for

    def fill(self, out: Array, values: list[Array], rows: slice | Array) -> None:
        """Write the columns of some rows into the rows of ``out``."""
        if not out.shape[1]:
            return
        columns = (c for p in self.products for c in p.columns(values, rows))
        for target, column in zip(out, columns, strict=True):
            target[:] = column

    def with_intercept(self) -> ParametricPart:
        """Put a constant column first."""
        products = (Interaction((), ()), *self.products)
        names = ("Intercept", *self.names)
        term, term_names = np.append(0, self.term + 1), ("Intercept", *self.term_names)
        return ParametricPart(products, names, term, term_names, spare=0)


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


def _check_size(
    terms: list[tuple[int, ...]], variables: list[Variable], values: list[Array]
) -> None:
    """Refuse too many columns, before patsy makes a square matrix of the levels."""

    def width(i: int) -> int:
        levels = variables[i].levels
        return values[i][:1].size if levels is None else max(len(levels) - 1, 1)

    sizes = [math.prod(map(width, term)) for term in terms]
    if sum(sizes) > MAX_COLUMNS:
        widest = terms[sizes.index(max(sizes))]
        name = ":".join(variables[i].expression.code for i in widest)
        raise ValueError(
            f"{name} needs {max(sizes):,} columns, and the parametric terms may have "
            f"{MAX_COLUMNS:,} in all. For an effect of each of many units, use "
            "absorb= in pspline_gls, or pspline_mixed with groups=."
        )


def empty_cells(
    part: ParametricPart, variables: tuple[Variable, ...], values: list[Array]
) -> str | None:
    """Describe the first interaction of factors in which a combination has no row."""
    for product in part.products:
        declared = ((i, variables[i].levels) for i in product.variables)
        factors = {i: levels for i, levels in declared if levels is not None}
        if len(factors) > 1:
            seen = np.zeros([len(levels) for levels in factors.values()], bool)
            seen[tuple(values[i] for i in factors)] = True
            empty = zip(factors.values(), np.argwhere(~seen)[:6].T, strict=True)
            named = [levels[at].tolist() for levels, at in empty]
            cells = list(zip(*named, strict=True))
            if cells:
                name = ":".join(variables[i].expression.code for i in factors)
                return f"{name} has no rows with the levels {listing(cells[:5])}" + (
                    ", among others" * (len(cells) > 5)
                )
    return None


def code(
    terms: list[tuple[int, ...]],
    variables: list[Variable],
    values: list[Array],
    contrasts: list[Any],
) -> ParametricPart:
    """Code terms, each a tuple of positions in ``variables``, as patsy would."""
    _check_size(terms, variables, values)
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
    products = []
    for subterm in itertools.chain(*info.term_codings.values()):
        coded = {f: given.matrix for f, given in subterm.contrast_matrices.items()}
        own = tuple(factor.index for factor in subterm.factors)
        products.append(Interaction(own, tuple(map(coded.get, subterm.factors))))
    sizes = [s.stop - s.start for s in info.term_name_slices.values()]
    term, names = np.repeat(np.arange(len(sizes)), sizes), tuple(info.column_names)
    return ParametricPart(tuple(products), names, term, tuple(info.term_names))

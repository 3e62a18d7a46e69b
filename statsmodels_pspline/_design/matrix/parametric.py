"""Parametric columns: patsy decides the coding, and the rows are filled here."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
import patsy

from ..._checks import listing
from ..._typing import Array
from ..data.variables import Variable
from ..formula.contrasts import PatsyContrast

_MOST_COLUMNS = 5000


@dataclass(frozen=True)
class Interaction:
    """A product of variables, by their positions; that of none is the intercept.

    A factor has its contrast matrix in ``contrasts``, and a number has None.
    """

    variables: tuple[int, ...]
    contrasts: tuple[Array | None, ...]

    def columns(self, values: list[Array], rows: slice | Array) -> list[Array | float]:
        """Return, in some rows, every product of one coded column of each variable."""
        coded = []
        for index, contrast in zip(self.variables, self.contrasts, strict=True):
            variable = values[index][rows]
            if contrast is None:
                coded.append(np.atleast_2d(variable.T))
            else:
                coded.append(contrast.T[:, variable])
        # patsy lets the first variable's column change fastest.
        return [_product(columns) for columns in itertools.product(*coded[::-1])]


def _product(columns: tuple[Array, ...]) -> Array | float:
    """Return the elementwise product of some columns, or 1 if there are none."""
    product: Array | float = columns[0] if columns else 1.0
    for column in columns[1:]:
        product = product * column
    return product


@dataclass(frozen=True)
class ParametricPart:
    """The coding of all parametric terms.

    Attributes
    ----------
    products : tuple of Interaction
        What gives the columns, in order. A term may consist of several.
    names : tuple of str
        Each column's name.
    term : array
        The position of each column's term among ``term_names``.
    term_names : tuple of str
    added_intercept : int, optional
        The column of an intercept that the user did not ask for.
    """

    products: tuple[Interaction, ...]
    names: tuple[str, ...]
    term: Array
    term_names: tuple[str, ...]
    added_intercept: int | None = None

    def fill(self, out: Array, values: list[Array], rows: slice | Array) -> None:
        """Write the parametric columns of some rows into the rows of ``out``."""
        if not out.shape[1]:
            return
        columns = itertools.chain.from_iterable(
            product.columns(values, rows) for product in self.products
        )
        for target, column in zip(out, columns, strict=True):
            target[:] = column

    def with_intercept(self) -> ParametricPart:
        """Return the coding with a constant column first, which the formula lacked."""
        return ParametricPart(
            products=(Interaction(variables=(), contrasts=()), *self.products),
            names=("Intercept", *self.names),
            term=np.append(0, self.term + 1),
            term_names=("Intercept", *self.term_names),
            added_intercept=0,
        )


class _Placeholder:
    """A patsy factor that shows a variable's kind and levels, but no data."""

    origin = None

    def __init__(self, index: int, name: str, example: object) -> None:
        self.index = index
        self._name = name
        self._example = example

    def name(self) -> str:
        """Return the factor's name, from which patsy names the columns."""
        return self._name

    def memorize_passes_needed(self, state: object, eval_env: object) -> int:
        """Tell patsy that this factor has nothing to learn from the data."""
        return 0

    def eval(self, state: object, data: object) -> object:
        """Return one example row, from which patsy sees how to code the factor."""
        return self._example


def code(
    terms: list[tuple[int, ...]],
    variables: list[Variable],
    values: list[Array],
    contrasts: list[PatsyContrast],
) -> ParametricPart:
    """Code terms, each a tuple of positions in ``variables``, as patsy would."""
    _check_width(terms, variables, values)
    info = _patsy_coding(terms, variables, values, contrasts)

    products = []
    for subterm in itertools.chain.from_iterable(info.term_codings.values()):
        matrices = {
            factor: contrast.matrix
            for factor, contrast in subterm.contrast_matrices.items()
        }
        product = Interaction(
            variables=tuple(factor.index for factor in subterm.factors),
            contrasts=tuple(matrices.get(factor) for factor in subterm.factors),
        )
        products.append(product)

    widths = [span.stop - span.start for span in info.term_name_slices.values()]
    return ParametricPart(
        products=tuple(products),
        names=tuple(info.column_names),
        term=np.repeat(np.arange(len(widths)), widths),
        term_names=tuple(info.term_names),
    )


def _patsy_coding(
    terms: list[tuple[int, ...]],
    variables: list[Variable],
    values: list[Array],
    contrasts: list[PatsyContrast],
) -> patsy.DesignInfo:
    """Return patsy's coding of parametric terms, for which it sees only one row."""
    factors = {}
    for index in {i for term in terms for i in term}:
        variable = variables[index]
        example = values[index][:1]
        if variable.levels is not None:
            levels = pd.Series(variable.levels).tolist()
            example = patsy.builtins.C(levels[:1], contrasts[index], levels)
        factors[index] = _Placeholder(index, variable.expression.code, example)

    patsy_terms = [patsy.Term([factors[i] for i in term]) for term in terms]
    try:
        (info,) = patsy.design_matrix_builders(
            [patsy_terms], lambda: iter([{}]), patsy.EvalEnvironment([{}])
        )
    except patsy.PatsyError as error:
        raise ValueError(f"Cannot code the parametric terms: {error}") from error
    return info


def _check_width(
    terms: list[tuple[int, ...]], variables: list[Variable], values: list[Array]
) -> None:
    """Refuse too many parametric columns, before patsy makes a matrix of the levels."""

    def variable_width(i: int) -> int:
        """Return the number of columns of variable i; a factor leaves out a level."""
        levels = variables[i].levels
        return values[i][:1].size if levels is None else max(len(levels) - 1, 1)

    widths = [math.prod(map(variable_width, term)) for term in terms]
    if sum(widths) > _MOST_COLUMNS:
        widest = terms[widths.index(max(widths))]
        name = ":".join(variables[i].expression.code for i in widest)
        raise ValueError(
            f"{name} needs {max(widths):,} columns, and the parametric terms may have "
            f"{_MOST_COLUMNS:,} in all. For an effect of each of many units, use "
            "absorb= in pspline_gls, or pspline_mixed with groups=."
        )


def empty_cells(
    part: ParametricPart, variables: tuple[Variable, ...], values: list[Array]
) -> str | None:
    """Describe the first interaction of factors in which a combination has no row."""
    most_shown = 5
    for product in part.products:
        factors = {}
        for i in product.variables:
            levels = variables[i].levels
            if levels is not None:
                factors[i] = levels
        if len(factors) < 2:
            continue

        has_rows = np.zeros([len(levels) for levels in factors.values()], bool)
        has_rows[tuple(values[i] for i in factors)] = True
        empty = np.argwhere(~has_rows)
        if len(empty):
            labels = [
                levels[empty[:most_shown, k]].tolist()
                for k, levels in enumerate(factors.values())
            ]
            cells = listing(zip(*labels, strict=True))
            name = ":".join(variables[i].expression.code for i in factors)
            more = ", among others" if len(empty) > most_shown else ""
            return f"{name} has no rows with the levels {cells}{more}"
    return None

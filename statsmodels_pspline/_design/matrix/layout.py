"""Names for the columns and terms that the solvers only number."""

from dataclasses import dataclass

import numpy as np

from ..._checks import listing
from ..._engine.core.coordinate_systems import (
    Coordinates,
    CurveColumns,
    ParametricColumns,
)
from ..._typing import Array
from .design import Design
from .smooths import Smooth


@dataclass(frozen=True)
class Layout:
    """The reported columns' names, and each term's positions among them.

    ``notes`` tells the user of columns that were left out.
    """

    names: list[str]
    terms: dict[str, Array]
    notes: list[str]


def layout(design: Design, coordinates: Coordinates) -> Layout:
    """Name the reported columns, and note any that the model holds in another term."""
    part = design.parametric
    names = [part.names[j] for j in coordinates.parametric]
    terms = {}
    notes = []

    term_of_column = part.term[coordinates.parametric]
    for k, name in enumerate(part.term_names):
        columns = np.flatnonzero(term_of_column == k)
        if len(columns):
            terms[name] = columns
        elif name != "Intercept" and (part.term == k).any():
            notes.append(f"The term {name} is part of a smooth, and is reported there.")
        elif name != "Intercept":
            notes.append(f"The term {name} has one level only, and so no column.")

    for (name, smooth), curve in zip(design.curves, coordinates.curves, strict=True):
        monomials = _monomial_names(smooth)
        penalized_count = curve.penalized.stop - curve.penalized.start
        names += [f"{name}[{monomials[k]}]" for k in curve.monomials]
        names += [f"{name}[k{k + 1}]" for k in range(penalized_count)]
        terms[name] = np.arange(curve.null.start, curve.penalized.stop)
        notes += _curve_notes(name, smooth, curve, monomials)
    return Layout(names=names, terms=terms, notes=notes)


def _monomial_names(smooth: Smooth) -> list[str]:
    """Name the monomials that a smooth leaves unpenalized, as "const", "x" or "x^2"."""
    names = []
    for powers in smooth.spline.penalty.powers:
        factors = [
            label if power == 1 else f"{label}^{power}"
            for label, power in zip(smooth.labels, powers, strict=True)
            if power
        ]
        names.append(" ".join(factors) or "const")
    return names


def _curve_notes(
    name: str, smooth: Smooth, curve: CurveColumns, monomials: list[str]
) -> list[str]:
    """Return notes on a curve's knots or monomials that other terms span already."""
    notes = []
    if curve.spanned:
        notes.append(
            f"{name} is fitted without its knots: the data cannot tell them from "
            "other terms."
        )

    first = 1 if smooth.centred else 0  # a centred curve has no constant anyway
    left_out = np.setdiff1d(np.arange(first, len(monomials)), curve.monomials)
    if len(left_out):
        notes.append(
            f"{name} has no coefficient for {listing(monomials[k] for k in left_out)}: "
            "the data do not tell it from earlier terms."
        )
    return notes


def optional_terms(design: Design, coordinates: Coordinates) -> dict[range, list[int]]:
    """Return the unpenalized columns of each term that selection may drop.

    Those of an interaction map to the columns of its lower-order terms, and all others
    to an empty list. The columns that make up the constant always stay, and so does a
    ``pi_spline``.
    """
    curve_names = design.curve_names
    parametric = {}  # from a term's factors to its columns
    for name, columns in layout(design, coordinates).terms.items():
        if name not in curve_names:
            factors = frozenset(name.split(":"))
            parametric[factors] = columns[coordinates.level[columns] == 0]

    polynomials = []
    possible_lower_terms = list(parametric.items())
    for j, curve in enumerate(coordinates.curves):
        _, smooth = design.curves[j]
        start = curve.null.start
        if smooth.centred and 0 in curve.monomials:
            start += 1
        if j != design.pi_curve and start < curve.null.stop:
            polynomial = range(start, curve.null.stop)
            polynomials.append(polynomial)
            if smooth.by is None:
                factors = frozenset(smooth.labels)
                possible_lower_terms.append((factors, np.array(polynomial)))

    optional = {}
    for factors, columns in parametric.items():
        if len(columns):
            optional[range(columns[0], columns[-1] + 1)] = [
                column
                for lower_factors, lower_columns in possible_lower_terms
                if lower_factors < factors
                for column in lower_columns
            ]
    return optional | {polynomial: [] for polynomial in polynomials}


def parametric_columns(design: Design) -> ParametricColumns:
    """Describe the parametric columns to the solvers; a constant has a scale of 0."""
    scale = np.where(np.isinf(design.scale), 0.0, design.scale)
    part = design.parametric
    return ParametricColumns(design.centre, scale, part.term, part.added_intercept)

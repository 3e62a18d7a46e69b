"""Names for the columns and terms that the solvers only number."""

from dataclasses import dataclass

import numpy as np

from ..._checks import listing
from ..._engine.core.coordinates import Coordinates, ParametricColumns
from ..._typing import Array
from .design import Design
from .smooths import Smooth


@dataclass(frozen=True)
class Layout:
    """The reported columns' names, and each term's positions among them."""

    names: list[str]
    terms: dict[str, Array]
    notes: list[str]


def monomial_names(term: Smooth) -> list[str]:
    """Name a smooth's unpenalized functions."""

    def name(powers: Array) -> str:
        pairs = zip(term.labels, powers, strict=True)
        return " ".join(x if k == 1 else f"{x}^{k}" for x, k in pairs if k) or "const"

    return list(map(name, term.spline.penalty.powers))


def layout(design: Design, coordinates: Coordinates) -> Layout:
    """Name the columns, and note any that the model holds in another term."""
    part, kept = design.parametric, coordinates.parametric
    names = [part.names[j] for j in kept]
    terms, notes = {}, []
    for k, name in enumerate(part.term_names):
        columns = np.flatnonzero(part.term[kept] == k)
        if len(columns):
            terms[name] = columns
        elif name != "Intercept" and (part.term == k).any():
            notes.append(f"The term {name} is part of a smooth, and is reported there.")
        elif name != "Intercept":
            notes.append(f"The term {name} has one level only, and so no column.")
    for (name, term), curve in zip(design.curves, coordinates.curves, strict=True):
        monomials = monomial_names(term)
        names += [f"{name}[{monomials[k]}]" for k in curve.monomials]
        count = curve.penalized.stop - curve.penalized.start
        names += [f"{name}[k{k + 1}]" for k in range(count)]
        terms[name] = np.arange(curve.null.start, curve.penalized.stop)
        lost = np.setdiff1d(np.arange(term.centred, len(monomials)), curve.monomials)
        if curve.spanned:
            notes.append(
                f"{name} is fitted without its knots: the data cannot tell them from "
                "other terms."
            )
        if len(lost):
            notes.append(
                f"{name} has no coefficient for {listing(monomials[k] for k in lost)}: "
                "the data do not tell it from earlier terms."
            )
    return Layout(names, terms, notes)


def optional_terms(design: Design, coordinates: Coordinates) -> dict[range, list[int]]:
    """Return the unpenalized columns of each term that selection may drop.

    With an interaction's come those of its lower terms.
    """
    terms, curves = layout(design, coordinates).terms, design.curve_names
    free = {
        frozenset(name.split(":")): at[coordinates.level[at] == 0]
        for name, at in terms.items()
        if name not in curves
    }
    lines, lower = [], list(free.items())
    for j, curve in enumerate(coordinates.curves):
        term = design.curves[j][1]
        first = curve.null.start + (term.centred and 0 in curve.monomials)
        if j != design.pi_curve and first < curve.null.stop:
            lines.append(range(first, curve.null.stop))
            if term.by is None:
                lower.append((frozenset(term.labels), np.array(lines[-1])))
    return {
        range(at[0], at[-1] + 1): [j for k, own in lower if k < key for j in own]
        for key, at in free.items()
        if len(at)
    } | {line: [] for line in lines}


def parametric_columns(design: Design) -> ParametricColumns:
    """Describe the parametric columns to the solvers."""
    scale = np.where(np.isinf(design.scale), 0.0, design.scale)
    part = design.parametric
    return ParametricColumns(design.centre, scale, part.term, part.spare)

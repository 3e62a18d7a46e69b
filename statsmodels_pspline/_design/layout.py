"""Names for the columns and terms that the solvers only number."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._checks import listing, warn
from .._solvers.coordinates import CollinearError, Coordinates, Parametric
from .._solvers.crossproducts import Groups
from .._solvers.problem import Problem, reduce
from .._typing import Array
from ..exceptions import FormulaWarning
from .design import Design
from .parametric import empty_cells
from .sample import Sample
from .smooths import Smooth


@dataclass(frozen=True)
class Layout:
    """The reported columns' names, and each term's positions among them."""

    names: list[str]
    terms: dict[str, Array]
    notes: list[str]


def monomial_names(term: Smooth) -> list[str]:
    """Name a smooth's unpenalized functions."""
    return [
        " ".join(
            label if power == 1 else f"{label}^{power}"
            for label, power in zip(term.labels, powers, strict=True)
            if power
        )
        or "const"
        for powers in term.spline.penalty.powers
    ]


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


def warn_spanned(sample: Sample, coordinates: Coordinates) -> None:
    """Warn of curves whose shape the data cannot tell from other terms."""
    for (name, term), curve in zip(
        sample.design.curves, coordinates.curves, strict=True
    ):
        if not curve.spanned:
            continue
        rows: slice | Array = slice(None)
        if term.by is not None and term.levels is not None:
            rows = sample.values[term.by] == term.curve_names.index(name)
        count = len(
            np.unique(np.column_stack(term.covariates(sample.values, rows)), axis=0)
        )
        covariates = " and ".join(term.labels)
        if count <= len(term.spline.penalty.powers):
            noun = "value" if count == 1 else "values"
            why = f"its rows have only {count} distinct {noun} of {covariates}"
            advice = (
                "Its errors hold at those values only; merge it with another level."
            )
        else:
            why = f"the parametric terms fit every value of {covariates} already"
            advice = (
                f"Keep either the factor, as in C({term.labels[0]}), or the smooth."
            )
        warn(f"{name} is fitted without its knots, as {why}. {advice}", FormulaWarning)


def warn_shared_lines(design: Design, coordinates: Coordinates) -> None:
    """Warn where smooths of one covariate have to split a polynomial between them."""
    for (name, term), curve in zip(design.curves, coordinates.curves, strict=True):
        if len(curve.monomials) < len(term.spline.penalty.powers) - term.centred:
            twins = [
                t.name
                for t in design.smooths
                if t is not term and t.inputs == term.inputs
            ]
            if twins:
                warn(
                    f"{name} shares its polynomial part with {listing(twins)}, and the "
                    "earlier terms take it. Predictions hold, but these curves and "
                    "their "
                    "tests of no effect depend on the order of terms and levels. Keep "
                    "one of the terms: curves by a factor need no main smooth.",
                    FormulaWarning,
                )
                return


def _too_few(sample: Sample, needed: int) -> ValueError:
    design = sample.design
    terms = [*design.parametric.term_names, *(term.name for term in design.smooths)]
    return ValueError(
        f"{len(sample.y)} rows are too few for the {needed} unpenalized columns of "
        f"{listing(terms)}. The model needs more rows than that."
    )


def parametric_columns(design: Design) -> Parametric:
    """Describe the parametric columns to the solvers."""
    scale = np.where(np.isinf(design.scale), 0.0, design.scale)
    return Parametric(
        design.centre, scale, design.parametric.term, design.parametric.spare
    )


def reduce_sample(
    sample: Sample, weights: Array | None = None, groups: Groups | None = None
) -> Problem:
    """Form the cross-products, naming the term if the columns are at fault."""
    design, part = sample.design, sample.design.parametric
    columns = parametric_columns(design)
    try:
        problem = reduce(sample.rows, sample.y, columns, design.blocks, weights, groups)
    except CollinearError as error:
        if len(sample.y) < len(part.names):
            raise _too_few(sample, len(part.names)) from None
        empty = empty_cells(part, design.variables, sample.values)
        if empty and ":" in part.names[error.column]:
            raise ValueError(
                f"{empty}, so {part.names[error.column]!r} cannot be estimated. Merge "
                "levels, or make one factor of the combinations that occur."
            ) from None
        others = listing(part.names[j] for j in error.others)
        cause = f"a combination of {others}" if others else "constant"
        raise ValueError(
            f"The parametric columns are collinear: {part.names[error.column]!r} is "
            f"{cause}. Remove a term, or centre the covariate before taking powers."
        ) from None
    coordinates = problem.coordinates
    fixed = len(coordinates.parametric) + sum(
        len(c.monomials) for c in coordinates.curves
    )
    if problem.data.nobs <= fixed:
        raise _too_few(sample, fixed)
    return problem

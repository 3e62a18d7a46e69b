"""From a sample to its cross-products, naming the term if the columns are at fault."""

import numpy as np

from .._checks import listing, warn
from .._design.data.sample import Sample
from .._design.matrix.design import Design
from .._design.matrix.layout import parametric_columns
from .._design.matrix.parametric import empty_cells
from .._engine.core.coordinates import CollinearError, Coordinates
from .._engine.core.crossproducts import Groups
from .._engine.core.problem import Problem, reduce, unpenalized
from .._engine.errors.whitening.base import IDENTITY, Whitening
from ..exceptions import FormulaWarning


def warn_spanned(sample: Sample, coordinates: Coordinates) -> None:
    """Warn of curves whose shape the data cannot tell from other terms."""
    for j, (name, term) in enumerate(sample.design.curves):
        if not coordinates.curves[j].spanned:
            continue
        seen = term.covariates(sample.values, sample.curve_rows(j))
        count = len(np.unique(np.column_stack(seen), axis=0))
        covariates = " and ".join(term.labels)
        if count <= len(term.spline.penalty.powers):
            noun = "value" if count == 1 else "values"
            why = f"its rows have only {count} distinct {noun} of {covariates}"
            advice = (
                "Its errors hold at those values only; merge it with another level."
            )
        else:
            why = f"the parametric terms fit every value of {covariates} already"
            factor = f"C({term.labels[0]})"
            advice = f"Keep either the factor, as in {factor}, or the smooth."
        warn(f"{name} is fitted without its knots, as {why}. {advice}", FormulaWarning)


def warn_shared_lines(design: Design, coordinates: Coordinates) -> None:
    """Warn where smooths of one covariate have to split a polynomial between them."""
    for (name, term), curve in zip(design.curves, coordinates.curves, strict=True):
        lacks = len(curve.monomials) < len(term.spline.penalty.powers) - term.centred
        others = (t for t in design.smooths if t is not term)
        twins = [t.name for t in others if t.inputs == term.inputs]
        if lacks and twins:
            warn(
                f"{name} shares its polynomial part with {listing(twins)}, and the "
                "earlier terms take it. Predictions hold, but these curves and their "
                "tests of no effect depend on the order of terms and levels. Keep one "
                "of the terms: curves by a factor need no main smooth.",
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


def reduce_sample(
    sample: Sample, whitening: Whitening = IDENTITY, groups: Groups | None = None
) -> Problem:
    """Pass over the rows."""
    design, part = sample.design, sample.design.parametric
    columns = parametric_columns(design)
    try:
        blocks = design.blocks
        problem = reduce(sample.rows, sample.y, columns, blocks, whitening, groups)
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
        if whitening.absorbed:
            raise ValueError(
                f"{part.names[error.column]!r} cannot be estimated: the absorbed "
                f"factors span it{f', with {others}' * bool(others)}. Remove the term, "
                "or that factor."
            ) from None
        cause = f"a combination of {others}" if others else "constant"
        raise ValueError(
            f"The parametric columns are collinear: {part.names[error.column]!r} is "
            f"{cause}. Remove a term, or centre the covariate before taking powers."
        ) from None
    fixed = len(unpenalized(len(problem.shift), problem.blocks))
    if problem.data.nobs <= fixed:
        raise _too_few(sample, fixed)
    return problem

"""From a sample to its cross-products, naming the term if the columns are at fault."""

import numpy as np

from ..._checks import listing, warn
from ..._design.data.sample import Sample
from ..._design.matrix.design import Design
from ..._design.matrix.layout import parametric_columns
from ..._design.matrix.parametric import empty_cells
from ..._engine.core.coordinate_systems import Coordinates
from ..._engine.core.groups import Groups
from ..._engine.core.problem import Problem, reduce_rows, unpenalized
from ..._engine.core.working_columns import CollinearError
from ..._engine.errors.whitening.base import IDENTITY, Whitening
from ...exceptions import FormulaWarning


def warn_spanned(sample: Sample, coordinates: Coordinates) -> None:
    """Warn of curves whose shape the data cannot tell from other terms."""
    for j, (name, term) in enumerate(sample.design.curves):
        if not coordinates.curves[j].spanned:
            continue

        points = np.column_stack(term.covariates(sample.values, sample.curve_rows(j)))
        distinct = len(np.unique(points, axis=0))
        covariates = " and ".join(term.labels)
        if distinct <= len(term.spline.penalty.powers):
            noun = "value" if distinct == 1 else "values"
            why = f"its rows have only {distinct} distinct {noun} of {covariates}"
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
        expected_monomials = len(term.spline.penalty.powers) - term.centred
        of_same_covariate = [
            other.name
            for other in design.smooths
            if other is not term and other.inputs == term.inputs
        ]
        if len(curve.monomials) < expected_monomials and of_same_covariate:
            warn(
                f"{name} shares its polynomial part with {listing(of_same_covariate)}, "
                "and the earlier terms take it. Predictions hold, but these curves and "
                "their tests of no effect depend on the order of terms and levels. "
                "Keep one of the terms: curves by a factor need no main smooth.",
                FormulaWarning,
            )
            return


def _too_few_rows(sample: Sample, unpenalized_count: int) -> ValueError:
    """Return the error for a sample with no more rows than unpenalized columns."""
    design = sample.design
    terms = [*design.parametric.term_names, *(term.name for term in design.smooths)]
    return ValueError(
        f"{len(sample.y)} rows are too few for the {unpenalized_count} unpenalized "
        f"columns of {listing(terms)}. The model needs more rows than that."
    )


def _explain_collinearity(
    error: CollinearError,
    sample: Sample,
    whitening: Whitening,
) -> ValueError:
    """Return an error that names a collinear parametric column, and its cause."""
    design = sample.design
    names = design.parametric.names
    if len(sample.y) < len(names):
        return _too_few_rows(sample, len(names))

    name = names[error.column]
    empty = empty_cells(design.parametric, design.variables, sample.values)
    if empty and ":" in name:
        return ValueError(
            f"{empty}, so {name!r} cannot be estimated. Merge levels, or make one "
            "factor of the combinations that occur."
        )

    others = listing(names[j] for j in error.others)
    if whitening.absorbed_df:
        with_others = f", with {others}" if others else ""
        return ValueError(
            f"{name!r} cannot be estimated: the absorbed factors span it{with_others}. "
            "Remove the term, or that factor."
        )

    cause = f"a combination of {others}" if others else "constant"
    return ValueError(
        f"The parametric columns are collinear: {name!r} is {cause}. Remove a term, or "
        "centre the covariate before taking powers."
    )


def reduce_sample(
    sample: Sample,
    whitening: Whitening = IDENTITY,
    groups: Groups | None = None,
) -> Problem:
    """Pass over the rows once, and return their penalized least-squares problem."""
    design = sample.design
    try:
        problem = reduce_rows(
            sample.rows,
            sample.y,
            parametric_columns(design),
            design.blocks,
            whitening,
            groups,
        )
    except CollinearError as error:
        raise _explain_collinearity(error, sample, whitening) from None

    unpenalized_count = len(unpenalized(len(problem.preliminary_coef), problem.blocks))
    if problem.data.nobs <= unpenalized_count:
        raise _too_few_rows(sample, unpenalized_count)
    return problem

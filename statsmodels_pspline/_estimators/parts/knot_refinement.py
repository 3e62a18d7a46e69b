"""More knots for a covariate with few values, where its default ones fail the data.

The default is a quarter of the distinct values, so twelve waves get three knots
however many rows each has. The repeats show whether that is enough.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from ..._design.data.codes import distinct_rows
from ..._design.data.sample import Sample
from ..._design.matrix.smooth_requests import SmoothRequest, spline_options
from ..._design.matrix.smooths import Smooth
from ..._engine.core.problem import Problem
from ..._engine.numerics.linalg import graded_root
from ..._splines.knots import distinct
from ..._splines.learn import DEFAULT_KNOTS, MAX_COEFFICIENTS, learn
from ..._splines.spline import BASES
from ..._typing import Array

# With this many knots, the summary's note on too few knots will do.
_ENOUGH_KNOTS = 10
# Of the lack-of-fit test, so that a default that suits the data is seldom changed.
_LACK_OF_FIT_LEVEL = 1e-3


def _by_group_and_cell(
    residuals: Array,
    group: Array,
    cell: Array,
) -> tuple[Array, Array]:
    """Return one mean residual for each group in each cell, and those residuals' cells.

    A group that is in several cells loses its own mean, the error that it shares.
    """
    pairs, pair_of_row = distinct_rows([group, cell])
    group, cell = pairs.T
    means = np.bincount(pair_of_row, residuals) / np.bincount(pair_of_row)
    cells_of_group = np.bincount(group)
    group_means = np.bincount(group, means) / cells_of_group
    means -= (group_means * (cells_of_group > 1))[group]
    return means, cell


def _lacks_fit(
    sample: Sample,
    term: Smooth,
    value_codes: Array,
    residuals: Array,
) -> bool:
    """Tell whether the mean residual clearly differs from 0 at some covariate value.

    This is a chi-square test of lack of fit, with each value's variance estimated
    from its own residuals.
    """
    keys = [value_codes]
    if term.by is not None and term.levels is None:
        residuals = residuals * sample.values[term.by]
    elif term.by is not None:
        keys.append(sample.values[term.by])
    cell = distinct_rows(keys)[1]

    groups = sample.arguments.groups
    if groups is not None:
        residuals, cell = _by_group_and_cell(residuals, groups.values, cell)

    variances = np.bincount(cell, residuals**2) + 1e-20 * sample.y.var() + 1e-300
    statistic = (np.bincount(cell, residuals) ** 2 / variances).sum()
    df = len(variances) - (len(term.spline.knots) + 1) * len(term.curve_names)
    return df > 0 and special.chdtrc(df, statistic) < _LACK_OF_FIT_LEVEL


def _unpenalized_residuals(sample: Sample, problem: Problem) -> Array:
    """Return the residuals of least squares without a penalty; zero at weight zero."""
    gram = problem.data.total()
    inverse_root = graded_root(gram[:-1, :-1])[1]
    coef = problem.preliminary_coef + inverse_root @ (gram[-1, :-1] @ inverse_root)
    residuals = sample.y - sample.rows.times(problem.coordinates.to_local @ coef)

    weights = sample.arguments.weights
    return residuals if weights is None else residuals * (weights.values > 0)


def _refined(
    sample: Sample,
    problem: Problem,
    term: Smooth,
    request: SmoothRequest,
) -> Smooth:
    """Return a smooth with more knots if its few default ones lack fit; else itself."""
    if len(term.inputs) > 1:
        return term
    spline = term.spline
    options = spline_options(request, term.axes[0])
    if options.knots is not None or options.every_value or term.lam is not None:
        return term  # the user has chosen
    if sample.arguments.absorb:
        return term  # the residuals would hold those effects
    if len(spline.knots) >= _ENOUGH_KNOTS or spline.periodic:
        return term

    (x,) = term.covariates(sample.values, slice(None))
    weights = sample.arguments.weights
    counted_x = x if weights is None else x[weights.values > 0]
    values = distinct(counted_x)
    rows_per_curve = len(counted_x) // len(term.curve_names)
    knot_count = min(
        BASES[options.basis].most_knots(len(values), spline.degree),
        len(values) - 2,
        rows_per_curve // 4,
        DEFAULT_KNOTS,
    )
    if knot_count <= len(spline.knots):
        return term

    value_codes = np.searchsorted((values[1:] + values[:-1]) / 2, x)
    residuals = _unpenalized_residuals(sample, problem)
    if not _lacks_fit(sample, term, value_codes, residuals):
        return term

    at_every_value = knot_count == len(values) - 2 and options.placement is None
    options = replace(options, knots=values[1:-1] if at_every_value else knot_count)
    return replace(term, spline=learn([counted_x], options, term.name))


def with_enough_knots(
    sample: Sample,
    problem: Problem,
    requests: list[SmoothRequest],
) -> Sample | None:
    """Return the sample with a finer design, or None if this one will do."""
    request_of = {request.name: request for request in requests}
    smooths = sample.design.smooths
    refined = tuple(
        _refined(sample, problem, term, request_of[term.name]) for term in smooths
    )

    unchanged = all(old is new for old, new in zip(smooths, refined, strict=True))
    size = sum(term.spline.size * len(term.curve_names) for term in refined)
    if unchanged or size > MAX_COEFFICIENTS:
        return None
    return replace(sample, design=replace(sample.design, smooths=refined))

"""Learning the design from the sample: the knots, the coding and the scaling."""

from dataclasses import replace

import numpy as np

from ..._engine.core.rows import CHUNK
from ..._splines.learn import check_size
from ..._typing import Array
from ..data.column_checks import check_by
from ..data.variables import Variable
from ..formula.contrasts import PatsyContrast
from ..formula.specification import Specification
from . import parametric, slopes, smooths
from .design import Design
from .parametric import ParametricPart
from .smooths import Smooth


def learn_design(
    spec: Specification,
    variables: list[Variable],
    values: list[Array],
    contrasts: list[PatsyContrast],
    count: int,
    knot_rows: slice | Array,
) -> Design:
    """Return the design of a model's terms, learnt from ``count`` complete rows.

    ``values`` and ``contrasts`` go with ``variables``. Only ``knot_rows`` decide where
    the knots lie.
    """
    smooth_terms = _learn_smooths(spec, variables, values, knot_rows)

    part = parametric.code(spec.terms, variables, values, contrasts)
    has_intercept = () in spec.terms
    if not has_intercept and any(request.by is None for request in spec.smooths):
        part = part.with_intercept()  # centred curves need a constant beside them
    if not part.names and not smooth_terms:
        raise ValueError("The model has no terms: it needs at least an intercept.")

    centre, scale = _means_and_ranges(part, values, count)
    design = Design(
        variables=tuple(variables),
        parametric=part,
        centre=centre,
        scale=scale,
        smooths=smooth_terms,
    )

    if spec.slopes:
        random_part = parametric.code([(), *spec.slopes], variables, values, contrasts)
        design = replace(design, slopes=slopes.learn(random_part, values, count))
    if spec.variance is not None:
        variance = learn_design(
            spec.variance, variables, values, contrasts, count, knot_rows
        )
        design = replace(design, variance=variance)
    for request in spec.smooths:
        if request.function == "pi_spline":
            design = replace(design, pi=request.inputs[0], rate=request.rate)
    return design


def _learn_smooths(
    spec: Specification,
    variables: list[Variable],
    values: list[Array],
    knot_rows: slice | Array,
) -> tuple[Smooth, ...]:
    """Place the knots of every smooth term, and refuse too many coefficients in all."""
    for request in spec.smooths:
        check_by(request, variables)

    terms = []
    for request in spec.smooths:
        term = smooths.freeze(request, spec.smooths, variables, values, knot_rows)
        if term is not None:
            terms.append(term)

    check_size(
        sum((term.spline.size - term.centred) * len(term.curve_names) for term in terms)
    )
    return tuple(terms)


def _means_and_ranges(
    part: ParametricPart, values: list[Array], count: int
) -> tuple[Array, Array]:
    """Return each parametric column's mean and range, which centre and scale it.

    A constant column gets its exact value and an infinite range, which make its
    standardized values exactly zero.
    """
    width = len(part.names)
    total = np.zeros(width)
    low = np.full(width, np.inf)
    high = np.full(width, -np.inf)
    for first in range(0, count, CHUNK):
        chunk = np.empty((width, min(CHUNK, count - first)))
        part.fill(chunk, values, slice(first, first + CHUNK))
        total += chunk.sum(axis=1)
        low = np.minimum(low, chunk.min(axis=1))
        high = np.maximum(high, chunk.max(axis=1))

    constant = high - low <= 4 * np.spacing(np.abs(high))
    means = np.where(constant, high, total / count)
    ranges = np.where(constant, np.inf, high - low)
    return means, ranges

"""Learning the design from the sample: the knots, the coding and the scaling."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._checks import flag, warn
from ..._engine.core.rows import CHUNK
from ..._splines.learn import check_size, learn, learn_tensor
from ..._splines.tensor import AnySpline
from ..._typing import Array
from ...exceptions import SamplingWarning
from ..data.column_checks import check_by
from ..data.columns import Axis
from ..data.variables import Variable
from ..formula.contrasts import PatsyContrast
from ..formula.specification import Specification
from . import parametric, slopes
from .design import Design
from .parametric import ParametricPart
from .smooth_requests import SmoothRequest, along_axis, spline_options
from .smooths import Smooth, check_lam, check_probability, spline_arguments

# Inclusion probabilities count as constant if their range is at most this share of the
# largest.
_CONSTANT_PI = 1e-6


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
        term = _learn_smooth(request, spec.smooths, variables, values, knot_rows)
        if term is not None:
            terms.append(term)

    check_size(
        sum((term.spline.size - term.centred) * len(term.curve_names) for term in terms)
    )
    return tuple(terms)


def _learn_smooth(
    request: SmoothRequest,
    all_requests: list[SmoothRequest],
    variables: list[Variable],
    values: list[Array],
    knot_rows: slice | Array,
) -> Smooth | None:
    """Return a smooth term with its knots placed on the covariates in ``knot_rows``.

    A ``pi_spline`` of equal inclusion probabilities drops out, and gives None.
    """
    labels = tuple(variables[i].expression.label for i in request.inputs)
    log = flag("log", request.options.get("log", False))
    if request.function == "pi_spline":
        label = _pi_label(request, variables)
        if not _pi_varies(request, label, variables, values, knot_rows):
            return None
        labels = (f"log({label})" if log else label,)

    axes = tuple(variables[i].axis for i in request.inputs)
    covariates = spline_arguments(request.inputs, request.rate, log, values, knot_rows)
    levels = None
    if request.by is not None:
        levels = variables[request.by].levels
        by = values[request.by]
        if levels is None and (by.ndim > 1 or not by.any()):
            raise ValueError(
                f"{request.name}: by must be one column, and not all zero."
            )

    lam: Any = request.options.get("lam")
    if request.function == "te":
        spline = _learn_tensor_product(request, all_requests, covariates, axes)
        lam = tuple(lam) if np.ndim(lam) else check_lam(lam, request.name)
    else:
        spline = learn(covariates, spline_options(request, axes[0]), request.name)
        lam = check_lam(lam, request.name)

    return Smooth(
        name=request.name,
        labels=labels,
        spline=spline,
        axes=axes,
        inputs=request.inputs,
        by=request.by,
        levels=levels,
        rate=request.rate,
        log=log,
        lam=lam,
    )


def _pi_label(request: SmoothRequest, variables: list[Variable]) -> str:
    """Return the name of a ``pi_spline``'s covariate, such as "pi" or "pi / rate"."""
    pi = variables[request.inputs[0]].expression.label
    if request.rate is None:
        return pi
    rate = variables[request.rate].expression.label
    return f"{pi} / {rate}" if rate.isidentifier() else f"{pi} / ({rate})"


def _pi_varies(
    request: SmoothRequest,
    label: str,
    variables: list[Variable],
    values: list[Array],
    rows: slice | Array,
) -> bool:
    """Tell whether a ``pi_spline``'s covariate varies in these rows, and warn if not.

    Refuse inclusion probabilities and sampling rates outside (0, 1].
    """
    for i in (*request.inputs, request.rate):
        if i is not None:
            check_probability(values[i], variables[i].expression.label)

    (x,) = spline_arguments(request.inputs, request.rate, False, values, rows)
    if np.ptp(x) <= _CONSTANT_PI * x.max():
        warn(
            f"{request.name} drops out of the model: {label} is constant "
            f"({x[0]:g}), so the design cannot be informative.",
            SamplingWarning,
        )
        return False
    return True


def _learn_tensor_product(
    request: SmoothRequest,
    all_requests: list[SmoothRequest],
    covariates: list[Array],
    axes: tuple[Axis, ...],
) -> AnySpline:
    """Return the tensor product spline of a term te(x, z), with its knots placed.

    It leaves out a covariate's main effect if a smooth of that covariate alone, or an
    earlier tensor product, has it with the same ``by``.
    """
    name = request.name
    knots = request.options.get("knots")
    knots = list(knots) if np.iterable(knots) else [knots, knots]
    if len(knots) != 2 or len(set(request.inputs)) != 2:
        raise ValueError(
            f"{name} needs two different covariates, and knots for both or for each."
        )
    knots = [
        along_axis(margin, f"{name}: knots", axis) if np.ndim(margin) else margin
        for margin, axis in zip(knots, axes, strict=True)
    ]

    position = all_requests.index(request)
    held_elsewhere: set[int] = set()
    for k, other in enumerate(all_requests):
        is_earlier_product = other.function == "te" and k < position
        if other.by == request.by and (is_earlier_product or len(other.inputs) == 1):
            held_elsewhere.update(other.inputs)
    main_effects = [i not in held_elsewhere for i in request.inputs]

    basis = request.options.get("basis") or "bspline"
    return learn_tensor(covariates, knots, basis, main_effects, name)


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

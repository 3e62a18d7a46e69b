"""From a covariate and the options of ``ps`` to a frozen spline."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _checks
from .._typing import Array
from ..exceptions import KnotWarning
from . import knots as placing
from .spline import BASES, FrozenSpline
from .tensor import Margin, TensorSpline

MAX_COEFFICIENTS = 2000
MAX_DEGREE = 10
DEFAULT_KNOTS = 35
_SMOOTHING_KNOTS = 200
_CYCLE_KNOTS = 23
_MARGIN_KNOTS = 4


@dataclass(frozen=True)
class SplineOptions:
    """What the user asked for; ``None`` takes the basis's default."""

    basis: str = "truncated"
    knots: int | Array | None = None
    degree: int | None = None
    order: int | None = None
    placement: str | None = None
    period: Array | None = None  # a length, or a start and an end
    every_value: bool = False  # the smoothing spline's knots


def check_size(count: int) -> None:
    """Refuse more spline coefficients than the dense solvers can take."""
    if count > MAX_COEFFICIENTS:
        raise ValueError(
            f"{count:,} spline coefficients exceed the limit of "
            f"{MAX_COEFFICIENTS:,} in a model. Use fewer knots or by= levels."
        )


def _shape(options: SplineOptions, covariates: int) -> tuple[int, int, str]:
    """Check the options against the basis; return degree, order and placement."""
    basis = BASES[_checks.option("basis", options.basis, BASES)]
    given = {"degree": options.degree, "order": options.order}
    given |= {"period": None if options.period is None else 1}
    given |= {"x2": 1 if covariates > 1 else None}
    for name, value in given.items():
        implied = name == "degree" and value == basis.default_degree
        if value is not None and name not in basis.options and not implied:
            takers = [key for key, other in BASES.items() if name in other.options]
            raise ValueError(
                f"{'a second covariate' if name == 'x2' else name + '='} does not "
                f"apply to basis={options.basis!r}, only to {_checks.listing(takers)}."
            )
    if "period" in basis.options and options.period is None:
        raise ValueError("a cyclic basis needs period=, such as period=12 for months.")
    degree = basis.default_degree if options.degree is None else options.degree
    degree = _checks.integer("degree", degree)
    if degree > MAX_DEGREE:
        raise ValueError(f"degree={degree} exceeds the limit of {MAX_DEGREE}.")
    order = min(2, degree + 1) if options.order is None else options.order
    order = _checks.integer("order", order, 1)
    if order > degree + 1:
        raise ValueError(f"order={order} must be at most degree + 1 = {degree + 1}.")
    valid = placing.PLACEMENTS if covariates == 1 else ("cover",)
    default = basis.default_placement if covariates == 1 else "cover"
    placement = default if options.placement is None else options.placement
    return degree, order, _checks.option("placement", placement, valid)


def _count(
    options: SplineOptions, distinct: int, most: int, name: str, least: int = 0
) -> int:
    most = max(most, 0)
    if options.knots is None:
        return min(max(distinct // 4, least), DEFAULT_KNOTS, most)
    count = _checks.integer("knots", options.knots)
    check_size(count)
    if count > most:
        _checks.warn(
            f"{name}: knots={count} was cut to {most}, the most that "
            f"{distinct} distinct values allow.",
            KnotWarning,
        )
    return min(count, most)


def _given(knots: Array, lower: float, upper: float, ends: bool) -> Array:
    check_size(len(knots))
    if knots.ndim != 1:
        raise ValueError("knots must be a count or a flat list of positions.")
    ordered = np.sort(knots)
    inside = (ordered > lower) & (ordered < upper)
    allowed = inside | (ends & ((ordered == lower) | (ordered == upper)))
    if not allowed.all():
        raise ValueError(
            f"knots must lie strictly between {lower:g} and {upper:g}, the "
            f"covariate's range; got {_checks.listing(ordered[~allowed])}."
        )
    repeated = ordered[1:][np.diff(ordered) == 0]
    if len(repeated):
        raise ValueError(f"knots must be distinct; {repeated[0]:g} is repeated.")
    return ordered[inside]


def _fold(x: Array, period: Array) -> tuple[Array, float, float]:
    start, end = (x.min(), x.min() + period[0]) if len(period) == 1 else period[:2]
    if len(period) > 2 or not start < end < np.inf:
        raise ValueError(
            "period must be a positive length, or a pair (start, end); "
            f"got {_checks.listing(period)}."
        )
    return start + np.mod(x - start, end - start), start, end


def _spread(values: Array) -> tuple[float, float]:
    """Return a centre and a scale that an outlier cannot move."""
    if len(values) < 2:
        raise ValueError(
            f"the covariate is constant (always {values[0]:g}), so it has no curve."
        )
    low, middle, high = placing.quantiles(values, np.array([0.25, 0.5, 0.75]))
    return middle, high - low


def _crowded(values: Array, knots: Array) -> bool:
    """Tell whether a far value has left much of the covariate between two knots."""
    largest = np.diff(np.r_[0, np.searchsorted(values, knots), len(values)]).max()
    return largest > len(values) * max(1 / 3, 3 / (len(knots) + 1))


def _curve(x: Array, options: SplineOptions, name: str) -> FrozenSpline:
    degree, order, placement = _shape(options, 1)
    lower, upper = x.min(), x.max()
    if options.period is not None:
        x, lower, upper = _fold(x, options.period)
    values = placing.distinct(x)
    centre, scale = _spread(values)
    if options.every_value:
        count = min(len(values), _SMOOTHING_KNOTS)
        knots = placing.quantiles(values, np.linspace(0, 1, count))[1:-1]
        knots = values[1:-1] if count == len(values) else knots
    elif isinstance(options.knots, np.ndarray):
        ends = options.basis in ("natural", "cyclic")  # their ends are knots anyway
        knots = _given(options.knots, lower, upper, ends)
    else:
        most = BASES[options.basis].most_knots(len(values), degree)
        if values[0] > lower:
            values = np.append(lower, values)
        if placement == "cover":
            most = min(most, int((values[1:] < upper).sum()))
        # A cycle has no line to fall back on, and few values: months, days or hours.
        least = 0 if options.period is None else min(len(x) // 4, _CYCLE_KNOTS)
        count = _count(options, len(values), most, name, least)
        knots = placing.place(values, count, placement, upper)
        default = options.placement is None and options.period is None
        if default and _crowded(values, knots):
            knots = placing.place(values, count, "quantile", upper)
    low, high, middle, unit = np.array([[lower], [upper], [centre], [scale]], float)
    far = options.basis == "bspline" and upper - lower > 100 * scale
    kind = "clamped" if far else options.basis
    return FrozenSpline(kind, knots, low, high, middle, unit, degree, order)


def _surface(x: list[Array], options: SplineOptions, name: str) -> FrozenSpline:
    degree, order, _ = _shape(options, 2)
    lower, upper = np.array([[v.min(), v.max()] for v in x]).T
    centre = np.array([_spread(placing.distinct(v))[0] for v in x])
    scale = np.array([(v - c).std() for v, c in zip(x, centre, strict=True)])
    if isinstance(options.knots, np.ndarray):
        knots = options.knots
        check_size(len(knots))
        if knots.shape[1:] != (2,) or len(np.unique(knots, axis=0)) < len(knots):
            raise ValueError("a surface's knots must be a count or distinct pairs.")
    else:
        pairs = np.unique(x[0] + 1j * x[1])
        count = _count(options, len(pairs), len(pairs), name)
        pairs = placing.thin(pairs, count)
        points = np.column_stack([pairs.real, pairs.imag])
        everywhere = np.ones(len(points), bool)
        knots = points[placing.cover((points - centre) / scale, count, everywhere)]
    frame = lower, upper, centre, scale
    return FrozenSpline(options.basis, knots, *frame, degree, order)


def learn(x: list[Array], options: SplineOptions, name: str) -> FrozenSpline:
    """Place the knots of the term ``name`` on one or two complete covariates."""
    try:
        if len(x) == 1:
            return _curve(x[0], options, name)
        spline = _surface(x, options, name)
        _ = spline.penalty  # refuses knots on one line
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    return spline


def _margin(x: Array, knots: Any, basis: str, main: bool, name: str) -> Margin:
    count = len(placing.distinct(x))
    if count < 3:
        raise ValueError(
            f"{name}: a covariate has {count} distinct values only. For a curve at "
            "each, use ps(x, by=C(z))."
        )
    if knots is None:
        most = BASES[basis].most_knots(
            count, min(count - 2, BASES[basis].default_degree)
        )
        knots = min(most, max(round(len(x) ** 0.25) - 1, 1), _MARGIN_KNOTS)
    degree = min(count - 2, 3) if basis == "bspline" else None
    spline = learn([x], SplineOptions(basis, knots, degree), name)
    gram = np.zeros((spline.size,) * 2)
    for part in np.array_split(x, 1 + len(x) // 2**14):
        values = spline.evaluate([part]).dense()
        gram += values @ values.T
    return Margin(spline, gram / len(x), main)


def learn_tensor(
    x: list[Array], knots: list[Any], basis: str, main: list[bool], name: str
) -> TensorSpline:
    """Place the knots of a tensor product; each list has an entry for each margin."""
    _checks.option(f"{name}: basis", basis, (b for b in BASES if b != "cyclic"))
    first, second = (_margin(x[k], knots[k], basis, main[k], name) for k in (0, 1))
    return TensorSpline((first, second))

"""From a covariate and the options of ``ps`` to a frozen spline."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import _checks
from .._typing import Array
from ..exceptions import KnotWarning
from . import knots as placing
from .spline import BASES, FrozenSpline
from .tensor import Margin, TensorSpline

# The most spline coefficients in a model, which the dense solvers can still take.
MAX_COEFFICIENTS = 2000

# The highest degree of a spline.
MAX_DEGREE = 10

# By default a smooth gets a knot for this many distinct values ...
VALUES_PER_KNOT = 4

# ... up to this many knots.
DEFAULT_KNOTS = 35

# A smoothing spline has a knot at every distinct value, up to this many.
MAX_SMOOTHING_SPLINE_KNOTS = 200

# A cycle has no line to fall back on, and few values: months, days or hours. So by
# default it gets a knot at each value, up to this many, if there are enough rows.
CYCLE_KNOTS = 23

# The most knots that a margin of a tensor product gets by default.
MAX_MARGIN_KNOTS = 4

# Default knots are placed again, at quantiles, if one interval holds more than this
# share of the distinct values ...
CROWDED_SHARE = 1 / 3

# ... and more than this many times its even share.
CROWDED_FACTOR = 3

# Beyond this many interquartile ranges, a B-spline's equal steps past the ends would be
# ill conditioned, so its end knots are repeated instead.
_FAR_RANGE = 100

_ROWS_PER_CHUNK = 2**14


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


def _refuse_inapplicable(options: SplineOptions, covariates: int) -> None:
    """Refuse an option of ``ps``, or a second covariate, that the basis cannot take."""
    basis = BASES[options.basis]
    in_use = {
        "degree": options.degree is not None and options.degree != basis.default_degree,
        "order": options.order is not None,
        "period": options.period is not None,
        "x2": covariates > 1,
    }
    for name, used in in_use.items():
        if used and name not in basis.options:
            subject = "a second covariate" if name == "x2" else f"{name}="
            bases = [key for key, other in BASES.items() if name in other.options]
            raise ValueError(
                f"{subject} does not apply to basis={options.basis!r}, only to "
                f"{_checks.listing(bases)}."
            )


def _resolve_options(options: SplineOptions, covariates: int) -> tuple[int, int, str]:
    """Return a spline's degree, penalty order and knot placement, checked.

    Those that the user left out take the basis's defaults.
    """
    basis = BASES[_checks.option("basis", options.basis, BASES)]
    _refuse_inapplicable(options, covariates)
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


def _knot_count(
    options: SplineOptions, distinct: int, most: int, name: str, least: int = 0
) -> int:
    """Return the number of knots for a covariate with so many ``distinct`` values.

    A count that the user gave is cut to ``most``, with a warning. The default is raised
    to ``least``, where ``most`` allows.
    """
    most = max(most, 0)
    if options.knots is None:
        return min(max(distinct // VALUES_PER_KNOT, least), DEFAULT_KNOTS, most)

    count = _checks.integer("knots", options.knots)
    check_size(count)
    if count > most:
        _checks.warn(
            f"{name}: knots={count} was cut to {most}, the most that "
            f"{distinct} distinct values allow.",
            KnotWarning,
        )
    return min(count, most)


def _interior_knots(
    knots: Array, lower: float, upper: float, allow_ends: bool
) -> Array:
    """Check the knots that a user placed, and return the interior ones in order."""
    check_size(len(knots))
    if knots.ndim != 1:
        raise ValueError("knots must be a count or a flat list of positions.")
    ordered = np.sort(knots)
    inside = (ordered > lower) & (ordered < upper)
    allowed = inside | (allow_ends & ((ordered == lower) | (ordered == upper)))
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
    """Return a cyclic covariate wrapped into one period, and that period's two ends.

    ``period`` holds a start and an end, or a length that starts at the least value.
    """
    if len(period) == 1:
        start = x.min()
        end = start + period[0]
    else:
        start, end = period[:2]
    if len(period) > 2 or not start < end < np.inf:
        raise ValueError(
            "period must be a positive length, or a pair (start, end); "
            f"got {_checks.listing(period)}."
        )
    return start + np.mod(x - start, end - start), start, end


def _centre_and_scale(values: Array) -> tuple[float, float]:
    """Return the median and the interquartile range of sorted distinct values.

    They centre and scale a covariate, and an outlier cannot move them.
    """
    if len(values) < 2:
        raise ValueError(
            f"the covariate is constant (always {values[0]:g}), so it has no curve."
        )
    low, middle, high = placing.quantiles(values, np.array([0.25, 0.5, 0.75]))
    return middle, high - low


def _crowded(values: Array, knots: Array) -> bool:
    """Tell whether a far value has left much of the covariate between two knots."""
    largest = np.diff(np.r_[0, np.searchsorted(values, knots), len(values)]).max()
    return largest > len(values) * max(CROWDED_SHARE, CROWDED_FACTOR / (len(knots) + 1))


def _smoothing_spline_knots(values: Array) -> Array:
    """Return a knot at each interior distinct value, or at quantiles of too many."""
    if len(values) <= MAX_SMOOTHING_SPLINE_KNOTS:
        return values[1:-1]
    levels = np.linspace(0, 1, MAX_SMOOTHING_SPLINE_KNOTS)
    return placing.quantiles(values, levels)[1:-1]


def _learn_curve(x: Array, options: SplineOptions, name: str) -> FrozenSpline:
    """Return the spline of one covariate, with its knots, range and scaling."""
    degree, order, placement = _resolve_options(options, 1)
    lower, upper = x.min(), x.max()
    if options.period is not None:
        x, lower, upper = _fold(x, options.period)
    values = placing.distinct(x)
    centre, scale = _centre_and_scale(values)

    if options.every_value:
        knots = _smoothing_spline_knots(values)
    elif isinstance(options.knots, np.ndarray):
        ends_are_knots = options.basis in ("natural", "cyclic")
        knots = _interior_knots(options.knots, lower, upper, ends_are_knots)
    else:
        most = BASES[options.basis].most_knots(len(values), degree)
        if values[0] > lower:  # a period may start before the first value
            values = np.append(lower, values)
        if placement == "cover":
            most = min(most, int((values[1:] < upper).sum()))
        least = 0
        if options.period is not None:
            least = min(len(x) // VALUES_PER_KNOT, CYCLE_KNOTS)
        count = _knot_count(options, len(values), most, name, least)

        knots = placing.place(values, count, placement, upper)
        by_default = options.placement is None and options.period is None
        if by_default and _crowded(values, knots):
            knots = placing.place(values, count, "quantile", upper)

    clamp = options.basis == "bspline" and upper - lower > _FAR_RANGE * scale
    return FrozenSpline(
        kind="clamped" if clamp else options.basis,
        knots=knots,
        lower=np.array([lower], float),
        upper=np.array([upper], float),
        centre=np.array([centre], float),
        scale=np.array([scale], float),
        degree=degree,
        order=order,
    )


def _learn_surface(x: list[Array], options: SplineOptions, name: str) -> FrozenSpline:
    """Return the thin plate spline of two covariates, with its knots and scaling."""
    degree, order, _ = _resolve_options(options, 2)
    lower, upper = np.array([[v.min(), v.max()] for v in x]).T
    centre = np.array([_centre_and_scale(placing.distinct(v))[0] for v in x])
    scale = np.array([(v - c).std() for v, c in zip(x, centre, strict=True)])

    if isinstance(options.knots, np.ndarray):
        knots = options.knots
        check_size(len(knots))
        if knots.shape[1:] != (2,) or len(np.unique(knots, axis=0)) < len(knots):
            raise ValueError("a surface's knots must be a count or distinct pairs.")
    else:
        pairs = np.unique(x[0] + 1j * x[1])  # a complex number stands for a pair
        count = _knot_count(options, len(pairs), len(pairs), name)
        pairs = placing.thin(pairs, count)
        points = np.column_stack([pairs.real, pairs.imag])
        everywhere = np.ones(len(points), bool)
        knots = points[placing.cover((points - centre) / scale, count, everywhere)]

    return FrozenSpline(
        kind=options.basis,
        knots=knots,
        lower=lower,
        upper=upper,
        centre=centre,
        scale=scale,
        degree=degree,
        order=order,
    )


def learn(x: list[Array], options: SplineOptions, name: str) -> FrozenSpline:
    """Place the knots of the term ``name`` on one or two complete covariates."""
    try:
        if len(x) == 1:
            return _learn_curve(x[0], options, name)
        spline = _learn_surface(x, options, name)
        _ = spline.penalty  # refuses knots on one line
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    return spline


def _learn_margin(
    x: Array, knots: int | Array | None, basis: str, main: bool, name: str
) -> Margin:
    """Return one covariate's margin of a tensor product: its spline and Gram matrix.

    By default it has about ``n ** (1 / 4) - 1`` knots, for n rows.
    """
    count = len(placing.distinct(x))
    if count < 3:
        raise ValueError(
            f"{name}: a covariate has {count} distinct values only. For a curve at "
            "each, use ps(x, by=C(z))."
        )

    if knots is None:
        default_degree = min(count - 2, BASES[basis].default_degree)
        most = BASES[basis].most_knots(count, default_degree)
        knots = min(most, max(round(len(x) ** 0.25) - 1, 1), MAX_MARGIN_KNOTS)
    degree = min(count - 2, 3) if basis == "bspline" else None
    spline = learn([x], SplineOptions(basis=basis, knots=knots, degree=degree), name)

    gram = np.zeros((spline.size, spline.size))
    for chunk in np.array_split(x, 1 + len(x) // _ROWS_PER_CHUNK):
        values = spline.evaluate([chunk]).dense()
        gram += values @ values.T
    return Margin(spline=spline, gram=gram / len(x), main=main)


def learn_tensor(
    x: list[Array],
    knots: Sequence[int | Array | None],
    basis: str,
    main: list[bool],
    name: str,
) -> TensorSpline:
    """Place the knots of a tensor product; each list has an entry for each margin."""
    _checks.option(f"{name}: basis", basis, (b for b in BASES if b != "cyclic"))
    first, second = (
        _learn_margin(x[k], knots[k], basis, main[k], name) for k in (0, 1)
    )
    return TensorSpline(margins=(first, second))

"""Smooth terms: what was asked for, and what the sample made of it."""

import datetime as dt
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import flag, is_real, listing, warn
from ..._engine.core.crossproducts import group_sums
from ..._engine.core.rows import Rows
from ..._splines.basis import SparseColumns
from ..._splines.learn import SplineOptions, learn, learn_tensor
from ..._splines.tensor import AnySpline
from ..._typing import Array
from ...exceptions import ExtrapolationWarning, SamplingWarning
from ..data.columns import Axis, numeric, plain
from ..data.variables import Variable

# The arguments of each term, in positional order after the covariates.
SIGNATURES = {
    "ps": ("knots", "degree", "basis", "placement", "by", "lam", "order", "period"),
    "ss": ("by", "lam"),
    "te": ("knots", "basis", "by", "lam"),
    "pi_spline": ("knots", "degree", "rate", "log", "lam"),
}


@dataclass(frozen=True, eq=False)
class SmoothRequest:
    """A smooth term as written. Variables are positions in the model's list."""

    name: str
    function: str
    inputs: tuple[int, ...]
    by: int | None
    rate: int | None
    options: dict[str, Any]


@dataclass(frozen=True)
class Smooth:
    """A frozen smooth term. A factor in ``by`` gives it a curve per level."""

    name: str
    labels: tuple[str, ...]
    spline: AnySpline
    axes: tuple[Axis, ...]
    inputs: tuple[int, ...]
    by: int | None
    levels: pd.Index | None
    rate: int | None
    log: bool
    lam: float | tuple[float | None, ...] | None

    @property
    def curve_names(self) -> list[str]:
        if self.levels is None:
            return [self.name]
        return [f"{self.name}[{level}]" for level in self.levels]

    @property
    def centred(self) -> bool:
        """A varying coefficient's level is part of it; other curves' is not."""
        return self.by is None or self.levels is not None

    @property
    def penalty_names(self) -> list[str]:
        """What follows a curve's name in those of its smoothing parameters."""
        each = (
            ", ".join(self.labels[k] for k in own) for own in self.spline.directions
        )
        return [f"[{name}]" for name in each] or [""]

    def lams(self, lam: Any, name: str) -> list[float | None]:
        """Return each penalty's lam, from one for all or one for each covariate."""
        if np.ndim(lam) == 0 or not self.spline.directions:
            return [check_lam(lam, name)] * len(self.penalty_names)
        if len(lam) != len(self.labels):
            raise ValueError(
                f"{name}: lam must be a number, or one for each covariate."
            )
        given = [
            [check_lam(lam[k], name) for k in own] for own in self.spline.directions
        ]
        return [None if None in own else max(v or 0.0 for v in own) for own in given]

    def covariates(self, values: list[Array], rows: slice | Array) -> list[Array]:
        return _covariates(self.inputs, self.rate, self.log, values, rows)

    def band(self, values: list[Array], rows: slice | Array) -> SparseColumns:
        """Evaluate the local basis of all the term's curves."""
        band = self.spline.evaluate(self.covariates(values, rows))
        if self.by is None:
            return band
        by = values[self.by][rows]
        if self.levels is None:
            return band.scaled(by)
        start = by * band.size + (0 if band.start is None else band.start)
        return SparseColumns(start, band.values, band.size * len(self.levels))

    def sums(
        self, values: list[Array], codes: Array, count: int, weights: Array | None
    ) -> Array:
        """Return the weighted sums of the term's local columns, by code."""
        if self.by is None:
            x = self.covariates(values, slice(None))
            found = self.spline.sums(x, codes, count, weights)
            if found is not None:
                return found
        size = self.spline.size * len(self.curve_names)
        rows = Rows(len(codes), size, lambda at: [self.band(values, at)])
        return group_sums(rows, codes, count, weights)

    def far_outside(self, x: list[Array]) -> str | None:
        """Describe a value over half the training range beyond that range."""
        if self.spline.periodic or not len(x[0]):
            return None
        ends = zip(self.spline.lower, self.spline.upper, strict=True)
        named = zip(x, ends, self.labels, self.axes, strict=True)
        for v, (low, high), label, axis in named:
            worst = v.min() if low - v.min() > v.max() - high else v.max()
            if max(low - worst, worst - high) > (high - low) / 2:
                shown = axis.restore(np.array([worst, low, high]))
                a, b, c = (f"{s:g}" if axis.kind == "number" else s for s in shown)
                return f"{label} reaches {a}, and was fitted on {b} to {c}"
        return None


def warn_outside(findings: list[str | None]) -> None:
    """Issue one warning for all the smooths that are used far from their data."""
    if any(findings):
        warn(
            f"Extrapolating far outside the sample: {'; '.join(filter(None, findings))}"
            ". The data say little about the curve there.",
            ExtrapolationWarning,
        )


def _covariates(
    inputs: tuple[int, ...],
    rate: int | None,
    log: bool,
    values: list[Array],
    rows: slice | Array,
) -> list[Array]:
    x = [values[i][rows] for i in inputs]
    if rate is not None:
        x = [x[0] / values[rate][rows]]
    return [np.log(x[0])] if log else x


def check_probability(values: Array, name: str) -> None:
    """Refuse inclusion probabilities or sampling rates outside (0, 1]."""
    if len(values) and values.min() > 0 and values.max() <= 1:
        return
    bad = values[(values <= 0) | (values > 1 + 1e-12)]
    if len(bad):
        hint = ""
        if bad.min() > 0 and 0.05 < np.mean(values > 1) < 0.95:
            hint = (
                " With values on both sides of 1, it looks like a weight, or its "
                "inverse, that was normalized. Rescale the weights to sum to the "
                "population's size, and use 1 / weight; or pass them in design=."
            )
        elif bad.max() > 1:
            hint = " A value above 1 looks like a weight: use 1 / weight."
        raise ValueError(
            f"{name} must lie in (0, 1], but {len(bad)} of its values do not: "
            f"{listing(bad[:3])}.{hint}"
        )


def check_lam(lam: Any, name: str) -> float | None:
    """Return a smoothing parameter, or None if it is to be estimated."""
    if lam is None:
        return None
    if not is_real(lam) or not lam >= 0:
        raise ValueError(
            f"{name}: lam must be a number of at least 0, or None; got {lam!r}."
        )
    return float(lam)


def along_axis(given: Any, name: str, axis: Axis) -> Array:
    """Read positions along a covariate, in its own kind of value."""
    if np.ndim(given) == 2:
        parts = [numeric(part, name)[0] for part in np.asarray(given).T]
        values = np.column_stack(parts)
    else:
        given = plain(pd.Series([given] if np.ndim(given) == 0 else given))
        if axis.kind == "date" and given.dtype.kind == "O":
            given = pd.to_datetime(given)
        if axis.zone and given.dtype.kind == "M" and given.dt.tz is None:
            given = given.dt.tz_localize(axis.zone)
        values, found = numeric(given, name, times=True)
        if found.kind != axis.kind and len(values):
            raise ValueError(f"{name} must hold a {axis.kind}, as the covariate does.")
    if np.isnan(values).any():
        raise ValueError(f"{name} must not hold missing values.")
    return values


def spline_options(request: SmoothRequest, axis: Axis) -> SplineOptions:
    """Translate a term's arguments for the spline layer."""
    options = {k: v for k, v in request.options.items() if v is not None}
    options.pop("lam", None)
    options.pop("log", None)
    if request.function == "ss":
        return SplineOptions(basis="natural", every_value=True)
    if np.ndim(options.get("knots", 0)):
        options["knots"] = along_axis(options["knots"], f"{request.name}: knots", axis)
    if "period" in options:
        period, name = options["period"], f"{request.name}: period"
        if np.ndim(period) == 0:  # a length, in days for dates
            timed = isinstance(period, dt.timedelta | np.timedelta64)
            axis = Axis("duration" if timed else "number")
        options["period"] = along_axis(period, name, axis)
    options.setdefault("basis", "radial" if len(request.inputs) > 1 else "truncated")
    return SplineOptions(**options)


def _tensor(
    request: SmoothRequest,
    others: list[SmoothRequest],
    x: list[Array],
    axes: tuple[Axis, ...],
) -> AnySpline:
    """A covariate's own effect is left to its smooth, or to an earlier product."""
    name, options = request.name, request.options
    earlier = [r for r in others[: others.index(request)] if r.function == "te"]
    alone = [r for r in others if len(r.inputs) == 1]
    taken = {i for r in earlier + alone if r.by == request.by for i in r.inputs}
    knots = options.get("knots")
    knots = list(knots) if np.iterable(knots) else [knots] * 2
    if len(knots) != 2 or len(set(request.inputs)) != 2:
        raise ValueError(
            f"{name} needs two different covariates, and knots for both or for each."
        )
    knots = [
        along_axis(own, f"{name}: knots", axis) if np.ndim(own) else own
        for own, axis in zip(knots, axes, strict=True)
    ]
    main = [i not in taken for i in request.inputs]
    return learn_tensor(x, knots, options.get("basis") or "bspline", main, name)


def freeze(
    request: SmoothRequest,
    others: list[SmoothRequest],
    variables: list[Variable],
    values: list[Array],
    rows: slice | Array,
) -> Smooth | None:
    """Place a term's knots on ``rows``. A constant ``pi_spline`` drops out."""
    labels = [variables[i].expression.label for i in request.inputs]
    log = flag("log", request.options.get("log", False))
    if request.function == "pi_spline":
        for i in (*request.inputs, request.rate):
            if i is not None:
                check_probability(values[i], variables[i].expression.label)
        if request.rate is not None:
            rate = variables[request.rate].expression.label
            labels[0] += f" / {rate}" if rate.isidentifier() else f" / ({rate})"
        (x,) = _covariates(request.inputs, request.rate, False, values, rows)
        if np.ptp(x) <= 1e-6 * x.max():
            warn(
                f"{request.name} drops out of the model: {labels[0]} is constant "
                f"({x[0]:g}), so the design cannot be informative.",
                SamplingWarning,
            )
            return None
        labels[0] = f"log({labels[0]})" if log else labels[0]
    axes = tuple(variables[i].axis for i in request.inputs)
    covariates = _covariates(request.inputs, request.rate, log, values, rows)
    by = None if request.by is None else variables[request.by]
    factor = np.ones(1) if request.by is None else values[request.by]
    if by and by.levels is None and (factor.ndim > 1 or not factor.any()):
        raise ValueError(f"{request.name}: by must be one column, and not all zero.")
    lam: Any = request.options.get("lam")
    if request.function == "te":
        spline = _tensor(request, others, covariates, axes)
        lam = tuple(lam) if np.ndim(lam) else check_lam(lam, request.name)
    else:
        spline = learn(covariates, spline_options(request, axes[0]), request.name)
        lam = check_lam(lam, request.name)
    return Smooth(
        name=request.name,
        labels=tuple(labels),
        spline=spline,
        axes=axes,
        inputs=request.inputs,
        by=request.by,
        levels=None if by is None else by.levels,
        rate=request.rate,
        log=log,
        lam=lam,
    )

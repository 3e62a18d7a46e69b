"""A smooth term as the user wrote it, and the reading of its options."""

import datetime as dt
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._splines.learn import SplineOptions
from ..._typing import Array
from ..data.columns import Axis, numeric
from ..data.series import in_numpy_dtype

# The arguments of each term, in positional order after the covariates.
SIGNATURES = {
    "ps": ("knots", "degree", "basis", "placement", "by", "lam", "order", "period"),
    "ss": ("by", "lam"),
    "te": ("knots", "basis", "by", "lam"),
    "pi_spline": ("knots", "degree", "rate", "log", "lam"),
}


@dataclass(frozen=True, eq=False)
class SmoothRequest:
    """A smooth term as written, before its knots are placed.

    ``function`` is a key of `SIGNATURES`. ``inputs``, ``by`` and ``rate`` are positions
    among the model's variables, and ``options`` holds the other arguments.
    """

    name: str
    function: str
    inputs: tuple[int, ...]
    by: int | None
    rate: int | None
    options: dict[str, Any]

    @property
    def stated_options(self) -> dict[str, Any]:
        """The options that are not None, in a new dict."""
        return {key: value for key, value in self.options.items() if value is not None}


def spline_options(request: SmoothRequest, axis: Axis) -> SplineOptions:
    """Translate a smooth's arguments for the spline layer, with times as numbers."""
    if request.function == "ss":
        return SplineOptions(basis="natural", every_value=True)

    options = request.stated_options
    options.pop("lam", None)
    options.pop("log", None)
    options.setdefault("basis", "radial" if len(request.inputs) > 1 else "truncated")

    if np.ndim(options.get("knots", 0)):
        options["knots"] = along_axis(options["knots"], f"{request.name}: knots", axis)
    if "period" in options:
        period = options["period"]
        if np.ndim(period) == 0:  # a length, in days for dates
            is_duration = isinstance(period, dt.timedelta | np.timedelta64)
            axis = Axis(kind="duration" if is_duration else "number")
        options["period"] = along_axis(period, f"{request.name}: period", axis)
    return SplineOptions(**options)


def along_axis(positions: Any, name: str, axis: Axis) -> Array:
    """Return points along a covariate, such as knots, as numbers on its ``axis``.

    They must be the covariate's kind of value. Points on a surface have two columns.
    """
    if np.ndim(positions) == 2:
        columns = [numeric(column, name)[0] for column in np.asarray(positions).T]
        values = np.column_stack(columns)
    else:
        points = in_numpy_dtype(
            pd.Series([positions] if np.ndim(positions) == 0 else positions)
        )
        if axis.kind == "date" and points.dtype.kind == "O":
            points = pd.to_datetime(points)
        if axis.zone and points.dtype.kind == "M" and points.dt.tz is None:
            points = points.dt.tz_localize(axis.zone)
        values, points_axis = numeric(points, name, times=True)
        if points_axis.kind != axis.kind and len(values):
            raise ValueError(f"{name} must hold a {axis.kind}, as the covariate does.")

    if np.isnan(values).any():
        raise ValueError(f"{name} must not hold missing values.")
    return values

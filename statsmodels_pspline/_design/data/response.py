"""The response on a transformed scale."""

import numbers
from dataclasses import replace
from typing import Any

import numpy as np

from ..._checks import listing, option
from ..._typing import Array
from .row_arguments import RowArgument
from .sample import Sample
from .transform import Transform


def requested(kind: Any, shift: Any) -> Transform | None:
    """Read the arguments ``transform`` and ``shift``. Box-Cox starts as the log."""
    option("transform", kind, (None, "log", "boxcox"))
    if isinstance(shift, str) and shift == "reml":
        if kind != "log":
            raise ValueError(f"shift='reml' needs transform='log'; got {kind!r}.")
        return Transform(0.0, estimated_shift=True)
    if not isinstance(shift, numbers.Real) or not np.isfinite(float(shift)):
        raise ValueError(f"shift must be a finite number or 'reml'; got {shift!r}.")
    if kind is None and shift:
        raise ValueError("shift needs transform='log' or transform='boxcox'.")
    return None if kind is None else Transform(float(shift), estimated=kind == "boxcox")


def original(sample: Sample) -> Array:
    """Return the response as the user gave it."""
    response = sample.arguments.response
    return sample.y if response is None else response.values


def transformed(sample: Sample, transform: Transform, name: str) -> Sample:
    """Return the sample with its response transformed, and the original kept."""
    y = original(sample)
    bad = y + transform.shift <= 0
    if bad.any():
        raise ValueError(
            f"The transform needs {name} + shift to be positive, but rows "
            f"{listing(sample.index[bad], 5)} have {name} = {listing(y[bad], 5)}. "
            f"Pass a shift above {0 - y.min():g}."
        )
    sample = sample.with_arguments(response=RowArgument(name, y))
    return replace(sample, y=transform.forward(y))


def label(transform: Transform, name: str) -> str:
    """Name the transformed response."""
    if transform.shift:
        name += f" {'+' if transform.shift > 0 else '-'} {abs(transform.shift):g}"
    if transform.unit != 1:
        name = f"({name}) / {transform.unit:g}"
    return f"{'boxcox' if transform.estimated else 'log'}({name})"

"""The response on a transformed scale."""

import numbers
from dataclasses import replace

import numpy as np

from ..._checks import listing, option
from ..._typing import Array, Label
from .row_arguments import RowArgument
from .sample import Sample
from .transform import Transform


def requested_transform(kind: object, shift: object) -> Transform | None:
    """Return the transform that the arguments ``transform`` and ``shift`` ask for.

    A power or a shift that is to be estimated starts at zero.
    """
    option("transform", kind, (None, "log", "boxcox"))
    if isinstance(shift, str) and shift == "reml":
        if kind != "log":
            raise ValueError(f"shift='reml' needs transform='log'; got {kind!r}.")
        return Transform(shift=0.0, estimated_shift=True)

    if not isinstance(shift, numbers.Real) or not np.isfinite(float(shift)):
        raise ValueError(f"shift must be a finite number or 'reml'; got {shift!r}.")
    if kind is not None:
        return Transform(shift=float(shift), estimated=kind == "boxcox")
    if shift:
        raise ValueError("shift needs transform='log' or transform='boxcox'.")
    return None


def original(sample: Sample) -> Array:
    """Return a sample's response as the user gave it, before any transform."""
    response = sample.arguments.response
    return sample.y if response is None else response.values


def transformed(sample: Sample, transform: Transform, name: Label) -> Sample:
    """Return the sample with its response transformed, and the original kept."""
    y = original(sample)
    bad = y + transform.shift <= 0
    if bad.any():
        least_shift = 0 - y.min()  # unlike -y.min(), it never prints as -0
        raise ValueError(
            f"The transform needs {name} + shift to be positive, but rows "
            f"{listing(sample.index[bad], 5)} have {name} = {listing(y[bad], 5)}. "
            f"Pass a shift above {least_shift:g}."
        )

    sample = sample.with_arguments(response=RowArgument(label=name, values=y))
    return replace(sample, y=transform.forward(y))


def label(transform: Transform, name: Label) -> str:
    """Return the name of the transformed response, such as "log(income + 100)"."""
    argument = str(name)
    if transform.shift:
        sign = "+" if transform.shift > 0 else "-"
        argument += f" {sign} {abs(transform.shift):g}"
    if transform.unit != 1:
        argument = f"({argument}) / {transform.unit:g}"

    function = "boxcox" if transform.estimated else "log"
    return f"{function}({argument})"

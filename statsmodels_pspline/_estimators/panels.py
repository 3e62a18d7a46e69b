"""What a regression on a panel or a time series adds to its setup."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._checks import listing, option, warn
from .._design.data import ids
from .._design.data.absorb import AbsorbedFactors, absorb_sides
from .._design.data.frames import side_ids
from .._design.data.sample import Sample
from .._design.data.times import timeline_of
from .._design.formula.specification import Specification
from .._engine.errors.whitening.absorbed import Absorbed
from .._engine.errors.whitening.base import Whitening
from .._typing import Array
from ..exceptions import FormulaWarning
from .setup import Setup, set_up


def visit_numbers(frame: pd.DataFrame, groups: Any) -> Array:
    """Count each group's rows before any are dropped, so that those leave gaps."""
    codes = pd.Series(ids.codes(side_ids(frame, groups, "groups"), "groups")[0])
    return codes.groupby(codes).cumcount().to_numpy()


def sides(spec: Specification, given: dict[str, Any]) -> dict[str, tuple[Any, str]]:
    """Return the side arguments that absorb, time and groups stand for."""
    option("errors", given.get("errors"), (None, "ar1"))
    time, groups = given.get("time"), given.get("groups")
    if time is None and groups is not None:
        time = visit_numbers(spec.frame, groups)
    factors = absorb_sides(spec.frame, given.get("absorb"))
    if factors and spec.formula is not None and () not in spec.terms:
        spec.terms.insert(0, ())  # the factors span it in any case
    own = {"time": (time, "axis"), "groups": (groups, "labels")}
    return factors | {name: pair for name, pair in own.items() if pair[0] is not None}


def _check_absorbed(setup: Setup, labels: list[Any]) -> None:
    coordinates, named = setup.problem.coordinates, listing(labels)
    if not coordinates.level.any():
        raise ValueError("absorb needs a constant in exog.")
    for (name, term), curve in zip(
        setup.design.curves, coordinates.curves, strict=True
    ):
        plain = curve.spanned or curve.penalized.stop == curve.penalized.start
        if plain and not len(curve.monomials):
            raise ValueError(
                f"{name} cannot be estimated: the absorbed factors, {named}, span it. "
                "Remove the term, or that factor."
            )
        if (curve.monomials > 0).sum() < len(term.spline.penalty.powers) - 1:
            warn(
                f"The absorbed factors, {named}, or other terms span the line of "
                f"{name}. Its bends are estimated, but its slope is arbitrary.",
                FormulaWarning,
            )


def set_up_panel(
    spec: Specification, sample: Sample, whitening: Whitening, errors: str | None
) -> tuple[Setup, dict[str, Any]]:
    """Return the setup, and the fields that `GLSSetup` has for a panel."""
    more: dict[str, Any] = {"errors": errors}
    if errors is not None or "time" in sample.sides:
        timeline, more["step"] = timeline_of(sample)
        if errors is not None and np.isfinite(timeline.gaps).sum() < 3:
            raise ValueError("errors='ar1' needs series of several rows in groups.")
    factors = AbsorbedFactors.sides(sample)
    if not factors:
        return set_up(spec, sample, whitening), more
    absorbed = Absorbed(whitening, np.array([side.values for side in factors]))
    labels = [side.label for side in factors]
    if absorbed.absorbed + 1 >= len(sample.y):
        raise ValueError(f"The factors in absorb, {listing(labels)}, fit every row.")
    setup = set_up(spec, sample, absorbed, check=lambda s: _check_absorbed(s, labels))
    weights = None if whitening.variances is None else 1 / whitening.variances
    white = whitening.multiply(sample.y - np.average(sample.y, weights=weights))
    found = AbsorbedFactors.of(sample, absorbed.absorbed, int(absorbed.alone.sum()))
    return setup, more | {"factors": found, "total": float(white @ white)}


def centred(absorbed: Absorbed, residuals: Array) -> Array:
    """Return the effects, with those of each factor but the first averaging zero."""
    effects, starts = absorbed.effects(residuals), absorbed.starts
    weights = None if absorbed.variances is None else 1 / absorbed.variances
    for k, codes in enumerate(absorbed.codes[1:], 1):
        mean = np.average(effects[starts[k] + codes], weights=weights)
        effects[starts[k] : starts[k + 1]] -= mean
        effects[: starts[1]] += mean
    return effects

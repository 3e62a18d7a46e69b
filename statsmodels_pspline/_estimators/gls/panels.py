"""What a regression on a panel or a time series adds to its setup."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._checks import listing, option, warn
from ..._design.data.absorb import AbsorbedFactors, absorb_arguments
from ..._design.data.sample import Sample
from ..._design.data.times import timeline_of
from ..._design.formula.specification import Specification
from ..._engine.errors.whitening.absorbed import Absorbed
from ..._engine.errors.whitening.base import Whitening
from ..._typing import Label, RowValues
from ...exceptions import FormulaWarning
from ..parts.setup import Setup, set_up
from ..parts.visits import visit_numbers
from .setup import GLSSetup

_FEWEST_PAIRS = 3  # of successive rows, from which an autoregression is estimated


@dataclass(frozen=True, kw_only=True)
class PanelArguments:
    """The arguments of `PSplineGLS` that describe a panel or a time series."""

    absorb: RowValues | None = None
    errors: str | None = None
    time: RowValues | None = None
    groups: RowValues | None = None

    def row_arguments(self, spec: Specification) -> dict[str, RowValues]:
        """Return the per-row arguments that these stand for.

        Absorbed factors span a constant in any case, so ``spec`` is given one.
        """
        option("errors", self.errors, (None, "ar1"))
        time = self.time
        if time is None and self.groups is not None:
            time = visit_numbers(spec.frame, self.groups)

        factors = absorb_arguments(spec.frame, self.absorb)
        if factors and spec.formula is not None and () not in spec.terms:
            spec.terms.insert(0, ())
        return factors | {"time": time, "groups": self.groups}


NO_PANEL = PanelArguments()


def _check_absorbed(labels: list[Label], setup: Setup) -> None:
    """Refuse a smooth that absorbed factors span, and warn if they span its line."""
    coordinates = setup.problem.coordinates
    factors = listing(labels)
    if not coordinates.level.any():
        raise ValueError("absorb needs a constant in exog.")

    curves = zip(setup.design.curves, coordinates.curves, strict=True)
    for (name, term), curve in curves:
        cannot_bend = curve.spanned or curve.penalized.stop == curve.penalized.start
        if cannot_bend and not len(curve.monomials):
            raise ValueError(
                f"{name} cannot be estimated: the absorbed factors, {factors}, span "
                "it. Remove the term, or that factor."
            )
        if (curve.monomials > 0).sum() < len(term.spline.penalty.powers) - 1:
            warn(
                f"The absorbed factors, {factors}, or other terms span the line of "
                f"{name}. Its bends are estimated, but its slope is arbitrary.",
                FormulaWarning,
            )


def _time_step(sample: Sample, errors: str | None) -> str | None:
    """Describe one step between the rows' times, if the model has or needs times."""
    if errors is None and sample.arguments.time is None:
        return None
    timeline, step = timeline_of(sample)
    if errors is not None and np.isfinite(timeline.gaps).sum() < _FEWEST_PAIRS:
        raise ValueError("errors='ar1' needs series of several rows in groups.")
    return step


def _total_squares(sample: Sample, whitening: Whitening) -> float:
    """Return the response's weighted sum of squares about its weighted mean."""
    weights = None if whitening.variances is None else 1 / whitening.variances
    centred = whitening.multiply(sample.y - np.average(sample.y, weights=weights))
    return float(centred @ centred)


def set_up_panel(
    spec: Specification,
    sample: Sample,
    whitening: Whitening,
    errors: str | None,
) -> GLSSetup:
    """Pass over the rows, with any absorbed factors taken out of them."""
    time_step = _time_step(sample, errors)
    factors = AbsorbedFactors.factors_of(sample)
    if not factors:
        setup = set_up(spec, sample, whitening)
        return setup.extended(GLSSetup, errors=errors, time_step=time_step)

    absorbed = Absorbed(whitening, np.array([factor.values for factor in factors]))
    labels = [factor.label for factor in factors]
    if absorbed.absorbed_df + 1 >= len(sample.y):
        raise ValueError(f"The factors in absorb, {listing(labels)}, fit every row.")

    setup = set_up(spec, sample, absorbed, check=partial(_check_absorbed, labels))
    singletons = int(absorbed.is_singleton.sum())
    return setup.extended(
        GLSSetup,
        errors=errors,
        time_step=time_step,
        factors=AbsorbedFactors.of(sample, absorbed.absorbed_df, singletons),
        total_squares=_total_squares(sample, whitening),
    )

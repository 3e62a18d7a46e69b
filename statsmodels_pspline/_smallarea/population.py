"""A population frame, reduced to sums by area and checked against the sample."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._checks import listing, warn
from .._design import columns, ids
from .._design.design import Design
from .._design.frames import as_frame, column, side
from .._design.smooths import warn_outside
from .._solvers.crossproducts import group_sums
from .._typing import Array
from ..exceptions import SamplingWarning
from .direct import warn_rates
from .survey import Survey


@dataclass(frozen=True)
class Units:
    """The rows of a population: their variables, areas and multiplicities."""

    values: list[Array]
    codes: Array
    ids: pd.Index
    counts: Array | None


@dataclass(frozen=True)
class Population:
    """Each area's sums of the local columns; the first sum is its size.

    ``random`` holds the sums of the random-effect columns. ``sampled`` is the
    area's position in the sample, or -1.
    """

    ids: pd.Index
    sums: Array
    random: Array
    sampled: Array
    n: Array

    @property
    def size(self) -> Array:
        return self.sums[:, 0]

    @property
    def left(self) -> Array:
        """The number of units that were not sampled."""
        return np.where(self.size - self.n > 1e-9, self.size - self.n, 0.0)

    def of_sample(self, values: Array, absent: float) -> Array:
        """Look up a quantity of the sampled areas."""
        found = values[self.sampled].astype(float)
        found[self.sampled < 0] = absent
        return found


def _counts(frame: pd.DataFrame, counts: Any) -> Array | None:
    if counts is None:
        return None
    values = columns.numeric(side(frame, counts, "counts"), "counts")[0]
    bad = ~(values >= 0)
    if bad.any():
        raise ValueError(
            "counts must not be negative or missing; rows "
            f"{listing(frame.index[bad], 5)} have {listing(values[bad], 5)}."
        )
    return values


def _check_pi(design: Design, frame: pd.DataFrame) -> None:
    if design.pi is None or design.pi not in design.needed:
        return
    for name in design.variables[design.pi].expression.columns:
        if name not in frame.columns:
            raise ValueError(
                f"The population has no column {name!r}, which pi_spline needs for "
                "every unit. If inclusion probabilities are known for the sample "
                "only, pass pi_known=False."
            )


def read_units(design: Design, frame: pd.DataFrame, label: Any, counts: Any) -> Units:
    """Evaluate a population's variables, none of which may be missing."""
    _check_pi(design, frame)
    codes, levels = columns.codes(column(frame, label, "The area id"), str(label))
    new = design.read(frame)
    missing = new.missing | (
        {str(label): int((codes < 0).sum())} if (codes < 0).any() else {}
    )
    if missing:
        where = ", ".join(f"{name} ({count} rows)" for name, count in missing.items())
        pi = design.pi is not None and design.variables[design.pi].expression.label
        raise ValueError(
            f"The population has missing values in {where}. Every unit counts toward "
            "its area, so fill them in or remove those units."
            + (
                " If pi is known for the sample only, pass pi_known=False."
                if pi in missing
                else ""
            )
        )
    return Units(new.values, *columns.used(codes, levels), _counts(frame, counts))


def match(survey: Survey, areas: pd.Index, sums: Array, random: Array) -> Population:
    """Pair a population's areas with the sampled ones."""
    sample, design = survey.areas, survey.design
    sampled = ids.match(sample.ids, areas, "the population")
    if not (sampled >= 0).any():
        raise ValueError(
            f"The population has no area in common with the sample. Its ids are "
            f"{listing(areas, 5) or 'none'}; the sample's are {listing(sample.ids, 5)}."
        )
    n, size = np.where(sampled >= 0, sample.direct.n[sampled], 0), sums[:, 0]
    short = (size < n - 1e-9) | (size == 0)
    if short.any():
        raise ValueError(
            f"Areas {listing(areas[short], 5)} have N = {listing(size[short], 5)} in "
            f"the population, but n = {listing(n[short], 5)} in the sample. It must "
            "list every unit, the sampled ones too; if a row stands for several, "
            "pass counts=."
        )
    absent = np.setdiff1d(np.arange(len(sample.ids)), sampled)
    if len(absent):
        warn(
            f"The population lacks {len(absent)} of the sampled areas, which get no "
            f"estimate: {listing(sample.ids[absent], 30)}.",
            SamplingWarning,
        )
    if design.pi in design.needed and design.rate is None:
        rates = (n / size)[n > 0]
        warn_rates(rates.min(), rates.max())
    return Population(areas.rename(sample.label), sums, random, sampled, n)


def reduce_population(survey: Survey, population: Any, counts: Any) -> Population:
    """Sum the local columns by area, a chunk of rows at a time."""
    design, frame = survey.design, as_frame(population, "population")
    units = read_units(design, frame, survey.areas.label, counts)
    rows = design.rows(units.values, len(frame))
    sums = group_sums(rows, units.codes, len(units.ids), units.counts)
    z = design.random_columns(units.values, len(frame)).T * (
        1 if units.counts is None else units.counts
    )
    random = np.column_stack([np.bincount(units.codes, v, len(sums)) for v in z])
    matched = match(survey, units.ids, sums, random)
    warn_outside(design.outside(units.values))
    return matched

"""Reading a survey's design from its data."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._checks import listing, warn
from .._design.data import columns, ids
from .._design.data.frames import IdColumns, named, side_ids, subset_rows
from .._design.data.sample import Sample, build
from .._design.data.weights import check_sign
from .._design.formula.specification import Specification
from .._engine.errors.sampling import Sampling, Stage
from .._typing import Array
from ..exceptions import DataWarning
from .design import SurveyDesign, check_design


def read_weights(
    frame: pd.DataFrame, column: Any, role: str, signed: bool = False
) -> Array:
    """Return a column of the design, in which no value may be missing."""
    name = f"{role} ({column!r})"
    values = columns.numeric(named(frame, column, role), name)[0]
    _refuse_missing(np.isnan(values), frame, name)
    if not signed and (values.any() or role != "weights"):  # the caller names the areas
        check_sign(values, frame.index, name, zero=role == "weights")
    return values


def _refuse_missing(missing: Array, frame: pd.DataFrame, name: str) -> None:
    if missing.any():
        raise ValueError(
            f"{name} is missing in rows {listing(frame.index[missing], 5)}. The design "
            "needs it for every sampled row."
        )


def _codes(frame: pd.DataFrame, column: Any, role: str) -> Array:
    name = f"{role} ({column!r})"
    codes, levels = ids.codes(named(frame, column, role), name)
    _refuse_missing(codes < 0, frame, name)
    ids.warn_spellings(levels, name)
    return codes


def _described(
    frame: pd.DataFrame, names: tuple[Any, ...], parent: Array, bad: Array
) -> str:
    """Name the strata that are flagged, by the columns that identify them."""
    if not names:
        return "the sample"
    codes, rows = np.unique(parent, return_index=True)
    label = IdColumns(names) if len(names) > 1 else names[0]
    return f"{label} {listing(named(frame.iloc[rows[bad[codes]]], label, 'strata'), 5)}"


def _unsampled(
    frame: pd.DataFrame,
    column: Any,
    parent: Array,
    drawn: Array,
    names: tuple[Any, ...],
) -> Array:
    """Return one less each stratum's sampling fraction."""
    values, size = read_weights(frame, column, "fpc"), np.empty(len(drawn))
    size[parent] = values
    varies = np.bincount(parent, np.abs(values / size[parent] - 1) > 1e-9) > 0
    if varies.any():
        where = _described(frame, names, parent, varies)
        raise ValueError(
            f"fpc ({column!r}) must be one count, but varies within {where}."
        )
    short = size < drawn * (1 - 1e-9)
    if short.any():
        raise ValueError(
            f"fpc ({column!r}) is {listing(size[short], 5)} in "
            f"{_described(frame, names, parent, short)}, below the "
            f"{listing(drawn[short], 5)} units that were sampled. It counts the "
            "population's units, and is no fraction."
        )
    return np.where(size > drawn * (1 + 1e-9), 1 - drawn / size, 0.0)


def _stages(design: SurveyDesign, frame: pd.DataFrame) -> tuple[Stage, ...]:
    """Return the stages that add to the variance; without ``fpc``, the first only."""
    parent = np.zeros(len(frame), np.intp)
    for column in design.strata:
        parent = columns.distinct_rows([parent, _codes(frame, column, "strata")])[1]
    stages, chance = [], np.ones(parent.max() + 1)
    for k in range(max(len(design.psu), len(design.fpc), 1)):
        names, unit, stratum = (
            design.strata + design.psu[:k],
            np.arange(len(frame)),
            parent,
        )
        if k < len(design.psu):
            keys, unit = columns.distinct_rows(
                [parent, _codes(frame, design.psu[k], "psu")]
            )
            stratum = keys[:, 0]
        drawn, unsampled = np.bincount(stratum), np.ones(len(chance))
        if k < len(design.fpc):
            unsampled = _unsampled(frame, design.fpc[k], parent, drawn, names)
        stage = Stage(unit, stratum, drawn, unsampled, chance)
        if stage.lonely.any() and not (design.lonely_psu or design.replicates):
            raise ValueError(
                f"Stage {k + 1} has one unit only in "
                f"{_described(frame, names, parent, stage.lonely)}, which shows no "
                "variance. Merge strata, give fpc if it was a certainty, or pass "
                "lonely_psu='adjust', 'average' or 'remove'."
            )
        stages.append(stage)
        parent, chance = unit, (chance * (1 - unsampled))[stratum]
        if k >= len(design.fpc):
            break
    return tuple(stages)


def _replicate_weights(
    frame: pd.DataFrame, design: SurveyDesign, at: Array, full: Array
) -> Array:
    """Return those rows' replicate weights, on the scale of the ``full`` ones."""
    weights, mean = np.empty((len(design.replicates), len(at))), np.zeros(len(frame))
    for out, column in zip(weights, design.replicates, strict=True):
        values = read_weights(frame, column, "replicates", signed=True)
        out[:], mean = values[at], mean + values
    if not mean.sum() > 0:
        raise ValueError(f"replicates {listing(design.replicates, 3)} have no weight.")
    stretch = full.sum() / mean.sum()
    if (
        4 * np.var(stretch * mean)
        < np.var(stretch * mean - full)
        > 1e-4 * full.mean() ** 2
    ):
        warn(
            f"replicates {listing(design.replicates, 3)} do not follow the weights "
            f"({design.weights!r}). If they are factors, multiply them by those.",
            DataWarning,
        )
    weights *= stretch * len(weights)
    return weights


def read_sampling(
    design: SurveyDesign, frame: pd.DataFrame, weights: Array, at: Array
) -> Sampling:
    """Return the design of the rows ``at``; ``weights`` are those of all rows."""
    found = Sampling(weights, _stages(design, frame), design.lonely_psu).taken(at)
    if not design.replicates:
        return found
    return replace(
        found,
        replicates=_replicate_weights(frame, design, at, weights),
        scales=np.array(design.replicate_scale),
        labelled=bool(design.psu or design.strata),
    )


def refuse_weightless(
    design: SurveyDesign, weights: Array, area: Array, index: pd.Index
) -> None:
    """Refuse areas whose rows all have a weight of zero; -1 is in no area."""
    size, total = (
        np.bincount(area + 1, w, len(index) + 1)[1:] for w in (None, weights)
    )
    empty = (size > 0) & (total == 0)
    if empty.any():
        raise ValueError(
            f"weights ({design.weights!r}) is zero in all the rows of areas "
            f"{listing(index[empty], 5)}, which then have no mean."
        )


@dataclass(frozen=True)
class DesignFacts:
    """What a summary says of a design: the weights' column, and some counts."""

    weights: Any
    strata: int
    psus: int
    replicates: int
    weightless: int  # rows


def build_surveyed(
    spec: Specification,
    sides: dict[str, tuple[Any, str]],
    missing: str,
    design: SurveyDesign | None,
) -> tuple[Sample, DesignFacts | None]:
    """Build the sample with its design, in which the rows that it leaves out stay."""
    check_design(design)
    if design is None:
        return build(spec, sides, missing), None
    if spec.formula is None:
        raise ValueError("design names columns, so it needs a formula and its data.")
    frame, weights = spec.frame, read_weights(spec.frame, design.weights, "weights")
    chosen = np.arange(len(frame))
    chosen = chosen if spec.subset is None else subset_rows(frame, spec.subset)
    weightless = weights[chosen] == 0
    if weightless.any():
        if "groups" in sides:
            area, index = ids.codes(side_ids(frame, sides["groups"][0], "groups"), "")
            refuse_weightless(design, weights[chosen], area[chosen], index)
        if weightless.all():
            raise ValueError(f"weights ({design.weights!r}) is zero in all the rows.")
        mask = np.isin(np.arange(len(frame)), chosen[~weightless])
        spec = replace(spec, subset=mask)
    sample = build(spec, sides, missing)
    at = np.arange(len(frame)) if sample.positions is None else sample.positions
    sampling = read_sampling(design, frame, weights, at)
    drawn, count = sampling.stages[0].drawn, int(weightless.sum())
    counts = (len(drawn), int(drawn.sum())) if sampling.labelled else (0, 0)
    facts = DesignFacts(design.weights, *counts, len(design.replicates), count)
    return replace(sample, sampling=sampling), facts

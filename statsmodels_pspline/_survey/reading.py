"""Reading a survey's design from its data."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._checks import listing, warn
from .._design.data import columns, ids
from .._design.data.codes import distinct_rows
from .._design.data.frames import (
    IdColumns,
    column_or_index_level,
    id_column,
    subset_rows,
)
from .._design.data.sample import Sample
from .._design.data.sample_building import build_sample
from .._design.data.weights import check_sign
from .._design.formula.specification import Specification
from .._engine.errors.sampling import Sampling, Stage
from .._typing import Array, Label, RowValues
from ..exceptions import DataWarning
from .design import SurveyDesign, check_design

# The mean replicate weight is suspect if its error about the full weight has more than
# this many times its own variance ...
REPLICATE_MISMATCH_RATIO = 4

# ... and more than this share of the squared mean weight, which rounding cannot give.
REPLICATE_MISMATCH_FLOOR = 1e-4


def read_weights(
    frame: pd.DataFrame, column: Label, role: str, signed: bool = False
) -> Array:
    """Return a column of the design, in which no value may be missing."""
    name = f"{role} ({column!r})"
    values = columns.numeric(column_or_index_level(frame, column, role), name)[0]
    _refuse_missing(np.isnan(values), frame, name)
    if not signed and (values.any() or role != "weights"):  # the caller names the areas
        check_sign(values, frame.index, name, zero=role == "weights")
    return values


def _refuse_missing(missing: Array, frame: pd.DataFrame, name: str) -> None:
    """Raise an error that lists the rows where a design's column is missing, if any."""
    if missing.any():
        raise ValueError(
            f"{name} is missing in rows {listing(frame.index[missing], 5)}. The design "
            "needs it for every sampled row."
        )


def _read_codes(frame: pd.DataFrame, column: Label, role: str) -> Array:
    """Return a survey's column of strata or PSUs as integer codes; none is missing."""
    name = f"{role} ({column!r})"
    codes, levels = ids.codes(column_or_index_level(frame, column, role), name)
    _refuse_missing(codes < 0, frame, name)
    ids.warn_spellings(levels, name)
    return codes


def _name_strata(
    frame: pd.DataFrame, names: tuple[Label, ...], parent: Array, bad: Array
) -> str:
    """Return a phrase that names some strata of a survey, for an error message.

    ``parent`` is each row's stratum, ``bad`` flags the strata to name, and ``names``
    are the columns that identify them.
    """
    if not names:
        return "the sample"
    codes, first_rows = np.unique(parent, return_index=True)
    label = IdColumns(names) if len(names) > 1 else names[0]
    strata = column_or_index_level(frame.iloc[first_rows[bad[codes]]], label, "strata")
    return f"{label} {listing(strata, 5)}"


def _read_fpc(
    frame: pd.DataFrame,
    column: Label,
    parent: Array,
    drawn: Array,
    names: tuple[Label, ...],
) -> Array:
    """Return each stratum's finite population correction, 1 - n / N, at one stage.

    ``column`` holds N in each row, ``parent`` is each row's stratum, and ``drawn`` is
    n.
    """
    values = read_weights(frame, column, "fpc")
    size = np.empty(len(drawn))
    size[parent] = values
    varies = np.bincount(parent, np.abs(values / size[parent] - 1) > 1e-9) > 0
    if varies.any():
        where = _name_strata(frame, names, parent, varies)
        raise ValueError(
            f"fpc ({column!r}) must be one count, but varies within {where}."
        )

    short = size < drawn * (1 - 1e-9)
    if short.any():
        raise ValueError(
            f"fpc ({column!r}) is {listing(size[short], 5)} in "
            f"{_name_strata(frame, names, parent, short)}, below the "
            f"{listing(drawn[short], 5)} units that were sampled. It counts the "
            "population's units, and is no fraction."
        )
    return np.where(size > drawn * (1 + 1e-9), 1 - drawn / size, 0.0)


def _stages(design: SurveyDesign, frame: pd.DataFrame) -> tuple[Stage, ...]:
    """Read the stages of a survey's design that add to the variance.

    They end with the first that has no ``fpc``, which counts as drawn with replacement.
    """
    # Each row's stratum; after the first stage, its unit of the stage before.
    parent = np.zeros(len(frame), np.intp)
    for column in design.strata:
        codes = _read_codes(frame, column, "strata")
        _, parent = distinct_rows([parent, codes])

    stages = []
    chance = np.ones(parent.max() + 1)
    for k in range(max(len(design.psu), len(design.fpc), 1)):
        names = design.strata + design.psu[:k]
        if k < len(design.psu):
            codes = _read_codes(frame, design.psu[k], "psu")
            keys, unit = distinct_rows([parent, codes])
            stratum = keys[:, 0]
        else:
            unit = np.arange(len(frame))
            stratum = parent

        drawn = np.bincount(stratum)
        if k < len(design.fpc):
            unsampled = _read_fpc(frame, design.fpc[k], parent, drawn, names)
        else:
            unsampled = np.ones(len(chance))
        stage = Stage(
            unit=unit,
            stratum=stratum,
            sample_sizes=drawn,
            fpc=unsampled,
            earlier_fraction=chance,
        )
        if stage.lonely.any() and not (design.lonely_psu or design.replicates):
            raise ValueError(
                f"Stage {k + 1} has one unit only in "
                f"{_name_strata(frame, names, parent, stage.lonely)}, which shows no "
                "variance. Merge strata, give fpc if it was a certainty, or pass "
                "lonely_psu='adjust', 'average' or 'remove'."
            )
        stages.append(stage)

        parent = unit
        chance = (chance * (1 - unsampled))[stratum]
        if k >= len(design.fpc):
            break
    return tuple(stages)


def _replicate_weights(
    frame: pd.DataFrame, design: SurveyDesign, rows: Array, full: Array
) -> Array:
    """Read a survey's replicate weights for some ``rows``, a replicate to a row.

    They are rescaled to the ``full`` weights. If they do not follow those, it warns.
    """
    weights = np.empty((len(design.replicates), len(rows)))
    total = np.zeros(len(frame))
    for replicate, column in zip(weights, design.replicates, strict=True):
        values = read_weights(frame, column, "replicates", signed=True)
        replicate[:] = values[rows]
        total += values
    if not total.sum() > 0:
        raise ValueError(f"replicates {listing(design.replicates, 3)} have no weight.")

    rescaling = full.sum() / total.sum()
    mean = rescaling * total
    mismatch = np.var(mean - full)
    if (
        mismatch > REPLICATE_MISMATCH_RATIO * np.var(mean)
        and mismatch > REPLICATE_MISMATCH_FLOOR * full.mean() ** 2
    ):
        warn(
            f"replicates {listing(design.replicates, 3)} do not follow the weights "
            f"({design.weights!r}). If they are factors, multiply them by those.",
            DataWarning,
        )
    weights *= rescaling * len(weights)
    return weights


def read_sampling(
    design: SurveyDesign, frame: pd.DataFrame, weights: Array, rows: Array
) -> Sampling:
    """Return the design of some ``rows``; ``weights`` are those of all rows."""
    stages = _stages(design, frame)
    whole = Sampling(weights=weights, stages=stages, lonely=design.lonely_psu)
    sampling = whole.taken(rows)
    if not design.replicates:
        return sampling
    return replace(
        sampling,
        replicates=_replicate_weights(frame, design, rows, weights),
        scales=np.array(design.replicate_scale),
        labelled=bool(design.psu or design.strata),
    )


def refuse_weightless(
    design: SurveyDesign, weights: Array, area: Array, index: pd.Index
) -> None:
    """Refuse areas whose rows all have a weight of zero; -1 is in no area."""
    size = np.bincount(area + 1, minlength=len(index) + 1)[1:]
    total = np.bincount(area + 1, weights, len(index) + 1)[1:]
    empty = (size > 0) & (total == 0)
    if empty.any():
        raise ValueError(
            f"weights ({design.weights!r}) is zero in all the rows of areas "
            f"{listing(index[empty], 5)}, which then have no mean."
        )


@dataclass(frozen=True)
class DesignFacts:
    """What a summary says of a design: the weights' column, and some counts."""

    weights: Label
    strata: int
    psus: int
    replicates: int
    weightless: int  # rows


def build_survey_sample(
    spec: Specification,
    row_arguments: Mapping[str, RowValues],
    missing: str,
    design: SurveyDesign | None,
) -> tuple[Sample, DesignFacts | None]:
    """Build the sample with its design, in which the rows that it leaves out stay."""
    check_design(design)
    if design is None:
        return build_sample(spec, row_arguments, missing), None
    if spec.formula is None:
        raise ValueError("design names columns, so it needs a formula and its data.")

    # Rows of weight zero are in the design, and not in the sample.
    frame = spec.frame
    weights = read_weights(frame, design.weights, "weights")
    every_row = np.arange(len(frame))
    chosen = every_row if spec.subset is None else subset_rows(frame, spec.subset)
    weightless = weights[chosen] == 0
    if weightless.any():
        groups = row_arguments.get("groups")
        if groups is not None:
            area, index = ids.codes(id_column(frame, groups, "groups"), "")
            refuse_weightless(design, weights[chosen], area[chosen], index)
        if weightless.all():
            raise ValueError(f"weights ({design.weights!r}) is zero in all the rows.")
        mask = np.isin(every_row, chosen[~weightless])
        spec = replace(spec, subset=mask)

    sample = build_sample(spec, row_arguments, missing)
    rows = every_row if sample.positions is None else sample.positions
    sampling = read_sampling(design, frame, weights, rows)
    drawn = sampling.stages[0].sample_sizes
    facts = DesignFacts(
        weights=design.weights,
        strata=len(drawn) if sampling.labelled else 0,
        psus=int(drawn.sum()) if sampling.labelled else 0,
        replicates=len(design.replicates),
        weightless=int(weightless.sum()),
    )
    return replace(sample, sampling=sampling), facts

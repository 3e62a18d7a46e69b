"""One pass over a population frame, and the plainest sums that it can take."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, NoReturn

import numpy as np

from ..._design.data.codes import distinct_rows
from ..._design.data.frames import as_frame, has_column
from ..._design.matrix.design import Design
from ..._typing import Array, Label
from ..arguments import AreaArguments
from ..predictor import SampledAreas
from .frame_sums import AREA_ROLE, Aggregator, FrameReducer, PopulationSums
from .partitions import is_partitioned, reduce_partitions, without_rows
from .poverty_lines import NO_LINE, Line
from .rows import PopulationRows


class AreaDomainCodes(NamedTuple):
    """The area-domains of some rows.

    ``keys`` has the area and the domain of each, and ``codes`` each row's position
    among them. ``row_counts`` is there if it came at no cost.
    """

    keys: Array
    codes: Array
    row_counts: Array | None


def area_domains_of(units: PopulationRows) -> AreaDomainCodes:
    """Group a population's rows by area and domain."""
    if units.domain is not None:
        keys, codes = distinct_rows([units.codes, units.domain])
        return AreaDomainCodes(keys=keys, codes=codes, row_counts=None)

    row_counts = np.bincount(units.codes, minlength=len(units.ids))
    present = np.flatnonzero(row_counts)
    codes = units.codes
    if len(present) < len(row_counts):
        codes = (np.cumsum(row_counts > 0) - 1)[codes]
    return AreaDomainCodes(
        keys=np.column_stack([present, 0 * present]),
        codes=codes,
        row_counts=row_counts[present],
    )


def column_sums(design: Design, units: PopulationRows) -> tuple[Array, Array]:
    """Sum the design's columns by area and domain: the aggregator of linear means."""
    keys, codes, row_counts = area_domains_of(units)
    weights = units.weight_sums()
    size = row_counts if weights is None else None
    return keys, design.sums(units.values, codes, len(keys), weights, size)


def _check_has_pi(design: Design, frame: Any) -> None:
    """Refuse a population that lacks a column which the spline in pi is made from."""
    if design.pi is None or design.pi_curve is None:
        return
    for name in design.variables[design.pi].expression.columns:
        if name not in frame.columns:
            raise ValueError(
                f"The population has no column {name!r}, which pi_spline needs for "
                "every unit. If inclusion probabilities are known for the sample "
                "only, pass pi_known=False."
            )


def _id_columns(
    areas: SampledAreas, arguments: AreaArguments, frame: Any
) -> dict[str, Any]:
    """Name the population's columns of ids by role; its subgroups are optional."""
    labels: dict[str, Any] = {AREA_ROLE: areas.label}
    if arguments.domain_label is not None:
        labels["by"] = arguments.domain_label
    if arguments.benchmark_by is not None:
        labels["benchmark_by"] = arguments.benchmark_by
    if areas.subgroups is not None and has_column(
        without_rows(frame), areas.subgroups.label
    ):
        labels["subgroups"] = areas.subgroups.label
    return labels


def _refuse_missing(design: Design, missing: dict[str, int]) -> NoReturn:
    """Raise the error for a population with these counts of missing values."""
    where = ", ".join(f"{name} ({count} rows)" for name, count in missing.items())
    message = (
        f"The population has missing values in {where}. Every unit counts toward "
        "its area, so fill them in or remove those units."
    )
    pi = None if design.pi is None else design.variables[design.pi].expression.label
    if pi in missing:
        message += " If pi is known for the sample only, pass pi_known=False."
    raise ValueError(message)


def reduce_frame(
    design: Design,
    areas: SampledAreas,
    arguments: AreaArguments,
    aggregator: Aggregator,
    *,
    offset_columns: Mapping[str, Label],
    line: Line = NO_LINE,
) -> PopulationSums:
    """Sum over the population's pandas or Dask frame, in which nothing may be missing.

    Each row gets its poverty ``line``, and an offset from any ``offset_columns``.
    """
    population = arguments.population
    partitioned = is_partitioned(population)
    frame: Any = population if partitioned else as_frame(population, "population")
    _check_has_pi(design, frame)

    reducer = FrameReducer(
        design=design,
        areas=areas,
        id_columns=_id_columns(areas, arguments, frame),
        counts=arguments.counts,
        pop_weights=arguments.pop_weights,
        line=line,
        offset_columns=offset_columns,
        aggregator=aggregator,
    )
    sums = reduce_partitions(reducer, frame) if partitioned else reducer(frame)
    if sums.missing:
        _refuse_missing(design, sums.missing)
    return replace(sums, cells=sums.cells.trimmed(), sizes=sums.sizes.trimmed())

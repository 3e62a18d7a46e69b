"""What one pandas frame of a population is reduced to."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._design.data import ids
from ..._design.data.codes import distinct_rows, positions_in
from ..._design.data.frames import argument_column, column_or_index_level
from ..._design.matrix.design import Design
from ..._typing import Array, Label, RowValues
from ..checks.plausibility import CovariateRanges
from ..predictor import SampledAreas
from .grouped_sums import GroupedSums
from .offsets import read_offsets
from .poverty_lines import Line
from .rows import PopulationRows, non_negative, read_weights

AREA_ROLE = "The area id"  # as messages call that column
_ONE_DOMAIN = pd.Index([0])  # that of every row, without by=

# Gives a row of whole-number keys for each group of units, and a row of sums. The first
# two keys are the area's code and the domain's.
Aggregator = Callable[[Design, PopulationRows], tuple[Array, Array]]


class _CodedIds(NamedTuple):
    """A column of ids, as positions among its ``labels``; -1 where one is missing."""

    codes: Array
    labels: pd.Index


@dataclass(frozen=True, kw_only=True)
class PopulationSums:
    """What an `Aggregator` summed over a population, and what its checks need.

    Attributes
    ----------
    cells : GroupedSums
        The aggregator's result.
    sizes : GroupedSums
        The units, their weights and their squared weights, by area and domain; and
        then by any subgroup's label and its place in the sample.
    extremes : list
        The least and greatest of each smooth's covariates.
    missing : dict
        The number of missing values, by variable.
    covariate_ranges : CovariateRanges
    regions : GroupedSums, optional
        Its keys pair the table's rows with their values of ``benchmark_by``.
    """

    cells: GroupedSums
    sizes: GroupedSums
    extremes: list[list[Array]]
    missing: dict[str, int]
    covariate_ranges: CovariateRanges
    regions: GroupedSums | None = None


def merge(parts: list[PopulationSums]) -> PopulationSums:
    """Add up the sums over several partitions of a population."""
    missing: Counter[str] = Counter()
    for part in parts:
        missing += Counter(part.missing)

    parts = [part for part in parts if len(part.cells.keys)] or parts[:1]
    extremes = [
        [_range(np.concatenate(ranges)) for ranges in zip(*smooth, strict=True)]
        for smooth in zip(*(part.extremes for part in parts), strict=True)
    ]
    regions = [part.regions for part in parts if part.regions is not None]
    return PopulationSums(
        cells=GroupedSums.merge([part.cells for part in parts]),
        sizes=GroupedSums.merge([part.sizes for part in parts]),
        extremes=extremes,
        missing=dict(missing),
        covariate_ranges=CovariateRanges.merge(
            [part.covariate_ranges for part in parts]
        ),
        regions=GroupedSums.merge(regions) if regions else None,
    )


def _range(values: Array) -> Array:
    """Return the least and the greatest value, or nothing if there are none."""
    return np.array([values.min(), values.max()]) if len(values) else values


def _sizes(
    units: PopulationRows, cells: GroupedSums, subgroups: _CodedIds | None
) -> GroupedSums:
    """Sum a population's units, weights and squared weights by area and domain.

    With ``subgroups``, the sums are also by their label and their place in the sample.
    """
    if units.weights is None and subgroups is None:
        # The cells' first sum is their count, which spares a pass over the rows.
        keys, codes = distinct_rows(list(cells.keys.T[:2]))
        size = np.bincount(codes, cells.sums[:, 0], len(keys))
        sums = [size, size, size]
        return GroupedSums(labels=cells.labels, keys=keys, sums=np.array(sums, float).T)

    domain = 0 * units.codes if units.domain is None else units.domain
    key_columns = [units.codes, domain]
    labels = list(cells.labels)
    if subgroups is not None and units.subgroup is not None:
        key_columns += [subgroups.codes, units.subgroup]
        labels.append(subgroups.labels)

    keys, codes = distinct_rows(key_columns)
    sums = [
        np.bincount(codes, units.weight_sums(power), len(keys)) for power in (0, 1, 2)
    ]
    return GroupedSums(labels=labels, keys=keys, sums=np.array(sums, float).T)


def _distinct_pairs(first: _CodedIds, second: _CodedIds) -> GroupedSums:
    """Return the pairs of ids that occur together in a row, as keys without sums."""
    pairs = distinct_rows([first.codes, second.codes])[0]
    return GroupedSums(
        labels=[first.labels, second.labels],
        keys=pairs,
        sums=np.empty((len(pairs), 0)),
    )


@dataclass(frozen=True, kw_only=True)
class FrameReducer:
    """Turns a pandas frame into sums; Dask sends it to each worker once.

    ``id_columns`` names the ids that are read, by their role: the area's, and any of
    "by", "subgroups" and "benchmark_by". ``counts`` and ``pop_weights`` are the user's,
    and ``offset_columns`` names the model's "offset" and "exposure", if it has them.
    """

    design: Design
    areas: SampledAreas
    id_columns: dict[str, Any]
    counts: RowValues | None
    pop_weights: Label | None
    line: Line
    offset_columns: Mapping[str, Label]
    aggregator: Aggregator

    def __call__(self, frame: pd.DataFrame) -> PopulationSums:
        """Return the sums over a frame; only their count if any values are missing."""
        design = self.design
        coded = self._read_ids(frame)
        variables = design.read(frame)
        values = variables.values
        missing = variables.missing | self._missing_ids(coded)
        counts = None
        if self.counts is not None:
            column = argument_column(frame, self.counts, "counts")
            counts = non_negative(column, "counts")

        if missing:  # only their count is still of use
            frame = frame[:0]
            values = [variable[:0] for variable in values]
            counts = None
            coded = {
                role: _CodedIds(codes=codes[:0], labels=labels)
                for role, (codes, labels) in coded.items()
            }

        units = self._rows(frame, values, counts, coded)
        extremes = [
            [_range(x) for x in smooth.covariates(values, slice(None))]
            for smooth in design.smooths
        ]
        profile = CovariateRanges.of(design, values, units.codes, units.ids, counts)

        keys, sums = self.aggregator(design, units)
        domains = coded["by"].labels if "by" in coded else _ONE_DOMAIN
        cells = GroupedSums(labels=[units.ids, domains], keys=keys, sums=sums)

        regions = None
        if "benchmark_by" in coded:
            table_rows = coded.get("by", coded[AREA_ROLE])
            regions = _distinct_pairs(table_rows, coded["benchmark_by"])
        return PopulationSums(
            cells=cells,
            sizes=_sizes(units, cells, coded.get("subgroups")),
            extremes=extremes,
            missing=missing,
            covariate_ranges=profile,
            regions=regions,
        )

    def _read_ids(self, frame: pd.DataFrame) -> dict[str, _CodedIds]:
        """Code a population frame's columns of ids, and return them by their role."""
        coded = {}
        for role, label in self.id_columns.items():
            codes, labels = ids.codes(
                column_or_index_level(frame, label, role), str(label)
            )
            coded[role] = _CodedIds(codes=codes, labels=labels)
        return coded

    def _missing_ids(self, coded: dict[str, _CodedIds]) -> dict[str, int]:
        """Count the missing ids, by the name of each column that has any."""
        counts = {
            str(self.id_columns[role]): int((column.codes < 0).sum())
            for role, column in coded.items()
        }
        return {name: count for name, count in counts.items() if count}

    def _rows(
        self,
        frame: pd.DataFrame,
        values: list[Array],
        counts: Array | None,
        coded: dict[str, _CodedIds],
    ) -> PopulationRows:
        """Gather a frame's rows with their ids, weights, poverty lines and offsets."""
        codes, areas = coded[AREA_ROLE]
        subgroup = None
        if "subgroups" in coded and self.areas.subgroups is not None:
            sampled_area = positions_in(self.areas.ids, areas)[codes]
            subgroup_codes, subgroup_labels = coded["subgroups"]
            subgroup = self.areas.subgroups.find(
                sampled_area, subgroup_codes, subgroup_labels
            )

        column = partial(column_or_index_level, frame)
        return PopulationRows(
            values=values,
            codes=codes,
            ids=areas,
            counts=counts,
            domain=coded["by"].codes if "by" in coded else None,
            weights=read_weights(self.pop_weights, column),
            subgroup=subgroup,
            lines=self.line.of(column, codes, areas),
            offset=read_offsets(self.offset_columns, column),
        )

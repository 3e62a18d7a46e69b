"""Area-level data, in which a row without a response is an area without a sample."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import listing, option
from ..._typing import Array
from ..formula.specification import Specification
from . import columns, ids, variables
from .frames import aligned, side, side_ids, subset_rows
from .sample import Sample, build


@dataclass(frozen=True)
class AreaList:
    """Every area, in the user's order.

    ``values`` holds the variables of those that are not ``sampled``, and
    ``positions`` locates all of them in the ``index`` of the user's data. Those in
    ``unrated`` have a response, but no sampling variance to weigh it by, and those in
    ``exact`` have no sampling error.
    """

    label: Any
    ids: pd.Index
    sampled: Array
    values: list[Array]
    positions: Array
    index: pd.Index
    unrated: Array | None = None
    exact: Array | None = None

    @property
    def labels(self) -> pd.Index:
        """The ids, as a table's index."""
        return self.ids if self.label is None else ids.labelled(self.ids, self.label)

    @property
    def without_vardir(self) -> pd.Index:
        return self.ids[:0] if self.unrated is None else self.ids[self.unrated]

    def _by_id(self, given: pd.Series, name: str) -> pd.Series:
        keys = columns.labels(given.index)
        if not keys.is_unique:
            raise ValueError(
                f"{name} repeats the ids {listing(keys[keys.duplicated()])}."
            )
        at = columns.positions(keys, self.ids)
        if (at < 0).any():
            raise ValueError(
                f"{name} has no value for the areas {listing(self.ids[at < 0])}."
            )
        return given.iloc[at]

    def per_area(self, given: Any, name: str) -> pd.Series:
        """Read values by area id, by row of the data, or by listed area."""
        if isinstance(given, Mapping):
            return self._by_id(pd.Series(given), name)
        if not isinstance(given, pd.Series):
            if np.ndim(given) and len(given) == len(self.ids) != len(self.index):
                return aligned(given, self.ids, name)
            return aligned(given, self.index, name).iloc[self.positions]
        named = self.label is not None and given.index.name == self.label
        if named or not given.index.equals(self.index):
            return self._by_id(given, name)
        by_row = given.iloc[self.positions]
        either = given.index.is_unique and self.ids.isin(given.index).all()
        if either and not np.array_equal(by_row, self._by_id(given, name)):
            raise ValueError(
                f"{name} has an index that could be the data's rows or the area ids. "
                "Pass .to_numpy() for the first, or .to_dict() for the second."
            )
        return by_row


def build_areas(
    spec: Specification, vardir: Any, areas: Any, missing: str, name: str = "vardir"
) -> tuple[Sample, AreaList]:
    """Split the rows into sampled areas, other areas and incomplete rows.

    ``name`` is that of the argument in the place of ``vardir``.
    """
    option("missing", missing, ("drop", "raise", "none"))
    frame = spec.frame
    sides = {name: (vardir, "number"), "areas": (areas, "labels")}
    sample = build(spec, sides, "drop")
    codes, levels = np.zeros(len(frame), np.intp), None
    if areas is not None:
        codes, levels = ids.codes(side_ids(frame, areas, "areas"), "areas")
    every = np.arange(len(frame))
    chosen = every if spec.subset is None else subset_rows(frame, spec.subset)
    fitted = chosen if sample.positions is None else sample.positions
    others, values = chosen[~np.isin(chosen, fitted)], []
    unrated = others[:0]
    if len(others):
        rest = frame.iloc[others]
        if spec.response.stateful:
            lacking = silent = variables.missing_inputs(spec.response, rest)
        else:
            lacking = variables.read(
                spec.response, frame.iloc[chosen], "number"
            ).missing[~np.isin(chosen, fitted)]
            inputs = variables.missing_inputs(spec.response, rest)
            silent = lacking & (spec.response.bare | inputs)
        variances = side(frame, vardir, name).iloc[others]
        no_vardir = np.isnan(columns.numeric(variances, name)[0])
        unrated = others[no_vardir & ~lacking]
        others = others[(silent | (no_vardir & ~lacking)) & (codes[others] >= 0)]
        found = sample.design.read(frame.iloc[others])
        others, values = others[found.complete], found.values
    # A response that goes unused still counts as dropped.
    dropped = sample.dropped - len(np.setdiff1d(others, unrated))
    sample = replace(sample, dropped=dropped)
    if sample.dropped and missing != "drop":
        build(spec, sides, missing)  # raises, and names the columns
    positions = chosen[np.isin(chosen, np.concatenate([fitted, others]))]
    if levels is None:
        label, listed = None, frame.index[positions]
    else:
        assert sample.arguments.areas is not None
        label = sample.arguments.areas.label
        listed = columns.labels(levels[codes[positions]].tolist()).rename(label)
    sampled, unrated = np.isin(positions, fitted), np.isin(positions, unrated)
    places = positions, frame.index
    return sample, AreaList(label, listed, sampled, values, *places, unrated)

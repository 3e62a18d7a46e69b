"""Area-level data, in which a row without a response is an area without a sample."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import listing, option
from ..._typing import Array, Label, RowValues
from ..formula.specification import Specification
from . import codes, columns, frames, ids, variables
from .sample import Sample
from .sample_building import build_sample


@dataclass(frozen=True)
class AreaList:
    """Every area of an area-level model, sampled or not, in the user's order.

    Attributes
    ----------
    label : hashable or None
        The name of the column of area ids; None if the data's index holds them.
    ids : Index
    sampled : array of bool
        Whether the model is fitted to each area's row.
    values : list of array
        The design's variables in the areas that are not ``sampled``.
    positions : array
        Each area's row in the user's data.
    index : Index
        That of the user's data.
    lacks_vardir : array of bool, optional
        Whether each area has a response, but no sampling variance to weigh it by.
    exact : array of bool, optional
        Whether each area has no sampling error.
    """

    label: Label
    ids: pd.Index
    sampled: Array
    values: list[Array]
    positions: Array
    index: pd.Index
    lacks_vardir: Array | None = None
    exact: Array | None = None

    @property
    def labels(self) -> pd.Index:
        """The ids, as a table's index."""
        return self.ids if self.label is None else ids.labelled(self.ids, self.label)

    @property
    def without_vardir(self) -> pd.Index:
        """The ids of the areas that have a response, but no sampling variance."""
        return (
            self.ids[:0] if self.lacks_vardir is None else self.ids[self.lacks_vardir]
        )

    def per_area(self, values: Any, name: str) -> pd.Series:
        """Return an argument's value for each area, in this list's order.

        The user may give them by area id, for each row of the data, or for each listed
        area. A Series whose index could mean either of the first two is refused.
        """
        if isinstance(values, Mapping):
            return self._by_id(pd.Series(values), name)
        if not isinstance(values, pd.Series):
            if np.ndim(values) and len(values) == len(self.ids) != len(self.index):
                return frames.aligned(values, self.ids, name)
            return frames.aligned(values, self.index, name).iloc[self.positions]

        index_is_named_as_ids = (
            self.label is not None and values.index.name == self.label
        )
        if index_is_named_as_ids or not values.index.equals(self.index):
            return self._by_id(values, name)

        by_row = values.iloc[self.positions]
        could_be_ids = values.index.is_unique and self.ids.isin(values.index).all()
        if could_be_ids and not np.array_equal(by_row, self._by_id(values, name)):
            raise ValueError(
                f"{name} has an index that could be the data's rows or the area ids. "
                "Pass .to_numpy() for the first, or .to_dict() for the second."
            )
        return by_row

    def _by_id(self, values: pd.Series, name: str) -> pd.Series:
        """Return each listed area's value from a Series that is indexed by area id."""
        keys = codes.label_index(values.index)
        if not keys.is_unique:
            raise ValueError(
                f"{name} repeats the ids {listing(keys[keys.duplicated()])}."
            )

        positions = codes.positions_in(keys, self.ids)
        if (positions < 0).any():
            raise ValueError(
                f"{name} has no value for the areas {listing(self.ids[positions < 0])}."
            )
        return values.iloc[positions]


def build_areas(
    spec: Specification,
    vardir: RowValues,
    areas: RowValues,
    missing: str,
    name: str = "vardir",
) -> tuple[Sample, AreaList]:
    """Return the sample of an area-level model, and the list of all its areas.

    A row with an id and covariates, but without a response or a sampling variance, is
    listed and not fitted. Other incomplete rows are dropped. ``name`` is that of the
    argument in the place of ``vardir``.
    """
    option("missing", missing, ("drop", "raise", "none"))
    frame = spec.frame
    row_arguments = {name: vardir, "areas": areas}
    sample = build_sample(spec, row_arguments, "drop")

    area_codes = np.zeros(len(frame), np.intp)
    area_ids = None
    if areas is not None:
        area_codes, area_ids = ids.codes(
            frames.id_column(frame, areas, "areas"), "areas"
        )

    # Each set of rows is an array of positions in the data.
    if spec.subset is None:
        subset = np.arange(len(frame))
    else:
        subset = frames.subset_rows(frame, spec.subset)
    fitted = subset if sample.positions is None else sample.positions
    is_unfitted = ~np.isin(subset, fitted)
    unfitted = subset[is_unfitted]

    unsampled = unfitted[:0]
    without_vardir = unfitted[:0]
    unsampled_values = []
    if len(unfitted):
        lacks_value, lacks_data = _missing_responses(spec, subset, is_unfitted)
        variances = frames.argument_column(frame, vardir, name).iloc[unfitted]
        lacks_only_vardir = np.isnan(columns.numeric(variances, name)[0]) & ~lacks_value
        without_vardir = unfitted[lacks_only_vardir]

        has_id = area_codes[unfitted] >= 0
        unsampled = unfitted[(lacks_data | lacks_only_vardir) & has_id]
        covariates = sample.design.read(frame.iloc[unsampled])
        unsampled = unsampled[covariates.complete]
        unsampled_values = covariates.values

    # A response that goes unused still counts as dropped.
    dropped = sample.dropped - len(np.setdiff1d(unsampled, without_vardir))
    sample = replace(sample, dropped=dropped)
    if dropped and missing != "drop":
        build_sample(spec, row_arguments, missing)  # raises, and names the columns

    listed = subset[np.isin(subset, np.concatenate([fitted, unsampled]))]
    if area_ids is None:
        label = None
        listed_ids = frame.index[listed]
    else:
        assert sample.arguments.areas is not None
        label = sample.arguments.areas.label
        listed_ids = codes.label_index(area_ids[area_codes[listed]].tolist()).rename(
            label
        )

    area_list = AreaList(
        label=label,
        ids=listed_ids,
        sampled=np.isin(listed, fitted),
        values=unsampled_values,
        positions=listed,
        index=frame.index,
        lacks_vardir=np.isin(listed, without_vardir),
    )
    return sample, area_list


def _missing_responses(
    spec: Specification, subset: Array, is_unfitted: Array
) -> tuple[Array, Array]:
    """Flag the unfitted rows whose response is NaN, and those where it lacks data.

    They differ for a response such as ``np.log(y)``, which is also NaN where y is there
    but negative. ``is_unfitted`` picks the rows from the positions in ``subset``.
    """
    response = spec.response
    unfitted = spec.frame.iloc[subset[is_unfitted]]
    if response.stateful:
        lacks_data = variables.missing_inputs(response, unfitted)
        return lacks_data, lacks_data

    reading = variables.read(response, spec.frame.iloc[subset], "number")
    is_nan = reading.missing[is_unfitted]
    if response.bare:
        return is_nan, is_nan
    return is_nan, is_nan & variables.missing_inputs(response, unfitted)

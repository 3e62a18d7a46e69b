"""The factors whose effects are absorbed, in the sample and in new data."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import listing
from ..._engine.numerics.dummy_regression import connected_sets
from ..._typing import Array, Label, RowValues
from . import frames, ids
from .codes import positions_in
from .row_arguments import RowArgument
from .sample import Sample


def absorb_arguments(frame: pd.DataFrame, absorb: Any) -> dict[str, RowValues]:
    """Split ``absorb`` into the per-row arguments "absorb[0]", "absorb[1]" and so on.

    It is one factor, a list or a table of them, or text such as "firm + year".
    """
    if absorb is None:
        return {}
    if isinstance(absorb, str) and not frames.has_column(frame, absorb):
        absorb = [name.strip() for name in absorb.split("+")]
    if hasattr(absorb, "shape") and np.ndim(absorb) == 2:
        absorb = [
            column if isinstance(column.name, str) else column.to_numpy()
            for _, column in pd.DataFrame(absorb).items()
        ]

    factors = absorb if _lists_factors(frame, absorb) else [absorb]
    return {f"absorb[{k}]": factor for k, factor in enumerate(factors)}


def _lists_factors(frame: pd.DataFrame, absorb: object) -> bool:
    """Tell a list of several factors from a list of one factor's value in each row."""
    if not isinstance(absorb, list | tuple):
        return False
    if len(absorb) != len(frame):
        return True
    return all(np.isscalar(item) and frames.has_column(frame, item) for item in absorb)


@dataclass(frozen=True)
class AbsorbedFactors:
    """The factors whose fixed effects are absorbed, that with most levels first.

    Attributes
    ----------
    labels : list
        The name of each factor's column.
    levels : list of Index
        Each factor's levels.
    components : list of array
        For each pair of factors, the connected component of each of the first's levels
        and then of the second's, in the graph whose edges are the sample's rows.
    df : int
        The number of their effects beyond the constant.
    singletons : int
        The number of rows that have an effect to themselves.
    """

    labels: list[Label]
    levels: list[pd.Index]
    components: list[Array]
    df: int
    singletons: int

    @staticmethod
    def factors_of(sample: Sample) -> list[RowArgument]:
        """Return a sample's absorbed factors, that with most levels first."""
        return sorted(sample.arguments.absorb, key=lambda factor: -len(factor.ids))

    @classmethod
    def of(cls, sample: Sample, df: int, singletons: int) -> AbsorbedFactors:
        """Describe a sample's absorbed factors, and find which levels its rows link."""
        factors = cls.factors_of(sample)
        components = [
            connected_sets([first.values, second.values])[1]
            for first, second in combinations(factors, 2)
        ]
        return cls(
            labels=[factor.label for factor in factors],
            levels=[factor.ids for factor in factors],
            components=components,
            df=df,
            singletons=singletons,
        )

    @property
    def starts(self) -> Array:
        """Where each factor's effects start among all of them, and where they end."""
        return np.cumsum([0, *map(len, self.levels)])

    def codes_in(self, frame: pd.DataFrame) -> Array:
        """Return new rows' codes of the absorbed factors, in a row for each factor.

        The code is -1 where the value, or the whole column, is missing.
        """
        rows = [
            _codes_in_new_data(frame, label, levels)
            for label, levels in zip(self.labels, self.levels, strict=True)
        ]
        return np.array(rows)

    def read(self, frame: pd.DataFrame) -> Array:
        """Return new rows' codes of the absorbed factors, for a prediction.

        Every factor's column must be there. Refuse a row whose levels lie in different
        connected components, as the sum of their effects is not identified.
        """
        for label in self.labels:
            frames.column_or_index_level(
                frame, label, "absorb"
            )  # raises if it is absent
        codes = self.codes_in(frame)

        unlinked = np.zeros(len(frame), bool)
        pairs = combinations(range(len(codes)), 2)
        for (j, k), component in zip(pairs, self.components, strict=True):
            unlinked |= component[codes[j]] != component[len(self.levels[j]) + codes[k]]
        unlinked &= codes.min(axis=0) >= 0
        if unlinked.any():
            raise ValueError(
                f"Rows {listing(frame.index[unlinked], 5)} combine levels of "
                f"{listing(self.labels)} that the sample does not link, so the sum of "
                "their effects is not determined."
            )
        return codes

    def labelled(self, effects: Array) -> dict[Label, pd.Series]:
        """Split all the fixed effects into a Series for each factor, by its levels."""
        parts = np.split(effects, self.starts[1:-1])
        series = {}
        for label, levels, part in zip(self.labels, self.levels, parts, strict=True):
            index = ids.labelled(levels, label)
            series[label] = pd.Series(part, index, name="effect", copy=True)
        return series


def _codes_in_new_data(
    frame: pd.DataFrame, label: Label, sample_levels: pd.Index
) -> Array:
    """Return new rows' positions among an absorbed factor's levels in the sample.

    A missing value or column gives -1, and a level that the sample lacks is refused.
    """
    if not frames.has_column(frame, label):
        return np.full(len(frame), -1)

    codes, levels = ids.codes(
        frames.column_or_index_level(frame, label, "absorb"), str(label)
    )
    sample_codes = np.append(positions_in(sample_levels, levels), -1)[codes]
    unseen = (sample_codes < 0) & (codes >= 0)
    if unseen.any():
        raise ValueError(
            f"{label} has the level {listing(levels[np.unique(codes[unseen])], 5)}, "
            "which the model has not seen, so it has no fixed effect."
        )
    return sample_codes

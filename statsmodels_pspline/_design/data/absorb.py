"""The factors whose effects are absorbed, in the sample and in new data."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ..._checks import listing
from ..._engine.numerics.dummy_regression import connected
from ..._typing import Array
from . import columns, ids
from .frames import has, named
from .sample import Sample


def absorb_sides(frame: pd.DataFrame, absorb: Any) -> dict[str, tuple[Any, str]]:
    """Return each factor as a side argument."""
    if absorb is None:
        return {}
    if isinstance(absorb, str) and not has(frame, absorb):  # as "firm + year"
        absorb = [name.strip() for name in absorb.split("+")]
    if np.ndim(absorb) == 2 if hasattr(absorb, "shape") else False:
        absorb = [part for _, part in pd.DataFrame(absorb).items()]
        absorb = [p if isinstance(p.name, str) else p.to_numpy() for p in absorb]
    several = isinstance(absorb, list | tuple) and (
        len(absorb) != len(frame)
        or all(np.isscalar(a) and has(frame, a) for a in absorb)
    )
    parts = list(absorb) if several else [absorb]
    return {f"absorb[{k}]": (part, "labels") for k, part in enumerate(parts)}


@dataclass(frozen=True)
class AbsorbedFactors:
    """Their columns' ``labels`` and their ``levels``, the most numerous first.

    For each pair of them, ``linked`` numbers the set of levels that rows join each to.
    ``df`` counts their effects beyond the constant, and ``singletons`` the rows that
    have one to themselves.
    """

    labels: list[Any]
    levels: list[pd.Index]
    linked: list[Array]
    df: int
    singletons: int

    @staticmethod
    def sides(sample: Sample) -> list[Any]:
        return sorted(sample.arguments.absorb, key=lambda side: -len(side.ids))

    @classmethod
    def of(cls, sample: Sample, df: int, singletons: int) -> AbsorbedFactors:
        sides = cls.sides(sample)
        linked = [connected([a.values, b.values])[1] for a, b in combinations(sides, 2)]
        return cls(
            [s.label for s in sides], [s.ids for s in sides], linked, df, singletons
        )

    @property
    def starts(self) -> Array:
        return np.cumsum([0, *map(len, self.levels)])

    def given(self, frame: pd.DataFrame) -> Array:
        """Return a row of codes for each factor, with -1 for no value or column."""
        found = []
        for label, known in zip(self.labels, self.levels, strict=True):
            if not has(frame, label):
                found.append(np.full(len(frame), -1))
                continue
            codes, levels = ids.codes(named(frame, label, "absorb"), str(label))
            places = np.append(columns.positions(known, levels), -1)[codes]
            if (new := (places < 0) & (codes >= 0)).any():
                raise ValueError(
                    f"{label} has the level "
                    f"{listing(levels[np.unique(codes[new])], 5)}, "
                    "which the model has not seen, so it has no fixed effect."
                )
            found.append(places)
        return np.array(found)

    def read(self, frame: pd.DataFrame) -> Array:
        """Return those codes, if all factors are there and the sample links them."""
        for label in self.labels:
            named(frame, label, "absorb")
        codes = self.given(frame)
        apart, pairs = np.zeros(len(frame), bool), combinations(range(len(codes)), 2)
        for (j, k), sets in zip(pairs, self.linked, strict=True):
            apart |= sets[codes[j]] != sets[len(self.levels[j]) + codes[k]]
        if (apart := apart & (codes.min(axis=0) >= 0)).any():
            raise ValueError(
                f"Rows {listing(frame.index[apart], 5)} combine levels of "
                f"{listing(self.labels)} that the sample does not link, so the sum of "
                "their effects is not determined."
            )
        return codes

    def labelled(self, effects: Array) -> dict[Any, pd.Series]:
        parts = zip(
            self.labels, self.levels, np.split(effects, self.starts[1:-1]), strict=True
        )
        return {
            label: pd.Series(own, ids.labelled(levels, label), name="effect", copy=True)
            for label, levels, own in parts
        }

"""How some rows were sampled, and the variance that this gives a weighted total."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._typing import Array
from ..core.crossproducts import group_sums, weighted_gram
from ..core.rows import Rows
from ..numerics.linalg import add_by


@dataclass(frozen=True)
class Stage:
    """One stage of sampling. After the first, its strata are the earlier one's units.

    Attributes
    ----------
    unit : array
        Each row's unit.
    stratum : array
        Each unit's stratum.
    drawn, unsampled, chance : arrays
        By stratum: its units in the sample, the share of its units that are not, and
        the sampling fraction of the earlier stages.
    """

    unit: Array
    stratum: Array
    drawn: Array
    unsampled: Array
    chance: Array

    @property
    def lonely(self) -> Array:
        """Flag the strata whose one unit would have to show a variance."""
        return (self.drawn == 1) & (self.unsampled * self.chance > 0)

    @property
    def factor(self) -> Array:
        """What each stratum's sum of squares is multiplied by."""
        return self.chance * self.unsampled * self.drawn / np.maximum(self.drawn - 1, 1)

    def centring(self, lonely: str | None) -> Array:
        """Return what turns each stratum's total into the centre of its units."""
        return ~(self.lonely & (lonely == "adjust")) / self.drawn

    @cached_property
    def present(self) -> tuple[Array, Array]:
        """The units that have rows, and each row's place among them."""
        seen = np.bincount(self.unit) > 0
        return np.flatnonzero(seen), (np.cumsum(seen) - 1)[self.unit]

    @cached_property
    def strata(self) -> Array:
        """The strata that have rows."""
        return np.flatnonzero(np.bincount(self.stratum[self.present[0]]))

    @property
    def of_rows(self) -> bool:
        """Tell whether no unit has several rows."""
        return len(self.present[0]) == len(self.unit)

    def _less_centres(self, squares: Array, sums: Array, lonely: str | None) -> Array:
        found = squares - (sums.T * (self.factor * self.centring(lonely))) @ sums
        if lonely == "average":
            found *= len(self.strata) / max((~self.lonely[self.strata]).sum(), 1)
        return found

    def variance(self, totals: Array, lonely: str | None) -> Array:
        """Return this stage's part, from the totals of the units that have rows."""
        stratum = self.stratum[self.present[0]]
        squares = (totals.T * self.factor[stratum]) @ totals
        sums = add_by(stratum, totals, len(self.drawn))
        return self._less_centres(squares, sums, lonely)

    def row_variance(
        self, rows: Rows, values: Array, matrix: Array, lonely: str | None
    ) -> Array:
        """Return that for the totals of ``values`` times the columns ``matrix``."""
        if not self.of_rows:
            units, codes = self.present
            totals = group_sums(rows, codes, len(units), values) @ matrix
            return self.variance(totals, lonely)
        stratum = self.stratum[self.unit]
        squares = weighted_gram(rows, self.factor[stratum] * values**2, matrix)
        sums = group_sums(rows, stratum, len(self.drawn), values) @ matrix
        return self._less_centres(squares, sums, lonely)


@dataclass(frozen=True)
class Sampling:
    """The design of some rows. Its stages still count the units that have none.

    Attributes
    ----------
    lonely : str or None
        The rule for a stratum with one unit.
    replicates, scales : arrays or None
        A row of weights for each replicate, and the factor on its squared deviation.
    labelled : bool
        Whether strata or PSUs were named.
    """

    weights: Array
    stages: tuple[Stage, ...]
    lonely: str | None = None
    replicates: Array | None = None
    scales: Array | None = None
    labelled: bool = True

    def taken(self, rows: Array) -> Sampling:
        stages = tuple(replace(stage, unit=stage.unit[rows]) for stage in self.stages)
        replicates = None if self.replicates is None else self.replicates[:, rows]
        weights = self.weights[rows]
        return replace(self, weights=weights, stages=stages, replicates=replicates)

    @cached_property
    def df(self) -> int:
        """The PSUs less their strata, or the replicates' rank less one."""
        stage = next((s for s in self.stages if s.factor.any()), self.stages[0])
        count = len(stage.present[0]) - len(stage.strata)
        if self.replicates is None:
            return count
        factors = self.replicates / self.weights
        values = np.linalg.eigvalsh(factors @ factors.T)
        rank = int((values > (np.abs(factors - 1).max() / 4) ** 2).sum())
        return min(count, len(factors) - 1) if self.labelled and count else rank - 1

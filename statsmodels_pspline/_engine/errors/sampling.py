"""How some rows were sampled, and the variance that this gives a weighted total."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._typing import Array
from ..core.crossproducts import group_sums, weighted_gram
from ..core.rows import Rows
from ..numerics.linalg import sum_by_code

# A singular value of the replicates' weight factors counts towards their rank if it is
# above this share of the factors' largest distance from one.
_REPLICATE_RANK_SHARE = 1 / 4


@dataclass(frozen=True)
class Stage:
    """One stage of sampling. After the first, its strata are the earlier one's units.

    Attributes
    ----------
    unit : array
        Each row's unit.
    stratum : array
        Each unit's stratum.
    sample_sizes : array
        Each stratum's number of units in the sample.
    fpc : array
        Each stratum's share of units that are not: its finite population correction.
    earlier_fraction : array
        Each stratum's sampling fraction over the earlier stages.
    """

    unit: Array
    stratum: Array
    sample_sizes: Array
    fpc: Array
    earlier_fraction: Array

    @property
    def lonely(self) -> Array:
        """Flag the strata that add to the variance, but have only one sampled unit."""
        return (self.sample_sizes == 1) & (self.fpc * self.earlier_fraction > 0)

    @property
    def factor(self) -> Array:
        """What each stratum's sum of squares is multiplied by, in a total's variance.

        That is (1 - f) n / (n - 1), times the earlier stages' sampling fraction.
        """
        return (
            self.earlier_fraction
            * self.fpc
            * self.sample_sizes
            / np.maximum(self.sample_sizes - 1, 1)
        )

    def centring(self, lonely: str | None) -> Array:
        """Return the factor that turns each stratum's total into its units' centre.

        It is 1 / n. Under the rule "adjust", a lonely unit is centred at zero.
        """
        centred_at_zero = self.lonely & (lonely == "adjust")
        return np.where(centred_at_zero, 0.0, 1 / self.sample_sizes)

    @cached_property
    def units_with_rows(self) -> tuple[Array, Array]:
        """The units that have rows, and each row's place among them."""
        has_rows = np.bincount(self.unit) > 0
        return np.flatnonzero(has_rows), (np.cumsum(has_rows) - 1)[self.unit]

    @cached_property
    def strata(self) -> Array:
        """The strata that have rows."""
        units, _ = self.units_with_rows
        return np.flatnonzero(np.bincount(self.stratum[units]))

    @property
    def units_are_rows(self) -> bool:
        """Whether every unit is a single row."""
        units, _ = self.units_with_rows
        return len(units) == len(self.unit)

    def _centred_squares(
        self, squares: Array, stratum_totals: Array, lonely: str | None
    ) -> Array:
        """Return a stage's variance of totals, by centring its units within strata.

        ``squares`` is the sum of the units' uncentred outer products, each times its
        stratum's `factor`. Under the rule "average", a stratum with a lonely unit adds
        as much as the others do on average.
        """
        weights = self.factor * self.centring(lonely)
        variance = squares - (stratum_totals.T * weights) @ stratum_totals
        if lonely == "average":
            informative_count = (~self.lonely[self.strata]).sum()
            variance *= len(self.strata) / max(informative_count, 1)
        return variance

    def variance(self, totals: Array, lonely: str | None) -> Array:
        """Return this stage's part of the covariance of some estimated totals.

        ``totals`` has a row for each unit that has rows.
        """
        units, _ = self.units_with_rows
        stratum = self.stratum[units]
        squares = (totals.T * self.factor[stratum]) @ totals
        stratum_totals = sum_by_code(stratum, totals, len(self.sample_sizes))
        return self._centred_squares(squares, stratum_totals, lonely)

    def row_variance(
        self, rows: Rows, values: Array, matrix: Array, lonely: str | None
    ) -> Array:
        """Return this stage's part of the covariance of ``values' (rows @ matrix)``."""
        if not self.units_are_rows:
            units, codes = self.units_with_rows
            totals = group_sums(rows, codes, len(units), values) @ matrix
            return self.variance(totals, lonely)

        # The units' totals would be a dense design, so go straight to their squares.
        stratum = self.stratum[self.unit]
        squares = weighted_gram(rows, self.factor[stratum] * values**2, matrix)
        stratum_totals = (
            group_sums(rows, stratum, len(self.sample_sizes), values) @ matrix
        )
        return self._centred_squares(squares, stratum_totals, lonely)


@dataclass(frozen=True)
class Sampling:
    """The survey design of some rows. Its stages still count the units that have none.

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
        """Return the design of some of the rows, as a domain of the whole sample."""
        return replace(
            self,
            weights=self.weights[rows],
            stages=tuple(replace(s, unit=s.unit[rows]) for s in self.stages),
            replicates=None if self.replicates is None else self.replicates[:, rows],
        )

    @cached_property
    def df(self) -> int:
        """The degrees of freedom: PSUs less strata, or the replicates' rank less one.

        The PSUs are the units of the first stage that adds to the variance.
        """
        stage = next((s for s in self.stages if s.factor.any()), self.stages[0])
        units, _ = stage.units_with_rows
        design_df = len(units) - len(stage.strata)
        if self.replicates is None:
            return design_df
        if self.labelled and design_df:
            return min(design_df, len(self.replicates) - 1)

        factors = self.replicates / self.weights
        threshold = _REPLICATE_RANK_SHARE * np.abs(factors - 1).max()
        rank = int((np.linalg.eigvalsh(factors @ factors.T) > threshold**2).sum())
        return rank - 1

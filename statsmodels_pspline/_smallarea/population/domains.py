"""A population, as the rows of a table and their pieces in each area."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._design.data.sample import Sample
from ..._survey.direct import Comparison, DirectEstimates, DirectEstimator
from ..._typing import Array
from ..adjust.benchmark import Benchmark, Regions, constraint
from ..adjust.sample_complement import LeftBehind
from ..table import area_table
from ..uncertainty.targets import Loadings, Targets


@dataclass(frozen=True)
class Pieces:
    """Where an area meets a row of the table. Without ``by``, each is a whole area.

    Attributes
    ----------
    area, row : arrays
        Its area in the population, and its row.
    size, n : arrays
        Its units, and the sampled ones.
    own, rest, squares : arrays
        The total weight of the sampled units; that of the others, and of their squares.
    """

    area: Array
    row: Array
    size: Array
    n: Array
    own: Array
    rest: Array
    squares: Array

    @property
    def left(self) -> Array:
        """The number of units that were not sampled."""
        return np.where(self.size - self.n > 1e-9, self.size - self.n, 0.0)


@dataclass(frozen=True)
class Clumps:
    """How the units that were not sampled lie in subgroups.

    Attributes
    ----------
    sampled : Loadings
        Their weight in each sampled subgroup.
    concentration : array or float
        By piece: the sum of the other subgroups' squared shares of the remaining
        weight.
    listed : array, optional
        Flags the sampled subgroups that the population has.
    """

    sampled: Loadings
    concentration: Array | float = 0.0
    listed: Array | None = None


@dataclass(frozen=True)
class Population:
    """The table's rows, ``ids``, with their pieces.

    Attributes
    ----------
    sampled : array
        Each area's position in the sample, or -1.
    placed, weights : arrays, optional
        Each sampled unit's piece or -1, unless the table is of plain area means; and
        its ``pop_weights``.
    behind : LeftBehind, optional
        If the fit has survey weights.
    """

    ids: pd.Index
    sampled: Array
    pieces: Pieces
    clumps: Clumps
    placed: Array | None = None
    weights: Array | None = None
    regions: Regions | None = None
    behind: LeftBehind | None = None

    def total(self, values: Array) -> Array:
        """Sum over each row's pieces."""
        return np.bincount(self.pieces.row, values, len(self.ids))

    @property
    def weight(self) -> Array:
        return self.total(self.pieces.own + self.pieces.rest)

    @property
    def predicted(self) -> Array:
        """The share of each row's weight that was not sampled."""
        return self.total(self.pieces.rest) / self.weight

    @property
    def complete(self) -> Array:
        """Flag the rows whose units were all sampled."""
        return self.total(self.pieces.left) == 0

    @property
    def share(self) -> Array:
        """By piece, what a weight of 1 counts in the mean; 0 if no unit is left."""
        return (self.pieces.left > 0) / self.weight[self.pieces.row]

    def left_behind(self, gaps: Array) -> Array:
        """Return what the gaps of the units left ``behind`` add to each mean."""
        return self.total(gaps * self.pieces.rest * self.share)

    @property
    def unforeseen(self) -> Array | float:
        """By piece, what that adds to the variance of the errors, as a share of it."""
        if self.behind is None:
            return 0.0
        units = self.pieces.rest**2 / np.maximum(self.pieces.squares, 1e-300)
        return self.behind.errors * units * (self.pieces.squares > 0)

    @property
    def concentration(self) -> Array | float:
        """That of the ``clumps``, with what the units left ``behind`` add."""
        own = self.behind
        more = 0.0 if own is None else own.subgroups
        return self.clumps.concentration + more

    def targets(self, a: Array, z: Array, subgroups: Loadings) -> Targets:
        """Turn sums over the units that were not sampled into parts of the means."""
        pieces, share = self.pieces, self.share
        inside = np.bincount(subgroups.piece, subgroups.value, len(z))
        clumping = self.concentration * ((z[:, 0] - inside) * share) ** 2
        columns = a * share[:, None], z * share[:, None], self.sampled[pieces.area]
        found = Targets(*columns, subgroups.scaled(share), clumping)
        if self.placed is None:
            return found
        return replace(found, row=pieces.row, place=pieces.area)

    def pieces_of(self, sample: Sample) -> Array:
        """Return each sampled unit's piece, or -1 if its area is not listed."""
        if self.placed is not None:
            return self.placed
        side = sample.groups
        place = np.full(len(side.ids) + 1, -1)
        place[self.sampled] = np.arange(len(self.sampled))
        return place[side.values]

    def estimator(self, sample: Sample) -> DirectEstimator:
        """Return the direct estimator of the domains that `of_sample` looks up."""
        if self.placed is None:
            return DirectEstimator.of(sample)
        pieces, rates = self.pieces, np.ones(len(sample.groups.ids) + 1)
        n, size = (np.bincount(pieces.area, v) for v in (pieces.n, pieces.size))
        rates[self.sampled] = n / size
        codes = np.append(pieces.row, -1)[self.placed]
        found = DirectEstimator.of(sample, rates)
        return replace(found, codes=codes, count=len(self.ids), factors=self.weights)

    def of_sample(self, values: Array, absent: float) -> Array:
        """Look up a quantity of the sample's domains, for each row."""
        found = values[self.sampled] if self.placed is None else values
        return np.where(self.total(self.pieces.own) > 0, found, absent)

    def observed(self, direct: DirectEstimates) -> Array:
        """Return the sampled units' part of each mean."""
        own = self.total(self.pieces.own)
        return self.of_sample(direct.mean, 0.0) * (own / self.weight)

    def constraint(
        self, benchmark: Any, direct: Array, totals: bool = False
    ) -> Benchmark | None:
        return constraint(benchmark, self.weight, direct, self.regions, totals)

    def direct_rest(self, direct: DirectEstimates) -> Array:
        """Return the direct estimates of the other units' part."""
        return self.direct_means(direct)[0] - self.observed(direct)

    @property
    def _unsampled(self) -> Array:
        return self.total(self.pieces.left) / self.total(self.pieces.size)

    def direct_means(self, direct: DirectEstimates) -> tuple[Array, Array]:
        """Return the direct estimates and their variances."""
        estimate = self.of_sample(direct.estimate, np.nan)
        variance = self.of_sample(direct.variance, np.nan)
        if np.isinf(direct.size).all() and not direct.final:  # N is first known here
            variance *= self._unsampled
        census = self.complete
        estimate[census], variance[census] = self.observed(direct)[census], 0.0
        return estimate, variance

    def comparison(self, direct: DirectEstimates, unit: Array) -> Comparison:
        """Return the direct estimates, their variances, and those of such ``unit``s."""
        factor = ~self.complete if direct.final else self._unsampled
        pooled = unit * factor / np.maximum(self.total(self.pieces.n), 1)
        return *self.direct_means(direct), pooled

    def table(
        self,
        estimate: Array,
        errors: dict[str, Array],
        alpha: float,
        direct: Comparison | None,
    ) -> pd.DataFrame:
        n, size = (
            self.total(self.pieces.n).astype(np.int64),
            self.total(self.pieces.size),
        )
        table = area_table(self.ids, n, size, estimate, errors, alpha, direct)
        return table if self.weights is None else table.assign(weight=self.weight)

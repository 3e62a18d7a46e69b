"""A regression with weights, ranks or a panel's structure, before it is fitted."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._checks import listing
from ..._design.data.absorb import AbsorbedFactors
from ..._design.data.times import timeline_of
from ..._engine.control import DEFAULT_CONTROL
from ..._inference.dependence.autoregression import AutoregressiveModel
from ..._inference.dependence.rows import LinearModel
from ..._inference.dependence.solver import Solver
from ..._typing import Array, Label
from ..parts.setup import Setup


@dataclass(frozen=True, kw_only=True)
class GLSSetup(Setup):
    """The setup of generalized least squares.

    Attributes
    ----------
    weight_column : pair, optional
        "weights" or "sigma" with the name of its column, or "constant" with a variance.
    ranks, rank_counts, ranked_on
        In a ranked set sample: each row's rank from 0, the number of rows of each rank,
        and whether the ranking saw the "response" or only a "covariate".
    factors : AbsorbedFactors, optional
        Those whose fixed effects are taken out.
    errors : "ar1", optional
        The model of the errors' serial correlation.
    time_step : str, optional
        Describes one step in time, if the rows have times.
    total_squares : float, optional
        With absorbed factors, the response's whole sum of squares about its mean.
    """

    weight_column: tuple[str, Label] | None = None
    ranks: Array | None = None
    rank_counts: Array | None = None
    ranked_on: str | None = None
    factors: AbsorbedFactors | None = None
    errors: str | None = None
    time_step: str | None = None
    total_squares: float | None = None

    @property
    def absorbed_df(self) -> int:
        """The degrees of freedom of any absorbed effects, beyond the constant."""
        return self.factors.df if self.factors else 0

    @property
    def nobs(self) -> int:
        return super().nobs + self.absorbed_df

    @property
    def linear_model(self) -> LinearModel:
        """The rows with their problem and their whitening."""
        return LinearModel(
            problem=self.problem,
            rows=self.sample.rows,
            y=self.sample.y,
            whitening=self.whitening,
        )

    def autoregressive_model(
        self,
        fixed_ratios: Array,
        method: str,
        solver: Solver | None = None,
    ) -> AutoregressiveModel:
        """Return the model whose errors follow a first-order autoregression.

        Without a fit's ``solver``, as in a test, its searches have the default limits.
        """
        return AutoregressiveModel(
            model=self.linear_model,
            timeline=timeline_of(self.sample)[0],
            fixed_ratios=fixed_ratios,
            method=method,
            solver=solver or self.solver(DEFAULT_CONTROL),
        )

    def repeated_ranks(self, purpose: str) -> Array:
        """Return the rows' ranks, for a ``purpose`` that needs two units of each."""
        if self.ranks is None:
            raise ValueError(f"{purpose} needs the model's ranks=.")
        single = np.flatnonzero(np.bincount(self.ranks) < 2) + 1
        if len(single):
            raise ValueError(
                f"{purpose} needs two units of each rank, and rank {listing(single)} "
                "has one. With one cycle, use cov_type='HC3'."
            )
        return self.ranks

    def without_rows(self) -> GLSSetup:
        return replace(super().without_rows(), ranks=None)

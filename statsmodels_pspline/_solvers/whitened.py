"""A weighted least-squares fit seen row by row: leverages and robust errors."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._typing import Array
from . import linalg, ranks
from .crossproducts import accumulate, whiten
from .fit import Fit
from .problem import Problem
from .rows import Rows
from .sandwich import Units, leverage, scores

_UNBIASED = 0.5  # the power of 1 - leverage that HC2 divides residuals by


@dataclass(frozen=True)
class Weighting:
    """The rows' weights, and how they depend on one another.

    Attributes
    ----------
    precision : array or None
        Inverse variances, or the Cholesky factor of a covariance matrix.
    balance : array or None
        Design weights. They enter the fit, but are not inverse variances.
    """

    precision: Array | None
    balance: Array | None
    units: Units

    @property
    def weights(self) -> Array | None:
        if self.balance is None or self.precision is None:
            return self.precision if self.balance is None else self.balance
        return self.precision * self.balance


class Whitened:
    """The rows of a fit, with any correlation taken out and weights alone left."""

    def __init__(
        self, rows: Rows, y: Array, weighting: Weighting, problem: Problem, fit: Fit
    ) -> None:
        self.weighting, self.problem, self.fit = weighting, problem, fit
        self._to_local = problem.coordinates.to_local
        rest = y - rows.times(self._to_local @ problem.shift)
        self.rows, self._y, weights = whiten(rows, rest, weighting.weights)
        self.weights = np.ones(len(y)) if weights is None else weights

    def residuals(self, coef: Array | None = None) -> Array:
        coef = self.fit.coef if coef is None else coef
        return self._y - self.rows.times(self._to_local @ coef)

    @cached_property
    def leverage(self) -> Array:
        return leverage(self.rows, self._to_local, self.fit.root, self.weights)

    def _inflated(self, power: float, coef: Array | None = None) -> Array:
        """Undo the shrinkage of each residual by its own leverage."""
        return self.residuals(coef) / np.maximum(1 - self.leverage, 1e-8) ** power

    def _cluster_factor(self, edf: float) -> float:
        n, units = self.problem.data.nobs, self.weighting.units
        assert units.clusters is not None
        count = np.count_nonzero(np.bincount(units.clusters, self.weights))
        return np.sqrt(count / (count - 1) * (n - 1) / max(n - edf, 1))

    def meat_root(self, cov_type: str, scale: float) -> Array:
        """Return a root of the variance of the weighted normal equations."""
        balance = self.weighting.balance
        if cov_type in ("bayes", "frequentist"):
            assert balance is not None
            gram = accumulate(self.rows, self._y, self.weights * balance)[0][:-1, :-1]
            return linalg.graded_root(scale * self._to_local.T @ gram @ self._to_local)[
                0
            ]
        if cov_type == "cluster":
            residuals = self.residuals() * self._cluster_factor(self.fit.edf.sum())
        else:
            residuals = self._inflated(1.0 if cov_type == "HC3" else _UNBIASED)
        return scores(
            self.rows, self.weights * residuals, self.weighting.units, self._to_local
        )

    def null_scores(self, coef: Array, edf: float, columns: Array) -> Array:
        """Return the units' scores of some columns, at a null fit of that edf."""
        units = self.weighting.units
        if units.clusters is None:
            residuals = self._inflated(_UNBIASED, coef)
        else:
            residuals = self.residuals(coef) * self._cluster_factor(edf)
        return scores(
            self.rows, self.weights * residuals, units, self._to_local @ columns
        )

    def ranked_roots(self, rank: Array) -> tuple[Array, Array, Array]:
        """Return the population's Gram, and covariance roots without and with ranks."""
        balance, residuals = self.weighting.balance, self._inflated(_UNBIASED)
        precision = self.weights if balance is None else self.weights / balance
        simple, gram = ranks.simple_random_root(
            self.rows, self.problem, self.fit, rank, precision, residuals
        )
        meat = scores(
            self.rows, self.weights * residuals, Units(strata=rank), self._to_local
        )
        return gram, simple, self.fit.root @ (meat @ self.fit.root).T

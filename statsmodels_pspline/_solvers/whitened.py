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
from .robust.meat import LEFT_OUT, Correction, meat_root, smooths
from .robust.smoothing import SharedErrors
from .robust.units import UnitRows, independent_units, inflation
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


def whitened_units(
    rows: Rows, y: Array, weighting: Weighting, problem: Problem
) -> UnitRows:
    """Return a problem's rows, by cluster if there are clusters, before any fit."""
    to_local = problem.coordinates.to_local
    rest = y - rows.times(to_local @ problem.shift)
    rows, rest, weights = whiten(rows, rest, weighting.weights)
    weights = np.ones(len(y)) if weights is None else weights
    coef = np.zeros(len(problem.shift))
    return independent_units(
        rows, to_local, weights, coef, rest, weighting.units.clusters
    )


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

    def _inflated(self, power: float) -> Array:
        """Undo the shrinkage of each residual by its own leverage."""
        return self.residuals() * inflation(self.leverage, power)

    def cluster_factor(self, edf: float) -> float:
        """Return Stata's and statsmodels' allowance for few clusters."""
        n, units = self.problem.data.nobs, self.weighting.units
        assert units.clusters is not None
        count = np.count_nonzero(np.bincount(units.clusters, self.weights))
        return np.sqrt(count / (count - 1) * (n - 1) / max(n - edf, 1))

    @cached_property
    def units(self) -> UnitRows:
        """The rows, by cluster if there are clusters."""
        return independent_units(
            self.rows,
            self._to_local,
            self.weights,
            self.fit.coef,
            self.residuals(),
            self.weighting.units.clusters,
        )

    def meat_root(
        self, cov_type: str, scale: float, errors: SharedErrors | None
    ) -> Array:
        """Return a root of the variance of the weighted normal equations."""
        if cov_type in ("bayes", "frequentist"):
            return self._model_meat(scale)
        smoother = smooths(self.fit, self.problem.coordinates.blocks)
        if errors is None:
            power = 1.0 if cov_type == "HC3" else _UNBIASED
            return self._row_meat(Correction(power, False), scale)
        standard = Correction(0.0, False, self.cluster_factor(self.fit.edf.sum()))
        correction = LEFT_OUT if smoother else standard
        return meat_root(self.units, self.fit, correction, lambda: errors)

    def _model_meat(self, scale: float) -> Array:
        assert self.weighting.balance is not None
        weights = self.weights * self.weighting.balance
        gram = accumulate(self.rows, self._y, weights)[0][:-1, :-1]
        return linalg.graded_root(scale * self._to_local.T @ gram @ self._to_local)[0]

    def _row_meat(self, correction: Correction, scale: float) -> Array:
        residuals = self.weights * self._inflated(correction.power)
        root = scores(self.rows, residuals, self.weighting.units, self._to_local)
        share = correction.stand_in(self.leverage)
        if not share.any():
            return root
        balance = self.weighting.balance
        variances = scale * share * self.weights * (1 if balance is None else balance)
        gram = accumulate(self.rows, self._y, variances)[0][:-1, :-1]
        gram = self._to_local.T @ gram @ self._to_local
        return linalg.graded_root(gram + root.T @ root)[0]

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

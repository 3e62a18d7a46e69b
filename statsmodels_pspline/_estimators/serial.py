"""Estimating the errors' autoregression together with the smoothing."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._engine.core import fit as fitting
from .._engine.core.fit import Fit
from .._engine.core.likelihood import Likelihood, likelihood_of
from .._engine.core.problem import Problem, fixed_count, refitted
from .._engine.core.rows import Rows
from .._engine.core.term_selection import all_kept
from .._engine.errors.timeline import Timeline
from .._engine.errors.whitening.absorbed import Absorbed
from .._engine.errors.whitening.autoregression import Innovations
from .._engine.errors.whitening.base import Whitening
from .._typing import Array

MOST_RHO = 0.999
_GRID = np.arctanh([-MOST_RHO, -0.6, 0, 0.4, 0.7, 0.9, 0.98, MOST_RHO])


@dataclass(frozen=True)
class Autoregression:
    """A fit at some ``rho``, and minus twice its log-likelihood."""

    rho: float
    whitening: Whitening
    problem: Problem
    fit: Fit
    value: float

    @property
    def variance(self) -> float:
        """That of the errors, and not of their innovations."""
        return Likelihood().estimate_scale(self.problem, self.fit.theta, self.fit.prss)


@dataclass(frozen=True)
class SerialModel:
    """``whitening`` holds the rows' weights and any absorbed effects."""

    problem: Problem
    rows: Rows
    y: Array
    whitening: Whitening
    timeline: Timeline
    given: Array
    method: str

    def at(self, rho: float, near: Fit | None = None) -> Autoregression:
        base, variances = self.whitening, self.whitening.variances
        precision = np.ones(len(self.y)) if variances is None else 1 / variances
        whitening: Whitening = Innovations(self.timeline, rho, precision)
        logdet = whitening.logdet
        if isinstance(base, Absorbed):
            whitening = Absorbed(whitening, base.codes)
            logdet += whitening.effects_logdet
        problem = refitted(self.problem, self.rows, self.y, whitening)
        likelihood = likelihood_of(problem.coordinates, self.method)
        fit = fitting.fit(problem.data, problem.blocks, self.given, likelihood, near)
        return Autoregression(rho, whitening, problem, fit, fit.history[-1] + logdet)

    def best(self, tolerance: float = 1e-7) -> Autoregression:
        """A wiggly curve and a high rho can be rival optima, so a grid comes first."""
        from scipy.optimize import minimize_scalar

        grid = _GRID[_GRID >= 0] if self.timeline.least == 0 else _GRID
        tried = [self.at(np.tanh(z)) for z in grid[1:-1]]
        k = int(np.argmin([one.value for one in tried]))
        best = tried[k]

        def value(z: float) -> float:
            nonlocal best
            one = self.at(float(np.tanh(z)), best.fit)
            best = one if one.value < best.value else best
            return one.value

        minimize_scalar(value, bounds=grid[[k, k + 2]], options={"xatol": tolerance})
        return best

    def halfway(self, best: Fit, rho: float, blocks: Array) -> Autoregression:
        """Return the fit midway to the rho of a model without these blocks.

        A test there is near the likelihood ratio that estimates rho on both sides.
        """
        null = replace(self, given=np.where(blocks, 0.0, self.given)).best(1e-3)
        return self.at(float(np.tanh(np.arctanh([rho, null.rho]).mean())), best)

    def likely(self, best: Autoregression) -> list[tuple[float, Autoregression]]:
        """Return fits on a grid of Fisher's z, with their probabilities."""
        spare = max(best.problem.data.nobs - fixed_count(best.problem, self.given), 4)
        step = 1.5 / np.sqrt(spare * (1 - best.rho**2) + 4)
        found, least = [best], np.arctanh(MOST_RHO * self.timeline.least)
        for sign in (1, -1):
            last, z = best, np.arctanh(best.rho)
            for _ in range(12):
                z += sign * step
                if not least <= z <= _GRID[-1] or last.value > best.value + 7:
                    break
                found.append(last := self.at(float(np.tanh(z)), last.fit))
        # The prior is flat in rho.
        logs = [np.log(1 - one.rho**2) - one.value / 2 for one in found]
        return list(zip(special.softmax(logs), found, strict=True))


def averaged_root(
    best: Autoregression, likely: list[tuple[float, Autoregression]]
) -> Array:
    """Return a root of the coefficients' mean squared error, over the likely fits."""
    parts = [
        np.sqrt(share)
        * np.column_stack(
            [
                np.sqrt(one.variance) * all_kept(one.problem, one.fit).root,
                one.fit.coef - best.fit.coef,
            ]
        )
        for share, one in likely
    ]
    return np.linalg.qr(np.hstack(parts).T)[1].T

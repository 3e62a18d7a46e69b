"""Choosing the smoothing when the rows of a unit share part of their error.

Taken for independent rows, an error that a cluster shares passes for a bump in the
curve. So a model with a random intercept for each unit estimates the curves'
variances, and the fit without that intercept is then smoothed to suit its own noise.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._typing import Array
from ..core import fit as fitting
from ..core.crossproducts import CrossProducts
from ..core.fit import Fit
from ..core.likelihood import Likelihood
from ..core.problem import Problem, fixed_count, spans_areas
from ..core.system import System, resolvable


def curve_noise(
    data: CrossProducts, blocks: tuple[slice, ...], theta: Array, meat: Array
) -> Array:
    """Return the error variance that each curve sees, if C'y has the variance meat."""
    gram = data.total()[:-1, :-1]
    gram += np.diag(1e-11 * gram.diagonal())  # separated data leave it nearly singular
    system = System(gram, blocks, resolvable(gram, blocks, theta))
    half = system.scaling[:, None] * system.inverse
    own, seen = ((matrix @ half * half).sum(axis=0) for matrix in (gram, meat))
    sums = np.array([[seen[at].sum(), own[at].sum()] for at in blocks]).reshape(-1, 2)
    return sums[:, 0] / np.where(sums[:, 1] > 0, sums[:, 1], np.inf)


@dataclass(frozen=True)
class Dependence:
    """What a fit keeps of `SharedErrors`: ``psi``, and each curve's ``noise``."""

    psi: float
    noise: Array


@dataclass(frozen=True)
class SharedErrors:
    """Errors of variance ``scale``, plus one of ``scale * psi`` for a whole unit.

    ``problem`` has the units as its areas, and ``fit`` is its REML fit.
    """

    problem: Problem
    fit: Fit
    psi: float
    scale: float

    def whitened(self) -> CrossProducts:
        """Return the cross-products of rows whose shared error is taken out."""
        data = self.problem.data
        return CrossProducts(data.eliminate(np.full((1, 1), self.psi)).gram, data.nobs)

    @cached_property
    def plain(self) -> CrossProducts:
        """The cross-products without the intercepts."""
        return CrossProducts(self.problem.data.total(), self.problem.data.nobs)

    @cached_property
    def _meat(self) -> Array:
        return self.problem.data.random.shared_gram()[:-1, :-1]

    def design_effects(self, theta: Array) -> Array:
        """Return the factor by which the shared error multiplies each curve's noise."""
        blocks = self.problem.blocks
        if not self.psi:
            return np.ones(len(blocks))
        return 1 + self.psi * curve_noise(self.plain, blocks, theta, self._meat)

    def noise(self, theta: Array) -> Array:
        """Return the error variance that each curve is smoothed against."""
        return self.scale * self.design_effects(theta)

    def summary(self, theta: Array) -> Dependence:
        return Dependence(self.psi, self.noise(theta))


def shared_errors(
    problem: Problem,
    given: Array,
    dispersion: float | None = None,
    near: SharedErrors | None = None,
) -> SharedErrors:
    """Estimate the variances by REML; ``dispersion`` is their sum, if it is known."""
    data, blocks = problem.data, problem.blocks
    # A lam that was given is no estimate of its curve's variance.
    free = np.where((given > 0) & (given < np.inf), np.nan, given)
    count = data.random.rank
    spare = data.nobs - count - fixed_count(problem, free)
    if spare <= 0 or (count <= len(problem.shift) and spans_areas(problem)):
        data = CrossProducts(data.total(), data.nobs)
    fit = fitting.fit(data, blocks, free, Likelihood(), near.fit if near else None)
    psi = float(fit.psi.sum())
    scale = Likelihood().estimate_scale(problem, fit.theta, fit.prss)
    scale = dispersion / (1 + psi) if dispersion else scale
    return SharedErrors(problem, fit, psi, scale)


def fit_smoothed(errors: SharedErrors, given: Array, chosen: Fit) -> Fit:
    """Solve without the intercepts, given the ratios ``chosen`` with them."""
    blocks, theta = errors.problem.blocks, chosen.theta
    for _ in range(5):  # the effects depend only a little on the ratios
        effects = errors.design_effects(theta)
        theta = np.where(np.isnan(given), chosen.theta / effects, chosen.theta)
    found = fitting.solved(errors.plain, blocks, theta, chosen.estimated)
    return replace(found, history=chosen.history, converged=chosen.converged)

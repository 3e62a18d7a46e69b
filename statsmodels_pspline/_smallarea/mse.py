"""The error in predicting ``a @ coef + z @ effects[area]``, one target a row."""

from dataclasses import dataclass, replace

import numpy as np

from .._engine.fit import Fit
from .._engine.likelihood import Likelihood, traces
from .._engine.problem import Problem
from .._engine.random.areas import AreaEffects, EliminatedAreas, batched, directions
from .._engine.system import Solution
from .._typing import Array


@dataclass(frozen=True)
class Targets:
    """Linear combinations to predict. An ``area`` of -1 has no sample."""

    a: Array  # (targets, p)
    z: Array  # (targets, q)
    area: Array

    def of_area(self, values: Array) -> Array:
        """Look up a quantity by area, with zeros for areas without a sample."""
        found = values[self.area]
        found[self.area < 0] = 0.0
        return found

    def value(self, coef: Array, effects: Array) -> Array:
        return self.a @ coef + (self.z * self.of_area(effects)).sum(axis=1)


def _parts(targets: Targets, state: EliminatedAreas) -> tuple[Array, Array, Array]:
    """Return what the area's own data leave of ``a`` and of ``z``, and g1."""
    spread = targets.z @ state.psi
    own = targets.of_area(state.zc[:, :, :-1])
    a = targets.a - np.einsum("tj,tjp->tp", spread, own)
    z = targets.z - np.einsum("tj,tjk->tk", spread, targets.of_area(state.zz))
    return a, z, (z * spread).sum(axis=1)


def known_variances(targets: Targets, state: EliminatedAreas, fit: Fit) -> Array:
    """Return the mean squared error over the scale, were the ratios known."""
    a, _, own = _parts(targets, state)
    return own + ((a @ fit.root) ** 2).sum(axis=1)


def effect_covariances(areas: AreaEffects, psi: Array) -> Array:
    """Return each area's effects' covariance over the scale, given its own data."""
    root = replace(areas, sums=areas.sums[:, :, :0]).whitened(psi)[1]
    spread = batched(psi, root)
    return psi - batched(spread, spread.transpose(0, 2, 1))


def standardized_effects(state: EliminatedAreas, fit: Fit) -> Array:
    """Return each area's Z'Py over its standard deviation, for a scale of one.

    This is the predicted intercept standardized, and it exists at zero variance.
    """
    zc = state.zc[:, 0]
    variance = state.zz[:, 0, 0] - ((zc[:, :-1] @ fit.root) ** 2).sum(axis=1)
    free = variance > 1e-9 * state.zz[:, 0, 0]
    return (zc[free] @ np.append(-fit.coef, 1.0)) / np.sqrt(variance[free])


def _inverse(information: Array) -> Array:
    norms = np.sqrt(np.maximum(information.diagonal(), 1e-300))
    scaled = information / np.outer(norms, norms)
    return np.linalg.pinv(scaled, 1e-8, hermitian=True) / np.outer(norms, norms)


def _smoothing_error(
    a: Array, solution: Solution, state: EliminatedAreas, fit: Fit
) -> Array:
    """Return the variance that estimating the curves' ratios adds."""
    free = fit.estimated[fit.theta[fit.estimated] > 0]
    if not len(free):
        return np.zeros(len(a))
    pairs = traces(solution, free, state)[1]
    covariance = _inverse(pairs[: len(free), : len(free)] / 2)
    member = solution.member(free)
    pulled = (a * solution.scaling) @ solution.inverse
    spread = member.T @ covariance @ member * solution.kept
    return ((pulled @ spread) * pulled).sum(axis=1)


def second_order(
    problem: Problem,
    fit: Fit,
    likelihood: Likelihood,
    scale: float,
    targets: Targets,
    noise: Array,
) -> Array:
    """Return the MSE, allowing for the estimated variances.

    This is g1 + g2 + 2 g3 of Prasad and Rao (1990), with the correction of Datta
    and Lahiri (2000) under ML. The curves' ratios add their own g3, once: its twin
    corrects a bias that needs many independent effects. ``noise`` is the variance,
    over the scale, of the part of each target that nothing predicts.
    """
    data = problem.data
    state = data.areas.eliminate(data.within, data.nobs, fit.psi)
    solution = Solution(state.gram, problem.blocks, fit.theta)
    a, z, own = _parts(targets, state)
    trace, pairs = state.own_traces()
    information = pairs / 2
    if likelihood.scale is None:  # the log of the scale is one more parameter
        edge = trace[:, None] / 2
        information = np.block([[information, edge], [edge.T, data.nobs / 2]])
    covariance, k = _inverse(information), len(trace)
    turned = z @ directions(len(fit.psi))
    zz = targets.of_area(state.zz)
    g3 = np.einsum("atj,tjk,btk,ab->t", turned, zz, turned, covariance[:k, :k])
    mse = own + noise + ((a @ fit.root) ** 2).sum(axis=1) + 2 * g3
    mse += _smoothing_error(a, solution, state, fit)
    score, slopes = np.zeros(len(covariance)), np.einsum("atj,tj->at", turned, z)
    if likelihood.scale is None:
        slopes = np.vstack([slopes, own + noise])
    if likelihood.random is not None:
        none = np.empty(0, np.intp)
        score[:k] = Likelihood().traces(solution, state, fit.theta, none)[0] / 2
        score[:k] -= likelihood.traces(solution, state, fit.theta, none)[0] / 2
        score[k:] = -(solution.ridge == 0).sum() / 2
    elif likelihood.adjusted:
        score[0] = 1 / fit.psi[0, 0]
    # The variances' bias shifts g1, which cannot fall below zero.
    return scale * (mse - np.minimum(covariance @ score @ slopes, own))

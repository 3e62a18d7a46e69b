"""The analytic MSE of targets, with an allowance for the estimated variances."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._engine.core.crossproducts import CrossProducts
from ..._engine.core.fit import Fit
from ..._engine.core.likelihood import Likelihood
from ..._engine.core.problem import Problem
from ..._engine.core.system import Solution
from ..._engine.core.variance_posterior import Variances
from ..._engine.random.independent import EliminatedAreas, directions
from ..._engine.random.nested import EliminatedNested
from ..._engine.random.spatial import EliminatedSpatial
from ..._engine.random.structure import Eliminated
from ..._typing import Array
from .targets import EffectErrors, Targets


@dataclass(frozen=True)
class Estimated:
    """The ``fit`` of a ``problem``, whose coefficients' covariance has that ``root``.

    The variances came from the cross-products ``plain``, which have no survey weights.
    """

    problem: Problem
    plain: CrossProducts
    fit: Fit
    likelihood: Likelihood
    scale: float
    root: Array


def squares(a: Array, root: Array) -> Array:
    turned = a @ root
    return np.einsum("ij,ij->i", turned, turned)


def standardized_effects(state: Eliminated, fit: Fit) -> Array:
    """Return each area's Z'Py over its standard deviation, for a scale of one.

    This is the predicted intercept standardized, and it exists at zero variance.
    """
    assert isinstance(state, EliminatedAreas | EliminatedNested | EliminatedSpatial)
    zc = state.zc[:, 0]
    variance = state.zz[:, 0, 0] - ((zc[:, :-1] @ fit.root) ** 2).sum(axis=1)
    free = variance > 1e-9 * state.zz[:, 0, 0]
    return (zc[free] @ np.append(-fit.coef, 1.0)) / np.sqrt(variance[free])


def _inverse(information: Array) -> Array:
    norms = np.sqrt(np.maximum(information.diagonal(), 1e-300))
    scaled = information / np.outer(norms, norms)
    return np.linalg.pinv(scaled, 1e-8, hermitian=True) / np.outer(norms, norms)


def _smoothing_error(a: Array, state: Eliminated, found: Estimated) -> Array:
    """Return the variance that estimating the curves' ratios adds."""
    fit = found.fit
    bends = (fit.theta > 0) & (found.problem.coordinates.owners >= 0)
    free = fit.estimated[bends[fit.estimated]]
    if not len(free):
        return np.zeros(len(a))
    solution = Solution(state.gram, found.problem.blocks, fit.theta)
    member, kept = solution.member(free), solution.kept
    covariance = _inverse(member @ (kept * kept.T) @ member.T / 2)
    pull = solution.scaling[:, None] * solution.inverse
    spread = pull @ (member.T @ covariance @ member * kept) @ pull.T
    return np.einsum("ij,ij->i", a @ spread, a)


def second_order(found: Estimated, targets: Targets, noise: Array) -> Array:
    """Return the MSE, allowing for the estimated variances.

    This is g1 + g2 + 2 g3 of Prasad and Rao (1990), with the correction of Datta
    and Lahiri (2000) under ML. The curves' ratios add their own g3, once: its twin
    corrects a bias that needs many independent effects. ``noise`` is the variance,
    over the scale, of the part of each target that nothing predicts.
    """
    data, fit, likelihood = found.plain, found.fit, found.likelihood
    errors = EffectErrors(found.problem.data, fit.psi)
    a, own = errors.of(targets)
    state = errors.state if data is found.problem.data else data.eliminate(fit.psi)
    assert isinstance(state, EliminatedAreas)
    trace, pairs = state.own_traces()
    information = pairs / 2
    if likelihood.scale is None:  # the log of the scale is one more parameter
        edge = trace[:, None] / 2
        information = np.block([[information, edge], [edge.T, data.nobs / 2]])
    covariance, k = _inverse(information), len(trace)
    assert isinstance(errors.state, EliminatedAreas)
    zz = targets.of_area(errors.state.zz)
    z = targets.z - np.einsum("tj,tjk->tk", targets.z @ fit.psi, zz)
    turned = z @ directions(len(fit.psi))
    g3 = np.einsum("atj,tjk,btk,ab->t", turned, zz, turned, covariance[:k, :k])
    mse = own + noise + 2 * targets.total(g3) + _smoothing_error(a, errors.state, found)
    score = np.zeros(len(covariance))
    slopes = targets.total(np.einsum("atj,tj->ta", turned, z)).T
    if likelihood.scale is None:
        slopes = np.vstack([slopes, own + noise])
    if likelihood.random is not None:
        none = np.empty(0, np.intp)
        solution = Solution(state.gram, found.problem.blocks, fit.theta)
        score[:k] = Likelihood().traces(solution, state, fit.theta, none)[0] / 2
        score[:k] -= likelihood.traces(solution, state, fit.theta, none)[0] / 2
        score[k:] = -(solution.ridge == 0).sum() / 2
    elif likelihood.adjusted:
        score[0] = 1 / fit.psi[0, 0]
    # The variances' bias shifts g1, which cannot fall below zero.
    mse = mse - np.minimum(covariance @ score @ slopes, own)
    return found.scale * mse + squares(a, found.root)


def common_errors(found: Estimated, targets: Targets) -> tuple[Array, Any]:
    """Return roots of the covariances that the coefficients give the targets.

    The second is that of the effects, and is None if each target is a whole area.
    """
    errors = EffectErrors(found.problem.data, found.fit.psi)
    effects = None if targets.row is None else errors.shared(targets) * found.scale**0.5
    return errors.of(targets)[0] @ found.root, effects


def further_errors(a: Array, state: Eliminated, found: Estimated) -> Array:
    """Return what the estimated smoothing adds, and what any survey weights do."""
    mse = _smoothing_error(a, state, found) - squares(a, found.fit.root)
    return found.scale * mse + squares(a, found.root)


def averaged(
    found: Estimated, likely: list[Variances], targets: Targets, noise: Array
) -> Array:
    """Return the mean squared error of the estimates over the ``likely`` variances.

    An expansion would fail: with a few subgroups in each area, the areas' variance is
    poorly known, and often estimated at zero.
    """
    data, fit = found.problem.data, found.fit
    errors = EffectErrors(data, fit.psi)
    a = errors.of(targets)[0]
    mse = further_errors(a, errors.state, found)
    for value in likely:
        errors = EffectErrors(data, value.psi)
        solution = Solution(errors.state.gram, found.problem.blocks, fit.theta)
        a, own = errors.of(targets)
        own += noise + squares(a * solution.scaling, solution.root.T)
        effects = errors.state.effects(solution.coef) - fit.effects
        moved = targets.value(solution.coef - fit.coef, effects, errors.areas)
        mse += value.share * (value.scale * own + moved**2)
    return np.maximum(mse, 0)

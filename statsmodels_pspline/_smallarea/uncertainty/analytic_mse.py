"""The analytic MSE of targets, with an allowance for the estimated variances."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..._engine.core.crossproducts import CrossProducts
from ..._engine.core.fit import Fit
from ..._engine.core.likelihood import Likelihood
from ..._engine.core.problem import Problem
from ..._engine.core.system import Solution
from ..._engine.core.variance_posterior import PosteriorNode
from ..._engine.random.independent import EliminatedAreas, entry_derivatives
from ..._engine.random.nested import EliminatedNested
from ..._engine.random.spatial import EliminatedSpatial
from ..._engine.random.structure import Eliminated
from ..._typing import Array
from .targets import EffectErrors, Targets

if TYPE_CHECKING:
    from scipy import sparse


@dataclass(frozen=True)
class MseInputs:
    """The ``fit`` of a ``problem``, whose coefficients' covariance has that ``root``.

    The variances came from the cross-products ``unweighted``, which have no survey
    weights.
    """

    problem: Problem
    unweighted: CrossProducts
    fit: Fit
    likelihood: Likelihood
    scale: float
    root: Array


def row_variances(a: Array, root: Array) -> Array:
    """Return the variance of each row of ``a @ x``, if x's covariance has that root."""
    loadings = a @ root
    return np.einsum("ij,ij->i", loadings, loadings)


def standardized_effects(state: Eliminated, fit: Fit) -> Array:
    """Return each area's Z'Py over its standard deviation, for a scale of one.

    This is the predicted intercept standardized, and it exists at zero variance. Areas
    whose intercept the fixed effects determine are left out.
    """
    assert isinstance(state, EliminatedAreas | EliminatedNested | EliminatedSpatial)
    zc = state.zc[:, 0]
    variance = state.zz[:, 0, 0] - ((zc[:, :-1] @ fit.root) ** 2).sum(axis=1)
    free = variance > 1e-9 * state.zz[:, 0, 0]
    return (zc[free] @ np.append(-fit.coef, 1.0)) / np.sqrt(variance[free])


def _invert_information(information: Array) -> Array:
    """Return an information matrix's pseudo-inverse, whatever the parameters' units."""
    norms = np.sqrt(np.maximum(information.diagonal(), 1e-300))
    scaled = information / np.outer(norms, norms)
    return np.linalg.pinv(scaled, 1e-8, hermitian=True) / np.outer(norms, norms)


def _smoothing_error(a: Array, state: Eliminated, estimated: MseInputs) -> Array:
    """Return the MSE, over the scale, that estimated smoothing adds to ``a @ coef``.

    This is Prasad and Rao's g3 for the curves' variance ratios: the variance of the
    estimate's derivatives in them, weighted by the ratios' inverse information. A
    ratio that is fixed, or estimated at zero, adds nothing.
    """
    fit = estimated.fit
    positive = (fit.theta > 0) & (estimated.problem.coordinates.curve_of_block >= 0)
    free = fit.estimated[positive[fit.estimated]]
    if not len(free):
        return np.zeros(len(a))

    solution = Solution(state.gram, estimated.problem.blocks, fit.theta)
    member = solution.block_indicators(free)
    influence = solution.influence
    covariance = _invert_information(member @ (influence * influence.T) @ member.T / 2)
    sensitivity = solution.scaling[:, None] * solution.inverse
    added = sensitivity @ (member.T @ covariance @ member * influence) @ sensitivity.T
    return np.einsum("ij,ij->i", a @ added, a)


def _variance_covariance(estimated: MseInputs, state: EliminatedAreas) -> Array:
    """Return the asymptotic covariance of a mixed model's estimated variances.

    They are the distinct entries of the area effects' covariance, and then the log of
    the scale if that is estimated. Their information is tr(V^-1 V_a V^-1 V_b) / 2.
    """
    trace, pairs = state.marginal_traces()
    information = pairs / 2
    if estimated.likelihood.scale is None:
        cross = trace[:, None] / 2
        on_scale = estimated.unweighted.nobs / 2
        information = np.block([[information, cross], [cross.T, on_scale]])
    return _invert_information(information)


def _expected_score(
    estimated: MseInputs, state: EliminatedAreas, count: int, entries: int
) -> Array:
    """Return the mean score for a mixed model's variances, which gives their bias.

    It is zero under REML, and not under ML or the adjusted likelihood. Of the ``count``
    parameters, the first ``entries`` are the effects', and any other is the log scale.
    """
    fit = estimated.fit
    likelihood = estimated.likelihood
    score = np.zeros(count)
    if likelihood.random_columns is not None:
        no_curves = np.empty(0, np.intp)
        solution = Solution(state.gram, estimated.problem.blocks, fit.theta)
        reml_traces = Likelihood().traces(solution, state, fit.theta, no_curves)[0]
        ml_traces = likelihood.traces(solution, state, fit.theta, no_curves)[0]
        score[:entries] = reml_traces / 2 - ml_traces / 2
        score[entries:] = -(solution.ridge == 0).sum() / 2
    elif likelihood.adjusted:
        score[0] = 1 / estimated.unweighted.random.components(fit.psi).area_variance
    return score


def second_order_mse(estimated: MseInputs, targets: Targets, noise: Array) -> Array:
    """Return the MSE of targets under independent area effects, to second order.

    The formula is that of Prasad and Rao (1990), with the correction of Datta and
    Lahiri (2000) for the bias of the variances under ML::

        g2 + scale * (g1 + noise + 2 g3 + g3_curves - min(bias' grad(g1), g1))

    g1 is the effects' variance given the sample, g2 the coefficients' part, and g3 that
    of the estimated variances. The curves' ratios add their own g3, once: its twin
    corrects a bias that needs many independent effects. ``noise`` is the variance,
    over the scale, of the part of each target that nothing predicts.
    """
    fit = estimated.fit
    data = estimated.problem.data
    errors = EffectErrors(data, fit.psi)
    a, g1 = errors.of(targets)
    assert isinstance(errors.state, EliminatedAreas)

    # The variances were estimated without any survey weights.
    unweighted: Eliminated = errors.state
    if estimated.unweighted is not data:
        unweighted = estimated.unweighted.eliminate(fit.psi)
    assert isinstance(unweighted, EliminatedAreas)
    covariance = _variance_covariance(estimated, unweighted)

    # The effects' loadings after shrinkage, and their products with each V_a.
    area_covariance = data.random.components(fit.psi).area_covariance
    zz = targets.of_area(errors.state.zz)
    z = targets.z - np.einsum("tj,tjk->tk", targets.z @ area_covariance, zz)
    dz = z @ entry_derivatives(len(area_covariance))
    k = len(dz)
    g3 = np.einsum("atj,tjk,btk,ab->t", dz, zz, dz, covariance[:k, :k])
    g3_curves = _smoothing_error(a, errors.state, estimated)
    mse = g1 + noise + 2 * targets.total(g3) + g3_curves

    # The variances' bias shifts g1, which cannot fall below zero.
    g1_gradient = targets.total(np.einsum("atj,tj->ta", dz, z)).T
    if estimated.likelihood.scale is None:
        g1_gradient = np.vstack([g1_gradient, g1 + noise])
    score = _expected_score(estimated, unweighted, len(covariance), k)
    mse = mse - np.minimum(covariance @ score @ g1_gradient, g1)
    return estimated.scale * mse + row_variances(a, estimated.root)


def shared_error_roots(
    estimated: MseInputs, targets: Targets
) -> tuple[Array, sparse.csr_array | None]:
    """Return two roots of the covariance that shared errors give the targets.

    The first is from the coefficients. The second is from the effects, and is None if
    each target is a whole area.
    """
    errors = EffectErrors(estimated.problem.data, estimated.fit.psi)
    effects_root = None
    if targets.domain is not None:
        effects_root = errors.shared_root(targets) * estimated.scale**0.5
    a, _ = errors.of(targets)
    return a @ estimated.root, effects_root


def smoothing_and_weighting_mse(
    a: Array, state: Eliminated, estimated: MseInputs
) -> Array:
    """Return the MSE that estimated smoothing and survey weights add to ``a @ coef``.

    It is ``scale * g3_curves + g2 - g2_model``. The coefficients' part g2 allows for
    any survey weights, and ``g2_model`` does not.
    """
    mse = _smoothing_error(a, state, estimated) - row_variances(a, estimated.fit.root)
    return estimated.scale * mse + row_variances(a, estimated.root)


def posterior_average_mse(
    estimated: MseInputs, nodes: list[PosteriorNode], targets: Targets, noise: Array
) -> Array:
    """Return the MSE of targets, averaged over the variances' posterior ``nodes``.

    With each node's weight w, and its own scale, g1, g2 and prediction, it is::

        sum(w * (scale * (g1 + noise + g2) + (prediction - estimate) ** 2)) + further

    where ``further`` is `smoothing_and_weighting_mse`. An expansion would fail: with a
    few subgroups in each area, the areas' variance is poorly known, and often estimated
    at zero.
    """
    data = estimated.problem.data
    fit = estimated.fit
    errors = EffectErrors(data, fit.psi)
    a, _ = errors.of(targets)
    mse = smoothing_and_weighting_mse(a, errors.state, estimated)

    for node in nodes:
        errors = EffectErrors(data, node.psi)
        solution = Solution(errors.state.gram, estimated.problem.blocks, fit.theta)
        a, variance = errors.of(targets)
        variance += noise + row_variances(a * solution.scaling, solution.root.T)
        effect_changes = errors.state.effects(solution.coef) - fit.effects
        change = targets.value(
            solution.coef - fit.coef, data.random.named_effects(effect_changes)
        )
        mse += node.probability * (node.scale * variance + change**2)
    return np.maximum(mse, 0)

"""The MSE of area means under spatial effects (Singh, Shukla and Kundu 2005).

It is g1 + g2 + 2 g3 - g4, where g4 allows for the covariance's curvature in rho. Each
term is the diagonal of a product of inverses, and so a derivative of one sparse
inverse.
"""

import numpy as np

from ..._engine.core.system import Solution
from ..._engine.random.spatial import STEP, EliminatedSpatial
from ..._typing import Array
from .analytic_mse import Estimated, further_errors, squares
from .targets import EffectErrors, Targets

_MOST = 1 / 3  # rho's variance, were nothing known of it


def _own_pairs(state: EliminatedSpatial) -> Array:
    """Return tr(V^-1 V_a V^-1 V_b), for rho and A."""
    spatial, (variance, rho), moments = state.spatial, state.psi[0], state.moments
    graph, pairs = spatial.graph, moments.pairs.copy()
    pairs[0, 1] = pairs[1, 0] = pairs[0, 1] + moments.trace[0] / variance
    t, terms, diagonal = (
        state.steps[0],
        graph.terms(rho),
        variance * spatial.padded(spatial.weight),
    )
    link = t * graph.terms(rho, 1)
    same = (
        graph.factor(terms + s * link, d).logdet
        for s in (1, -1)
        for d in (None, diagonal)
    )
    pairs[0, 0] = (
        2 * graph.coupled(terms, diagonal, terms, link).logdet - sum(same)
    ) / t**2
    return pairs


def _information(state: EliminatedSpatial, root: Array) -> Array:
    """Return the restricted likelihood's, on rho and A."""
    spatial, (variance, rho), graph = state.spatial, state.psi[0], state.spatial.graph
    weight = spatial.padded(spatial.weight)[graph.order, None]
    prior = graph.factor(graph.terms(rho))
    columns = spatial.padded(state.zc[:, 0, :-1] @ root)[graph.order]
    along = prior.solve(columns)
    turned = np.array(
        [-variance * prior.solve(graph.times(graph.terms(rho, 1), along)), along]
    )
    solved = [weight * (x - variance * state.factor.solve(weight * x)) for x in turned]
    first = columns.T @ turned
    pairs = _own_pairs(state) - 2 * np.tensordot(turned, solved, ([1, 2], [1, 2]))
    return (pairs + np.einsum("ajk,bjk->ab", first, first)) / 2


def _along(state: EliminatedSpatial, move: Array) -> tuple[Array, Array]:
    """Return g1's first two derivatives along a move in rho and A."""
    t = 1 / np.abs(move / state.steps).max()
    up, down = (
        state.spatial.unsure(*state.psi[0] + s * t * move[::-1]) for s in (1, -1)
    )
    return (up - down) / (2 * t), (up + down - 2 * state.unsure) / t**2


def _through_prior(state: EliminatedSpatial, move: Array) -> Array:
    """Return the diagonal of K^-1 (P' P^-1 P' - P'' / 2) K^-1 along a move.

    P is the effects' precision, and K that given the sample.
    """
    spatial, (variance, rho), graph = state.spatial, state.psi[0], state.spatial.graph
    (r, a), (q, slope, bend) = (
        move / [1, variance],
        (graph.terms(rho, k) for k in range(3)),
    )
    first, second = r * slope - a * q, r**2 * bend - 2 * r * a * slope + 2 * a**2 * q
    t = STEP / max(abs(r) / (1 - abs(rho)), abs(a))
    diagonal = variance * spatial.padded(spatial.weight)
    both = graph.coupled(q + t**2 * second / 2, diagonal, q, t * first)
    return (
        variance * graph.restored(both.inverse_diagonal()[::2]) - state.unsure
    ) / t**2


def _covariance(state: EliminatedSpatial, found: Estimated) -> tuple[Array, Array]:
    """Return two moves whose squares add up to the covariance of rho and A.

    The first is in A alone. Where that is zero, rho has no meaning and no error.
    """
    if state.psi[0, 0] * state.spatial.weight.max() < 1e-4:
        return np.array([0, (state.moments.pairs[1, 1] / 2) ** -0.5]), np.zeros(2)
    (own, link), (_, other) = _information(state, found.fit.root)
    rest = max(own - link**2 / other, 1 / _MOST)
    return np.array([0, other**-0.5]), np.array([1, -link / other]) / np.sqrt(rest)


def spatial_mse(found: Estimated, targets: Targets, noise: Array) -> Array:
    """Return the MSE of targets that are each one area's mean."""
    fit, likelihood = found.fit, found.likelihood
    errors = EffectErrors(found.problem.data, fit.psi)
    (a, own), state = errors.of(targets), errors.state
    assert isinstance(state, EliminatedSpatial)
    score = np.array([0, 1 / fit.psi[0, 0]]) if likelihood.adjusted else np.zeros(2)
    if likelihood.random is not None:
        given = Solution(state.gram, found.problem.blocks, fit.theta), state, fit.theta
        none, reml = np.empty(0, np.intp), type(likelihood)()
        score = (reml.traces(*given, none)[0] - likelihood.traces(*given, none)[0]) / 2
    added = np.zeros(len(state.unsure))
    for move in _covariance(state, found):
        if move.any():
            slope, bend = _along(state, move)
            added += (_through_prior(state, move) if move[0] else 0) - bend
            added -= (score @ move) * slope  # the variances' bias
    # Where the expansion fails, it must not take away what is known to be there.
    mse = own + np.maximum(targets.of_area(added), -own / 2) + noise
    return mse + squares(a, fit.root) + further_errors(a, state, found)

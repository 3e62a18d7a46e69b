"""The MSE of area means under spatial effects (Singh, Shukla and Kundu 2005).

It is g1 + g2 + 2 g3 - g4, where g4 allows for the covariance's curvature in rho. Each
term is the diagonal of a product of inverses, and so a derivative of one sparse
inverse. The effects have the covariance A Q(rho)^-1, and V is the direct estimates'. A
vector of these two parameters has rho first, and then A.
"""

import numpy as np

from ..._engine.core.likelihood import Likelihood
from ..._engine.core.system import Solution
from ..._engine.random.spatial import DIFFERENCE_STEP, EliminatedSpatial
from ..._typing import Array
from .analytic_mse import MseInputs, row_variances, smoothing_and_weighting_mse
from .targets import EffectErrors, Targets

# The variance of rho were nothing known of it: that of a uniform on (-1, 1).
MAX_RHO_VARIANCE = 1 / 3

# Where A is below this share of the least sampling variance, it counts as zero.
NEGLIGIBLE_VARIANCE_RATIO = 1e-4


def _trace_products(state: EliminatedSpatial) -> Array:
    """Return tr(V^-1 V_a V^-1 V_b) of a spatial Fay-Herriot model, for rho and A.

    V is the direct estimates' covariance and V_a its derivative. The entry for rho
    alone is a second difference of sparse log-determinants.
    """
    spatial = state.spatial
    graph = spatial.graph
    pairs = state.moments.pairs.copy()
    pairs[0, 1] = pairs[1, 0] = pairs[0, 1] + state.moments.trace[0] / state.variance

    step = state.steps[0]
    precision = graph.terms(state.rho)
    change = step * graph.terms(state.rho, 1)
    diagonal = state.variance * spatial.padded(spatial.weight)
    separate = sum(
        graph.factor(precision + sign * change, added).logdet
        for sign in (1, -1)
        for added in (None, diagonal)
    )
    coupled = graph.coupled_factor(precision, diagonal, precision, change).logdet
    pairs[0, 0] = (2 * coupled - separate) / step**2
    return pairs


def _reml_information(state: EliminatedSpatial, coef_root: Array) -> Array:
    """Return REML's information on rho and A in a spatial Fay-Herriot model.

    It is tr(P V_a P V_b) / 2, where P = V^-1 - U U' and U = V^-1 X ``coef_root``.
    """
    spatial = state.spatial
    graph = spatial.graph
    variance = state.variance
    weight = spatial.padded(spatial.weight)[graph.order, None]
    prior = graph.factor(graph.terms(state.rho))
    u = spatial.padded(state.zc[:, 0, :-1] @ coef_root)[graph.order]

    # V_a U for each parameter, and then V^-1 V_a U.
    by_variance = prior.solve(u)
    by_rho = -variance * prior.solve(
        graph.times(graph.terms(state.rho, 1), by_variance)
    )
    derivatives = np.array([by_rho, by_variance])
    solved = [
        weight * (x - variance * state.factor.solve(weight * x)) for x in derivatives
    ]

    projected = u.T @ derivatives
    mixed = np.tensordot(derivatives, solved, ([1, 2], [1, 2]))
    pairs = _trace_products(state) - 2 * mixed
    return (pairs + np.einsum("ajk,bjk->ab", projected, projected)) / 2


def _g1_derivatives(state: EliminatedSpatial, move: Array) -> tuple[Array, Array]:
    """Return the first two derivatives of each area's g1 along a move in rho and A.

    g1 is a spatial effect's variance given the sample. These are central differences.
    """
    step = 1 / np.abs(move / state.steps).max()
    rho_step, variance_step = step * move
    up = state.spatial.conditional_variance(
        state.variance + variance_step, state.rho + rho_step
    )
    down = state.spatial.conditional_variance(
        state.variance - variance_step, state.rho - rho_step
    )
    return (up - down) / (2 * step), (
        up + down - 2 * state.conditional_variance
    ) / step**2


def _prior_curvature(state: EliminatedSpatial, move: Array) -> Array:
    """Return the term of the spatial MSE that the covariance's curvature gives.

    It is the diagonal of K^-1 (P' P^-1 P' - P'' / 2) K^-1. P is the effects' precision,
    K is that given the sample, and primes are derivatives along a move in rho and A.
    """
    spatial = state.spatial
    graph = spatial.graph
    r = move[0]
    a = move[1] / state.variance
    q, slope, curvature = (graph.terms(state.rho, order) for order in range(3))
    first = r * slope - a * q
    second = r**2 * curvature - 2 * r * a * slope + 2 * a**2 * q

    step = DIFFERENCE_STEP / max(abs(r) / (1 - abs(state.rho)), abs(a))
    diagonal = state.variance * spatial.padded(spatial.weight)
    coupled = graph.coupled_factor(q + step**2 * second / 2, diagonal, q, step * first)
    moved_g1 = state.variance * graph.in_area_order(coupled.inverse_diagonal()[::2])
    return (moved_g1 - state.conditional_variance) / step**2


def _parameter_root(state: EliminatedSpatial, coef_root: Array) -> tuple[Array, Array]:
    """Return two vectors whose outer products add up to the covariance of rho and A.

    These are the estimated parameters of a spatial Fay-Herriot model. The first vector
    is in A alone. Where A is zero, rho has no meaning and no error.
    """
    if state.variance * state.spatial.weight.max() < NEGLIGIBLE_VARIANCE_RATIO:
        return np.array([0, (state.moments.pairs[1, 1] / 2) ** -0.5]), np.zeros(2)

    (on_rho, on_both), (_, on_variance) = _reml_information(state, coef_root)
    rho_precision = max(on_rho - on_both**2 / on_variance, 1 / MAX_RHO_VARIANCE)
    return (
        np.array([0, on_variance**-0.5]),
        np.array([1, -on_both / on_variance]) / np.sqrt(rho_precision),
    )


def _expected_score(estimated: MseInputs, state: EliminatedSpatial) -> Array:
    """Return the mean score for a spatial model's rho and A, which gives their bias.

    It is zero under REML, and not under ML or the adjusted likelihood.
    """
    likelihood = estimated.likelihood
    if likelihood.random_columns is not None:
        theta = estimated.fit.theta
        solution = Solution(state.gram, estimated.problem.blocks, theta)
        no_curves = np.empty(0, np.intp)
        reml_traces = Likelihood().traces(solution, state, theta, no_curves)[0]
        ml_traces = likelihood.traces(solution, state, theta, no_curves)[0]
        return (reml_traces - ml_traces) / 2
    if likelihood.adjusted:
        return np.array([0, 1 / state.variance])
    return np.zeros(2)


def spatial_mse(estimated: MseInputs, targets: Targets, noise: Array) -> Array:
    """Return the MSE of area means under a spatial Fay-Herriot model.

    The formula is that of Singh, Shukla and Kundu (2005)::

        g1 + g2 + max(2 g3 - g4 - bias' grad(g1), -g1 / 2) + noise + further

    g1 is the effect's variance given the sample and g2 is the coefficients' part. g3
    and g4 allow for the error in rho and A, and ``bias`` is that of their estimates.
    ``noise`` is the variance of the part of a target that nothing predicts, and
    ``further`` is `smoothing_and_weighting_mse`.
    """
    fit = estimated.fit
    errors = EffectErrors(estimated.problem.data, fit.psi)
    a, g1 = errors.of(targets)
    state = errors.state
    assert isinstance(state, EliminatedSpatial)

    score = _expected_score(estimated, state)
    correction = np.zeros(len(state.conditional_variance))
    for move in _parameter_root(state, fit.root):
        if not move.any():
            continue
        slope, curvature = _g1_derivatives(state, move)
        correction += (_prior_curvature(state, move) if move[0] else 0) - curvature
        correction -= (score @ move) * slope  # the parameters' bias

    # Where the expansion fails, it must not take away what is known to be there.
    mse = g1 + np.maximum(targets.of_area(correction), -g1 / 2) + noise
    return (
        mse
        + row_variances(a, fit.root)
        + smoothing_and_weighting_mse(a, state, estimated)
    )

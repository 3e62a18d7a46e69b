"""Minus twice the REML or ML log-likelihood, with its first two derivatives.

With V the covariance of y over the error variance and P its REML projection,
the criterion is a determinant part, log |V| (+ log |X'V^-1 X| for REML), plus a
function of y'Py. V is linear in each ``theta`` and each entry of ``psi``.
Derivatives are with respect to relative changes of the former and plain changes
of the latter; written so, none cancels as a ``theta`` nears zero.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._typing import Array
from ..random.structure import Derivatives, Eliminated
from .coordinate_systems import Coordinates
from .problem import Problem, fixed_count, unpenalized
from .system import Solution, System


def _join_derivatives(
    curve_first: Array, curve_second: Array, random_terms: Derivatives
) -> tuple[Array, Array]:
    """Assemble a vector of first-order terms and a matrix of second-order ones.

    The terms in the curves' variance ratios come first, and then the terms in the
    random effects' parameters.
    """
    random_first, cross, random_second = random_terms
    if not len(random_first):
        return curve_first, curve_second

    k = len(curve_first)
    size = k + len(random_first)
    second = np.empty((size, size))
    second[:k, :k] = curve_second
    second[:k, k:] = cross
    second[k:, :k] = cross.T
    second[k:, k:] = random_second
    return np.concatenate([curve_first, random_first]), second


def traces(
    system: System, free: Array, state: Eliminated, columns: Array | None = None
) -> tuple[Array, Array]:
    """Return t_a = tr(P V_a) and t_ab = tr(P V_a P V_b) for the variance parameters.

    P is the projection of ``system``, which is in ``columns`` if those are given. For
    curves j and k, and the influence matrix K, t_j = tr K_jj and t_jk = tr K_jk K_kj.
    """
    indicators = system.block_indicators(free)
    influence = system.influence
    t_j = indicators @ influence.diagonal()
    t_jk = indicators @ (influence * influence.T) @ indicators.T
    return _join_derivatives(t_j, t_jk, state.traces(system, indicators, columns))


def quadratics(
    solution: Solution, free: Array, state: Eliminated
) -> tuple[Array, Array]:
    """Return q_a = y'P V_a Py and q_ab = y'P V_a P V_b Py for the variance parameters.

    For curves j and k, the influence matrix K and the scaled coefficients u,
    q_j = u_j'u_j and q_jk = u_j' K_jk u_k.
    """
    u_by_curve = solution.block_indicators(free) * solution.scaled
    q_j = u_by_curve @ solution.scaled
    q_jk = u_by_curve @ solution.influence @ u_by_curve.T
    return _join_derivatives(q_j, q_jk, state.quadratics(solution, u_by_curve))


@dataclass(frozen=True)
class Likelihood:
    """The REML criterion, or the ML one if the random effects' columns are given.

    Attributes
    ----------
    random_columns : (p, p) array, optional
        Column j is random effect j's own column in working terms. ML, unlike
        REML, depends on the polynomial part that those columns carry.
    scale : float, optional
        The error variance if it is known; otherwise it is profiled out.
    adjusted : bool
        Whether the likelihood is multiplied by the area variance.
    """

    random_columns: Array | None = None
    scale: float | None = None
    adjusted: bool = False

    def df(self, solution: Solution, nobs: int) -> float:
        """Return the scale's divisor: n for ML, less the fixed columns for REML."""
        if self.random_columns is not None:
            return nobs
        fixed = len(solution.ridge) - solution.ridge.sum()
        return nobs - fixed

    def scale_at(self, solution: Solution, nobs: int) -> float:
        """Return the known error variance, or else its estimate prss / df."""
        return self.scale or solution.prss / self.df(solution, nobs)

    def estimate_scale(self, problem: Problem, theta: Array, prss: float) -> float:
        """Return the known error variance, or else prss / df for a problem's fit."""
        fixed = fixed_count(problem, theta) if self.random_columns is None else 0
        return self.scale or prss / (problem.data.nobs - fixed)

    def determinant_system(
        self, solution: Solution, state: Eliminated, theta: Array
    ) -> tuple[System, Array | None]:
        """Return the equations whose determinant is in the criterion.

        For REML they are ``solution`` itself. For ML they are those of the penalized
        columns alone, and the map to those columns is returned too.
        """
        if self.random_columns is None:
            return solution, None

        columns = self.random_columns * solution.ridge
        gram = columns.T @ state.gram[:-1, :-1] @ columns
        # Unit diagonals stand in for the fixed columns, and add nothing.
        fixed = np.flatnonzero(solution.ridge == 0)
        gram[fixed, fixed] = 1.0
        return System(gram, solution.blocks, theta), columns

    def value(self, solution: Solution, state: Eliminated, theta: Array) -> float:
        """Return minus twice the log-likelihood.

        That is log |M| + log |V| + prss / scale + df log(2 pi scale), where M is the
        penalized equations, and V the covariance of the errors and area effects over
        the scale. The adjusted likelihood adds -2 log(psi).
        """
        df = self.df(solution, state.nobs)
        scale = self.scale or solution.prss / df
        system, _ = self.determinant_system(solution, state, theta)
        logdet = system.logdet + state.logdet

        if self.adjusted:
            area_ratio = state.psi[0, 0]
            logdet -= 2 * np.log(area_ratio) if area_ratio > 0 else -np.inf
        return logdet + solution.prss / scale + df * np.log(2 * np.pi * scale)

    def traces(
        self, solution: Solution, state: Eliminated, theta: Array, free: Array
    ) -> tuple[Array, Array]:
        """Return the gradient of the log-determinants, and minus their Hessian."""
        system, columns = self.determinant_system(solution, state, theta)
        return traces(system, free, state, columns)

    def derivatives(
        self, solution: Solution, state: Eliminated, theta: Array, free: Array
    ) -> tuple[Array, Array]:
        """Return the gradient and the Hessian of minus twice the log-likelihood.

        With t from `traces` and q from `quadratics`, they are t_a - q_a / scale and
        2 q_ab / scale - t_ab - q_a q_b / (scale prss). The last term is absent if the
        scale is known.
        """
        t_a, t_ab = solution.traces or self.traces(solution, state, theta, free)
        q_a, q_ab = quadratics(solution, free, state)
        scale = self.scale_at(solution, state.nobs)

        gradient = t_a - q_a / scale
        hessian = 2 * q_ab / scale - t_ab
        if self.scale is None:
            hessian -= q_a[:, None] * q_a / (scale * solution.prss)

        if self.adjusted:
            area_ratio = state.psi[0, 0]
            psi_positions = range(len(free), len(gradient))  # the curves come first
            entry = psi_positions[state.area_variance_entry]
            gradient[entry] -= 2 / area_ratio
            hessian[entry, entry] += 2 / area_ratio**2
        return gradient, hessian


def _random_columns(coordinates: Coordinates) -> Array:
    """Return the columns that ML takes as random, in terms of the working columns.

    They are the curves' penalized columns with the polynomial part that the reported
    ones have. If whole terms are selected, they are the working columns themselves.
    """
    columns = np.eye(len(coordinates.to_params))
    if coordinates.optional:
        return columns

    fixed = unpenalized(len(columns), coordinates.blocks)
    uncentred = coordinates.from_params
    if coordinates.means is not None:
        uncentred = uncentred + coordinates.means
    for block in coordinates.blocks:
        rotation = coordinates.to_params[block, block]
        columns[fixed, block] = uncentred[fixed, block] @ rotation
    return columns


def likelihood_of(
    coordinates: Coordinates, method: str, scale: float | None = None
) -> Likelihood:
    """Return the criterion "reml", "ml" or "adjusted" for these columns."""
    if method == "ml":
        return Likelihood(random_columns=_random_columns(coordinates), scale=scale)
    return Likelihood(scale=scale, adjusted=method == "adjusted")


def log_likelihood(
    problem: Problem, state: Eliminated, theta: Array, likelihood: Likelihood
) -> float:
    """Return the log-likelihood, without any adjustment by the area variance.

    REML's depends on the units of the fixed columns, and is that of the reported ones.
    """
    solution = Solution(state.gram, problem.blocks, theta)
    deviance = replace(likelihood, adjusted=False).value(solution, state, theta)
    if likelihood.random_columns is None:
        fixed = np.flatnonzero(solution.ridge == 0)
        reported = problem.coordinates.from_params[np.ix_(fixed, fixed)]
        deviance += 2 * np.linalg.slogdet(reported)[1]
    return float(-deviance / 2)

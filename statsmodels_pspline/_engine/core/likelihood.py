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
from .coordinates import Coordinates
from .problem import Problem, fixed_count, unpenalized
from .system import Solution, System


def _joined(first: Array, second: Array, own: Derivatives) -> tuple[Array, Array]:
    """Put the random structure's derivatives after the curves'."""
    k, (more, cross, pairs) = len(first), own
    if not len(more):
        return first, second
    out = np.empty((k + len(more),) * 2)
    out[:k, :k], out[:k, k:], out[k:, :k], out[k:, k:] = second, cross, cross.T, pairs
    return np.concatenate([first, more]), out


def traces(
    system: System, free: Array, state: Eliminated, columns: Array | None = None
) -> tuple[Array, Array]:
    """Return tr(P V_a) and tr(P V_a P V_b), for the P of a system in ``columns``."""
    member, kept = system.member(free), system.kept
    first, second = member @ kept.diagonal(), member @ (kept * kept.T) @ member.T
    return _joined(first, second, state.traces(system, member, columns))


def quadratics(
    solution: Solution, free: Array, state: Eliminated
) -> tuple[Array, Array]:
    """Return y'P V_a Py and y'P V_a P V_b Py."""
    parts = solution.member(free) * solution.scaled
    first, second = parts @ solution.scaled, parts @ solution.kept @ parts.T
    return _joined(first, second, state.quadratics(solution, parts))


@dataclass(frozen=True)
class Likelihood:
    """REML, or ML if ``random`` is given.

    Attributes
    ----------
    random : (p, p) array, optional
        Column j is random effect j's own column in working terms. ML, unlike
        REML, depends on the polynomial part that those columns carry.
    scale : float, optional
        The error variance if it is known; otherwise it is profiled out.
    adjusted : bool
        Whether the likelihood is multiplied by the area variance.
    """

    random: Array | None = None
    scale: float | None = None
    adjusted: bool = False

    def df(self, solution: Solution, nobs: int) -> float:
        """Return the divisor of the penalized sum of squares in the scale."""
        fixed = len(solution.ridge) - solution.ridge.sum()
        return nobs if self.random is not None else nobs - fixed

    def estimate_scale(self, problem: Problem, theta: Array, prss: float) -> float:
        lost = fixed_count(problem, theta) if self.random is None else 0
        return self.scale or prss / (problem.data.nobs - lost)

    def determinant(
        self, solution: Solution, state: Eliminated, theta: Array
    ) -> tuple[System, Array | None]:
        """Return the system of the determinant part, and its columns if not all."""
        if self.random is None:
            return solution, None
        columns = self.random * solution.ridge
        gram = columns.T @ state.gram[:-1, :-1] @ columns
        # Unit diagonals stand in for the fixed columns, and add nothing.
        fixed = np.flatnonzero(solution.ridge == 0)
        gram[fixed, fixed] = 1.0
        return System(gram, solution.blocks, theta), columns

    def value(self, solution: Solution, state: Eliminated, theta: Array) -> float:
        df = self.df(solution, state.nobs)
        logdet = self.determinant(solution, state, theta)[0].logdet + state.logdet
        scale = self.scale or solution.prss / df
        if self.adjusted:
            logdet -= 2 * np.log(state.psi[0, 0]) if state.psi[0, 0] > 0 else -np.inf
        return logdet + solution.prss / scale + df * np.log(2 * np.pi * scale)

    def traces(
        self, solution: Solution, state: Eliminated, theta: Array, free: Array
    ) -> tuple[Array, Array]:
        """Return the determinant part's gradient, and minus its Hessian."""
        system, columns = self.determinant(solution, state, theta)
        return traces(system, free, state, columns)

    def derivatives(
        self, solution: Solution, state: Eliminated, theta: Array, free: Array
    ) -> tuple[Array, Array]:
        trace, pairs = solution.traces or self.traces(solution, state, theta, free)
        first, second = quadratics(solution, free, state)
        scale = self.scale or solution.prss / self.df(solution, state.nobs)
        hessian = 2 * second / scale - pairs
        if self.scale is None:
            hessian -= first[:, None] * first / (scale * solution.prss)
        gradient = trace - first / scale
        if self.adjusted:
            gradient[-1] -= 2 / state.psi[0, 0]
            hessian[-1, -1] += 2 / state.psi[0, 0] ** 2
        return gradient, hessian


def likelihood_of(
    coordinates: Coordinates, method: str, scale: float | None = None
) -> Likelihood:
    """Return the criterion "reml", "ml" or "adjusted" for these columns."""
    if method != "ml":
        return Likelihood(None, scale, method == "adjusted")
    random = np.eye(len(coordinates.to_params))
    if coordinates.optional:
        return Likelihood(random, scale)
    fixed = unpenalized(len(random), coordinates.blocks)
    columns = coordinates.from_params
    columns = columns if coordinates.means is None else columns + coordinates.means
    for block in coordinates.blocks:
        rotation = coordinates.to_params[block, block]
        random[fixed, block] = columns[fixed, block] @ rotation
    return Likelihood(random, scale)


def log_likelihood(
    problem: Problem, state: Eliminated, theta: Array, likelihood: Likelihood
) -> float:
    """Return the log-likelihood; REML's is for the reported fixed columns."""
    solution = Solution(state.gram, problem.blocks, theta)
    value = replace(likelihood, adjusted=False).value(solution, state, theta)
    if likelihood.random is None:
        fixed = np.flatnonzero(solution.ridge == 0)
        reported = problem.coordinates.from_params[np.ix_(fixed, fixed)]
        value += 2 * np.linalg.slogdet(reported)[1]
    return float(-value / 2)

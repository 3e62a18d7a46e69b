"""Minus twice the REML or ML log-likelihood, with its first two derivatives.

With V the covariance of y over the error variance and P its REML projection,
the criterion is a determinant part, log |V| (+ log |X'V^-1 X| for REML), plus a
function of y'Py. V is linear in each ``theta`` and each entry of ``psi``.
Derivatives are with respect to relative changes of the former and plain changes
of the latter; written so, none cancels as a ``theta`` nears zero.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from .._typing import Array
from .coordinates import Coordinates
from .crossproducts import CrossProducts
from .problem import Problem, fixed_count, unpenalized
from .system import Eliminated, Solution, System, batched


@cache
def directions(q: int) -> Array:
    """Return a symmetric unit matrix for each free entry of ``psi``."""
    rows, columns = np.tril_indices(q)
    out, k = np.zeros((len(rows), q, q)), np.arange(len(rows))
    out[k, rows, columns] = out[k, columns, rows] = 1.0
    return out


def _assemble(curves: Array, cross: Array, areas: Array) -> Array:
    k = len(curves)
    out = np.empty((k + len(areas),) * 2)
    out[:k, :k], out[:k, k:], out[k:, :k], out[k:, k:] = curves, cross, cross.T, areas
    return out


def area_traces(state: Eliminated) -> tuple[Array, Array]:
    """Return tr(V^-1 V_a) and tr(V^-1 V_a V^-1 V_b) for the areas' V alone."""
    turned = batched(state.zz[None], directions(len(state.psi))[:, None])
    counted = turned * state.counts[:, None, None]
    return np.einsum("aijj->a", counted), np.einsum("aijk,bikj->ab", counted, turned)


def traces(
    system: System, free: Array, state: Eliminated, zc: Array
) -> tuple[Array, Array]:
    """Return tr(P V_a) and tr(P V_a P V_b), for the P of the system's columns."""
    member, kept = system.member(free), system.kept
    first, second = member @ kept.diagonal(), member @ (kept * kept.T) @ member.T
    if not len(state.psi):
        return first, second
    m, q, p = zc.shape
    units = directions(q)
    half = (zc.reshape(m * q, p) @ (system.root * system.scaling).T).reshape(m, q, p)
    leverage = np.einsum("ijp,ikp->ijk", half, half)
    columns = half.transpose(1, 0, 2)
    products = np.array([[a.T @ b for b in columns] for a in columns])
    spread = (units.reshape(-1, q * q) @ products.reshape(q * q, -1)).reshape(
        len(units), p, p
    )
    own, pairs = area_traces(state)
    own = own - spread.trace(0, 1, 2)
    pairs = pairs + np.einsum("ajk,bjk->ab", spread, spread)
    moments = np.einsum("ikl,inj->klnj", state.zz, leverage)
    pairs -= 2 * np.einsum("ajk,bln,klnj->ab", units, units, moments)
    cross = member @ np.einsum("ajk,jk->ka", spread @ system.root, system.root)
    return np.concatenate([first, own]), _assemble(second, cross, pairs)


def area_residuals(solution: Solution, state: Eliminated) -> Array:
    """Return Z'Py for each area; times ``psi`` it is the area's effects."""
    m, q, size = state.zc.shape
    flat = state.zc.reshape(m * q, size) @ np.append(-solution.coef, 1.0)
    return flat.reshape(m, q)


def quadratics(
    solution: Solution, free: Array, state: Eliminated
) -> tuple[Array, Array]:
    """Return y'P V_a Py and y'P V_a P V_b Py."""
    parts = solution.member(free) * solution.scaled
    first, second = parts @ solution.scaled, parts @ solution.kept @ parts.T
    if not len(state.psi):
        return first, second
    m, q, size = state.zc.shape
    residual = area_residuals(solution, state)
    turned = residual @ directions(q)
    flat = turned.reshape(len(turned), m * q)
    pulled = (flat @ state.zc.reshape(m * q, size))[:, :-1] * solution.scaling
    solved = solution.inverse @ pulled.T
    pairs = np.einsum("aij,ijk,bik->ab", turned, state.zz, turned) - pulled @ solved
    own = flat @ residual.ravel()
    return np.concatenate([first, own]), _assemble(second, parts @ solved, pairs)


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
        zc = state.zc[:, :, :-1]
        if columns is not None:
            zc = np.tensordot(zc, columns, 1)
        return traces(system, free, state, zc)

    def derivatives(
        self, solution: Solution, state: Eliminated, theta: Array, free: Array
    ) -> tuple[Array, Array]:
        trace, pairs = self.traces(solution, state, theta, free)
        first, second = quadratics(solution, free, state)
        scale = self.scale or solution.prss / self.df(solution, state.nobs)
        hessian = 2 * second / scale - pairs
        if self.scale is None:
            hessian -= first[:, None] * first / (scale * solution.prss)
        if self.adjusted:
            trace[-1] -= 2 / state.psi[0, 0]
            hessian[-1, -1] += 2 / state.psi[0, 0] ** 2
        return trace - first / scale, hessian


def likelihood_of(
    coordinates: Coordinates, method: str, scale: float | None = None
) -> Likelihood:
    """Return the criterion "reml", "ml" or "adjusted" for these columns."""
    if method != "ml":
        return Likelihood(None, scale, method == "adjusted")
    random = np.eye(len(coordinates.to_params))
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
    solution = Solution(state.gram, problem.coordinates.blocks, theta)
    value = replace(likelihood, adjusted=False).value(solution, state, theta)
    if likelihood.random is None:
        fixed = np.flatnonzero(solution.ridge == 0)
        reported = problem.coordinates.from_params[np.ix_(fixed, fixed)]
        value += 2 * np.linalg.slogdet(reported)[1]
    return float(-value / 2)


def residual_sum(data: CrossProducts, solution: Solution, effects: Array) -> float:
    """Return the weighted sum of squared residuals, given the area effects."""
    weights = np.append(-solution.coef, 1.0)
    total = float(weights @ data.within @ weights)
    if data.areas is not None:
        fitted = np.einsum("ijk,ij->ik", data.areas.root, effects)
        total += float(((data.areas.sums @ weights - fitted) ** 2).sum())
    return max(total, 0.0)

"""A few values of the effects' variances, which stand for all that the data allow.

They are a Gauss rule for the restricted likelihood. Its prior is flat in the search's
parameters: near a variance of zero in the variance, and then in its logarithm. That is
Jeffreys' prior in a balanced design. The curves' ratios stay as estimated.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._typing import Array
from .crossproducts import CrossProducts
from .likelihood import Likelihood
from .system import Solution

_POINTS, _NODES = 16, 4  # along the areas' variance: of the grid, and of the rule
_FAR = 14.0  # in the deviance
_NARROW = 0.1  # a standard error below which the likelihood counts as normal


@dataclass(frozen=True)
class Variances:
    """One value, with its probability."""

    share: float
    psi: Array
    scale: float


def _grid(deviance: Callable[[float], float], at: float, sd: float) -> Array:
    """Return the midpoints of a grid over the likely values about ``at``."""
    ends, least = [], deviance(at)
    for step in (-2 * sd, 2 * sd):
        while 0 < at + step < at + 12 and deviance(at + step) < least + _FAR:
            step *= 1.4
        ends.append(np.clip(at + step, 0, at + 12))
    return ends[0] + (ends[1] - ends[0]) * (np.arange(_POINTS) + 0.5) / _POINTS


def gauss_rule(x: Array, shares: Array, count: int) -> tuple[Array, Array]:
    """Return ``count`` points and shares that have the first moments of these."""
    centred = (x - shares @ x) / np.ptp(x)
    basis = np.linalg.qr(np.sqrt(shares)[:, None] * np.vander(centred, count, True))[0]
    nodes, vectors = np.linalg.eigh((basis.T * x) @ basis)
    return nodes, vectors[0] ** 2


def likely_variances(
    data: CrossProducts,
    blocks: tuple[slice, ...],
    theta: Array,
    psi: Array,
    reml: Likelihood,
    flat: bool = False,
) -> list[Variances]:
    """Return the rule for the areas' and any subgroups' variance, estimated at psi.

    With ``flat``, the prior is flat in the areas' variance throughout, under which
    normal intervals come nearest to their level. That needs enough areas.
    """
    data = replace(data, random=data.random.variances_only(psi))
    parameters, scale = data.random.parameters(), reml.scale

    def evaluate(x: Array) -> tuple[float, float]:
        state = data.eliminate(parameters.psi(x))
        solution = Solution(state.gram, blocks, theta)
        found = scale or solution.prss / reml.df(solution, data.nobs)
        return reml.value(solution, state, theta), found

    def variances(share: float, x: Array) -> Variances:
        return Variances(share, parameters.psi(x), evaluate(x)[1])

    best, state = parameters.position(psi), data.eliminate(psi)
    jacobian = parameters.chain(best, 0 * best)[0]
    solution = Solution(state.gram, blocks, theta)
    pairs = state.traces(solution, solution.member(np.empty(0)), None)[2]
    # The 0.1 bounds a step where the data say nothing.
    information = jacobian @ pairs @ jacobian / 2 + 0.1 * np.eye(len(best))
    covariance = np.linalg.inv(information)
    sd = np.sqrt(covariance.diagonal())
    if sd.max() < _NARROW and (best > 5 * sd).all():
        moves = np.linalg.cholesky(covariance * len(best)).T
        points = best + np.vstack([moves, -moves])
        return [variances(1 / len(points), x) for x in points]

    def along(first: float) -> Array:
        """Give the subgroups their best variance, by a few steps of scoring."""
        x = np.append(first, best[1:])
        for _ in range(3 * (len(x) - 1)):
            state = data.eliminate(parameters.psi(x))
            own, none = Solution(state.gram, blocks, theta), np.empty(0, np.intp)
            slope = reml.derivatives(own, state, theta, none)[0]
            slope = (slope @ parameters.chain(x, slope)[0])[1]
            step = np.clip(slope / (2 * information[1, 1]), -1, 1)
            x[1] = max(x[1] - step, 0.0)
            if step**2 * information[1, 1] < 0.01:
                break
        return x

    grid = _grid(lambda t: evaluate(along(t))[0], best[0], sd[0])
    deviances = np.array([evaluate(along(t))[0] for t in grid])
    deviances -= 2 * grid * flat
    shares = np.exp((deviances.min() - deviances) / 2) + 1e-12
    moves = np.diag(information.diagonal() ** -0.5)[1:]
    moves = np.vstack([moves, -moves]) if len(moves) else np.zeros((1, 1))
    return [
        variances(share / len(moves), x)
        for t, share in zip(
            *gauss_rule(grid, shares / shares.sum(), _NODES), strict=True
        )
        for x in np.maximum(along(t) + moves, 0)
    ]

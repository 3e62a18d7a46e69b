"""A few values of the effects' variances, which stand for all that the data allow.

They are a Gauss rule for the restricted likelihood. Its prior is flat in the search's
parameters: near a variance of zero in the variance, and then in its logarithm. That is
Jeffreys' prior in a balanced design. The curves' ratios stay as estimated.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._typing import Array
from ..control import SUBGROUP_SCORING
from ..random.structure import Eliminated
from .crossproducts import CrossProducts
from .likelihood import Likelihood
from .system import Solution

# The points of the grid on which the posterior of the areas' variance is evaluated.
_GRID_POINTS = 16

# The nodes of the Gauss rule that stands for that grid.
_GAUSS_NODES = 4

# The grid ends where the deviance has risen by this much.
_GRID_DEVIANCE = 14.0

# The grid ends at most this far above the estimate, in the search's parameter.
_GRID_REACH = 12

# The factor by which the grid is widened until it reaches that deviance.
_GRID_GROWTH = 1.4

# The likelihood counts as normal if the parameters' standard errors are below this...
_NORMAL_STANDARD_ERROR = 0.1

# ... and each estimate is more than this many standard errors from zero.
_NORMAL_DISTANCE = 5

# Added to each parameter's information, to bound a step where the data say nothing.
_LEAST_INFORMATION = 0.1

_NO_CURVES = np.empty(0, np.intp)


@dataclass(frozen=True)
class PosteriorNode:
    """A posterior node: its probability, the effects' variance ratios and the scale."""

    probability: float
    psi: Array
    scale: float


class _VarianceLikelihood:
    """The restricted likelihood as a function of the effects' variances alone.

    A point x holds the search's parameter for the areas' variance, and then that for
    any subgroups'.

    Attributes
    ----------
    estimate : array
        The point of the estimated ``psi``.
    information : array
        Fisher's information about x at that point.
    """

    def __init__(
        self,
        data: CrossProducts,
        blocks: tuple[slice, ...],
        theta: Array,
        psi: Array,
        reml: Likelihood,
    ) -> None:
        self._data = replace(data, random=data.random.variances_only(psi))
        self._blocks = blocks
        self._theta = theta
        self._reml = reml
        self._parameters = self._data.random.parameters()
        self.estimate = self._parameters.position(psi)

        solution, state = self._solve(psi)
        _, _, traces = state.traces(
            solution, solution.block_indicators(_NO_CURVES), None
        )
        jacobian, _ = self._parameters.chain(self.estimate, 0 * self.estimate)
        floor = _LEAST_INFORMATION * np.eye(len(self.estimate))
        self.information = jacobian @ traces @ jacobian / 2 + floor

    def _solve(self, psi: Array) -> tuple[Solution, Eliminated]:
        """Eliminate the random effects at ``psi``, and solve for the coefficients."""
        state = self._data.eliminate(psi)
        return Solution(state.gram, self._blocks, self._theta), state

    def profiled_point(self, area_parameter: float) -> Array:
        """Return the point with this variance of the areas, and the subgroups' best.

        The subgroups' variance is found by a few steps of Fisher scoring.
        """
        x = np.append(area_parameter, self.estimate[1:])
        if len(x) == 1:
            return x

        information = self.information[1, 1]
        for _ in range(SUBGROUP_SCORING.maxiter):
            solution, state = self._solve(self._parameters.psi(x))
            slope, _ = self._reml.derivatives(solution, state, self._theta, _NO_CURVES)
            jacobian, _ = self._parameters.chain(x, slope)
            step = np.clip((slope @ jacobian)[1] / (2 * information), -1, 1)
            x[1] = max(x[1] - step, 0.0)
            if step**2 * information < SUBGROUP_SCORING.tol:
                break
        return x

    def profile_deviance(self, area_parameter: float) -> float:
        """Return the REML criterion at an area variance, the subgroups' profiled."""
        x = self.profiled_point(area_parameter)
        solution, state = self._solve(self._parameters.psi(x))
        return self._reml.value(solution, state, self._theta)

    def node(self, probability: float, x: Array) -> PosteriorNode:
        """Return the posterior node at ``x``, with the scale estimated there."""
        psi = self._parameters.psi(x)
        solution, _ = self._solve(psi)
        scale = self._reml.scale_at(solution, self._data.nobs)
        return PosteriorNode(probability=probability, psi=psi, scale=scale)


def _posterior_grid(
    deviance: Callable[[float], float], estimate: float, sd: float
) -> Array:
    """Return an even grid over the plausible values of a non-negative parameter.

    Each end starts two standard errors from the ``estimate``, and moves out until the
    deviance has risen far enough. The grid holds the midpoints of equal intervals.
    """
    threshold = deviance(estimate) + _GRID_DEVIANCE
    limit = estimate + _GRID_REACH
    ends = []
    for step in (-2 * sd, 2 * sd):
        while 0 < estimate + step < limit and deviance(estimate + step) < threshold:
            step *= _GRID_GROWTH
        ends.append(np.clip(estimate + step, 0, limit))

    low, high = ends
    return low + (high - low) * (np.arange(_GRID_POINTS) + 0.5) / _GRID_POINTS


def gauss_rule(x: Array, probabilities: Array, count: int) -> tuple[Array, Array]:
    """Return the nodes and weights of the Gauss rule for a discrete distribution.

    The distribution has the given probabilities at ``x``. The rule has ``count`` nodes,
    and the same moments up to order 2 count - 1.
    """
    centred = (x - probabilities @ x) / np.ptp(x)
    powers = np.vander(centred, count, increasing=True)
    polynomials, _ = np.linalg.qr(np.sqrt(probabilities)[:, None] * powers)
    nodes, vectors = np.linalg.eigh((polynomials.T * x) @ polynomials)
    return nodes, vectors[0] ** 2


def _gauss_nodes(
    likelihood: _VarianceLikelihood, area_sd: float, flat: bool
) -> list[PosteriorNode]:
    """Return a Gauss rule for the posterior of the areas' variance.

    With subgroups, each node is split in two, at one conditional standard error on
    either side of their best variance. With ``flat``, the prior is flat in the areas'
    variance, and not in the search's parameter.
    """
    grid = _posterior_grid(likelihood.profile_deviance, likelihood.estimate[0], area_sd)
    deviances = np.array([likelihood.profile_deviance(point) for point in grid])
    if flat:
        deviances -= 2 * grid  # the variance grows as exp(parameter)
    density = np.exp((deviances.min() - deviances) / 2) + 1e-12
    points, weights = gauss_rule(grid, density / density.sum(), _GAUSS_NODES)

    moves = np.diag(likelihood.information.diagonal() ** -0.5)[1:]
    moves = np.vstack([moves, -moves]) if len(moves) else np.zeros((1, 1))
    nodes = []
    for point, weight in zip(points, weights, strict=True):
        for x in np.maximum(likelihood.profiled_point(point) + moves, 0):
            nodes.append(likelihood.node(weight / len(moves), x))
    return nodes


def posterior_nodes(
    data: CrossProducts,
    blocks: tuple[slice, ...],
    theta: Array,
    psi: Array,
    reml: Likelihood,
    flat: bool = False,
) -> list[PosteriorNode]:
    """Return posterior nodes for the areas' and any subgroups' variance.

    ``psi`` is their estimate. With ``flat``, the prior is flat in the areas' variance
    throughout, under which normal intervals come nearest to their level. That needs
    enough areas.
    """
    likelihood = _VarianceLikelihood(data, blocks, theta, psi, reml)
    estimate = likelihood.estimate
    covariance = np.linalg.inv(likelihood.information)
    sd = np.sqrt(covariance.diagonal())

    if sd.max() < _NORMAL_STANDARD_ERROR and (estimate > _NORMAL_DISTANCE * sd).all():
        # Two points along each axis have a normal posterior's mean and covariance.
        moves = np.linalg.cholesky(covariance * len(estimate)).T
        points = estimate + np.vstack([moves, -moves])
        return [likelihood.node(1 / len(points), x) for x in points]
    return _gauss_nodes(likelihood, sd[0], flat)

"""From cross-products and a criterion to a fitted state.

``fixed_ratios`` holds each curve's variance ratio, with NaN where it is to be
estimated, and infinity for a curve that has no penalty.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._typing import Array
from ..control import DEFAULT_CONTROL, NEWTON, Control
from ..numerics import linalg
from ..numerics.newton import Optimum, minimize
from ..random.structure import ConditionalVariances
from .crossproducts import CrossProducts
from .likelihood import Likelihood
from .search import Criterion, CriterionSurface, search
from .system import Solution

# The psi of a model without random effects.
NO_PSI = np.empty((0, 0))

# A curve's search starts halfway along its scan, but at no larger z than this.
_LARGEST_START = 5.0

# If a parameter of the random effects ends beyond this, the search is repeated: the
# curves' units were set where the areas explained far less.
_LARGE_AREA_PARAMETER = 7.0


@dataclass(frozen=True)
class Fit:
    """A penalized least-squares solution in working columns.

    Attributes
    ----------
    theta, psi : arrays
        The variance ratios of the curves and of the area effects.
    estimated : array
        The curves whose ``theta`` was not fixed.
    coef : array
        The coefficients, less the problem's preliminary ones.
    root : array
        ``root @ root.T`` is the inverse of the penalized equations.
    effects : array
        The predicted random effects.
    edf : array
        The effective df of each column; ``area_edf`` is the area effects' in all.
    rss, prss : float
        The residual sum of squares, without and with the penalties.
    history : tuple
        The criterion at each step of the descent that found the optimum.
    """

    theta: Array
    psi: Array
    estimated: Array
    coef: Array
    root: Array
    effects: Array
    edf: Array
    area_edf: float
    rss: float
    prss: float
    history: tuple[float, ...]
    converged: bool


def fit(
    data: CrossProducts,
    blocks: tuple[slice, ...],
    fixed_ratios: Array,
    criterion: Criterion,
    start: Fit | None = None,
    control: Control = DEFAULT_CONTROL,
) -> Fit:
    """Estimate the variance ratios that are not fixed, and solve at them.

    With a ``start``, descend from that fit and look for no other optimum.
    """
    theta, estimated, psi, best = optimal_ratios(
        data, blocks, fixed_ratios, criterion, start, control
    )
    return solve_at_ratios(
        data, blocks, theta, estimated, psi, best.history, best.converged
    )


def optimal_ratios(
    data: CrossProducts,
    blocks: tuple[slice, ...],
    fixed_ratios: Array,
    criterion: Criterion,
    start: Fit | None,
    control: Control = DEFAULT_CONTROL,
) -> tuple[Array, Array, Array, Optimum]:
    """Find the variance ratios that minimize a criterion.

    Returns theta, the curves whose theta was estimated, psi, and the search's end.
    With a ``start``, descend from that fit and look for no other optimum.
    """
    pooled = replace(data, random=data.random.pooled())
    if start is None:
        surface, best = _global_search(pooled, blocks, fixed_ratios, criterion, control)
    else:
        surface = CriterionSurface(pooled, blocks, fixed_ratios, criterion, start.psi)
        x = surface.position(start.theta, start.psi)
        best = minimize(surface, x, control=control)
    return surface.theta(best.x), surface.free, surface.psi(best.x), best


def _global_search(
    data: CrossProducts,
    blocks: tuple[slice, ...],
    fixed_ratios: Array,
    criterion: Criterion,
    control: Control,
) -> tuple[CriterionSurface, Optimum]:
    """Minimize a criterion over the variance ratios, from default starting values.

    Returns the optimum after the surface in whose parameters it is expressed.
    """
    surface = CriterionSurface(data, blocks, fixed_ratios, criterion)
    curve_count = len(surface.free)
    curve_start = np.minimum(surface.reach[:curve_count] / 2, _LARGEST_START)
    best = search(surface, np.concatenate([curve_start, surface.random.start]), control)

    if np.abs(best.x[curve_count:]).max(initial=0) > _LARGE_AREA_PARAMETER:
        theta = surface.theta(best.x)
        psi = surface.psi(best.x)
        surface = CriterionSurface(data, blocks, fixed_ratios, criterion, psi)
        best = search(surface, surface.position(theta, psi), control)
    return surface, best


def solve_at_ratios(
    data: CrossProducts,
    blocks: tuple[slice, ...],
    theta: Array,
    estimated: Array,
    psi: Array = NO_PSI,
    history: tuple[float, ...] = (),
    converged: bool = True,
) -> Fit:
    """Solve the mixed-model equations at known variance ratios.

    ``estimated``, ``history`` and ``converged`` only record where those came from.
    """
    state = data.eliminate(psi)
    solution = Solution(state.gram, blocks, theta)
    effects = state.effects(solution.coef)
    return Fit(
        theta=theta,
        psi=psi,
        estimated=estimated,
        coef=solution.coef,
        root=(solution.root * solution.scaling).T,
        effects=effects,
        edf=solution.influence.diagonal().copy(),
        area_edf=float(state.edfs(solution).sum()),
        rss=data.residual_sum(solution.coef, effects),
        prss=solution.prss,
        history=history,
        converged=converged,
    )


def undetermined_curve(
    data: CrossProducts, blocks: tuple[slice, ...], fixed_ratios: Array
) -> int | None:
    """Return the first unpenalized curve with more coefficients than the data fix."""
    if not np.isinf(fixed_ratios).any():
        return None

    gram = data.total()[:-1, :-1]
    unpenalized = np.ones(len(gram), bool)
    for block in blocks:
        unpenalized[block] = False

    for j in np.flatnonzero(np.isinf(fixed_ratios)):
        unpenalized[blocks[j]] = True
        root, _ = linalg.graded_root(gram[np.ix_(unpenalized, unpenalized)])
        if len(root) < unpenalized.sum():
            return int(j)
    return None


@dataclass(frozen=True)
class Refit:
    """Just the estimates of a fit, as a bootstrap replicate needs them.

    Attributes
    ----------
    criterion : float
        The minimum of the likelihood criterion.
    conditional : Conditional, optional
        The effects' errors given the sample, if the rows' weights depend on the
        response.
    """

    coef: Array
    effects: Array
    psi: Array
    scale: float
    converged: bool
    criterion: float = np.nan
    theta: Array | None = None
    conditional: ConditionalVariances | None = None


@dataclass(frozen=True)
class Refitter:
    """Fits other responses, each by descending from the optimum of one fit.

    Attributes
    ----------
    start : Fit
        The fit whose variance ratios every descent starts from.
    tol : float
        The tolerance of Newton's search.
    data : CrossProducts, optional
        If all the responses have these columns, they share the work of their first
        step.
    """

    blocks: tuple[slice, ...]
    fixed_ratios: Array
    likelihood: Likelihood
    start: Fit
    tol: float = NEWTON.tol
    data: CrossProducts | None = None

    def __call__(self, data: CrossProducts) -> Refit:
        """Estimate the variance ratios, coefficients and effects of a response."""
        if self.data is None:
            surface, x = self._surface_and_start(data)
        else:
            shared_surface, x = self._shared_first_step
            surface = shared_surface.for_response(data, x)

        best = minimize(surface, x, self.tol)
        solution, state, theta = surface.solve(best.x)
        return Refit(
            coef=solution.coef,
            effects=state.effects(solution.coef),
            psi=state.psi,
            scale=self.likelihood.scale_at(solution, data.nobs),
            converged=best.converged,
            criterion=best.value,
            theta=theta,
        )

    def _surface_and_start(self, data: CrossProducts) -> tuple[CriterionSurface, Array]:
        """Return the likelihood surface of ``data``, and the starting fit's point."""
        start = self.start
        surface = CriterionSurface(
            data, self.blocks, self.fixed_ratios, self.likelihood, start.psi
        )
        return surface, surface.position(start.theta, start.psi)

    @cached_property
    def _shared_first_step(self) -> tuple[CriterionSurface, Array]:
        """The likelihood surface and starting point that all the refits share.

        The Cholesky factor and the traces at that point depend on no response, so they
        are computed here once.
        """
        assert self.data is not None
        surface, x = self._surface_and_start(self.data)
        solution, state, theta = surface.solve(x)
        solution.traces = self.likelihood.traces(solution, state, theta, surface.free)
        return surface, x

"""From cross-products and a criterion to a fitted state."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._typing import Array
from ..control import DEFAULT_CONTROL, Control
from ..numerics import linalg
from ..numerics.newton import Optimum, minimize
from ..random.structure import Conditional
from .crossproducts import CrossProducts
from .likelihood import Likelihood
from .search import Criterion, CriterionSurface, search
from .system import Solution

NO_PSI = np.empty((0, 0))
_LARGE_AREAS = 7.0


@dataclass(frozen=True)
class Fit:
    """A solution in working columns.

    Attributes
    ----------
    theta, psi : arrays
        The variance ratios of the curves and of the area effects.
    estimated : array
        The curves whose ``theta`` was not given.
    coef : array
        Without the problem's ``shift``.
    root : array
        ``root @ root.T`` is the inverse of the penalized equations.
    edf : array
        By column; ``area_edf`` is the area effects' in all.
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


def undetermined(
    data: CrossProducts, blocks: tuple[slice, ...], given: Array
) -> int | None:
    """Return any unpenalized curve that has more coefficients than the data fix."""
    if not np.isinf(given).any():
        return None
    gram, used = data.total()[:-1, :-1], np.ones(len(data.within) - 1, bool)
    for block in blocks:
        used[block] = False
    for j in np.flatnonzero(np.isinf(given)):
        used[blocks[j]] = True
        if len(linalg.graded_root(gram[np.ix_(used, used)])[0]) < used.sum():
            return int(j)
    return None


@dataclass(frozen=True)
class Refit:
    """Just the estimates, as a bootstrap replicate needs them."""

    coef: Array
    effects: Array
    psi: Array
    scale: float
    converged: bool
    criterion: float = np.nan
    theta: Array | None = None
    given: Conditional | None = None  # if the rows' weights depend on the response


@dataclass(frozen=True)
class Refitter:
    """Fits another response, descending from the optimum of ``near``.

    If all have the columns of ``data``, they share the work of their first step.
    """

    blocks: tuple[slice, ...]
    given: Array
    likelihood: Likelihood
    near: Fit
    enough: float = 1e-8
    data: CrossProducts | None = None

    def _surface(self, data: CrossProducts) -> tuple[CriterionSurface, Array]:
        near, own = self.near, (self.blocks, self.given, self.likelihood)
        surface = CriterionSurface(data, *own, near.psi)
        return surface, surface.position(near.theta, near.psi)

    @cached_property
    def _first(self) -> tuple[CriterionSurface, Array]:
        assert self.data is not None
        surface, x = self._surface(self.data)
        solution, state, theta = surface.solve(x)
        solution.traces = self.likelihood.traces(solution, state, theta, surface.free)
        return surface, x

    def __call__(self, data: CrossProducts) -> Refit:
        likelihood = self.likelihood
        if self.data is None:
            surface, x = self._surface(data)
        else:
            first, x = self._first
            surface = first.for_response(data, x)
        best = minimize(surface, x, self.enough)
        solution, state, theta = surface.solve(best.x)
        scale = likelihood.scale or solution.prss / likelihood.df(solution, data.nobs)
        effects = state.effects(solution.coef)
        estimates = solution.coef, effects, state.psi, scale
        return Refit(*estimates, best.converged, best.value, theta)


def optimum(
    data: CrossProducts,
    blocks: tuple[slice, ...],
    given: Array,
    criterion: Criterion,
    near: Fit | None,
    control: Control = DEFAULT_CONTROL,
) -> tuple[Array, Array, Array, Optimum]:
    """Return theta, which of those were estimated, psi, and the search's end."""
    brief = replace(data, random=data.random.pooled())
    start = near.psi if near else None
    surface = CriterionSurface(brief, blocks, given, criterion, start)
    if near is None:
        curves = np.minimum(surface.reach[: len(surface.free)] / 2, 5)
        best = search(surface, np.concatenate([curves, surface.random.start]), control)
        if np.abs(best.x[len(curves) :]).max(initial=0) > _LARGE_AREAS:
            # The curves' scales were set where the areas explained far less.
            theta, psi = surface.theta(best.x), surface.psi(best.x)
            surface = CriterionSurface(brief, blocks, given, criterion, psi)
            best = search(surface, surface.position(theta, psi), control)
    else:
        best = minimize(
            surface, surface.position(near.theta, near.psi), control=control
        )
    return surface.theta(best.x), surface.free, surface.psi(best.x), best


def fit(
    data: CrossProducts,
    blocks: tuple[slice, ...],
    given: Array,
    criterion: Criterion,
    near: Fit | None = None,
    control: Control = DEFAULT_CONTROL,
) -> Fit:
    """Estimate the ratios that are NaN in ``given``, and solve.

    With a ``near`` fit, descend from it and look for no other optimum.
    """
    theta, free, psi, best = optimum(data, blocks, given, criterion, near, control)
    return solved(data, blocks, theta, free, psi, best.history, best.converged)


def solved(
    data: CrossProducts,
    blocks: tuple[slice, ...],
    theta: Array,
    estimated: Array,
    psi: Array = NO_PSI,
    history: tuple[float, ...] = (),
    converged: bool = True,
) -> Fit:
    """Solve at known ratios."""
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
        edf=solution.kept.diagonal().copy(),
        area_edf=float(state.edfs(solution).sum()),
        rss=data.residual_sum(solution.coef, effects),
        prss=solution.prss,
        history=history,
        converged=converged,
    )

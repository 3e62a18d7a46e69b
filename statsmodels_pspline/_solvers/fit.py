"""From cross-products and a criterion to a fitted state."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from . import linalg
from .area_parameters import area_parameters
from .crossproducts import CrossProducts, pooled
from .likelihood import Likelihood, area_residuals, directions, residual_sum, traces
from .newton import minimize
from .search import Criterion, Surface, search
from .system import Eliminated, Solution

_LARGE_AREAS = 7.0


class UndeterminedError(ValueError):
    """The data do not determine a curve's coefficients without its penalty."""

    def __init__(self, curve: int) -> None:
        super().__init__(curve)
        self.curve = curve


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


def check_determined(
    data: CrossProducts, blocks: tuple[slice, ...], given: Array
) -> None:
    """Refuse an unpenalized curve that has more coefficients than the data fix."""
    if not np.isinf(given).any():
        return
    gram, used = data.total()[:-1, :-1], np.ones(len(data.within) - 1, bool)
    for block in blocks:
        used[block] = False
    for j in np.flatnonzero(np.isinf(given)):
        used[blocks[j]] = True
        if len(linalg.graded_root(gram[np.ix_(used, used)])[0]) < used.sum():
            raise UndeterminedError(int(j))


def surface_of(
    data: CrossProducts,
    blocks: tuple[slice, ...],
    given: Array,
    criterion: Criterion,
    psi: Array | None = None,
) -> Surface:
    """Return the criterion as a function of the ratios that are NaN in ``given``."""
    area = area_parameters(data)
    psi = area.psi(area.start) if psi is None else psi
    return Surface(data, blocks, given, criterion, area, psi)


@dataclass(frozen=True)
class Refit:
    """Just the estimates, as a bootstrap replicate needs them."""

    coef: Array
    effects: Array
    psi: Array
    scale: float
    converged: bool
    criterion: float = np.nan


@dataclass(frozen=True)
class Refitter:
    """Fits another response, descending from the optimum of ``near``."""

    blocks: tuple[slice, ...]
    given: Array
    likelihood: Likelihood
    near: Fit

    def __call__(self, data: CrossProducts) -> Refit:
        near, likelihood = self.near, self.likelihood
        surface = surface_of(data, self.blocks, self.given, likelihood, near.psi)
        best = minimize(surface, surface.position(near.theta, near.psi))
        solution, state, _ = surface.solve(best.x)
        scale = likelihood.scale or solution.prss / likelihood.df(solution, data.nobs)
        effects = area_residuals(solution, state) @ state.psi
        return Refit(
            solution.coef, effects, state.psi, scale, best.converged, best.value
        )


def fit(
    data: CrossProducts,
    blocks: tuple[slice, ...],
    given: Array,
    criterion: Criterion,
    near: Fit | None = None,
) -> Fit:
    """Estimate the ratios that are NaN in ``given``, and solve.

    With a ``near`` fit, descend from it and look for no other optimum.
    """
    brief = pooled(data)
    surface = surface_of(brief, blocks, given, criterion, near.psi if near else None)
    if near is None:
        curves = np.minimum(surface.reach[: len(surface.free)] / 2, 5)
        best = search(surface, np.concatenate([curves, surface.area.start]))
        if np.abs(best.x[len(curves) :]).max(initial=0) > _LARGE_AREAS:
            # The curves' scales were set where the areas explained far less.
            theta, psi = surface.theta(best.x), surface.psi(best.x)
            surface = surface_of(brief, blocks, given, criterion, psi)
            best = search(surface, surface.position(theta, psi))
    else:
        best = minimize(surface, surface.position(near.theta, near.psi))
    theta, psi = surface.theta(best.x), surface.psi(best.x)
    return solved(data, blocks, theta, psi, surface.free, best.history, best.converged)


def solved(
    data: CrossProducts,
    blocks: tuple[slice, ...],
    theta: Array,
    psi: Array,
    estimated: Array,
    history: tuple[float, ...],
    converged: bool,
) -> Fit:
    """Solve at known ratios."""
    state = Eliminated(data, psi)
    solution = Solution(state.gram, blocks, theta)
    effects, area_edf = area_residuals(solution, state) @ psi, 0.0
    if len(psi):
        first = traces(solution, np.empty(0, np.intp), state, state.zc[:, :, :-1])[0]
        units = directions(len(psi))
        area_edf = float(first @ ((units * psi).sum((1, 2)) / units.sum((1, 2))))
    return Fit(
        theta=theta,
        psi=psi,
        estimated=estimated,
        coef=solution.coef,
        root=(solution.root * solution.scaling).T,
        effects=effects,
        edf=solution.kept.diagonal().copy(),
        area_edf=area_edf,
        rss=residual_sum(data, solution, effects),
        prss=solution.prss,
        history=history,
        converged=converged,
    )

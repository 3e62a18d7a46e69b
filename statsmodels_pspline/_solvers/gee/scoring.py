"""Fisher scoring: each step solves a penalized working linear model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._typing import Array
from .. import fit as fitting
from ..coordinates import Coordinates
from ..correlation import Correlation, Independence, Working
from ..crossproducts import CrossProducts
from ..fit import Fit
from ..likelihood import Likelihood
from ..problem import Problem
from ..robust.smoothing import SharedErrors, fit_smoothed, shared_errors
from ..robust.units import UnitRows
from ..rows import Rows

MAX_ITERATIONS = 100
_TOLERANCE = 1e-11  # of a step's squared length, in standard errors
_NO_AREAS = np.empty((0, 0))


@dataclass(frozen=True)
class Equations:
    """The data of a GEE, in panel order.

    Attributes
    ----------
    family : object
        With the ``link``, ``variance`` and deviance of statsmodels' families.
    scale : float or None
        The family's own dispersion, if it has one.
    dispersion : float or None
        The dispersion that smoothing may take as known.
    """

    rows: Rows
    y: Array
    offset: Array
    weights: Array
    family: Any
    correlation: Correlation
    coordinates: Coordinates
    scale: float | None
    dispersion: float | None

    def predictor(self, coef: Array) -> Array:
        return self.rows.times(self.coordinates.to_local @ coef) + self.offset

    def working(self, eta: Array) -> Working | None:
        """Linearize about ``eta``, or return None if its means are impossible."""
        with np.errstate(all="ignore"):
            mu = self.family.link.inverse(eta)
            root = np.sqrt(self.weights / self.family.variance(mu))
            slope = self.family.link.inverse_deriv(eta) * root
            pearson = (self.y - mu) * root
            valid = np.isfinite(pearson @ pearson + slope @ slope) and self.allows(mu)
        return (
            Working(eta, mu, np.where(slope == 0, 1e-100, slope), pearson)
            if valid
            else None
        )

    def units(
        self, working: Working, params: Any, coef: Array, residuals: Array
    ) -> UnitRows:
        """Return the working linear model, given its residuals at ``coef``."""
        return UnitRows(
            self.rows,
            self.coordinates.to_local,
            working.slope,
            coef,
            residuals,
            np.ones(len(residuals)),
            self.correlation,
            params,
        )

    def allows(self, mu: Array) -> bool:
        low, high = mean_range(self.family)
        return bool(mu.min() >= low and mu.max() <= high)

    def deviances(self, mu: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.family.resid_dev(self.y, mu) ** 2 * self.weights


def mean_range(family: Any) -> tuple[float, float]:
    """Return the bounds of a family's mean."""
    names = {kind.__name__ for kind in type(family).__mro__}
    if "Binomial" in names:
        return 0.0, 1.0
    positive = {"Poisson", "NegativeBinomial", "Gamma", "InverseGaussian", "Tweedie"}
    return (0.0 if names & positive else -np.inf), np.inf


@dataclass(frozen=True)
class State:
    """Where scoring ended: the last working problem, and the fit's residuals."""

    equations: Equations
    problem: Problem
    fit: Fit
    params: Any
    working: Working
    separated: bool = False

    @property
    def coef(self) -> Array:
        return self.fit.coef + self.problem.shift

    @property
    def units(self) -> UnitRows:
        working = self.working
        return self.equations.units(
            working, self.params, self.fit.coef, working.pearson
        )

    @property
    def edf(self) -> float:
        return float(self.fit.edf.sum())

    @cached_property
    def deviance(self) -> float:
        return float(self.equations.deviances(self.working.mu).sum())

    @property
    def pearson_scale(self) -> float:
        r = self.working.pearson
        return float(r @ r) / max(len(r) - self.edf, 1) + 1e-300

    @property
    def scale(self) -> float:
        return self.equations.scale or self.pearson_scale


Chooser = Callable[[Problem, Fit | None, UnitRows], Fit]


def at_ratios(theta: Array, estimated: Array) -> Chooser:
    """Return the chooser that keeps the smoothing fixed."""

    def choose(problem: Problem, near: Fit | None, units: UnitRows) -> Fit:
        blocks = problem.coordinates.blocks
        return fitting.solved(
            problem.data, blocks, theta, _NO_AREAS, estimated, (), True
        )

    return choose


def by_reml(given: Array, dispersion: float | None) -> Chooser:
    """Return the chooser that maximizes the working model's REML."""

    def choose(problem: Problem, near: Fit | None, units: UnitRows) -> Fit:
        blocks = problem.coordinates.blocks
        return fitting.fit(
            problem.data, blocks, given, Likelihood(None, dispersion), near
        )

    return choose


def by_shared_reml(given: Array, dispersion: float | None) -> Chooser:
    """Return the REML chooser for rows that share more than the correlation says."""
    errors: SharedErrors | None = None

    def choose(problem: Problem, near: Fit | None, units: UnitRows) -> Fit:
        nonlocal errors
        found = errors = shared_errors(
            units.with_intercepts(problem), given, dispersion, errors if near else None
        )

        def select(data: CrossProducts) -> Fit:
            likelihood = Likelihood(None, dispersion and found.scale)
            start = replace(found.fit, psi=_NO_AREAS)
            return fitting.fit(
                data, problem.coordinates.blocks, given, likelihood, start
            )

        return fit_smoothed(found, given, select)

    return choose


def _problem(
    equations: Equations, working: Working, params: Any, shift: Array
) -> tuple[Problem, UnitRows]:
    y = working.slope * (working.eta - equations.predictor(shift)) + working.pearson
    units = equations.units(working, params, np.zeros(len(shift)), y)
    return Problem(equations.coordinates, units.products(), shift), units


def _start(equations: Equations) -> tuple[Working, Array]:
    """Start from means near the data, as for a GLM."""
    y, family = equations.y, equations.family
    low, high = mean_range(family)
    centre = np.clip(
        y.mean(), low + 1e-3 * (y.mean() <= low), high - 1e-3 * (y.mean() >= high)
    )
    for mu in ((y + centre) / 2, np.full(len(y), centre)):
        with np.errstate(all="ignore"):
            working = equations.working(np.asarray(family.link(mu), float))
        if working is not None:
            return working, equations.coordinates.level * (
                working.eta - equations.offset
            ).mean()
    raise ValueError(f"The link cannot give the response's mean, {y.mean():g}.")


def _move(
    equations: Equations, working: Working, eta: Array, share: float
) -> tuple[Working, float]:
    """Go that share of the way to ``eta``, or less if the means become impossible."""
    for _ in range(30):
        moved = equations.working(
            eta if share == 1 else working.eta + share * (eta - working.eta)
        )
        if moved is not None:
            return moved, share
        share /= 2
    return working, 0.0


def solve(
    equations: Equations,
    choose: Chooser,
    near: State | None = None,
    turns: int = MAX_ITERATIONS,
) -> State:
    """Alternate scoring steps and updates of the correlation until both settle."""
    correlation = equations.correlation
    state = near
    drifting = 0
    share = 1.0
    last = np.inf
    working, shift = (
        _start(equations) if near is None else (near.working, near.problem.shift)
    )
    for turn in range(turns):
        params = correlation.start
        if state is not None:
            params = correlation.estimate(working, state.edf, state.params)
            shift = state.coef
            for block in equations.coordinates.blocks:
                shift[block] = 0.0
        try:
            problem, units = _problem(equations, working, params, shift)
            # Once the weights have settled, the optimum moves only a little.
            fit = choose(
                problem, state.fit if state is not None and turn > 2 else None, units
            )
        except np.linalg.LinAlgError:
            if state is None:
                raise
            break
        eta = equations.predictor(fit.coef + shift)
        step = eta - working.eta
        length = float(np.sum((step * working.slope) ** 2))
        # Steps that stop shrinking are circling the solution.
        share = max(share / 2, 0.125) if turn > 8 and length > 0.95 * last else share
        (working, taken), last = _move(equations, working, eta, share), length
        settled = state is not None
        state = State(equations, problem, fit, params, working)
        noise = np.sum((1e-14 * working.eta * working.slope) ** 2)
        reach = np.abs(step).max() if mean_range(equations.family)[0] == 0 else 0.0
        if (
            settled
            and length <= _TOLERANCE * state.pearson_scale + noise
            and reach < 1e-3 * max(1, np.abs(eta).max())
            and taken == share
        ):
            return replace(state, working=equations.working(eta) or working)
        # Means at the edge of their range that still move by whole units never stop.
        slopes = np.abs(working.slope) / np.sqrt(equations.weights)
        drifting = drifting + 1 if reach > 0.3 and slopes.min() < 1e-4 else 0
        if drifting > 8 or taken == 0:
            break
    assert state is not None
    return replace(
        state, fit=replace(state.fit, converged=False), separated=drifting > 0
    )


def with_separation(state: State) -> State:
    """Flag a solution of data that are separated.

    A working correlation can give such data a finite solution, which means nothing.
    Under independence they have none, and every step is a long one.
    """
    equations = state.equations
    at_edge = np.isin(equations.y, mean_range(equations.family)).any()
    if not at_edge or state.separated or type(equations.correlation) is Independence:
        return state
    plain = replace(equations, correlation=Independence(equations.correlation.panel))
    choose = at_ratios(state.fit.theta, state.fit.estimated)
    if state.fit.converged:
        moved = solve(plain, choose, state, turns=1)
        if np.abs(moved.working.eta - state.working.eta).max() < 0.1:
            return state
    if not solve(plain, choose).separated:
        return state
    return replace(state, fit=replace(state.fit, converged=False), separated=True)

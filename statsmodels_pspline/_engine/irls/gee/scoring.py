"""Ways to solve a GEE."""

from dataclasses import replace

import numpy as np

from ...._typing import Array
from ...control import DEFAULT_CONTROL, Control
from ...core import fit as fitting
from ...core.fit import Fit
from ...core.likelihood import Likelihood
from ...core.problem import Problem
from ...core.system import System
from ...errors import independent_units as units
from ...errors.shared_errors import SharedErrors, fit_smoothed, shared_errors
from ...errors.whitening.correlation import Independence
from ..glm.family import mean_range
from ..reweighting import Chooser, Reweighted, Step, at_ratios, by_reml, reweight
from .equations import Equations

_POOLING = 2e-3


def by_shared_reml(
    equations: Equations, given: Array, control: Control = DEFAULT_CONTROL
) -> Chooser:
    """Return the REML chooser for rows that share more than the correlation says."""
    errors: SharedErrors | None = None
    dispersion, settled, turn = equations.dispersion, False, 0
    many = len(equations.correlation.panel.sizes) >= units.MANY

    def choose(step: Step, near: Fit | None) -> Fit:
        nonlocal errors, settled, turn
        turn += 1
        if many and turn == 1:  # these weights are far off, so a rough fit will do
            return by_reml(given, dispersion)(step, None)
        if settled and near is not None:
            found = at_ratios(near.theta, near.estimated)(step, near)
            return replace(found, history=near.history, converged=near.converged)
        rows = equations.units(step, 0 * step.problem.shift, step.y)
        problem = rows.with_intercepts(step.problem)
        errors = shared_errors(
            problem, given, dispersion, errors if near or many else None
        )
        likelihood = Likelihood(None, dispersion and errors.scale)
        start = replace(errors.fit, psi=fitting.NO_PSI)
        data = errors.whitened()
        chosen = fitting.fit(data, problem.blocks, given, likelihood, start, control)
        found = fit_smoothed(errors, given, chosen)
        if many and near is not None:
            # Further steps would move the ratios by less than pooling has.
            settled = np.allclose(found.theta, near.theta, _POOLING, 0)
        return found

    return choose


def with_separation(equations: Equations, state: Reweighted) -> Reweighted:
    """Flag a solution of data that are separated.

    A working correlation can give such data a finite solution, which means nothing.
    Under independence they have none, and every step is a long one.
    """
    at_edge = np.isin(equations.y, mean_range(equations.family)).any()
    if state.cut_short:
        return state
    if not at_edge or state.separated or type(equations.correlation) is Independence:
        return state
    plain = equations.independent()
    choose = at_ratios(state.fit.theta, state.fit.estimated)
    if state.fit.converged:
        moved = reweight(plain, choose, state, turns=1)
        if np.abs(moved.working.eta - state.working.eta).max() < 0.1:
            return state
    if not reweight(plain, choose).separated:
        return state
    return replace(state, fit=replace(state.fit, converged=False), separated=True)


def _match_edf(problem: Problem, theta: Array, edf: Array) -> Array:
    """Find the ratios at which each curve has the effective df of another fit."""
    blocks, theta = problem.blocks, theta.copy()
    free = np.flatnonzero((theta > 0) & (theta < np.inf))
    for _ in range(50 if len(free) else 0):
        system = System(problem.data.within[:-1, :-1], blocks, theta)
        member, kept = system.member(free), system.kept
        now = member @ kept.diagonal()
        slopes = np.diag(now + 1e-12) - member @ (kept * kept.T) @ member.T
        step = np.linalg.lstsq(slopes, member @ edf - now, rcond=None)[0]
        theta[free] *= np.exp(np.clip(step, -1, 1))
        if np.abs(member @ edf - now).max() < 1e-9:
            break
    return theta


def independence_fit(equations: Equations, state: Reweighted) -> Reweighted:
    """Refit under working independence, with each curve's effective df kept."""

    def choose(step: Step, near: Fit | None) -> Fit:
        theta = _match_edf(step.problem, (near or state.fit).theta, state.fit.edf)
        return at_ratios(theta, state.fit.estimated)(step, near)

    return reweight(equations.independent(), choose, state)

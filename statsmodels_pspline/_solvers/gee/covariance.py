"""Scores by subject, and what leaving a subject out would do."""

from __future__ import annotations

from dataclasses import replace
from functools import cache

import numpy as np

from ..._typing import Array
from .. import fit as fitting
from ..correlation import Independence
from ..crossproducts import accumulate
from ..fit import Fit
from ..problem import Problem
from ..robust import meat
from ..robust.meat import LEFT_OUT, Correction, smooths
from ..robust.smoothing import Dependence, SharedErrors, shared_errors
from ..robust.units import UnitRows
from ..rows import stack
from ..sandwich import bias_root, covariance_root, unsure_bias_root
from ..system import System
from .scoring import State, solve


def left_out_residuals(state: State) -> Array:
    """Return the Pearson residuals of each subject from a fit without it.

    That fit is one scoring step from the full one, so the residuals are
    (I - H)^-1 r, with H the subject's own block of the hat matrix.
    """
    equations, working = state.equations, state.working
    root = equations.coordinates.to_local @ state.fit.root
    out = np.empty(len(equations.y))
    for batch in equations.correlation.panel.batches(len(root)):
        rows = stack(equations.rows.evaluate(batch.rows)).T @ root
        b = batch.shaped(rows * working.slope[batch.rows, None])
        c = equations.correlation.solve(state.params, batch, b).transpose(0, 2, 1)
        r = batch.shaped(working.pearson[batch.rows, None])
        # A subject that alone determines a coefficient has a leverage of 1.
        if batch.size <= root.shape[1]:
            found = np.linalg.solve((1 + 1e-10) * np.eye(batch.size) - b @ c, r)
        else:
            found = r + b @ np.linalg.solve(
                (1 + 1e-10) * np.eye(root.shape[1]) - c @ b, c @ r
            )
        out[batch.rows] = found.ravel()
    return out


def meat_root(
    state: State, bias_reduced: bool, given: Array
) -> tuple[Array, Dependence | None]:
    """Return the sandwich's filling, and for a smoother its subjects' shared error.

    A parametric fit has that of Liang and Zeger, or of Mancl and DeRouen.
    """
    units, fit = state.units, state.fit
    smoother = smooths(fit, state.problem.coordinates.blocks)

    @cache
    def errors() -> SharedErrors:
        return shared_errors(
            units.with_intercepts(state.problem), given, state.equations.dispersion
        )

    correction = LEFT_OUT if smoother else Correction(float(bias_reduced), False)
    root = meat.meat_root(units, fit, correction, errors)
    return root, errors().summary(fit.theta) if smoother else None


def robust_root(
    state: State, bias_reduced: bool, given: Array
) -> tuple[Array, Dependence | None]:
    """Return a root of the sandwich plus the smoothing bias, as `meat_root` does."""
    fit, blocks = state.fit, state.problem.coordinates.blocks
    filling, dependence = meat_root(state, bias_reduced, given)
    scale = state.equations.dispersion or state.pearson_scale
    noise = scale if dependence is None else dependence.noise
    if bias_reduced:
        bias = unsure_bias_root(fit, state.problem.data, blocks, noise)
    else:
        bias = bias_root(fit, blocks, noise)
    return covariance_root(fit, filling, bias), dependence


def independence_gram(state: State) -> Array:
    """Return the information, times the scale, if the rows were independent."""
    equations, to_local = state.equations, state.equations.coordinates.to_local
    gram = accumulate(equations.rows, equations.y, state.working.slope**2)[0]
    return to_local.T @ gram[:-1, :-1] @ to_local


def _match_edf(problem: Problem, theta: Array, edf: Array) -> Array:
    """Find the ratios at which each curve has the effective df of another fit."""
    blocks, theta = problem.coordinates.blocks, theta.copy()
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


def independence_fit(state: State) -> State:
    """Refit under working independence, with each curve's effective df kept."""
    panel, target = state.equations.correlation.panel, state.fit

    def choose(problem: Problem, near: Fit | None, units: UnitRows) -> Fit:
        theta = _match_edf(problem, (near or target).theta, target.edf)
        return fitting.solved(
            problem.data,
            problem.coordinates.blocks,
            theta,
            target.psi,
            target.estimated,
            (),
            True,
        )

    return solve(
        replace(state.equations, correlation=Independence(panel)), choose, state
    )

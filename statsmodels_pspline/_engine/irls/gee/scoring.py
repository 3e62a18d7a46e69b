"""Ways to solve a GEE by Fisher scoring, and to smooth it on the way."""

from dataclasses import replace

import numpy as np

from ...._typing import Array
from ...control import DEFAULT_CONTROL, EDF_MATCHING, POOLED_RATIOS_TOL, Control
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

# Separated data make every step under independence a long one. So the data are not
# separated if one such step moves no linear predictor by this much.
_SHORT_STEP = 0.1


class _SharedRemlChooser:
    """Smooths each working model of a GEE by REML, allowing for subjects' errors.

    A random intercept for each subject takes up what its rows share beyond the working
    correlation. With very many subjects, the first step is rough, and the ratios are
    kept once they have settled.
    """

    def __init__(
        self, equations: Equations, fixed_ratios: Array, control: Control
    ) -> None:
        self._equations = equations
        self._fixed_ratios = fixed_ratios
        self._control = control
        self._many_subjects = (
            len(equations.correlation.panel.sizes) >= units.MIN_UNITS_TO_POOL
        )
        self._steps = 0
        self._settled = False
        self._errors: SharedErrors | None = None

    def __call__(self, step: Step, previous: Fit | None) -> Fit:
        """Return the fit of one working model; ``previous`` is the last step's."""
        self._steps += 1
        if self._many_subjects and self._steps == 1:
            # These weights are far off, so a rough fit will do.
            return by_reml(self._fixed_ratios, self._equations.dispersion)(step, None)
        if self._settled and previous is not None:
            fit = at_ratios(previous.theta, previous.estimated)(step, previous)
            return replace(fit, history=previous.history, converged=previous.converged)

        fit = self._smooth(step, warm=previous is not None or self._many_subjects)
        if self._many_subjects and previous is not None:
            self._settled = np.allclose(
                fit.theta, previous.theta, rtol=POOLED_RATIOS_TOL, atol=0
            )
        return fit

    def _smooth(self, step: Step, warm: bool) -> Fit:
        """Estimate the error that subjects share, and smooth a working model by REML.

        If ``warm``, the estimate starts from the last step's.
        """
        fixed_ratios = self._fixed_ratios
        dispersion = self._equations.dispersion
        rows = self._equations.units(step, 0 * step.problem.preliminary_coef, step.y)
        problem = rows.with_intercepts(step.problem)
        last_errors = self._errors if warm else None
        errors = shared_errors(
            problem, fixed_ratios, dispersion, last_errors, self._control
        )
        self._errors = errors

        reml = Likelihood(scale=errors.scale if dispersion else None)
        start = replace(errors.fit, psi=fitting.NO_PSI)
        whitened_fit = fitting.fit(
            errors.whitened(), problem.blocks, fixed_ratios, reml, start, self._control
        )
        if self._control.sets_limit and not errors.fit.converged:
            whitened_fit = replace(whitened_fit, converged=False)
        return fit_smoothed(errors, fixed_ratios, whitened_fit)


def by_shared_reml(
    equations: Equations, fixed_ratios: Array, control: Control = DEFAULT_CONTROL
) -> Chooser:
    """Return the REML chooser for rows that share more than the correlation says."""
    return _SharedRemlChooser(equations, fixed_ratios, control)


def with_separation(equations: Equations, state: Reweighted) -> Reweighted:
    """Flag a GEE's solution as unconverged if the data are separated.

    A working correlation can give such data a finite solution, which means nothing.
    Under independence they have none, and every step is a long one.
    """
    if state.separated or state.cut_short:
        return state
    if type(equations.correlation) is Independence:
        return state
    if not np.isin(equations.y, mean_range(equations.family)).any():
        return state

    independent = equations.independent()
    choose = at_ratios(state.fit.theta, state.fit.estimated)
    if state.fit.converged:
        one_step = reweight(independent, choose, state, maxiter=1)
        if np.abs(one_step.working.eta - state.working.eta).max() < _SHORT_STEP:
            return state
    if reweight(independent, choose).separated:
        return state.unconverged(separated=True)
    return state


def _match_edf(problem: Problem, theta: Array, edf: Array) -> Array:
    """Return the variance ratios at which each curve has a given effective df.

    ``edf`` holds another fit's, by column. Newton's method in the log ratios starts at
    ``theta``, and ratios of zero or infinity stay as they are.
    """
    theta = theta.copy()
    free = np.flatnonzero((theta > 0) & (theta < np.inf))
    if not len(free):
        return theta

    for _ in range(EDF_MATCHING.maxiter):
        system = System(problem.data.within[:-1, :-1], problem.blocks, theta)
        indicators = system.block_indicators(free)
        influence = system.influence
        current = indicators @ influence.diagonal()
        gap = indicators @ edf - current

        overlap = indicators @ (influence * influence.T) @ indicators.T
        jacobian = np.diag(current + 1e-12) - overlap
        step = np.linalg.lstsq(jacobian, gap, rcond=None)[0]
        theta[free] *= np.exp(np.clip(step, -1, 1))
        if np.abs(gap).max() < EDF_MATCHING.tol:
            break
    return theta


def independence_fit(equations: Equations, state: Reweighted) -> Reweighted:
    """Refit a GEE under working independence, with each curve's effective df kept."""

    def choose(step: Step, previous: Fit | None) -> Fit:
        """Solve a working model where its curves have the original fit's edf."""
        start = previous or state.fit
        theta = _match_edf(step.problem, start.theta, state.fit.edf)
        return at_ratios(theta, state.fit.estimated)(step, previous)

    return reweight(equations.independent(), choose, state)

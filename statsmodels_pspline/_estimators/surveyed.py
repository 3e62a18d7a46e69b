"""Choosing the smoothing of a fit that is weighted by a survey's design.

Weights and clusters make a curve noisier than its rows suggest, by a factor of its own.
So each curve's likelihood takes the design's variance in its directions as known.
"""

from dataclasses import replace

import numpy as np

from .._engine.core import fit as fitting
from .._engine.core.fit import Fit
from .._engine.core.likelihood import likelihood_of
from .._engine.core.problem import Problem
from .._engine.core.rows import Rows
from .._engine.errors.sampling import Sampling
from .._engine.errors.shared_errors import curve_noise
from .._engine.errors.whitening.base import Whitening
from .._inference.covariance.survey import Survey
from .._inference.dependence.surveyed_rows import SurveyedRows
from .._typing import Array

_ROUNDS, _SETTLED = 12, 0.01


def residual_scale(problem: Problem, fit: Fit) -> float:
    return max(fit.rss / max(problem.data.nobs - fit.edf.sum(), 1e-9), 1e-300)


def surveyed(
    problem: Problem, fit: Fit, given: tuple[Rows, Array, Whitening], sampling: Sampling
) -> SurveyedRows:
    """Return a fit's rows, with the PSUs as their units."""
    scale, stage = residual_scale(problem, fit), sampling.stages[0]
    psu = None if stage.of_rows else stage.present[1]
    return SurveyedRows(problem, fit, scale, given, psu, sampling=sampling)


def _noise(rows: SurveyedRows) -> Array:
    """Never less than in a simple random sample, so that a census is smoothed too."""
    problem, root = rows.problem, Survey().filling(rows)
    found = curve_noise(problem.data, problem.blocks, rows.fit.theta, root.T @ root)
    return np.maximum(found, rows.scale)


def smoothed(
    problem: Problem,
    own: tuple[Rows, Array, Whitening],
    sampling: Sampling,
    method: str,
    given: Array,
) -> SurveyedRows:
    """Start from no bends: from many, the fit would hide the noise that it follows."""
    data, blocks, free = problem.data, problem.blocks, np.flatnonzero(np.isnan(given))
    theta, noise = np.nan_to_num(given, posinf=np.inf), None
    rows = surveyed(problem, fitting.solved(data, blocks, theta, free), own, sampling)
    for turn in range(_ROUNDS if rows.smooths else 0):
        last, noise = noise, _noise(rows)
        if last is not None:
            if np.abs(np.log(noise / last)).max() < _SETTLED:
                break
            noise = noise if turn < _ROUNDS / 2 else np.sqrt(noise * last)
        fit, estimated = rows.fit, []
        for j in free:
            likelihood = likelihood_of(problem.coordinates, method, noise[j])
            theta = np.where(np.arange(len(given)) == j, np.nan, fit.theta)
            fit = fitting.fit(data, blocks, theta, likelihood)
            estimated += fit.estimated.tolist()
        fit = replace(fit, estimated=np.array(estimated, np.intp))
        rows = replace(
            rows, fit=fit, scale=residual_scale(problem, fit), smoothed=noise
        )
        if not len(free):
            break
    return rows

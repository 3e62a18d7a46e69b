"""Fitting an area model again by Huber's function, from its normal fit."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ...._checks import refuse_given
from ...._design.data.sample import Sample
from ...._engine.core.crossproducts import CrossProducts
from ...._engine.irls.robust.fitting import RobustFitter, RobustSolution
from ...._engine.irls.robust.huber import huber_weights
from ...._engine.numerics.linalg import one_thread
from ...._survey.direct import DirectEstimator
from ...._typing import Array
from ..outliers import MOST_LISTED
from ..setup import warn_unless_search_converged
from .huber_errors import HuberErrors
from .huber_fitter import huber_fitter
from .record import AreaRecord
from .setup import AreaSetup

R = TypeVar("R", bound=AreaRecord[Any])


def options_against_robust(setup: AreaSetup) -> list[str]:
    """Return the model's options for which no robust method is sound."""
    in_use = {
        "family": setup.response_scale.is_linked,
        "transform": setup.response_scale.is_transformed,
        "neighbours": setup.has_neighbours,
        "re_formula or exog_re": setup.design.slopes is not None,
        "scale_formula": setup.design.variance is not None,
    }
    return [name for name, used in in_use.items() if used]


def check_robust(setup: AreaSetup) -> None:
    """Refuse a model or a response that does not suit Huber's function."""
    refused = dict.fromkeys(options_against_robust(setup), True)
    refuse_given(refused, "does not go with robust=")

    y = setup.sample.y
    median = np.median(y)
    tied_share = np.mean(y == median)
    if tied_share > 0.5:
        raise ValueError(
            f"robust= needs a continuous response, but {tied_share:.0%} of "
            f"{setup.response} is {median:g}. All other values would count as outliers."
        )


def _error_moments(fitter: RobustFitter, standardized: Array) -> Array:
    """Return the mean and the variance of a standardized error, blunders aside.

    The residuals supply only what Huber's function has cut off, so a wide constant
    leaves the normal model's 0 and 1.
    """
    huber = fitter.model.huber
    errors = standardized.clip(-huber.blunder_distance, huber.blunder_distance)
    cut = errors.clip(-huber.constant, huber.constant)
    weights = fitter.equations.weights
    mean = np.mean(weights * (errors - cut)) / np.mean(weights)
    variance = huber.mean_square + np.mean(errors**2 - cut**2)
    return np.array([mean, variance])


def _overall_means(sample: Sample, residuals: Array, weights: Array) -> Array:
    """Return the weighted means of the fit and of y, and their gap's standard error."""
    shares = weights / weights.sum()
    direct = shares @ sample.y
    gap = shares @ residuals
    return np.array([direct - gap, direct, np.linalg.norm(shares * (residuals - gap))])


def _unweighted_products(solution: RobustSolution) -> CrossProducts:
    """Return a robust fit's working cross-products without survey weights.

    Their response loses the weighted problem's preliminary fit, in place of its own.
    """
    change = np.eye(len(solution.unweighted_problem.preliminary_coef) + 1)
    change[:-1, -1] = (
        solution.unweighted_problem.preliminary_coef - solution.problem.preliminary_coef
    )
    return solution.unweighted_problem.data.in_columns(change)


def _huber_errors(
    setup: AreaSetup,
    fitter: RobustFitter,
    solution: RobustSolution,
) -> HuberErrors:
    """Return what a robust fit has found of its errors, effects and outliers."""
    sample = setup.sample
    constant = fitter.model.huber.constant
    residuals = solution.residuals
    standardized = residuals / np.sqrt(solution.scale * fitter.model.relative_variance)
    row_weights = huber_weights(standardized, constant)
    least = np.argsort(row_weights, kind="stable")[:MOST_LISTED]
    lowest = pd.Series(row_weights[least], sample.index[least])

    random = setup.problem.data.random
    effects = random.named_effects(solution.fit.effects).areas[:, 0]
    area_sd = np.sqrt(
        solution.scale * random.components(solution.fit.psi).area_variance
    )
    area_constant = fitter.equations.constants[1]
    area_weights = huber_weights(effects / (area_sd or 1.0), area_constant)

    if setup.known_scale is None:
        error_moments = _error_moments(fitter, standardized)
        outlier_variance = np.zeros(len(effects))
        mean_weights = DirectEstimator.of(sample).weights
    else:
        # With one row for an area, either its error or its effect may be the outlier.
        cut_off = residuals * (1 - row_weights) + effects * (1 - area_weights)
        error_moments = np.array([0.0, 1.0])
        outlier_variance = cut_off**2 / 2
        mean_weights = np.ones(len(residuals))

    weighted = fitter.weighted is not None
    return HuberErrors(
        constant=constant,
        unweighted_products=_unweighted_products(solution) if weighted else None,
        area_weights=area_weights,
        lowest_weights=lowest[lowest < 1],
        error_moments=error_moments,
        outlier_variance=outlier_variance,
        overall_means=_overall_means(sample, residuals, mean_weights),
    )


def refit_robustly(record: R, constant: float) -> R:
    """Fit again by Huber's function with that constant, starting from a normal fit."""
    setup = record.setup
    with one_thread(len(record.fit.coef)):
        fitter = huber_fitter(record, constant)
        solution = fitter(setup.sample.y, record.problem, record.fit)
        warn_unless_search_converged(solution.fit)

        # The covariance is that of the working linear model, at its own scale.
        working = record.with_solution(
            problem=solution.problem,
            fit=solution.fit,
            scale=solution.scale * fitter.model.huber.variance_inflation,
        )
        return replace(
            working,
            scale=solution.scale,
            df=solution.df,
            error_model=_huber_errors(setup, fitter, solution),
        )

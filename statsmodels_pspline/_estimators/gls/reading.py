"""Reading a regression's rows with their weights, ranks, design and panel."""

from __future__ import annotations

import numbers
from dataclasses import replace
from typing import Any

import numpy as np

from ..._checks import refuse_given
from ..._design.data import column_checks
from ..._design.data.sample import Sample
from ..._design.data.weights import check_sign, rank_codes, sigma_factor
from ..._design.formula.specification import Specification
from ..._engine.errors.whitening.base import IDENTITY, Whitening
from ..._engine.errors.whitening.matrix import CovarianceMatrix
from ..._engine.errors.whitening.weights import Weights, balancing_weights
from ..._survey.design import SurveyDesign
from ..._survey.reading import build_survey_sample
from ..._typing import Array, Label, RowValues
from .panels import NO_PANEL, PanelArguments, set_up_panel
from .setup import GLSSetup


def _refuse_conflicts(
    matrix_sigma: bool,
    has_ranks: bool,
    has_design: bool,
    panel: PanelArguments,
) -> None:
    """Refuse two arguments that each say how the rows depend on one another."""
    if matrix_sigma and has_ranks:
        raise ValueError(
            "With ranks the rows are independent, so sigma must be a vector."
        )
    if has_design and (matrix_sigma or has_ranks):
        other = "a matrix sigma" if matrix_sigma else "ranks"
        raise ValueError(
            f"design does not go with {other}: each says how the rows depend on one "
            "another."
        )

    in_use = {"a matrix sigma": matrix_sigma, "ranks": has_ranks, "design": has_design}
    for name, used in in_use.items():
        if used:
            refuse_given(vars(panel), f"does not go with {name}")


def _precisions(
    sample: Sample,
    zero_weights_allowed: bool,
) -> tuple[Array | None, tuple[str, Label] | None]:
    """Check ``weights`` or a vector ``sigma``, and return the rows' inverse variances.

    Return also the argument's name with its column's, or two Nones if there is neither.
    """
    weights = sample.arguments.weights
    sigma = sample.arguments.sigma
    if weights is not None:
        check_sign(weights.values, sample.index, "weights", zero_weights_allowed)
        precision = weights.values
        column = ("weights", weights.label)
    elif sigma is not None:
        check_sign(sigma.values, sample.index, "sigma", zero=False)
        precision = 1 / sigma.values
        column = ("sigma", sigma.label)
    else:
        return None, None

    variances = Weights(precision).variances
    column_checks.check_spread(variances, sample.index, column[0], "rows")
    return precision, column


def _design_weights(
    sample: Sample,
    ranks: Array | None,
    ranked_on: str | None,
) -> Array | None:
    """Return any weights that make the sample stand for its population.

    They are a survey's, or those that balance unequal numbers of each rank.
    """
    if sample.sampling is not None:
        return sample.sampling.weights / sample.sampling.weights.mean()
    if ranks is not None and ranked_on == "response" and np.ptp(np.bincount(ranks)):
        return balancing_weights(ranks)
    return None


def _diagonal_whitening(
    precision: Array | None,
    design_weights: Array | None,
) -> Whitening:
    """Return the whitening of independent rows, with any of both kinds of weight."""
    if design_weights is None:
        return IDENTITY if precision is None else Weights(precision)
    if precision is None:
        precision = np.ones(len(design_weights))
    return Weights(precision, design_weights)


def prepare(
    spec: Specification,
    missing: str,
    *,
    sigma: Any = None,
    weights: RowValues | None = None,
    ranks: RowValues | None = None,
    ranked_on: str | None = None,
    design: SurveyDesign | None = None,
    panel: PanelArguments = NO_PANEL,
) -> GLSSetup:
    """Read the rows with their weights, ranks, design and panel."""
    sigma_shape = np.shape(sigma)
    matrix_sigma = len(sigma_shape) == 2 and sigma_shape[1] > 1
    _refuse_conflicts(matrix_sigma, ranks is not None, design is not None, panel)

    constant_sigma = None
    if isinstance(sigma, numbers.Real):
        constant_sigma = float(sigma)
        sigma = np.full(len(spec.frame), sigma)
    row_arguments = {
        "sigma": None if matrix_sigma else sigma,
        "weights": weights,
        "ranks": ranks,
        **panel.row_arguments(spec),
    }
    sample, survey = build_survey_sample(spec, row_arguments, missing, design)

    needing_every_row = (ranks, design, panel.absorb, panel.errors)
    zero_weights_allowed = all(argument is None for argument in needing_every_row)
    precision, weight_column = _precisions(sample, zero_weights_allowed)
    if constant_sigma is not None:
        weight_column = ("constant", constant_sigma)

    rank_of_row = None
    if sample.arguments.ranks is not None:
        rank_of_row = rank_codes(sample.arguments.ranks.values, sample.index)
        ranked_on = ranked_on or "response"

    whitening: Whitening
    if matrix_sigma:
        factor = sigma_factor(sigma, spec.frame.index, sample.positions)
        whitening = CovarianceMatrix(factor)
        weight_column = ("sigma", "sigma")
    else:
        design_weights = _design_weights(sample, rank_of_row, ranked_on)
        whitening = _diagonal_whitening(precision, design_weights)

    return replace(
        set_up_panel(spec, sample, whitening, panel.errors),
        survey=survey,
        frame=spec.frame.copy(deep=False),
        weight_column=weight_column,
        ranks=rank_of_row,
        rank_counts=None if rank_of_row is None else np.bincount(rank_of_row),
        ranked_on=ranked_on,
    )

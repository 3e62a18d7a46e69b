"""Setting up the robust equations of Sinha and Rao (2009) for an area model."""

import numpy as np

from ...._engine.core.likelihood import likelihood_of
from ...._engine.core.responses import ResponseProducts
from ...._engine.irls.robust.effects import EffectEquations
from ...._engine.irls.robust.fitting import RobustFitter
from ...._engine.irls.robust.huber import Huber
from ...._engine.irls.robust.marginal import HuberModel
from ...._typing import Array
from .normal_errors import AnyAreaRecord
from .setup import AreaSetup


def known_variances(setup: AreaSetup) -> Array | float:
    """Return the rows' error variances over the scale: the sampling variances, or 1."""
    variances = setup.whitening.variances
    return 1.0 if variances is None else variances


def huber_fitter(record: AnyAreaRecord, constant: float) -> RobustFitter:
    """Return what fits the record's model to any response, by Huber's function."""
    setup = record.setup
    sample = setup.sample
    to_local = record.coordinates.to_local
    huber = Huber(constant)
    variances = known_variances(setup)

    unweighted = ResponseProducts(
        rows=sample.rows,
        to_local=to_local,
        weights=None if np.isscalar(variances) else np.reciprocal(variances),
        groups=setup.groups,
        data=setup.problem.data,
    )
    working_scale = None if setup.known_scale is None else huber.variance_inflation
    model = HuberModel(
        responses=unweighted,
        coordinates=record.coordinates,
        y=sample.y,
        relative_variance=variances,
        huber=huber,
        likelihood=likelihood_of(record.coordinates, record.method, working_scale),
    )

    survey = setup.weighting.equations
    if survey is None:
        weighted = None
        equations = EffectEquations.of(setup.groups, None, constant)
    else:
        weighted = ResponseProducts(
            rows=sample.rows,
            to_local=to_local,
            weights=survey.weights,
            groups=survey.groups,
            data=record.problem.data,
        )
        equations = EffectEquations.of(survey.groups, survey.weights, constant)
    return RobustFitter(model, weighted, equations, record.fixed_ratios, setup.control)

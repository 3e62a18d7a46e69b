"""A generalized linear model's rows, with their offsets, weights and design."""

from __future__ import annotations

from dataclasses import dataclass

from ..._design.data.weights import check_sign, rows_of_units
from ..._design.formula.specification import Specification
from ..._engine.errors.whitening.base import IDENTITY, Whitening
from ..._engine.errors.whitening.weights import Weights
from ..._engine.irls.glm.laplace import GeneralizedModel
from ..._engine.irls.reweighting import Reweighted
from ..._inference.dependence.rows import LinearModel
from ..._survey.design import SurveyDesign
from ..._survey.reading import build_survey_sample
from ..._typing import Family, RowValues
from ..parts.family.likelihood import working_model
from ..parts.family.response import for_family
from ..parts.response_scale import Link, Offsets
from ..parts.setup import Setup, set_up


@dataclass(frozen=True, kw_only=True)
class GLMSetup(Setup):
    """The setup of a generalized linear model."""

    @property
    def model(self) -> GeneralizedModel:
        """The model as reweighting needs it, with any survey weights."""
        survey_weights = self.whitening.balance
        return working_model(self, 1.0 if survey_weights is None else survey_weights)

    def linear_model(self, state: Reweighted, robust: bool) -> LinearModel:
        """Return the working linear model at the point where reweighting stands.

        A ``robust`` covariance needs a row for each unit, so frequencies are repeated.
        """
        sample = self.sample
        working = state.working
        rows = sample.rows
        y = working.eta - sample.offset + working.pearson / working.slope
        weights = working.slope**2 * (sample.weights > 0)

        origin = None
        if robust and sample.arguments.freq_weights is not None:
            frequencies = sample.frequencies
            origin = rows_of_units(
                frequencies, sample.index, "freq_weights", "A robust cov_type"
            )
            rows = rows.taken(origin)
            y = y[origin]
            weights = weights[origin] / frequencies[origin]

        survey_weights = self.whitening.balance
        if survey_weights is None:
            whitening = Weights(weights)
        else:
            whitening = Weights(weights / survey_weights, survey_weights)
        return LinearModel(
            problem=state.problem,
            rows=rows,
            y=y,
            whitening=whitening,
            origin=origin,
        )


def prepare(
    spec: Specification,
    missing: str,
    family: Family,
    *,
    offsets: Offsets,
    var_weights: RowValues | None = None,
    freq_weights: RowValues | None = None,
    design: SurveyDesign | None = None,
) -> GLMSetup:
    """Read the rows with their offsets, weights and design."""
    if design is not None and freq_weights is not None:
        raise ValueError("design does not go with freq_weights: it has the weights.")
    row_arguments = {
        "offset": offsets.offset,
        "exposure": offsets.exposure,
        "var_weights": var_weights,
        "freq_weights": freq_weights,
        "failures": spec.failures,
    }
    sample, survey = build_survey_sample(spec, row_arguments, missing, design)
    sample = for_family(sample, family, spec.response.label)
    weights = sample.weights
    check_sign(weights, sample.index, "weights, with a design,", zero=design is None)

    whitening: Whitening = IDENTITY
    if sample.sampling is not None:
        survey_weights = sample.sampling.weights
        whitening = Weights(weights, survey_weights / survey_weights.mean())
    elif sample.arguments.weights is not None:
        whitening = Weights(weights)

    return set_up(spec, sample, whitening).extended(
        GLMSetup,
        response_scale=Link.of(family, sample),
        survey=survey,
        frame=spec.frame.copy(deep=False),
    )

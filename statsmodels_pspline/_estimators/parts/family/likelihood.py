"""The likelihood of a family: its working model, its measures of fit, and its tests."""

import copy
from dataclasses import dataclass, replace

import numpy as np
from statsmodels.genmod import families

from ...._checks import warn
from ...._engine.control import NULL_REWEIGHTING
from ...._engine.core.fit import Fit
from ...._engine.core.problem import Problem
from ...._engine.core.spectrum import Spectrum
from ...._engine.irls.glm.laplace import GeneralizedModel
from ...._engine.irls.reweighting import Reweighted, Step, reweight
from ...._inference.hypotheses.likelihood_ratio import (
    likelihood_ratio_statistic,
    with_known_scale,
)
from ...._typing import Array
from ....exceptions import ConvergenceWarning
from ..record import FitRecord, NullHypothesis
from ..setup import Setup
from .links import known_scale
from .response import unit_precision

# Beyond this likelihood ratio a curve's test is decided, and its null is not refitted.
_DECISIVE_STATISTIC = 100.0
# Below this one the null fit is near the full fit, and its iteration starts from there.
_NEARBY_STATISTIC = 20.0
# Counts are called overdispersed if Pearson's scale exceeds 1 by both of these: an
# excess that matters, and a number of its standard errors.
_OVERDISPERSION_EXCESS = 0.1
_OVERDISPERSION_ERRORS = 4
_LARGEST_ETA = 30  # that every link can compute


@dataclass(frozen=True, kw_only=True)
class FamilyMeasures:
    """How well a family fits.

    Attributes
    ----------
    loglike : float
        statsmodels' log-likelihood at the fitted means; NaN if the fit has none.
    overdispersed : bool
        Whether counts clearly vary more than the family allows.
    dispersion : float or None
        The scale, unless that was estimated.
    """

    deviance: float
    pearson_chi2: float
    loglike: float
    overdispersed: bool
    dispersion: float | None


def working_model(
    setup: Setup, survey_weights: Array | float = 1.0
) -> GeneralizedModel:
    """Return the sample's generalized linear model, as reweighting needs it."""
    sample = setup.sample
    weights = sample.weights * survey_weights
    nobs = float(sample.frequencies @ (weights > 0))
    return GeneralizedModel(
        rows=sample.rows,
        y=sample.y,
        offset=sample.offset,
        weights=weights,
        family=setup.link.family,
        coordinates=setup.problem.coordinates,
        nobs=int(nobs) if nobs.is_integer() else nobs,
        groups=setup.groups,
    )


def warn_unless_converged(state: Reweighted, advice: str) -> None:
    """Warn if reweighting did not converge, with the cause or else the ``advice``."""
    if state.fit.converged:
        return
    if state.separated:
        advice = (
            "fitted means reach the edge of their range, as when the covariates "
            "separate the responses"
        )
    elif state.cut_short:
        advice = "try a higher maxiter"
    warn(
        f"The fit did not converge: {advice}. The results are its last estimate.",
        ConvergenceWarning,
    )


def _log_likelihood(setup: Setup, mu: Array, scale: float) -> float:
    """Return statsmodels' log-likelihood of the family at the fitted means ``mu``.

    It is NaN under a survey design, and for quasi-likelihood.
    """
    sample = setup.sample
    family = copy.copy(setup.link.family)
    if setup.survey is not None or known_scale(family) not in (None, scale):
        return np.nan

    counted = sample.weights > 0
    family.n = sample.trials[counted]
    with np.errstate(all="ignore"):
        value = family.loglike(
            sample.y[counted],
            mu[counted],
            var_weights=sample.var_weights[counted],
            freq_weights=sample.frequencies[counted],
            scale=scale,
        )
    return float(value)


def _is_overdispersed(setup: Setup, state: Reweighted) -> bool:
    """Tell whether counts clearly vary more than their family allows.

    Pearson's estimate of the scale must be clearly above 1, both as it stands and less
    what the family's skewness adds to it (Farrington's form). Responses of 0 and 1
    cannot be overdispersed.
    """
    sample = setup.sample
    family = setup.link.family
    mu = state.working.mu
    binary = isinstance(family, families.Binomial) and np.isin(sample.y, (0, 1)).all()
    if known_scale(family) is None or (binary and sample.arguments.trials is None):
        return False

    frequencies = sample.frequencies * (unit_precision(sample) > 0)
    skewness_terms = family.variance.deriv(mu) * (sample.y - mu) / family.variance(mu)
    df = max(state.problem.data.nobs - state.edf, 1)
    corrected_scale = state.pearson_scale - frequencies @ skewness_terms / df
    margin = max(_OVERDISPERSION_EXCESS, _OVERDISPERSION_ERRORS * np.sqrt(2 / df))
    return bool(min(corrected_scale, state.pearson_scale) > 1 + margin)


def family_measures(
    model: GeneralizedModel,
    setup: Setup,
    state: Reweighted,
    dispersion: float | None,
) -> FamilyMeasures:
    """Measure the fit at which reweighting ended."""
    deviance = model.deviance(state)
    pearson = state.working.pearson
    scale = dispersion or state.pearson_scale
    if isinstance(setup.link.family, families.Gaussian):
        scale = max(deviance / model.nobs, 1e-300)  # its maximum, as in statsmodels

    return FamilyMeasures(
        deviance=deviance,
        pearson_chi2=float(pearson @ pearson),
        loglike=_log_likelihood(setup, state.working.mu, scale),
        overdispersed=setup.survey is None and _is_overdispersed(setup, state),
        dispersion=dispersion,
    )


def reweighting_state(record: FitRecord, model: GeneralizedModel) -> Reweighted:
    """Return a finished fit as a point that reweighting can go on from."""
    eta = record.eta()
    # A separated fit's eta can be beyond what the link computes.
    working = (
        model.linearize(eta)
        or model.linearize(eta.clip(-_LARGEST_ETA, _LARGEST_ETA))
        or model.start()[0]
    )
    return Reweighted(
        problem=record.problem,
        fit=record.fit,
        params=None,
        working=working,
    )


def spectrum_under_null(
    model: GeneralizedModel,
    state: Reweighted,
    null: NullHypothesis,
    gram: Array,
    dispersion: float | None,
) -> Spectrum:
    """Return the components that test a curve, with the null fit's working weights.

    With its own working weights, a steep fit would hide the evidence for itself.
    ``gram`` holds the cross-products of the full fit, ``state``.
    """
    fit = state.fit
    at_full_fit = with_known_scale(null(state.problem).decompose(gram), dispersion)
    if not len(at_full_fit.z):
        return at_full_fit
    statistic = likelihood_ratio_statistic(at_full_fit) if fit.converged else np.nan
    if statistic > _DECISIVE_STATISTIC:
        return at_full_fit

    def spectrum(problem: Problem) -> Spectrum:
        return null(problem).decompose(problem.data.eliminate(fit.psi).gram)

    def fit_null(step: Step, start: Fit | None) -> Fit:
        coef = spectrum(step.problem).null_coef
        effects = step.problem.data.eliminate(fit.psi).effects(coef)
        return replace(fit, coef=coef, effects=effects)

    start = state if statistic < _NEARBY_STATISTIC else None
    null_fit = reweight(
        model,
        fit_null,
        start,
        NULL_REWEIGHTING.maxiter,
        NULL_REWEIGHTING.tol,
    )
    return with_known_scale(spectrum(null_fit.problem), dispersion)

"""What the GLM and the mixed model with a family share: a likelihood, and its tests."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from statsmodels.genmod import families

from .._engine.core.fit import Fit
from .._engine.core.problem import Problem
from .._engine.core.spectrum import Spectrum
from .._engine.irls.glm.laplace import GeneralizedModel
from .._engine.irls.reweighting import Reweighted, Step, reweight
from .._inference.hypotheses.hypothesis import Hypothesis
from .._inference.hypotheses.likelihood_ratio import statistic_of, with_scale
from .._typing import Array
from .families import known_scale
from .linked import LinkedRecord, LinkedSetup
from .record import FitRecord

_PLAIN, _NEAR = 100.0, 20.0  # a statistic beyond doubt, and one of a null that is near


def working_model(setup: LinkedSetup, weights: Array | float = 1.0) -> GeneralizedModel:
    """Return the model of the sample, with any further weights."""
    sample, coordinates = setup.kept, setup.problem.coordinates
    own = sample.side("weights", 1.0) * weights
    nobs = float(sample.side("freq_weights", 1.0) @ (own > 0))
    data = sample.rows, sample.y, setup.offset, own
    count = int(nobs) if nobs.is_integer() else nobs
    return GeneralizedModel(*data, setup.family, coordinates, count, setup.groups)


def _loglike(setup: LinkedSetup, mu: Array, scale: float) -> float:
    """Return statsmodels' log-likelihood; NaN if the fit has none."""
    sample, family = setup.kept, copy.copy(setup.family)
    if setup.survey is not None or known_scale(family) not in (None, scale):
        return np.nan
    at = sample.side("weights", 1.0) > 0
    weights = (sample.side(name, 1.0)[at] for name in ("var_weights", "freq_weights"))
    family.n = sample.side("trials", 1.0)[at]
    with np.errstate(all="ignore"):
        return float(family.loglike(sample.y[at], mu[at], *weights, scale))


def _overdispersed(setup: LinkedSetup, state: Reweighted) -> bool:
    """Test Pearson's statistic, less what the skewness adds (Farrington's form)."""
    family, y, mu = setup.family, setup.kept.y, state.working.mu
    binary = isinstance(family, families.Binomial) and np.isin(y, (0, 1)).all()
    if known_scale(family) is None or (binary and "trials" not in setup.kept.sides):
        return False
    times = setup.kept.side("freq_weights", 1.0) * (setup.precision > 0)
    skew = times @ (family.variance.deriv(mu) * (y - mu) / family.variance(mu))
    df = max(state.problem.data.nobs - state.edf, 1)
    ratio = state.pearson_scale - skew / df
    return bool(min(ratio, state.pearson_scale) > 1 + max(0.1, 4 * np.sqrt(2 / df)))


def measures(
    model: GeneralizedModel, setup: LinkedSetup, state: Reweighted, scale: float
) -> dict[str, Any]:
    """Return the fields that `GeneralizedRecord` adds."""
    deviance, r = model.deviance(state), state.working.pearson
    if isinstance(setup.family, families.Gaussian):  # its maximum, as in statsmodels
        scale = max(deviance / model.nobs, 1e-300)
    return {
        "deviance": deviance,
        "pearson_chi2": float(r @ r),
        "loglike": _loglike(setup, state.working.mu, scale),
        "overdispersed": setup.survey is None and _overdispersed(setup, state),
    }


def state_at(record: FitRecord, model: GeneralizedModel, eta: Array) -> Reweighted:
    """Return a fit as a point that reweighting can go on from."""
    # A separated fit's eta can be beyond what the link computes.
    working = model.linearize(eta) or model.linearize(eta.clip(-30, 30))
    return Reweighted(record.problem, record.fit, None, working or model.start()[0])


def null_weighted(
    model: GeneralizedModel,
    state: Reweighted,
    null: Callable[[Problem], Hypothesis],
    gram: Array,
    scale: float | None,
) -> Spectrum:
    """Weight the rows as the null does: a steep fit would hide its own evidence."""
    fit, found = state.fit, with_scale(null(state.problem).decompose(gram), scale)
    if not len(found.z) or (fit.converged and statistic_of(found) > _PLAIN):
        return found

    def spectrum(problem: Problem) -> Spectrum:
        return null(problem).decompose(problem.data.eliminate(fit.psi).gram)

    def choose(step: Step, near: Fit | None) -> Fit:
        coef = spectrum(step.problem).null_coef
        effects = step.problem.data.eliminate(fit.psi).effects(coef)
        return replace(fit, coef=coef, effects=effects)

    near = state if fit.converged and statistic_of(found) < _NEAR else None
    return with_scale(spectrum(reweight(model, choose, near, 25, 1e-4).problem), scale)


@dataclass(frozen=True, kw_only=True)
class GeneralizedRecord(LinkedRecord):
    """``dispersion`` is the scale, unless that was estimated."""

    pearson_chi2: float
    loglike: float
    overdispersed: bool
    dispersion: float | None

    def state(self, model: GeneralizedModel) -> Reweighted:
        return state_at(self, model, self.eta())

    def evidence(
        self, null: Callable[[Problem], Hypothesis], gram: Array, j: int
    ) -> Spectrum:
        model = working_model(self.setup)
        return null_weighted(model, self.state(model), null, gram, self.dispersion)

    def deviance_residuals(self) -> Array:
        setup = self.setup
        return setup.family.resid_dev(setup.kept.y, self.fitted(), setup.precision)

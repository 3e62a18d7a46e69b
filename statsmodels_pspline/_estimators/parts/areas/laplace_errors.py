"""Binomial or Poisson errors, whose likelihood has the Laplace approximation."""

from dataclasses import dataclass

from ...._engine.core.fit import Refit
from ...._engine.core.spectrum import Spectrum
from ...._engine.irls.glm.area_fitter import AveragedEffects
from ...._smallarea.estimators.rates.errors import refit_of
from ...._typing import Array
from ..family.likelihood import reweighting_state, spectrum_under_null
from ..record import NullHypothesis
from .normal_errors import AnyAreaRecord, NormalErrors


def posterior_effects(record: AnyAreaRecord) -> AveragedEffects:
    """Return the effects' distribution given the sample, in a model with a family."""
    assert record.posterior_effects is not None
    return record.posterior_effects


@dataclass(frozen=True, kw_only=True)
class LaplaceErrors(NormalErrors):
    """The record's problem is the working linear model at the mode.

    ``marginal_llf`` is the Laplace approximation to the log-likelihood.
    """

    deviance: float
    marginal_llf: float

    screens_outliers = False  # a rare event has a large residual, and is no outlier
    averages_variances = True

    @property
    def marginal_deviance(self) -> float:
        """Minus twice that log-likelihood."""
        return -2 * self.marginal_llf

    def posterior_effects(self, record: AnyAreaRecord) -> AveragedEffects:
        fitter = record.setup.family_fitter
        return AveragedEffects(fitter, reweighting_state(record, fitter.model))

    def score_factors(self, record: AnyAreaRecord) -> Array:
        return posterior_effects(record).mode.working.slope ** 2

    def log_likelihood(self, record: AnyAreaRecord) -> float:
        return self.marginal_llf

    def lack_of_fit(self, record: AnyAreaRecord) -> float:
        return self.deviance

    def test_spectrum(
        self,
        record: AnyAreaRecord,
        null: NullHypothesis,
        gram: Array,
    ) -> Spectrum:
        effects = posterior_effects(record)
        return spectrum_under_null(effects.fitter.model, effects.mode, null, gram, 1.0)

    def predicting_fit(self, record: AnyAreaRecord) -> Refit:
        """Area estimates use the effects' conditional means, and not their mode."""
        return refit_of(
            posterior_effects(record).at_estimates,
            record.setup.problem.preliminary_coef,
        )

"""The distribution of the areas' true means, on the scale of a transformed model."""

from functools import partial

import numpy as np
from scipy import special

from ..._engine.core.fit import Refit
from ..._engine.core.likelihood import Likelihood
from ..._engine.irls.glm.area_fitter import AveragedEffects
from ..._smallarea.estimators.rates.errors import refit_of
from ..._smallarea.estimators.scales import AreaScale
from ..._smallarea.estimators.transformed import (
    NormalMixtures,
    conditional_moments,
    fitted_moments,
)
from ..._smallarea.predictor import AreaPredictor
from ..._smallarea.uncertainty.analytic_mse import (
    posterior_average_mse,
    row_variances,
    smoothing_and_weighting_mse,
)
from ..._smallarea.uncertainty.resampler import Resampler
from ..._smallarea.uncertainty.resampling import BackTransformed, FromFamily
from ..._smallarea.uncertainty.targets import EffectErrors, Targets
from ..._typing import Array
from ..parts.areas.record import AreaRecord
from .setup import AreaLevelSetup

Record = AreaRecord[AreaLevelSetup]


def mse_over_area_variance(record: Record, targets: Targets) -> Array:
    """Return the targets' MSE, averaged over the posterior of the area variance.

    An MSE at a variance that is estimated too small would hide that uncertainty.
    """
    nodes = record.variance_posterior(Likelihood(None, record.working_scale))
    return posterior_average_mse(
        record.estimated, nodes, targets, np.zeros(len(targets.a))
    )


def _under_normal_errors(
    record: Record, predictor: AreaPredictor, targets: Targets
) -> tuple[NormalMixtures, NormalMixtures]:
    """Return normal distributions of the true means: one for MSEs, and one for limits.

    Both are centred on the EBLUP. The first has its analytic MSE, and the second at
    least the MSE that allows for the uncertain area variance.
    """
    mean = fitted_moments(targets, predictor.model)[0][None]
    mse = predictor.mse.analytic(targets, np.zeros(len(targets.a)))[None]
    wide_mse = np.maximum(mse, mse_over_area_variance(record, targets))
    for_mse = NormalMixtures(weights=np.ones(1), means=mean, variances=mse)
    for_limits = NormalMixtures(weights=np.ones(1), means=mean, variances=wide_mse)
    return for_mse, for_limits


def _under_binomial_errors(
    record: Record,
    predictor: AreaPredictor,
    targets: Targets,
    effects: AveragedEffects,
) -> NormalMixtures:
    """Return the true logits' distribution, mixed over the area variance's nodes."""
    at_estimate = record.row_effects.errors
    smoothing_variance = smoothing_and_weighting_mse(
        at_estimate.of(targets)[0], at_estimate.state, record.estimated
    )

    preliminary_coef = predictor.model.preliminary_coef
    means = []
    variances = []
    for _, state in effects.at_nodes:
        fit = refit_of(state, preliminary_coef)
        products = state.problem.data
        gradient, g1 = EffectErrors(products, fit.psi).of(targets)
        means.append(conditional_moments(targets, fit, preliminary_coef, products)[0])
        variances.append(
            g1 + row_variances(gradient, state.fit.root) + smoothing_variance
        )
    probabilities = np.array([probability for probability, _ in effects.at_nodes])
    return NormalMixtures(
        weights=probabilities, means=np.array(means), variances=np.array(variances)
    )


def true_mean_distributions(
    record: Record, predictor: AreaPredictor, targets: Targets
) -> tuple[NormalMixtures, NormalMixtures]:
    """Return the transformed true means' distribution: for MSEs, and for limits."""
    if record.posterior_effects is None:
        return _under_normal_errors(record, predictor, targets)
    mixture = _under_binomial_errors(
        record, predictor, targets, record.posterior_effects
    )
    return mixture, mixture


def _redraw_binomial(
    posterior: AveragedEffects,
    method: str,
    fixed_ratios: Array,
    preliminary_coef: Array,
    rng: np.random.Generator,
    coef: Array,
    effects: Array,
) -> tuple[Refit, Array]:
    """Draw binomial direct rates at these area effects; return their fit, and them."""
    fitter = posterior.fitter
    eta = fitter.model.predictor(coef, effects)
    trials = np.maximum(np.round(fitter.model.weights), 1).astype(np.int64)
    rates = rng.binomial(trials, special.expit(eta)) / trials
    state = fitter.refit(rates, method, fixed_ratios, posterior.mode, eta)
    return refit_of(state, preliminary_coef), rates


def transformed_resampler(
    record: Record, predictor: AreaPredictor, scale: AreaScale
) -> Resampler:
    """Return what draws a replicate's direct estimates on the data's scale."""
    posterior = record.posterior_effects
    if posterior is None:
        return BackTransformed(predictor, scale)
    refitter = partial(
        _redraw_binomial,
        posterior,
        record.method,
        record.fixed_ratios,
        predictor.model.preliminary_coef,
    )
    return FromFamily(predictor.model, refitter)

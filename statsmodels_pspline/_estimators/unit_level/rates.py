"""Area proportions and mean counts, from a fit with a binomial or a Poisson family."""

from __future__ import annotations

import numpy as np
from statsmodels.genmod import families

from ..._checks import warn
from ..._design.data.weights import MOST_UNITS
from ..._engine.core.fit import Refit
from ..._engine.irls.glm.link_moments import link_name
from ..._engine.irls.reweighting import Reweighted
from ..._smallarea.estimators.rates.efficiency import efficiencies
from ..._smallarea.estimators.rates.errors import Posterior, refit_of
from ..._smallarea.estimators.rates.units import Rate
from ..._smallarea.population.unknown_pi import pi_curve
from ..._typing import Array
from ...exceptions import ConvergenceWarning
from ..parts.areas.laplace_errors import posterior_effects
from ..parts.areas.record import AreaRecord
from ..parts.family.links import mean_slope
from ..parts.family.response import unit_precision
from .setup import UnitLevelSetup, unit_outcomes

# Of the variance components' posterior that may rest on nodes that did not converge.
_UNCONVERGED_SHARE = 0.05
_DECILE_MIDPOINTS = np.arange(0.05, 1, 0.1)


def rate_indicator(setup: UnitLevelSetup) -> Rate:
    """Return the indicator that is the mean of the family's inverse link."""
    return Rate(link=link_name(setup.link.family))


def effects_posterior(record: AreaRecord[UnitLevelSetup]) -> Posterior:
    """Return the effects' distribution given the sample, at each variance node."""
    nodes = posterior_effects(record).at_nodes
    unconverged = sum(weight for weight, state in nodes if not state.fit.converged)
    if record.fit.converged and unconverged > _UNCONVERGED_SHARE:
        warn(
            "The area effects' means did not converge, as their variance is very "
            "large. Area estimates and their errors are rough.",
            ConvergenceWarning,
        )
    return Posterior(record.estimated, nodes)


def pi_sensitivity(record: AreaRecord[UnitLevelSetup]) -> Array:
    """Return how far the spline in pi moves each row's mean, up to a common factor.

    It is the inverse link's slope, summed over the spline's deciles among the units
    that were not sampled. Rows need this weight in the distribution of an unknown pi,
    since pi is often related to an exposure or a covariate.
    """
    sample = record.setup.sample
    family = record.setup.link.family
    curve, shares = pi_curve(sample, record.coefficients.local)
    order = np.argsort(curve)
    deciles = np.interp(_DECILE_MIDPOINTS, shares[order].cumsum(), curve[order])

    without_pi = record.fixed_part() + sample.offset - curve
    return np.asarray(sum(mean_slope(family, without_pi + level) for level in deciles))


def rate_efficiencies(record: AreaRecord[UnitLevelSetup]) -> Array:
    """Return each area's direct variance over its MSE: a plain row and a pooled one."""
    setup = record.setup
    if unit_precision(setup.sample).sum() > MOST_UNITS:
        return np.full((2, len(setup.areas.ids)), np.nan)

    # Where the variances are well known they have two nodes each, and averaging over
    # those would not show here.
    effects = posterior_effects(record)
    variance_count = len(record.variance_ratios.intercept_variances)
    if len(effects.variance_nodes) == 2 * variance_count:
        posterior = Posterior(record.estimated, [(1.0, effects.at_estimates)])
    else:
        posterior = effects_posterior(record)

    return efficiencies(
        record.predictor(),
        setup.units.sample,
        setup.units.from_rows(setup.sample.offset),
        rate_indicator(setup),
        posterior,
    )


def draw_and_refit(
    setup: UnitLevelSetup,
    method: str,
    fixed_ratios: Array,
    start: Reweighted,
    rng: np.random.Generator,
    coef: Array,
    effects: Array,
) -> tuple[Refit, Array]:
    """Draw a response at these effects; return its fit, and each unit's outcome."""
    fitter = setup.family_fitter
    family = setup.link.family
    eta = fitter.model.predictor(coef, effects)
    mu = family.link.inverse(eta)
    if isinstance(family, families.Binomial):
        trials = fitter.model.weights
        y = rng.binomial(trials.astype(np.int64), mu) / trials
    else:
        y = 1.0 * rng.poisson(mu)

    state = fitter.refit(y, method, fixed_ratios, start, eta)
    refit = refit_of(state, setup.problem.preliminary_coef)
    if setup.units.row is None:
        return refit, y
    return refit, unit_outcomes(y * unit_precision(setup.sample), setup.units.row)

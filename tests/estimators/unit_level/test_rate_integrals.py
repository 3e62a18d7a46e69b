"""Moments and quantiles of a rate whose link is normal, against quadrature."""

import numpy as np
import pytest
from scipy import special, stats
from statsmodels.genmod.families import links

from statsmodels_pspline._engine.irls.glm.link_moments import inverse_link_moments
from statsmodels_pspline._smallarea.estimators.rates.rate_distribution import (
    RateDistribution,
)

from ...support.compare import close
from .normal_grid import GRID, GRID_WEIGHTS


@pytest.mark.parametrize("link", [links.Logit, links.Probit, links.CLogLog, links.Log])
@pytest.mark.parametrize("variance", [0.0, 0.1, 1.0, 3.0, 5.0])
def test_averaged_means_are_integrals(link, variance):
    link_mean = np.array([-6.0, -2, 0, 1.5])
    wide_grid = GRID * 1.5
    weights = stats.norm.pdf(wide_grid) / stats.norm.pdf(wide_grid).sum()
    eta = link_mean[:, None] + variance**0.5 * wide_grid
    mu = link().inverse(eta)
    slope = (link().inverse(eta + 1e-5) - link().inverse(eta - 1e-5)) / 2e-5

    mean, mean_slope, mean_square = inverse_link_moments(
        link.__name__, link_mean, np.full(4, variance)
    )

    close(mean / (mu @ weights), 1, 3e-4)
    close([mean_slope, mean_square], [slope @ weights, mu**2 @ weights], 2e-3)


@pytest.mark.parametrize("bounded", [True, False])
@pytest.mark.parametrize(
    ("centre", "sd", "units"), [(-3, 0.7, 200), (-1, 0.1, 30), (0.5, 1, 5000)]
)
def test_limits_are_the_quantiles_of_a_mixed_count(bounded, centre, sd, units):
    inverse_link = special.expit if bounded else np.exp
    rates = inverse_link(centre + sd * GRID)
    mean = rates @ GRID_WEIGHTS
    variance = (rates - mean) ** 2 @ GRID_WEIGHTS

    distribution = RateDistribution.matching(
        bounded, np.array([[mean]]), np.array([[variance]])
    )

    parameters = [distribution.link_mean.item(), distribution.link_variance.item()]
    close(parameters, [centre, sd**2], 2e-3)
    for level in (0.025, 0.975):
        count = (
            distribution.quantile(level, np.array([units]), np.ones(1)).item() * units
        )
        # Between the tails of this count and the next, as a mid-p value is.
        if bounded:
            tails = stats.beta(count + 0.5, units - count + 0.5).sf(rates)
        else:
            tails = stats.gamma(count + 0.5, scale=1 / units).sf(rates)
        close(tails @ GRID_WEIGHTS, level, rtol=0, atol=0.005)

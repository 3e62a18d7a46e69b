"""The search for the variance ratios: its shortcuts against the long way round."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.formula.api as smf

from statsmodels_pspline._engine.core import fit
from statsmodels_pspline._engine.core.likelihood import Likelihood, likelihood_of
from statsmodels_pspline._engine.core.search import CriterionSurface
from statsmodels_pspline._engine.core.simulate import ResponseSimulator
from statsmodels_pspline._engine.random.intercepts import RandomIntercepts

from ..support.cases import clean
from ..support.compare import close, close_on_scale
from ..support.simulated import survey
from .derivatives import check_derivatives


@pytest.mark.parametrize("scale", [None, 0.3])
@pytest.mark.parametrize("method", ["reml", "ml"])
def test_likelihood_derivatives(method, scale):
    """The gradient and Hessian are checked against central differences."""
    _, sample = survey()
    problem = smf.pspline_mixed("y ~ z + ps(x) + ps(pi)", sample, "area")._setup.problem
    likelihood = likelihood_of(problem.coordinates, method, scale)
    blocks = problem.coordinates.blocks
    surface = CriterionSurface(problem.data, blocks, np.full(2, np.nan), likelihood)

    for point in ([3.0, 1.0, 0.5], [0.001, 6.0, 2.0]):
        check_derivatives(surface, np.array(point))


def test_refit_reaches_the_optimum_of_a_full_search():
    _, sample = survey()
    problem = smf.pspline_mixed("y ~ ps(x)", sample, "area")._setup.problem
    blocks = problem.coordinates.blocks
    fixed_ratios = np.full(1, np.nan)
    likelihood = Likelihood()
    expected = fit.fit(problem.data, blocks, fixed_ratios, likelihood)
    poor_start = replace(expected, theta=expected.theta * 5, psi=expected.psi * 0)
    refit = fit.Refitter(blocks, fixed_ratios, likelihood, poor_start)

    actual = refit(problem.data)

    assert actual.converged
    close(actual.coef, expected.coef)


@pytest.mark.parametrize("reml", [True, False])
def test_pooling_areas_of_one_size_changes_nothing(reml, monkeypatch):
    data = clean(n=1500)
    data["area"] = np.random.default_rng(0).integers(500, size=1500)
    data["y"] += np.sin(data["area"])
    model = smf.pspline_mixed("y ~ z + ps(x, knots=5)", data, "area")
    assert len(model._setup.problem.data.random.pooled().sizes) < 100

    pooled = model.fit(reml=reml)
    monkeypatch.setattr(RandomIntercepts, "pooled", lambda areas: areas)
    unpooled = model.fit(reml=reml)

    close(pooled._record.fit.history[-1], unpooled._record.fit.history[-1], 1e-12)
    close(pooled.fittedvalues, unpooled.fittedvalues, 1e-7)


@pytest.mark.parametrize("reml", [True, False])
def test_sharing_the_first_step_changes_no_refit(reml):
    record = smf.pspline_mixed("y ~ z + ps(x)", clean(), "area").fit(reml=reml)._record
    sharing_refit = record.error_model.resampling(record, None).refit
    rng = np.random.default_rng(0)
    simulator = ResponseSimulator(sharing_refit.data, record.fit.coef, record.scale)
    draws = [simulator.draw(rng, record.fit.effects) for _ in range(3)]
    # Other columns must not get the first ones' factor.
    draws.append(replace(draws[0], within=2 * draws[0].within))

    for products in draws:
        separate_refit = replace(sharing_refit, data=None)
        actual = sharing_refit(products)
        expected = separate_refit(products)

        close_on_scale(actual.coef, expected.coef)
        close(actual.psi, expected.psi)

"""The engine's shortcuts against the long way round."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.formula.api as smf

from statsmodels_pspline._engine.core import fit
from statsmodels_pspline._engine.core.likelihood import Likelihood, likelihood_of
from statsmodels_pspline._engine.core.search import CriterionSurface
from statsmodels_pspline._engine.core.simulate import ResponseSimulator
from statsmodels_pspline._engine.random.intercepts import RandomIntercepts
from statsmodels_pspline._splines import local

from ..support import dense
from ..support.cases import clean
from ..support.compare import close, close_covariance, close_on_scale
from ..support.simulated import survey


def check_derivatives(surface, x):
    gradient, hessian = surface.derivatives(x)
    steps = 1e-5 * np.eye(len(x))
    close_on_scale(
        gradient,
        [(surface.value(x + h) - surface.value(x - h)) / 2e-5 for h in steps],
        1e-5,
    )
    slopes = [
        surface.derivatives(x + h)[0] - surface.derivatives(x - h)[0] for h in steps
    ]
    close_on_scale(hessian, np.array(slopes) / 2e-5, 1e-5)


@pytest.mark.parametrize("scale", [None, 0.3])
@pytest.mark.parametrize("method", ["reml", "ml"])
def test_likelihood_derivatives(method, scale):
    problem = smf.pspline_mixed(
        "y ~ z + ps(x) + ps(pi)", survey()[1], "area"
    )._setup.problem
    likelihood = likelihood_of(problem.coordinates, method, scale)
    blocks = problem.coordinates.blocks
    surface = CriterionSurface(problem.data, blocks, np.full(2, np.nan), likelihood)
    for x in ([3.0, 1.0, 0.5], [0.001, 6.0, 2.0]):
        check_derivatives(surface, np.array(x))


def test_chunked_local_products_equal_dense_ones():
    _, data = survey(areas=300, size=100, n=70)  # more than one chunk
    data["g"] = np.arange(len(data)) % 11
    formula = "y ~ C(g) + ps(x, knots=5, degree=2) + ps(pi, knots=4)"
    for text in (formula, formula.replace("C(g)", "z")):
        model = smf.pspline_mixed(text, data, "area")
        problem = model._setup.problem
        C = model.exog @ problem.coordinates.to_params
        C = np.column_stack([C, data["y"] - C @ problem.preliminary_coef])
        close_covariance(problem.data.total(), C.T @ C, 1e-9)
        areas = problem.data.areas
        close_on_scale(
            (areas.root * areas.sums)[:, 0],
            dense.indicators(data["area"], range(300)).T @ C,
            1e-9,
        )


def test_simulated_products_have_the_moments_of_real_ones():
    model = smf.pspline_mixed("y ~ ps(x, knots=3)", survey()[1], "area")
    data, rng = model._setup.problem.data, np.random.default_rng(0)
    coef, effects = rng.normal(size=5), rng.normal(size=(12, 1))
    C = model.exog @ model._setup.problem.coordinates.to_params
    mean = C @ coef + effects[model._setup.sample.groups.values, 0]
    simulator = ResponseSimulator(data, coef, 4.0)
    draws = np.array([simulator.draw(rng, effects).total()[-1] for _ in range(4000)])
    expected = np.append(C.T @ mean, mean @ mean + 4 * len(C))
    spread = np.sqrt(np.append(4 * (C**2).sum(axis=0), 16 * mean @ mean + 32 * len(C)))
    assert (np.abs(draws.mean(axis=0) - expected) < 4 * spread / np.sqrt(4000)).all()
    np.testing.assert_allclose(draws.std(axis=0), spread, rtol=0.05)


def test_refit_reaches_the_optimum_of_a_full_search():
    problem = smf.pspline_mixed("y ~ ps(x)", survey()[1], "area")._setup.problem
    given = (problem.data, problem.coordinates.blocks, np.full(1, np.nan), Likelihood())
    best = fit.fit(*given)
    found = fit.Refitter(
        *given[1:], replace(best, theta=best.theta * 5, psi=best.psi * 0)
    )(given[0])
    assert found.converged
    close(found.coef, best.coef)


@pytest.mark.parametrize("reml", [True, False])
def test_pooling_areas_of_one_size_changes_nothing(reml, monkeypatch):
    data = clean(n=1500)
    data["area"] = np.random.default_rng(0).integers(500, size=1500)
    data["y"] += np.sin(data["area"])
    model = smf.pspline_mixed("y ~ z + ps(x, knots=5)", data, "area")
    assert len(model._setup.problem.data.random.pooled().sizes) < 100
    res = model.fit(reml=reml)
    monkeypatch.setattr(RandomIntercepts, "pooled", lambda areas: areas)
    expected = model.fit(reml=reml)
    close(res._record.fit.history[-1], expected._record.fit.history[-1], 1e-12)
    close(res.fittedvalues, expected.fittedvalues, 1e-7)


@pytest.mark.parametrize("spread", [0.01, 1, 20])
def test_the_table_of_intervals_is_exact(spread):
    rng = np.random.default_rng(0)
    knots = np.sort(np.exp(spread * rng.normal(size=35)))
    t = np.r_[
        np.exp(spread * rng.normal(size=5000)),
        knots,
        np.nextafter(knots, np.inf),
        -1e200,
    ]
    assert (local.interval(knots, t) == np.searchsorted(knots, t)).all()


@pytest.mark.parametrize("reml", [True, False])
def test_sharing_the_first_step_changes_no_refit(reml):
    record = smf.pspline_mixed("y ~ z + ps(x)", clean(), "area").fit(reml=reml)._record
    shared, rng = record.predictor().refit, np.random.default_rng(0)
    simulator = ResponseSimulator(shared.data, record.fit.coef, record.scale)
    draws = [simulator.draw(rng, record.fit.effects) for _ in range(3)]
    # Other columns must not get the first ones' factor.
    draws.append(replace(draws[0], within=2 * draws[0].within))
    for data in draws:
        found, alone = shared(data), replace(shared, data=None)(data)
        close_on_scale(found.coef, alone.coef)
        close(found.psi, alone.psi)
